"""The design that weights of format version 1 need. The events that it gives must not change.

Three sets of rules propose events, and one set of trees votes on them with the strictest rules.
No feature has the flow's unit.
"""

from collections.abc import Sequence
from dataclasses import replace
from types import MappingProxyType

import numpy as np

from apneabench.candidates.flow_ensemble.features import CONTEXT, SHAPES, breath_shapes
from apneabench.candidates.flow_ensemble.model import Ensemble, without_overlaps
from apneabench.candidates.flow_ensemble.proposals import LENIENT
from apneabench.candidates.learning.training import noting_use
from apneabench.recordings.arrays import Floats
from apneabench.recordings.events import CLASS_OF, CLASSES, Event
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, true_runs
from apneabench.reference.flow import (
    PROFILES,
    Settings,
    measure_amplitude,
    oxygen_dips,
    rolling_baseline,
)
from apneabench.reference.flow.breaths import Breathing
from apneabench.reference.flow.engine import score_stretch
from apneabench.reference.flow.hypopneas import ends_in_arousal
from apneabench.reference.flow.preparation import BLOCK, flow_of
from apneabench.reference.flow.sensors import Stretch, measure_stretches
from apneabench.reference.flow.windows import (
    block_range,
    indices_at,
    median,
    sample_count,
    span_samples,
    spans_of,
    with_samples,
)

# These trees have learned apneas that are the pause alone, from its very start.
_STRICT, _LENIENT = (replace(each, whole_reduction=False) for each in (PROFILES["aasm"], LENIENT))
_ENVELOPE = replace(
    PROFILES["resmed"], duration_slack=0.6, desaturation=_STRICT.desaturation, fall_level=None
)

#: The strict rules' share of the vote. The classifier must be two-thirds sure to overrule them.
_RULES_VOTE = 0.25


#: Edges in Hz of the bands of drift, breathing, its harmonics, and the heartbeat.
_BANDS = (0.0, 0.1, 0.5, 0.8, 2.5)

_SIZES = ("low", "median", "high", "first", "before", "after")
_COLUMNS = (
    *("rules", "class", "duration", "duration_in_breaths", "dip", "arousal"),
    *(f"{measure}_{name}" for measure in ("breath", "rms") for name in _SIZES),
    *("drift_power", "breathing_power", "harmonic_power", "cardiac_power", "spectral_entropy"),
    *SHAPES,
)


class FirstModel(Ensemble):
    """One set of trees, which says whether a proposal is an event."""

    version = 1
    columns = MappingProxyType({"event": _COLUMNS})

    @noting_use
    def detect(self, recording: Recording) -> tuple[Event, ...]:
        """Keep the proposals that win the vote; of those that overlap, the surest."""
        events, table = _propose(recording)
        strict = table[:, 0] == 0
        learned = [CLASS_OF[event.type] in self.classes for event in events]
        belief = self.trees["event"].probabilities(table)[:, 1]
        votes = np.where(learned, (1 - _RULES_VOTE) * belief + _RULES_VOTE * strict, strict)
        return without_overlaps(
            replace(events[row], confidence=float(votes[row])) if learned[row] else events[row]
            for row in np.argsort(-votes, kind="stable")[: np.count_nonzero(votes > 0.5)]
        )


def _propose(recording: Recording) -> tuple[list[Event], Floats]:
    """Return all that any of the rules finds, and a row of `_COLUMNS` for each."""
    events: list[Event] = []
    tables = [np.empty((0, len(_COLUMNS)))]
    for stretch in measure_stretches(_without_lost(recording), _STRICT, amplitude=_amplitude):
        amplitude = measure_amplitude(stretch.breathing, _ENVELOPE)
        baseline = rolling_baseline(amplitude, stretch.breathing, _ENVELOPE)
        envelope = replace(stretch, amplitude=amplitude, baseline=baseline)
        ways = ((stretch, _STRICT), (stretch, _LENIENT), (envelope, _ENVELOPE))
        for rules, (measured, settings) in enumerate(ways):
            if found := score_stretch(measured, recording, settings):
                rows = _describe(found, stretch, envelope, recording)
                tables.append(np.column_stack((np.full(len(found), rules), rows)))
                events += found
    return events, np.concatenate(tables)


