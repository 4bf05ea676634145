"""How closely synthetic nights resemble real ones."""

from collections.abc import Iterable, Sequence
from itertools import pairwise
from pathlib import Path

import numpy as np

from apneabench.plots.saving import save_figure
from apneabench.plots.style import DETECTOR_COLOURS, MUTED, label, panels
from apneabench.recordings import Case, Event
from apneabench.recordings.arrays import Floats
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.finding.discovery import find_sources
from apneabench.synthetic import SCENARIOS, generate
from benchmarks.flow_traits import RATE, describe_night
from benchmarks.markdown import table
from benchmarks.panel import PANEL, RULES, agreement, drawn_panel, panel_counts

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "real-and-synthetic.png"
#: The cards in the picture, all under the MIT licence.
PICTURED = ("airsense11-a", "aircurve10-a", "airsense11-b")
SYNTHETIC_NIGHTS, PANEL_NIGHTS = 60, 32
PANELS = (PANEL, drawn_panel(1, 24), drawn_panel(2))


def nights(name: str, channel: str, count: int) -> Iterable[Case]:
    """Generate one channel of a built-in scenario, with the seeds from 0."""
    scenario = SCENARIOS[name].with_settings({"channels": channel})
    return (generate(scenario, seed) for seed in range(count))


def read_cards(data: Path) -> dict[str, list[Case]]:
    """Return each card's nights that have flow."""
    folders = sorted(path for path in (data / "cpap").iterdir() if path.is_dir())
    cards = {card.name: [source.read() for source in find_sources(card)] for card in folders}
    return {name: [c for c in cases if len(flow_of(c))] for name, cases in cards.items()}


def flow_of(case: Case) -> Floats:
    """Return the flow without its gaps."""
    flow = case.recording.flow
    return np.empty(0) if flow is None else flow.samples[np.isfinite(flow.samples)]


def describe_nights(cases: Iterable[Case]) -> dict[str, Floats]:
    """Return each figure for every night of half an hour or more."""
    rows = [describe_night(flow) for case in cases if len(flow := flow_of(case)) >= 1800 * RATE]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def first_apnea(cases: Sequence[Case]) -> tuple[Event, Floats]:
    """Return the first apnea that has 110 s of flow before its onset and 40 s after, with them."""
    for case in cases:
        for event in _events(case):
            if event.duration and event.type != "hypopnea":
                flow = flow_of(Case("", case.recording.crop(event.start - 110, event.start + 40)))
                if len(flow) >= 149 * RATE:
                    return event, flow
    raise LookupError(f"There is no apnea to draw in {cases[0].name}.")


def draw_picture(cards: dict[str, list[Case]], synthetic: Sequence[Case]) -> None:
    """Draw an apnea from each of three cards and three synthetic nights."""
    figure, grid = panels(len(PICTURED), 2, height=5, sharex=True)
    for row, name in enumerate(PICTURED):
        sides = ((f"Real: {name}", cards[name]), (f"Synthetic: cpap, seed {row}", [synthetic[row]]))
        for column, (title, cases) in enumerate(sides):
            event, flow = first_apnea(cases)
            axes = grid[2 * row + column]
            axes.plot(np.arange(len(flow)) / RATE - 110, flow, c=DETECTOR_COLOURS[column], lw=0.7)
            axes.axvspan(0, event.duration, color=MUTED, alpha=0.15, lw=0)
            axes.set_xlim(-60, 40)
            label(
                axes, title, "seconds from the apnea's onset" * (row == len(PICTURED) - 1), "L/min"
            )
    save_figure(figure, PICTURE, overwrite=True)


def _events(case: Case) -> tuple[Event, ...]:
    return case.truth if isinstance(case.truth, tuple) else ()


def _quartiles(values: Floats) -> str:
    return "/".join(f"{value:.0f}" for value in np.percentile(values, (25, 50, 75)))


def _flow_traits(real: Sequence[Case], synthetic: Sequence[Case]) -> str:
    measured, made = describe_nights(real), describe_nights(synthetic)
    ranges = [(made[name], values.min(), values.max()) for name, values in measured.items()]
    typical = sum(low <= np.median(values) <= high for values, low, high in ranges)
    shares = [((values >= low) & (values <= high)).mean() for values, low, high in ranges]
    return f"""\
We also compared {len(ranges)} traits of rate, size, shape, variation and spectrum
(`benchmarks/flow_traits.py`). For {typical} of them, the median `cpap` night is within the
range of the real nights. Depending on the trait, {min(shares):.0%} to {max(shares):.0%} of the
single nights are within that range."""


