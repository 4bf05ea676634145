"""Fitting the classifier to annotated nights, with validation on people that it has not seen."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from apneabench.candidates.flow_ensemble.model import QUESTIONS, Model
from apneabench.candidates.flow_ensemble.proposals import COLUMNS, Proposals, measure, propose
from apneabench.candidates.learning.training import (
    TooFewExamplesError,
    Training,
    Validation,
    grow_trees,
    train_model,
)
from apneabench.candidates.learning.trees import Trees
from apneabench.candidates.personal import annotated_flow, compare_counts, score_case
from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.events import CLASS_OF, CLASSES
from apneabench.recordings.recording import Recording
from apneabench.recordings.spans import within
from apneabench.reference.flow.windows import spans_of
from apneabench.scoring import pool_counts

#: Training needs this many true proposals, and as many mistaken ones.
_FEWEST = 10

#: The most trees for each question.
_ROUNDS = {"event": 250, "edges": 150, "apnea": 100}
_TREES = {"max_depth": 7, "max_bins": 63, "l2_regularization": 10.0, "max_features": 0.3}


@dataclass(frozen=True, eq=False)
class _Night:
    """A case without its signals, its proposals, which were `judged`, and the trees' `answers`."""

    case: Case
    proposals: Proposals
    judged: Bools
    answers: dict[str, Bools]

    @property
    def name(self) -> str:
        return self.case.name


def train(cases: Iterable[Case], *, seed: int = 0) -> Training:
    """Fit the model to your nights, and cross-validate it so that no person is on both sides.

    If most nights have mask pressure and neither belts nor arousals, they are taken for those of
    a CPAP machine. The detector then has ``machine_flags=True``.

    Parameters
    ----------
    cases
        Nights with flow and annotated events. Any others are passed over. One night is in memory at
        a time.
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
    >>> from apneabench.candidates import flow_ensemble
    >>> from apneabench.synthetic import SCENARIOS, generate
    >>> scenario = SCENARIOS["severe"].with_settings({"hours": 1, "channels": "flow"})
    >>> training = flow_ensemble.train([generate(scenario, 1)])
    >>> training.nights, training.people
    (1, 1)
    """
    return train_model(cases, seed, _nights, _fit, _validate)


def _nights(cases: Iterable[Case]) -> list[_Night]:
    if nights := [_label(case) for case in annotated_flow(cases)]:
        return nights
    raise TooFewExamplesError(
        "There is nothing to train on. Give nights with flow and annotated events."
    )


def _validate(nights: Sequence[_Night], unseen: Sequence[tuple[_Night, Model]]) -> Validation:
    rules = pool_counts([score_case(n.case, n.proposals.from_source("aasm")) for n in nights])
    if not unseen:
        text = "Not validated. Validation needs several people with enough events each."
        return Validation(None, text, rules)
    held_out = pool_counts([score_case(n.case, by.decide(n.proposals)) for n, by in unseen])
    lines = compare_counts(rules, held_out, "aasm", "ensemble on unseen people")
    return Validation(held_out, "\n".join(lines), rules)


def _examples(nights: Sequence[_Night]) -> tuple[int, int]:
    """Count the judged proposals that are events, and those with anything wrong."""
    true = false = 0
    for night in nights:
        as_apnea = np.array([CLASS_OF[e.type] == "apnea" for e in night.proposals.events], bool)
        exact = night.answers["edges"] & (night.answers["apnea"] == as_apnea)
        true += int(np.count_nonzero(night.judged & night.answers["event"]))
        false += int(np.count_nonzero(night.judged & ~exact))
    return true, false


def _fit(nights: Sequence[_Night], seed: int) -> Model:
    true, false = _examples(nights)
    if min(true, false) < _FEWEST:
        raise TooFewExamplesError(
            f"There is too little to train on. The rules propose {true} true and {false} mistaken "
            f"events in these nights, and training needs {_FEWEST} of each. Give more nights."
        )
    table = np.concatenate([night.proposals.table[night.judged] for night in nights])
    answers = {
        key: np.concatenate([night.answers[key][night.judged] for night in nights])
        for key in QUESTIONS
    }
    trees = {}
    for key, answer in answers.items():
        # Edges and class are asked of events alone, unless nearly all have the same answer.
        rows = answers["event"] | (np.count_nonzero(answers["event"] & ~answer) < _FEWEST)
        trees[key] = _grow(table[rows], answer[rows], _ROUNDS[key], seed)
    seen = {
        CLASS_OF[event.type]
        for night in nights
        for event in compress(night.proposals.events, night.judged)
    }
    machines = sum(night.proposals.column("machine").any() for night in nights)
    classes = tuple(name for name in CLASSES if name in seen)
    return Model(trees, classes, machine_flags=bool(2 * machines > len(nights)))


def _grow(table: Floats, answer: Bools, rounds: int, seed: int) -> Trees:
    if answer.all() or not answer.any():  # A classifier needs both answers.
        table, answer = np.vstack((table, table[:1])), np.append(answer, not answer[0])
    table[:, np.isnan(table).all(axis=0)] = 0  # scikit-learn cannot bin a column without values
    rounds, leaf = min(rounds, 40 + len(table) // 100), max(_FEWEST, len(table) // 1000)
    return grow_trees(
        table, answer, COLUMNS, seed, max_iter=rounds, min_samples_leaf=leaf, **_TREES
    )


#: A proposal is an event if the two share this much of the shorter one.
_SHARED = 0.6

#: Its edges are right if its start and its end are off by no more than these seconds.
_START, _END = 3.0, 5.0

#: The seconds that an event is taken to last if only its start or its end was marked.
_UNTIMED = 15.0


def _label(case: Case) -> _Night:
    """Propose a case's events, and compare each with the true one that it shares most time with.

    A proposal that is no event is judged only if its class and its time were scored.
    """
    assert isinstance(case.truth, tuple)
    proposals = propose(case.recording, measure(case.recording), machine_flags=True)
    start, end = spans_of(proposals.events).T
    kinds = np.array([CLASS_OF[event.type] for event in proposals.events], dtype=np.str_)
    most = np.zeros(len(start))
    event, edges, apnea = np.zeros((3, len(start)), dtype=bool)
    for true in case.truth:
        has_start, has_end = true.duration > 0 or true.onset_only, not true.onset_only
        first = true.start if has_start else true.end - _UNTIMED
        last = true.end if has_end else true.start + _UNTIMED
        shared = np.minimum(end, last) - np.maximum(start, first)
        rows = np.flatnonzero((shared > most) & ((kinds == "rera") == (true.type == "rera")))
        most[rows] = shared[rows]
        event[rows] = shared[rows] >= _SHARED * np.minimum((end - start)[rows], last - first)
        late, long = np.abs(start[rows] - first), np.abs(end[rows] - last)
        edges[rows] = (late * has_start <= _START) & (long * has_end <= _END)
        apnea[rows] = CLASS_OF[true.type] == "apnea"
    scored = within(case.scored_spans, start)
    if case.sleep is not None:
        scored &= within(case.sleep, start)
    judged = np.isin(kinds, case.classes) & (scored | event)
    light = replace(case, recording=Recording(valid=case.recording.spans))
    answers = {"event": event, "edges": event & edges, "apnea": event & apnea}
    return _Night(light, proposals, judged, answers)