def _amplitude(breathing: Breathing, settings: Settings) -> Signal:
    """Measure each breath, and each pause as far as the flow rests near zero."""
    near = np.abs(breathing.smooth.samples) < settings.pause_level * breathing.excursion
    paused = measure_amplitude(breathing, settings)
    whole = measure_amplitude(breathing, replace(settings, pause_level=0))
    return with_samples(paused, np.where(near, paused.samples, whole.samples))


def _without_lost(recording: Recording) -> Recording:
    """Cut out lost signal by whole blocks. Where a stretch starts decides when baselines renew."""
    flow = flow_of(recording)
    count = sample_count(BLOCK, flow.rate)
    with np.errstate(invalid="ignore"):
        excursion = block_range(flow.samples, count)
    if not len(known := excursion[np.isfinite(excursion)]):
        return recording
    flat = true_runs(excursion <= _STRICT.lost_signal * np.percentile(known, 90))
    lost = flat[np.diff(flat)[:, 0] * BLOCK > _STRICT.max_duration] + (-1, 1)
    spans = merge_spans(flow.start + lost * count / flow.rate)
    return replace(recording, valid=subtract_spans(recording.spans, spans))


def _describe(
    events: Sequence[Event], stretch: Stretch, envelope: Stretch, night: Recording
) -> Floats:
    """Return `_COLUMNS` but the first for each event; NaN where the recording cannot give one.

    The events are in order and do not overlap. `stretch` has the amplitude of each breath,
    and `envelope` the RMS of the same flow.
    """
    spans = spans_of(events)
    duration, unknown = np.diff(spans)[:, 0], np.full(len(spans), np.nan)
    flow = stretch.breathing.flow
    return np.column_stack(
        (
            [CLASSES.index(CLASS_OF[event.type]) for event in events],
            duration,
            duration / stretch.breathing.period,
            unknown if night.spo2 is None else oxygen_dips(night.spo2, spans),
            unknown if night.arousals is None else ends_in_arousal(spans, night.arousals) * 1.0,
            _sizes(stretch, spans),
            _sizes(envelope, spans),
            [spectrum_features(part, flow.rate) for part in span_samples(flow, spans, 1.0)],
            *(values for _, values in breath_shapes(spans, stretch)),
        )
    )


def spectrum_features(flow: Floats, rate: float) -> Floats:
    """Return the share of power in each band, and the spectrum's entropy from 0 to 1."""
    power = np.abs(np.fft.rfft((flow - flow.mean()) * np.hanning(len(flow)))) ** 2
    edges = np.searchsorted(np.fft.rfftfreq(len(flow), 1 / rate), _BANDS)
    power = power[: edges[-1]]
    if len(power) < 2 or not power.sum():
        return np.full(len(_BANDS), np.nan)
    share = power / power.sum()
    entropy = -np.sum(share * np.log(np.maximum(share, 1e-12))) / np.log(len(share))
    return np.append(np.diff(np.append(0, np.cumsum(share))[edges]), entropy)


def _sizes(stretch: Stretch, spans: Spans) -> Floats:
    """Return the amplitude in and around each span, as a share of the typical one at its start."""
    amplitude = stretch.amplitude
    inside = span_samples(amplitude, spans, 1.0)
    first = span_samples(amplitude, np.add(spans[:, :1], (0, CONTEXT / 3)))
    before = span_samples(amplitude, spans[:, :1] - (CONTEXT, 0))
    after = span_samples(amplitude, np.add(spans[:, 1:], (0, CONTEXT)))
    rows = [
        (own.min(), median(own), own.max(), opening.mean(), median(earlier), later.max())
        for own, opening, earlier, later in zip(inside, first, before, after, strict=True)
    ]
    typical = stretch.baseline.typical.take(indices_at(amplitude, spans[:, :1]), mode="clip")
    return np.asarray(np.array(rows) / np.where(typical > 0, typical, np.nan))
