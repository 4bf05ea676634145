"""Fitting the model to labelled nights, with validation on people that it has not seen.

The databases hold many minutes of few people, so a model can learn the people instead of apnea.
Each night is therefore also given as variants, with another pace, heart and beat detector.
"""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from apneabench.candidates.learning.training import (
    TooFewExamplesError,
    Training,
    Validation,
    grow_trees,
    train_model,
    validated_minutes,
)
from apneabench.candidates.rr_model.features import Table, describe, names, of_night
from apneabench.candidates.rr_model.model import Line, Model, intervals_of
from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Case, Minutes
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.common.unknown_labels import check_labels
from apneabench.recordings.spans import Spans
from apneabench.scoring.epoch_labels import label_windows, minutes_from_events, minutes_within
from apneabench.scoring.epochs import score_minutes

#: Training needs this many minutes of apnea, and as many without.
_FEWEST = 20

#: The heart shows episodes and not single events, so events this few seconds apart are joined.
_EPISODE_GAP = 60.0

#: Each night gives this many variants, and each of them one in so many of its minutes: neighbours
#: share most of their windows.
_VARIANTS, _THINNING = 6, 3

#: The line's penalty is set by the weight of all examples together. The features of a whole night
#: have only one example a night, and are shrunk by this factor so that they are penalised more.
_TOTAL_WEIGHT, _NIGHT_SCALE = 120.0, 0.6

_TREES = {
    "max_iter": 100,
    "learning_rate": 0.1,
    "max_depth": 4,
    "min_samples_leaf": 60,
    "max_features": 0.08,
    "max_bins": 31,
}


@dataclass(frozen=True, eq=False)
class _Night:
    name: str
    table: Table
    spans: Spans
    truth: Minutes
    examples: list[tuple[Floats, Bools]]


def train(cases: Iterable[Case], *, seed: int = 0) -> Training:
    """Fit the model to your nights, and cross-validate it so that no person is on both sides.

    Parameters
    ----------
    cases
        Nights with beats or an ECG, and minute labels or events. Any others are passed over with a
        warning. One night is in memory at a time.
    seed
        Decides the folds and all else that is random.

    Returns
    -------
    Training
        The fitted detector, and its score on people that it has not seen.

    Raises
    ------
    InputError
        If the nights hold too few examples.

    Examples
    --------
    >>> from apneabench.candidates import rr_model
    >>> from apneabench.synthetic import SCENARIOS, generate
    >>> scenario = SCENARIOS["moderate"].with_settings({"hours": 2, "channels": "beats"})
    >>> training = rr_model.train([generate(scenario, 1)])
    >>> training.nights, training.people
    (1, 1)
    """
    return train_model(cases, seed, partial(_nights, seed=seed), _fit, _validate)


def _validate(_: object, unseen: Iterable[tuple[_Night, Model]]) -> Validation:
    return validated_minutes(
        {n.name: score_minutes(n.truth, model.decide(n.table, n.spans)) for n, model in unseen}
    )


def _nights(cases: Iterable[Case], seed: int) -> Iterator[_Night]:
    for case in cases:
        check_labels(case)
        try:
            truth, intervals = _labels(case), intervals_of(case.recording)
        except InputError as error:
            warnings.warn(f"{case.name} is left out. {error}", InputWarning, stacklevel=4)
            continue
        table, rng = describe(*intervals), np.random.default_rng((seed, len(intervals[0])))
        examples = [_examples(table, truth)]
        for _ in range(_VARIANTS):
            times, lengths, stretch = _variant(*intervals, rng)
            examples.append(_examples(describe(times, lengths), truth, stretch, _THINNING))
        yield _Night(case.name, table, case.recording.spans, truth, examples)


def _examples(
    table: Table, truth: Minutes, stretch: float = 1.0, thinning: int = 1
) -> tuple[Floats, Bools]:
    """The features and labels of the labelled minutes whose beats are mostly known."""
    original = ((table.index + 0.5) // stretch).astype(np.int64)
    good = np.flatnonzero(np.isin(original, truth.index) & (table.known > 0.5))[::thinning]
    return table.rows[good], np.isin(original[good], truth.index[truth.apnea])


def _labels(case: Case) -> Minutes:
    if isinstance(case.truth, Minutes) and case.truth.seconds != 60:
        index = np.arange(int(case.truth.rows.max(initial=0) // 60))
        rows = np.column_stack((index, index + 1)).astype(np.float64) * 60
        apnea, known = label_windows(case.truth, rows, case.scored_spans)
        return Minutes(index[known], apnea[known])
    if isinstance(case.truth, Minutes):
        return minutes_within(case.truth, case.scored_spans)
    if isinstance(case.truth, tuple):
        return minutes_from_events(case.truth, case.scored_spans, episode_gap=_EPISODE_GAP)
    raise InputError("It has neither minute labels nor annotated events.")


def _fit(nights: Sequence[_Night], seed: int) -> Model:
    real = [label for night in nights for label in night.examples[0][1].tolist()]
    if min(real.count(True), real.count(False)) < _FEWEST:
        raise TooFewExamplesError(
            f"There is too little to train on. Give annotated nights with beats or an ECG that "
            f"hold at least {_FEWEST} minutes of apnea and {_FEWEST} without."
        )
    rows, apnea = map(np.concatenate, zip(*(e for n in nights for e in n.examples), strict=True))
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    # The trees would tell the nights apart by the features of a whole night.
    trees = grow_trees(np.where(of_night(), 0, rows), apnea, names(), seed, **_TREES)
    scaler = StandardScaler().fit(rows)
    scale = scaler.scale_ / np.where(of_night(), _NIGHT_SCALE, 1)
    # Light samples act as a strong penalty, whose own parameter changed in scikit-learn 1.10.
    light = np.full(len(rows), _TOTAL_WEIGHT / len(rows))
    regression = LogisticRegression(max_iter=1000).fit((rows - scaler.mean_) / scale, apnea, light)
    weights = regression.coef_[0] / scale
    line = Line(rows.min(0), rows.max(0), scaler.mean_, weights, regression.intercept_)
    return Model(trees, line)


#: Seconds: a night is cut to between this and its whole length, as recordings differ in that too.
_SHORTEST = 7200.0

#: On a logarithmic scale: the most by which time is stretched, and the SDs of the gains of all
#: swings and of the fast ones alone.
_STRETCH, _GAIN, _FAST_GAIN = 0.2, 0.4, 0.35

#: The most noise in an interval, as a share of it.
_JITTER = 0.006


def _variant(
    times: Floats, lengths: Floats, rng: np.random.Generator
) -> tuple[Floats, Floats, float]:
    """Return other times and lengths of intervals, and the factor by which time was stretched."""
    whole = times[-1] - times[0]
    seconds = min(rng.uniform(_SHORTEST, max(1.5 * whole, _SHORTEST)), whole)
    start = times[0] + rng.uniform(0, whole - seconds)
    kept = (times >= start) & (times <= start + seconds)
    if kept.sum() > len(times) / 10:  # Or else the cut fell into a gap.
        times, lengths = times[kept], lengths[kept]
    period = np.log(lengths)
    usual = np.median(period)
    slow = np.convolve(np.pad(period, 4, "edge"), np.ones(9) / 9, "valid")
    gain, fast_gain = np.exp(rng.normal(0, (_GAIN, _FAST_GAIN)))
    swings = gain * (slow - usual + fast_gain * (period - slow))
    noise = rng.normal(0, rng.uniform(0, _JITTER), len(period))
    stretch = float(np.exp(rng.uniform(-_STRETCH, _STRETCH)))
    return stretch * times, np.exp(usual + swings + noise), stretch
