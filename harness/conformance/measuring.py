"""A detector's data sheet: the limits that it really applies, found by bisection.

The detector is a black box. It gets a test signal with single events, five minutes apart, and we
note which events it reports. The test signal is a sine wave, and not the generator's lifelike
breath. A sine that is scaled by 0.4 is 60% smaller by every measure of amplitude, so the result
does not depend on whether the detector uses peaks, RMS or an envelope.

No step assumes an AASM value. First we search for any event that the detector reports. Then we
change one property of that event at a time, and keep the others well inside the measured limits.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any

import numpy as np

from apneabench.candidates.kinds import FLOW, OXIMETRY
from apneabench.conformance.checks import NotApplicableError
from apneabench.conformance.oximetry import NIGHTS
from apneabench.conformance.probes import CHANNELS, CMS_DIP, flow_rate, of_kind
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.display import first_few
from apneabench.recordings.events import Event
from apneabench.recordings.recording import SENSORS, Recording
from apneabench.recordings.signals import Signal
from apneabench.synthetic import Rates
from apneabench.synthetic.episodes import MERGE_GAP


@dataclass(frozen=True)
class Quantity:
    """One line of the data sheet.

    Attributes
    ----------
    label, sentence
        Its name in the table, and the sentence that quotes its value.
    unit
        ``%`` for a share of 1, ``s`` or ``points``.
    aasm
        The value in the AASM rules, if they have one.
    """

    label: str
    sentence: str
    unit: str
    aasm: float | None

    def format(self, value: float, spec: str = ".1f") -> str:
        """Write a value with its unit."""
        if self.unit == "%":
            return f"{100 * value:{spec}}%"
        return (
            f"{round(value, 1) + 0.0:{'+' * (self.aasm == 0 and value >= 0.05)}{spec}} {self.unit}"
        )


QUANTITIES = {
    "apnea_reduction": Quantity(
        "Least reduction for an apnea", "It reports an apnea from a reduction of", "%", 0.9
    ),
    "hypopnea_reduction": Quantity(
        "Least reduction for a hypopnea", "It reports a hypopnea from a reduction of", "%", 0.3
    ),
    "apnea_duration": Quantity("Shortest apnea", "It reports an apnea from a length of", "s", 10),
    "hypopnea_duration": Quantity(
        "Shortest hypopnea", "It reports a hypopnea from a length of", "s", 10
    ),
    "merge_gap": Quantity(
        "Longest gap that it merges", "It merges across a gap of up to", "s", None
    ),
    "desaturation": Quantity("Least desaturation", "It needs a desaturation of", "points", 3),
    "onset_bias": Quantity("Error of the onset (+ is late)", "Its onsets are off by", "s", 0),
    "end_bias": Quantity("Error of the end (+ is late)", "Its ends are off by", "s", 0),
}
#: The error of a measurement stays within these, by unit.
_ACCURACY = {"%": 0.02, "s": 1.5, "points": 0.6}
#: What can be measured for each kind of detector.
ON_THE_SHEET: dict[str, Sequence[str]] = {"flow": list(QUANTITIES), "oximetry": ["desaturation"]}


@dataclass(frozen=True)
class Measurement:
    """One measured property of a detector.

    Attributes
    ----------
    value
        The typical value: a share of 1, seconds, or points of SpO2. It is ``None`` if the detector
        has no such limit, or if the limit cannot be measured.
    low, high
        The range over all breathing rates and phases.
    reason
        Why there is no value.
    monotonic
        False if the detector's answer changes more than once as the property grows.
    note
        What else the reader must know, such as where the response is not monotonic.
    """

    value: float | None = None
    low: float | None = None
    high: float | None = None
    reason: str | None = None
    monotonic: bool = True
    note: str | None = None


# The test signal


@dataclass(frozen=True)
class _Condition:
    """Breaths a minute, the share of a breath at which an event starts, and its second."""

    rate: float
    phase: float
    second: float


#: Events that start with an inspiration. The first is the standard condition. The seconds differ,
#: for detectors that work in blocks of time.
_WITH_A_BREATH = (
    _Condition(15, 0, 0),
    _Condition(12, 0, 7.3),
    _Condition(20, 0, 14.5),
    _Condition(30, 0, 21.8),
)
#: Events that start at the peak of a breath. They leave the lungs half full, so filters do not
#: ring, and they give the typical value of a reduction. The others give that of a time.
_WITHIN_A_BREATH = (
    _Condition(15, 0.25, 3.6),
    _Condition(12, 0.75, 11.1),
    _Condition(20, 0.25, 18.4),
    _Condition(30, 0.75, 25.9),
)
_STANDARD = _WITH_A_BREATH[0]


@dataclass(frozen=True)
class _Trial:
    """One test event. It has `parts` equal reductions, with `gap` seconds between two.

    Its `duration` is rounded up to whole breaths. If it is `exact`, the breaths are stretched to
    fit instead. With `obstructed`, all inspirations are flat and the effort goes on. With
    `restless`, a minute of very shallow breaths follows.
    """

    reduction: float = 1.0
    duration: float = 28.0
    dip: float = 12.0
    parts: int = 1
    gap: float = 0.0
    exact: bool = False
    obstructed: bool = False
    arousal: bool = False
    restless: bool = False

    def spans(self, start: float, period: float) -> Floats:
        """Return the start and the end of each part."""
        length = self.duration if self.exact else period * np.ceil(self.duration / period)
        starts = start + (length + self.gap) * np.arange(self.parts)
        return np.column_stack((starts, starts + length))


#: Events to try until the detector reports one, each with what the reader must then be told.
_FLOW_TRIALS = {
    _Trial(): None,
    _Trial(restless=True): "in restless breathing",
    _Trial(duration=60): None,
    _Trial(duration=16): None,
    _Trial(duration=108): None,
    _Trial(obstructed=True, duration=40): "with flattened breaths and with effort",
    _Trial(obstructed=True, arousal=True): "with flattened breaths and an arousal",
}
_OXIMETRY_TRIALS = {
    _Trial(): None,
    _Trial(duration=60): None,
    _Trial(parts=30, gap=32): "on runs of 30 dips",
}

#: Seconds before the first trial, from one trial to the next, and around one to look for events.
_LEAD_IN, _SLOT, _REACH = 300.0, 360.0, 45.0
#: No recording is longer than those of the checks.
_TRIALS_PER_RECORDING = 14
#: The peak flow and its noise in L/min, and the resting SpO2. Without noise, a pause would look
#: like a dead sensor.
_PEAK, _NOISE, _RESTING = 30.0, 0.02, 97.0


def _record(
    trials: Sequence[tuple[_Condition, _Trial]], rates: Rates, roles: Sequence[str]
) -> tuple[Recording, list[Floats]]:
    """Make one recording of trials with one breathing rate. Return it and each trial's spans."""
    period, obstructed = 60 / trials[0][0].rate, trials[0][1].obstructed
    # Each step is a time, the share of a breath at that time, and the size of the breaths after it.
    steps, placed, arousals, slot = [(0.0, 0.0, 1.0)], [], [], _LEAD_IN
    for condition, trial in trials:
        spans = trial.spans(slot + condition.second, period)
        sizes = [(t, size) for a, b in spans for t, size in ((a, 1 - trial.reduction), (b, 1))]
        end = spans[-1, 1]
        if trial.arousal:
            arousals.append((end, end + 6))
            sizes[-1:] = [(end, 1.6), (end + 2 * period, 1)]
        if trial.restless:
            sizes += [(end + 50, 0.15), (end + 120, 1)]
        steps += [(time, condition.phase, size) for time, size in sizes]
        placed.append(spans)
        slot += max(_SLOT, 120 * np.ceil((end - slot) / 60))
    edges, phases, size_after = np.array([*steps, (slot - 60, 0, 1)]).T
    breaths = np.cumsum(np.maximum(np.round(np.diff(edges, prepend=0) / period), 1)) + phases

    def wave(rate: float) -> tuple[Floats, Floats]:
        times = np.arange(edges[-1] * rate) / rate
        size = size_after[np.searchsorted(edges, times, "right") - 1]
        return 2 * np.pi * np.interp(times, edges, breaths), size

    times = np.arange(edges[-1] * rates.spo2) / rates.spo2
    dips = np.zeros(len(times))
    for (_, trial), spans in zip(trials, placed, strict=True):
        for end in spans[:, 1]:  # SpO2 falls for three breaths and stays low, so filters settle.
            knots = end + np.cumsum((8 - 3 * period, 3 * period, max(20, trial.duration / 2), 8))
            dips = np.maximum(dips, trial.dip * np.interp(times, knots, (0, 1, 1, 0)))
    signals = {"spo2": Signal(_RESTING - dips, rates.spo2, "%")}
    if "flow" not in roles:
        return Recording(spo2=signals["spo2"]), placed

    angle, size = wave(rates.flow)
    shape = np.sin(angle)
    if obstructed:
        shape = np.where(shape > 0, 0.7 * np.minimum(3 * shape, 1), shape)
    flow = _PEAK * size * shape + np.random.default_rng(0).normal(0, _NOISE, len(size))
    signals |= dict.fromkeys(("flow", *SENSORS), Signal(flow, rates.flow, "L/min"))
    signals["pressure"] = Signal(8 - 0.006 * flow, rates.flow, "cmH2O")
    signals["leak"] = Signal(np.zeros(len(times)), rates.spo2, "L/min")
    signals["position"] = Signal(np.zeros(len(times)), rates.spo2)
    angle, size = wave(rates.belts)
    volume, effort = (1 - np.cos(angle)) / 2, np.maximum(size, obstructed)
    signals["abdomen"] = Signal(effort * volume, rates.belts)
    signals["thorax"] = Signal((2 * size - effort) * volume, rates.belts)
    kept: dict[str, Any] = {role: signal for role, signal in signals.items() if role in roles}
    return Recording(**kept, arousals=np.array(arousals)), placed