def _event_table(data: Path) -> str:
    scored = [read_annotations(p).events for p in sorted(data.glob("ucddb-events/*_respevt.txt"))]
    made = [_events(c) for name in ("mild", "moderate", "severe") for c in nights(name, "spo2", 8)]
    columns = []
    for group in (scored, made):
        lists = [[event for event in events if event.type != "rera"] for events in group]
        gaps = np.array([b.start - a.end for x in lists for a, b in pairwise(x)])
        lengths = (
            np.array([e.duration for events in lists for e in events if e.type == kind])
            for kind in ("obstructive", "central", "mixed", "hypopnea")
        )
        spreads = [_quartiles(values) for values in (*lengths, gaps[gaps < 90])]
        columns.append([*spreads, f"{(gaps < 90).mean():.0%}"])
    names = ("Obstructive apnea, s", "Central apnea, s", "Mixed apnea, s", "Hypopnea, s")
    rows = zip((*names, "Gap within a cluster, s", "Gaps under 90 s"), *columns, strict=True)
    return table(("Quartiles", "UCDDB", "`mild`, `moderate`, `severe`"), rows)


def _trust_table(cards: dict[str, list[Case]], lab: Sequence[Case]) -> str:
    """Set the panels' scores on each set of nights beside those on the real ones."""
    detectors = [detector for panel in PANELS for detector in panel]
    parts = list(pairwise(np.cumsum([0, *map(len, PANELS)])))
    last, others = "`airsense11-c`", "The other cards"
    sets = {
        last: cards["airsense11-c"],
        others: [case for name, cases in cards.items() if f"`{name}`" != last for case in cases],
        "Laboratory nights": lab,
        **{f"`{name}`": nights(name, "flow", PANEL_NIGHTS) for name in ("cpap", "lab", "moderate")},
    }
    counts = {name: panel_counts(detectors, cases) for name, cases in sets.items()}
    counts["Cards"] = {
        rule: [a + b for a, b in zip(counts[last][rule], counts[others][rule], strict=True)]
        for rule in RULES
    }
    rows = []
    for one, other, rule in (
        ("`cpap`", "Cards", "onset"),
        (last, others, "onset"),
        ("`moderate`", "Cards", "onset"),
        ("`lab`", "Laboratory nights", "onset"),
        ("`lab`", "Laboratory nights", "overlap"),
        ("`moderate`", "Laboratory nights", "onset"),
    ):
        pairs = [agreement(counts[one][rule][a:b], counts[other][rule][a:b]) for a, b in parts]
        figures = ("/".join(f"{x:.2f}" for x in values) for values in zip(*pairs, strict=True))
        rows.append((one, other, rule, *figures))
    return table(("Scores on", "Against", "Rule", "Rank, by panel", "Gap, by panel"), rows)


def section(data: Path) -> str:
    """Compare scores, flow and events with real recordings."""
    cards, lab = read_cards(data), [source.read() for source in find_sources(data / "lab")]
    real = [case for cases in cards.values() for case in cases]
    synthetic = list(nights("cpap", "flow", SYNTHETIC_NIGHTS))
    draw_picture(cards, synthetic)
    return f"""\
## Realism of synthetic nights

How far can a score on synthetic nights be trusted? To find out, we ran simple detectors on
{PANEL_NIGHTS} nights of each scenario, on {len(cards)} ResMed cards and on {len(lab)}
laboratory nights. The detectors differ in their threshold, window, filter, baseline and measure
of size (`benchmarks/panel.py`).

There are three panels of detectors: {len(PANELS[0])} that we chose, {len(PANELS[1])} random
ones, and {len(PANELS[2])} more random ones that had no part in making the generator.

- *Rank* says whether both sets of data put the detectors in the same order. It is Spearman's
  correlation of their apnea F1, and 1 is best.
- *Gap* is the mean absolute difference in apnea F1, and 0 is best.

For comparison, the second row compares real people with other real people.

{_trust_table(cards, lab)}

All figures are for apneas in flow. `cpap` was fitted to these cards, so expect less agreement
on other people. No parameter of `lab` was fitted to the laboratory nights. But we revised `lab`
three times while we knew the scores of the first two panels on those nights. So the laboratory
nights are not an independent test either.

![Real and synthetic flow around an apnea](images/real-and-synthetic.png)

The real flow is test data, under the MIT licence, of wpfleger96/SNORE and OSCAR-MCP
(`airsense11-a`) and CascadePass/CPAP-Exporter (`aircurve10-a`, `airsense11-b`) on GitHub.

{_flow_traits(real, synthetic)}

The last table compares synthetic events with those that technologists scored in UCDDB.

{_event_table(data)}
"""
