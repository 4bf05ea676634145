"""The flow detectors on synthetic nights and on real CPAP cards."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from scipy.signal import resample_poly
from sklearn.metrics import roc_auc_score

from apneabench import score
from apneabench.candidates import envelope, flow_ensemble, realtime, run_detector
from apneabench.candidates.personal import is_annotated_flow, score_case
from apneabench.recordings.cases import Case
from apneabench.recordings.events import CLASSES, Event
from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.recording import BELTS, Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow import PROFILES, analyse, detect_events, respiratory_indices
from apneabench.reference.flow.apneas import airway_admittance
from apneabench.scoring import Counts, EventScore, Rule, pool_counts, score_events
from apneabench.synthetic import SCENARIOS, generate
from benchmarks.markdown import table

Detect = Callable[[Recording], Iterable[Event]]

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "flow.png"
STUDIES = ("healthy", "mild", "moderate", "severe", "central", "periodic", "leak", "rera")
SEEDS = (501, 502, 503)
REDUCTIONS = (0.75, 0.775, 0.8, 0.825, 0.85, 0.875, 0.9)
RESMED = PROFILES["resmed"]
DETECTORS: dict[str, Detect] = {
    **{name: partial(detect_events, settings=settings) for name, settings in PROFILES.items()},
    "flow-ensemble": flow_ensemble.detect,
}


def section(data: Path) -> str:
    """Measure, and return the tables."""
    nights = {name: [_study(name, seed) for seed in SEEDS] for name in STUDIES}
    sources = find_sources(data / "cpap")
    cards = [case for case in (source.read() for source in sources) if is_annotated_flow(case)]
    _draw(nights["moderate"][0])
    parts = (
        _real(cards),
        _synthetic(nights),
        _belts(nights),
        _invariance(nights["moderate"], cards),
    )
    return "\n\n".join(("## Flow", *parts))


def _study(name: str, seed: int) -> Case:
    channels = "flow,pressure,leak,spo2,thorax,abdomen,arousals"
    return generate(SCENARIOS[name].with_settings({"channels": channels}), seed)


def _score(cases: Iterable[Case], detect: Detect) -> list[EventScore]:
    return [score_case(case, detect(case.recording)) for case in cases]


def _only(cases: Iterable[Case], *roles: str) -> list[Case]:
    return [
        replace(case, recording=Recording(**{r: getattr(case.recording, r) for r in roles}))
        for case in cases
    ]


def _cell(counts: Counts) -> str:
    """Return sensitivity / precision / F1, or the false alarms if there is nothing to find."""
    if not counts.tp + counts.fn:
        return f"{counts.fp} false"
    ratios = (counts.sensitivity, counts.precision, counts.f1)
    return "/".join("-" if value is None else f"{value:.2f}" for value in ratios)


def _cells(scores: Sequence[EventScore]) -> list[str]:
    pooled = pool_counts(scores)
    return [_cell(pooled[name]) for name in CLASSES]


def _typing(scores: Sequence[EventScore], *kinds: str) -> list[str]:
    """Return how many of the matched apneas of each kind were typed rightly."""
    pairs = [each.pairs for each in scores]
    seen = Counter(row for p in pairs for row in zip(p.truth_type, p.detected_type, strict=True))
    totals = [sum(n for (true, _), n in seen.items() if true == kind) for kind in kinds]
    return [f"{seen[kind, kind]} of {total}" for kind, total in zip(kinds, totals, strict=True)]


def _ranking(scores: Sequence[EventScore], name: str) -> str:
    """Return the chance that a true detection has more confidence than a false one."""
    true, false = (
        np.concatenate([rows.confidence[rows["class"] == name] for rows in tables])
        for tables in ([s.pairs for s in scores], [s.false_alarms for s in scores])
    )
    area = roc_auc_score([1] * len(true) + [0] * len(false), np.append(true, false))
    return f"{area:.2f} ({len(true)} true, {len(false)} false)"


def _synthetic(nights: dict[str, list[Case]]) -> str:
    studies = {name: pool_counts(_score(cases, detect_events)) for name, cases in nights.items()}
    apneas, hypopneas, reras = (
        min(each[name].f1 or 0 for each in studies.values() if each[name].tp + each[name].fn)
        for name in CLASSES
    )
    every = [case for cases in nights.values() for case in cases]
    bare = _only(every, "flow")
    full = {name: _score(every, detect) for name, detect in DETECTORS.items()}
    on_flow = {name: _score(bare, DETECTORS[name]) for name in ("aasm", "flow-ensemble")}
    rows = [[f"`{name}`", "all", *_cells(scores)] for name, scores in full.items()]
    rows += [[f"`{name}`", "flow", *_cells(scores)] for name, scores in on_flow.items()]
    recordings = [case.recording for case in nights["healthy"]]
    worst = max(respiratory_indices(detect_events(each), each).ahi or 0 for each in recordings)
    kinds = ("obstructive", "central", "mixed")
    belts, features = (", ".join(_typing(each["aasm"], *kinds)) for each in (full, on_flow))
    return f"""\