# The search

#: The values that are tried in the standard condition. They show whether a response is monotonic.
_REDUCTIONS = (*np.linspace(0, 0.9, 19).round(2).tolist(), 0.93, 0.96, 0.98, 0.99, 1.0)
_DURATIONS = (1, 2, 4, 6, 8, 10, 12, 15, 18, 22, 27, 33, 40, 50, 60, 75, 90, 120)
_GAPS = (0.5, 1, 2, 3, 4, 6, 8, 11, 15, 20, 30, 45, 60)
_DIPS = (0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 8, 10, 12, 15)
_BISECTIONS = 8

#: Tells for each condition and value whether the detector responds.
_Ask = Callable[[Sequence[tuple[_Condition, float]]], list[bool]]


class DataSheet:
    """Measures one detector. Each quantity is measured when it is first asked for."""

    def __init__(self, tested: DetectorUnderTest, *, ranges: bool = True) -> None:
        """Without `ranges`, leave out the conditions that only widen a range."""
        self._tested = tested
        self._ranges = ranges
        self._seen: dict[tuple[_Condition, _Trial], tuple[Floats, list[Event]]] = {}
        self._measure = cache(self._measured)

    def __getitem__(self, name: str) -> Measurement:
        """Measure one of `QUANTITIES`."""
        try:
            return self._measure(name)
        except NotApplicableError as why:
            return Measurement(reason=f"{str(why)[0].upper()}{str(why)[1:]}.")
        except CheckError as error:
            last = error.happened.splitlines()[-1]
            return Measurement(reason=f"It gave no output for the test signal: {last}")

    def departs(self, name: str) -> bool:
        """Tell whether a quantity differs from the rule by more than we can measure."""
        value, accuracy = self[name].value, _ACCURACY[QUANTITIES[name].unit]
        return value is None or abs(value - self._rule(name)) > accuracy

    def quote(self, name: str) -> str:
        """Say in a sentence what was measured, beside the rule."""
        quantity, measured = QUANTITIES[name], self[name]
        if measured.value is None:
            return str(measured.reason)
        value = quantity.format(measured.value, ".0f" if quantity.unit == "%" else ".1f")
        rule = (
            f"; the rule is {quantity.format(wanted, 'g')}" if (wanted := self._rule(name)) else ""
        )
        return " ".join(filter(None, (f"{quantity.sentence} {value}{rule}.", measured.note)))

    def _rule(self, name: str) -> float:
        if name == "desaturation" and self._tested.declared.hypopnea_rule == "cms":
            return CMS_DIP
        return MERGE_GAP if name == "merge_gap" else QUANTITIES[name].aasm or 0

    def _measured(self, name: str) -> Measurement:
        if name not in ON_THE_SHEET.get(kind := self._tested.kind.name, ()):
            raise NotApplicableError(f"this is not measured for {kind} detectors")
        event, _, quantity = name.partition("_")
        if quantity == "reduction":
            return self._reduction(event)
        if quantity == "duration":
            return self._duration(event)
        if name == "desaturation":
            return self._desaturation(self._reported("hypopnea", "apnea"))
        reported = self._reported("apnea", "hypopnea")
        if name == "merge_gap":
            return self._merge_gap(reported)
        return self._bias(reported, name)

    def _duration(self, name: str) -> Measurement:
        trial, setting = self._example(name)
        ask = self._asking(name, "duration", replace(trial, exact=True))
        always = f"It has no shortest {name}: it reports one that lasts {_DURATIONS[0]} s."
        return self._limit(f"{name}_duration", ask, _DURATIONS, always, setting)

    def _reduction(self, name: str) -> Measurement:
        trial, setting = self._clear(name)
        ask = self._asking(name, "reduction", trial)
        always = f"It has no such limit: it reports {name}s without any reduction of flow."
        return self._limit(f"{name}_reduction", ask, self._reductions(name), always, setting)

    def _desaturation(self, name: str) -> Measurement:
        is_flow = self._tested.kind is FLOW
        trial, setting = self._clear(name) if is_flow else self._example(name)
        # An oximetry detector may need a long dip, or take a long one into its baseline.
        trials = [trial] if is_flow or trial.parts > 1 else [trial, replace(trial, duration=90)]
        ask = self._asking(name, "dip", *trials)
        always = f"It needs no desaturation: it reports {name}s while SpO2 stays level."
        return self._limit("desaturation", ask, _DIPS, always, setting)

    def _merge_gap(self, name: str) -> Measurement:
        trial, setting = self._clear(name, margin=4)
        # Long parts may pass a longest duration, and short ones may fail a rule of 90%.
        pairs = [replace(trial, duration=max(trial.duration, least), parts=2) for least in (0, 54)]
        merges = self._asking(name, "gap", *pairs)

        def apart(asked: Sequence[tuple[_Condition, float]]) -> list[bool]:
            return [not merged for merged in merges(asked)]

        always = f"It does not merge: two {name}s stay apart with {_GAPS[0]} s between them."
        never = f"It merges two {name}s even with {_GAPS[-1]} s between them."
        return self._limit("merge_gap", apart, _GAPS, always, setting, never)

    def _bias(self, name: str, quantity: str) -> Measurement:
        (trial, setting), conditions = self._clear(name), self._conditions(quantity)
        shown = self._show([(each, trial) for each in conditions], name)
        errors = {
            each: _edge_errors(spans, events)[quantity == "end_bias"]
            for each, (spans, events) in zip(conditions, shown, strict=True)
            if events
        }
        return _summary(conditions, errors, setting)

    def _reported(self, first: str, second: str) -> str:
        """Return the first class if the detector reports it, and otherwise the second."""
        if self._tested.kind is OXIMETRY:
            return "event"
        for name in (first, second):
            try:
                self._example(name)
            except NotApplicableError:
                continue
            return name
        raise NotApplicableError("it reports no apnea and no hypopnea in the test signal")

    def _example(self, name: str) -> tuple[_Trial, str | None]:
        """Find an event that the detector reports, well inside the depths that it accepts.

        A moving window sees a deep event as longer than a shallow one. So we prefer the depth at
        which the reported length is nearest to the true length. A detector may lengthen all events
        alike, so a hypopnea is held to the error that the apneas have.
        """
        is_flow = self._tested.kind is FLOW
        if is_flow and name not in self._tested.declared.classes:
            raise NotApplicableError(f"it declares no {name}s")
        depths = self._reductions(name)[1:] if is_flow else [1.0]
        usual = 0.0
        if name == "hypopnea" and self["apnea_reduction"].value is not None:
            usual = (self["end_bias"].value or 0) - (self["onset_bias"].value or 0)

        def errors(trial: _Trial) -> dict[float, float]:
            """Return the error of the length at each depth, for the widest band that it reports."""
            shown = self._show([(_STANDARD, replace(trial, reduction=d)) for d in depths], name)
            run = _longest_run([bool(events) for _, events in shown])
            return {depths[k]: abs(np.diff(_edge_errors(*shown[k]))[0] - usual) for k in run}

        for tried, setting in (_FLOW_TRIALS if is_flow else _OXIMETRY_TRIALS).items():
            if not errors(tried):
                continue
            # An event that is only just long enough is reported only at some of its depths.
            longer = replace(tried, duration=tried.duration + 12)
            trial = max(tried, longer, key=lambda each: len(errors(each)))
            band = list(wrong := errors(trial))
            best = min(band[1:-1] or band[-1:], key=lambda d: wrong[d] + abs(d - np.mean(band)))
            note = setting and f"Measured {setting}, because it misses a plain {name}."
            return replace(trial, reduction=best), note
        raise NotApplicableError(f"it reports no {name} in the test signal")

    def _clear(self, name: str, margin: float = 16) -> tuple[_Trial, str | None]:
        """Return the example, `margin` seconds longer than the shortest event that it reports."""
        trial, setting = self._example(name)
        longer = replace(trial, duration=(self._measure(f"{name}_duration").high or 10) + margin)
        ((_, events),) = self._show([(_STANDARD, longer)], name)
        return longer if events else trial, setting

    def _reductions(self, name: str) -> Sequence[float]:
        """Return the depths to try. A hypopnea stays clear of the measured limit for an apnea."""
        deepest = None if name == "apnea" else self["apnea_reduction"].low
        if deepest is None:
            return _REDUCTIONS
        return [*(depth for depth in _REDUCTIONS if depth < deepest - 0.03), deepest - 0.02]

    def _asking(self, name: str, varied: str, *trials: _Trial) -> _Ask:
        """Ask whether any of the trials is reported when its `varied` field has some value."""

        def ask(asked: Sequence[tuple[_Condition, Any]]) -> list[bool]:
            tried = [(c, replace(t, **{varied: value})) for c, value in asked for t in trials]
            shown = self._show(tried, name)
            found = [_is_one(*each) if varied == "gap" else bool(each[1]) for each in shown]
            return [any(row) for row in np.reshape(found, (-1, len(trials)))]

        return ask

    def _limit(
        self,
        name: str,
        ask: _Ask,
        grid: Sequence[float],
        always: str,
        setting: str | None,
        never: str = "It reports this event only now and then, so it has no clear limit.",
    ) -> Measurement:
        """Scan the grid in the standard condition, and then bisect in every condition."""
        conditions = self._conditions(name)
        seen = ask([(conditions[0], value) for value in grid])
        if not (run := _longest_run(seen)):
            return Measurement(reason=never)
        odd = [k for k in range(seen.index(True), len(seen)) if k < run[0] or not seen[k]]
        uneven = _uneven(name, [(grid[k], seen[k]) for k in odd]) if odd else None
        if run[0] == 0:
            return Measurement(reason=always, monotonic=not odd, note=uneven)

        beyond = grid[run[min(max(3, len(run) // 2), len(run) - 1)]]
        ends = ask([(each, value) for each in conditions for value in (grid[0], beyond)])
        brackets = {
            each: [grid[0], beyond]
            for each, low, high in zip(conditions, ends[::2], ends[1::2], strict=True)
            if high and not low
        }
        brackets[conditions[0]] = [grid[run[0] - 1], grid[run[0]]]
        for _ in range(_BISECTIONS):
            middles = [(each, sum(bracket) / 2) for each, bracket in brackets.items()]
            for (each, middle), responds in zip(middles, ask(middles), strict=True):
                brackets[each][int(responds)] = middle
        limits = {each: sum(bracket) / 2 for each, bracket in brackets.items()}
        return replace(_summary(conditions, limits, setting, uneven), monotonic=not odd)

    def _conditions(self, name: str) -> tuple[_Condition, ...]:
        """Return the four conditions that give the typical value, and then any others."""
        typical, others = _WITH_A_BREATH, _WITHIN_A_BREATH
        if name.endswith("reduction"):
            typical, others = others, typical
        return typical + others if self._ranges else typical

    def _show(
        self, trials: Sequence[tuple[_Condition, _Trial]], name: str
    ) -> list[tuple[Floats, list[Event]]]:
        """Return each trial's true spans, and the events of this class that are reported there."""
        new = sorted(
            dict.fromkeys(t for t in trials if t not in self._seen), key=lambda t: t[0].rate
        )
        for _, group in groupby(new, lambda trial: trial[0].rate):
            alike = list(group)
            for first in range(0, len(alike), _TRIALS_PER_RECORDING):
                self._run(alike[first : first + _TRIALS_PER_RECORDING])
        shown = (self._seen[trial] for trial in trials)
        return [(s, events if name == "event" else of_kind(events, name)) for s, events in shown]

    def _run(self, trials: Sequence[tuple[_Condition, _Trial]]) -> None:
        declared = self._tested.declared
        if self._tested.kind is FLOW:
            rates, roles = Rates(flow=flow_rate(declared)), [*CHANNELS, *(declared.channels or ())]
        else:
            rates, roles = Rates(spo2=NIGHTS.rate(declared)), ["spo2"]
        recording, placed = _record(trials, rates, roles)
        events = self._tested.events(Case("test signal", recording))
        for trial, spans in zip(trials, placed, strict=True):
            first, last = spans[0, 0] - _REACH, spans[-1, 1] + _REACH / (1 + 2 * trial[1].restless)
            self._seen[trial] = spans, [e for e in events if e.start < last and e.end > first]


def _uneven(name: str, answers: Sequence[tuple[float, bool]]) -> str:
    """Say at which values the detector's answer does not fit its limit."""
    words = ("merges", "does not merge") if name == "merge_gap" else ("reports none", "reports one")
    told = []
    for responds in (True, False):
        if at := [QUANTITIES[name].format(v, "g") for v, answer in answers if answer == responds]:
            told.append(f"{words[responds]} at {first_few(at, 4)}")
    return f"The response is not monotonic: it {', and '.join(told)}."


def _summary(
    conditions: Sequence[_Condition], values: dict[_Condition, float], *notes: str | None
) -> Measurement:
    """Give the typical value and the range, and name the breathing rates that gave no value.

    The typical value is the median of the four rates. For a reduction, it is that of the two rates
    that agree best. A moving window that holds no whole number of half breaths ripples, which moves
    that limit at some rates, but rarely at two alike.
    """
    if lacking := sorted({each.rate for each in conditions if each not in values}):
        rates = ", ".join(f"{rate:g}" for rate in lacking)
        notes += (f"Some trials at {rates} breaths a minute gave no value.",)
    usual = np.sort([values[each] for each in conditions[:4] if each in values])
    if conditions[0] in _WITHIN_A_BREATH and len(usual) > 1:
        usual = usual[np.argmin(np.diff(usual)) :][:2]
    numbers = (np.median(usual), min(values.values()), max(values.values()))
    value, low, high = (round(float(number), 3) for number in numbers)
    return Measurement(value, low, high, note=" ".join(filter(None, notes)) or None)


def _edge_errors(spans: Floats, events: Sequence[Event]) -> tuple[float, float]:
    """Return the seconds by which the first onset and the last end are late."""
    return events[0].start - spans[0, 0], max(event.end for event in events) - spans[-1, 1]


def _longest_run(flags: Sequence[bool]) -> list[int]:
    """Return the indices of the longest run of true flags."""
    runs = (list(run) for flag, run in groupby(range(len(flags)), flags.__getitem__) if flag)
    return max(runs, key=len, default=[])


def _is_one(spans: Floats, events: Sequence[Event]) -> bool:
    """Tell whether one event is long enough to hold both parts, wherever the detector puts it."""
    return len(events) == 1 and events[0].duration > spans[-1].mean() - spans[0, 0]
