"""From a scenario and a seed to a case."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import compress

import numpy as np

from apneabench.recordings.cases import Case
from apneabench.recordings.recording import Recording, recording_of
from apneabench.recordings.signals import Beats, Signal
from apneabench.recordings.spans import Spans, merge_spans, subtract_spans, within
from apneabench.synthetic import airflow, body
from apneabench.synthetic.exercise import generate_exercise
from apneabench.synthetic.night import Night
from apneabench.synthetic.scenario import CONVENTIONS, ScenarioLike, load_scenario

_SIGNALS: dict[str, Callable[[Night], Signal]] = {
    "mask": airflow.flow,
    "thermal": airflow.thermal,
    "nasal_pressure": airflow.nasal_pressure,
    "pressure": airflow.pressure,
    "leak": airflow.leak,
    "spo2": body.spo2,
    "thorax": partial(body.belt, role="thorax"),
    "abdomen": partial(body.belt, role="abdomen"),
    "position": body.position,
    "ecg": body.ecg,
}


def generate(scenario: ScenarioLike, seed: int | None = None) -> Case:
    """Generate one recording with its exact truth.

    Parameters
    ----------
    scenario
        A `Scenario`, the name of a built-in one, or the path of a TOML file.
    seed
        Decides the person and all that is random. By default it is the scenario's own seed.

    Returns
    -------
    Case
        The recording and its true events. For an exercise test, the truth is the clean curve.

    Raises
    ------
    InputError
        If the scenario cannot be read, or if its events do not fit in the night.

    Examples
    --------
    >>> from apneabench.synthetic import SCENARIOS, generate
    >>> case = generate(SCENARIOS["mild"].with_settings({"hours": 0.25}), seed=7)
    >>> case.name, case.recording.duration
    ('mild-007', 900.0)
    """
    scenario = load_scenario(scenario)
    if seed is not None:
        scenario = replace(scenario, seed=seed)
    name = scenario.case_name
    if scenario.exercise is not None:
        return replace(generate_exercise(scenario.exercise, scenario.seed), name=name, person=name)
    night = Night(scenario, scenario.seed)
    truth = CONVENTIONS[scenario.convention][0](night.episodes)
    case = Case(name, _record(night), truth, person=name, origin="synthetic")
    if not scenario.sleep.stages or scenario.convention == "machine":
        return case
    sleep = night.hypnogram.sleep
    truth = tuple(compress(truth, within(sleep, [event.start for event in truth])))
    return replace(case, truth=truth, sleep=sleep, stages=night.hypnogram.named())


def _record(night: Night) -> Recording:
    channels = night.scenario.channels
    gaps = merge_spans([(a.start, a.end) for a in night.artefacts if a.kind == "mask_off"])
    sensors = {role: night.scenario.sensors.flow if role == "flow" else role for role in channels}
    made = {
        name: _cut(make(night), gaps) for name, make in _SIGNALS.items() if name in sensors.values()
    }
    signals: dict[str, Signal] = {
        role: made[sensor] for role, sensor in sensors.items() if sensor in made
    }
    beats = None
    if "beats" in channels:
        beats = body.annotated_beats(night)
        kept = ~within(gaps, beats.times)
        beats = Beats(beats.times[kept], beats.normal[kept], beats.rate)
    return recording_of(
        signals,
        beats=beats,
        arousals=subtract_spans(body.arousals(night), gaps) if "arousals" in channels else None,
        valid=subtract_spans(merge_spans([(0, night.scenario.seconds)]), gaps),
    )


def _cut(signal: Signal, gaps: Spans) -> Signal:
    if not len(gaps):
        return signal
    return replace(signal, samples=np.where(within(gaps, signal.times), np.nan, signal.samples))