### Clear-cut synthetic nights

These figures show that the rules are implemented. They do not show that a scorer would agree.
The data is {len(SEEDS)} nights from each of {len(STUDIES)} scenarios, with seeds that were not
used in development. The truth follows the AASM rules, which `cms`, `resmed` and `philips` do
not try to follow.

{table(["Detector", "Channels", "Apneas", "Hypopneas", "RERAs"], rows, labels=2)}

More figures for `aasm`:

- In its worst scenario, its F1 is {apneas:.2f} for apneas, {hypopneas:.2f} for hypopneas and
  {reras:.2f} for RERAs.
- Its AHI on `healthy` is at most {worst:.2f}.
- With belts, it gives the right type to {belts} obstructive, central and mixed apneas. On flow
  alone, the counts are {features}.
- On flow alone, its confidence has an AUROC of {_ranking(on_flow["aasm"], "hypopnea")} for
  hypopneas, and {_ranking(on_flow["aasm"], "rera")} for RERAs."""


def _belts(nights: dict[str, list[Case]]) -> str:
    clear = _only(nights["moderate"] + nights["severe"], "thorax", "abdomen", "spo2", "arousals")
    lab = _only([generate(SCENARIOS["lab"], seed) for seed in SEEDS], "flow", *BELTS, "spo2")
    thermal = [replace(c, recording=replace(c.recording, thermal=c.recording.flow)) for c in lab]
    rows = []
    for *labels, cases in (
        ("`moderate`, `severe`", "Both belts", clear),
        ("`moderate`, `severe`", "Thorax", _only(clear, "thorax", "spo2", "arousals")),
        ("`lab`", "Both belts", _only(lab, *BELTS, "spo2")),
        ("`lab`", "Thermal", _only(lab, "flow", "spo2")),
        ("`lab`", "Thermal and both belts", thermal),
    ):
        scores = [each.rescore(Rule("overlap")) for each in _score(cases, detect_events)]
        pooled = pool_counts([each.rescore(Rule("overlap", pool=True)) for each in scores])
        rows.append([*labels, *_cells(scores)[:2], _cell(pooled["respiratory"])])
    return f"""\
### The belts in place of airflow

This is `aasm` on {len(SEEDS)} synthetic nights of each scenario, with SpO2, by the overlap rule.
The generator's belts are simpler than real ones.

{table(["Scenarios", "Breathing from", "Apneas", "Hypopneas", "Pooled"], rows, labels=2)}"""


def _latency(cards: list[Case]) -> str:
    """Return the figures of `realtime`, as ``score`` gives them."""
    delays = score("realtime", cards, reference=None).to_dict()["detectors"]["realtime"]["latency"][
        "apnea"
    ]
    return f"{delays['median']:.1f} s, and its 95th percentile is {delays['p95']:.1f} s"


def _real(cards: list[Case]) -> str:
    others = {
        "flow-ensemble --set machine_flags=true": partial(flow_ensemble.detect, machine_flags=True),
        "envelope": partial(run_detector, envelope.detect),
        "realtime": partial(run_detector, realtime.detect),
    }
    scores = {name: _score(cards, detect) for name, detect in (DETECTORS | others).items()}
    rows = []
    for name, each in scores.items():
        pooled = pool_counts(each)
        apneas, hypopneas, reras = (pooled[key] for key in CLASSES)
        counts = (hypopneas.tp + hypopneas.fp, reras.tp + reras.fp)
        rows.append([f"`{name}`", _cell(apneas), _cell(hypopneas), *counts])
    flags = [counts.tp + counts.fn for counts in pool_counts(scores["resmed"]).values()]
    hours = sum(each.hours or 0 for each in scores["resmed"])
    by_flow = _typing(_score(_only(cards, "flow"), DETECTORS["resmed"]), "obstructive", "central")
    by_all = _typing(scores["resmed"], "obstructive", "central")
    refitted = flow_ensemble.train(cards).held_out
    assert refitted is not None
    return f"""\
### Real cards

{len({case.person for case in cards})} ResMed cards hold {hours:.1f} h of flow.
The truth is the machines' flags: {flags[0]} apneas,
{flags[1]} hypopneas and {flags[2]} RERAs. Machines do not apply the AASM rules, and the cards
have no SpO2.

{table(["Detector", "Apneas", "Hypopneas", "Hypopneas marked", "RERAs marked"], rows)}

- `resmed` gives the right type to {by_all[0]} obstructive flags and {by_all[1]} central flags.
  Without pressure, the counts are {by_flow[0]} and {by_flow[1]}.
- The confidence of `resmed` has an AUROC of {_ranking(scores["resmed"], "apnea")}.
- If `flow-ensemble` is trained again on the other people's cards, it scores
  {_cell(refitted["apnea"])} on apneas.
- The median latency of `realtime`, from the start of a flag to the alarm, is
  {_latency(cards)}. We knew these cards when we chose its limits.

We knew these cards when we chose the settings of `resmed`. So in the next table, each card gets
two thresholds from the other cards only. The threshold for the reduction in flow is the one
with the best F1. The threshold for the airway's admittance is midway between the two types of
apnea.

{_leave_one_card_out(cards)}"""


def _leave_one_card_out(cards: list[Case]) -> str:
    trials = {
        value: _score(
            cards, partial(detect_events, settings=replace(RESMED, apnea_reduction=value))
        )
        for value in REDUCTIONS
    }
    admittances = [
        (case.person, event.type, np.median(found))
        for case in cards
        for event in case.truth
        if len(found := airway_admittance(event.start + 1.5, event.end - 1.5, case.recording))
    ]

    def row(label: str, scores: list[EventScore]) -> list[object]:
        counts = pool_counts(scores)["apnea"]
        return [label, counts.tp + counts.fn, _cell(counts)]

    rows, held_out = [], []
    for card in sorted({str(case.person) for case in cards}):
        others = [index for index, case in enumerate(cards) if case.person != card]
        f1 = {v: pool_counts([trials[v][i] for i in others])["apnea"].f1 or 0 for v in REDUCTIONS}
        medians = [
            np.median([value for who, kind, value in admittances if who != card and kind == wanted])
            for wanted in ("obstructive", "central")
        ]
        reduction, airway = max(f1, key=f1.__getitem__), float(np.sqrt(np.prod(medians)))
        settings = replace(RESMED, apnea_reduction=reduction, open_airway=airway)
        own = (case for case in cards if case.person == card)
        scores = _score(own, partial(detect_events, settings=settings))
        rows.append(row(card, scores))
        held_out += scores
    return table(["Card", "Flags", "Apneas"], [*rows, row("All", held_out)])


def _changed(case: Case, detect: Detect, gain: float, shift: float, rate: int) -> EventScore:
    """Score the events of an altered recording against those of the original."""
    moved = case.recording.crop(shift, case.recording.duration)
    assert moved.flow is not None
    samples = gain * resample_poly(moved.flow.samples, rate, round(moved.flow.rate))
    found = detect(replace(moved, flow=Signal(samples, rate)))
    shifted = [replace(event, start=event.start + shift, end=event.end + shift) for event in found]
    return score_events(detect(case.recording), shifted, Rule(tolerance=1))


def _invariance(nights: list[Case], cards: list[Case]) -> str:
    changes = ((0.001, 0, 25), (1, 0.04, 25), (1, 7.32, 25), (1, 0, 8), (1, 0, 100))
    made, real = [], []
    for change in changes:
        made += pool_counts([_changed(case, detect_events, *change) for case in nights]).values()
        real += [pool_counts([_changed(c, DETECTORS["resmed"], *change) for c in cards])["apnea"]]
    return f"""\
We also scaled the flow by 0.001, shifted it, and resampled it to 8 and 100 Hz. Then we compared
each detector with its own events on the original flow, to within 1 s. `aasm` on `moderate` has
an F1 of {min(c.f1 for c in made):.2f} or more. `resmed` on the apneas of the cards has at least
{min(c.f1 for c in real):.2f}."""


def _draw(case: Case) -> None:
    """Draw the first four minutes that hold both an apnea and a hypopnea."""
    analysis = analyse(case.recording)
    pairs = zip(analysis.events, analysis.events[1:], strict=False)
    first = next(
        a
        for a, b in pairs
        if (a.type, b.type) == ("obstructive", "hypopnea") and b.end - a.start < 120
    )
    start = first.start - 60
    flow, amplitude, baseline = (
        each.crop(start, start + 240)
        for each in (analysis.flow, analysis.amplitude, analysis.baseline)
    )
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    above, below = figure.subplots(2, sharex=True)
    above.plot(flow.times, flow.samples, color="0.25", linewidth=0.7)
    above.set(ylabel="Flow (L/min)", xlim=(0, 240))
    below.plot(amplitude.times, amplitude.samples, color="0.25", linewidth=1, label="amplitude")
    for share, style, label in (
        (1, "-", "baseline"),
        (0.7, "--", "30% drop"),
        (0.1, ":", "90% drop"),
    ):
        below.plot(baseline.times, share * baseline.samples, style, color="C0", label=label)
    below.set(ylabel="Peak to peak (L/min)", xlabel="Seconds", ylim=(0, None))
    figure.legend(loc="outside lower center", ncols=4, frameon=False)
    for event in (each for each in analysis.events if start < each.start < start + 225):
        above.text(event.start - start, 1.03, event.type, transform=above.get_xaxis_transform())
        for axes in (above, below):
            axes.axvspan(event.start - start, event.end - start, color="C1", alpha=0.2, linewidth=0)
    figure.savefig(PICTURE, dpi=90, metadata={"Software": None})
