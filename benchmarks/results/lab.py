"""The flow detectors and psgscoring on three laboratory-scored nights."""

from dataclasses import replace
from functools import partial
from pathlib import Path

from apneabench import DetectorScore, Rule, detector, score
from apneabench.scoring import Counts, EventScore, pool_counts
from benchmarks import psgscoring_plugin
from benchmarks.markdown import table
from benchmarks.results.peers import PROFILES

OURS = ("aasm", "flow-ensemble")
RULES = (Rule("onset"), Rule("overlap"))


def section(data: Path) -> str:
    """Measure, and return the section."""
    peers = {
        name: detector(kind="flow")(partial(psgscoring_plugin.detect, profile=name))
        for name in PROFILES
    }
    result = score({name: name for name in OURS} | peers, data / "lab")
    if not result.complete:
        raise RuntimeError(f"The figures would rest on a part of the nights:\n{result}")
    best = max(PROFILES, key=lambda name: _counts(result[name], RULES[-1])[-1].f1 or 0)
    shown = {name: f"`{name}`" for name in OURS}
    shown |= {name: f"psgscoring `{name}`" for name in (PROFILES[0], best)}
    found = {title: result[name] for name, title in shown.items()}
    thermal = score("aasm", data / "lab", channels={"thermal": "Flow"})["aasm"]
    rows = [
        (title, rule.name, *map(_cell, _counts(each, rule)))
        for title, each in ({"`aasm`, thermal": thermal} | found).items()
        for rule in RULES
    ]
    indices = [
        (
            each.record.name,
            f"{each.events.truth_ahi:.1f}",
            *(f"{result[name].records[k].events.detected_ahi:.1f}" for name in OURS),
        )
        for k, each in enumerate(result["aasm"].records)
    ]
    apneas, hypopneas, _ = (c.tp + c.fn for c in _counts(result["aasm"], RULES[0]))
    header = ("AHI", "Laboratory", *(f"`{name}`" for name in OURS))
    return f"""\
## Laboratory-scored nights

These three untreated nights are our only airflow that a sleep laboratory has scored. They also
have a thoracic belt and SpO2. Their sleep holds {apneas} apneas and {hypopneas} hypopneas.
Nothing was fitted to them, but we knew their scores while we revised `aasm` and
`flow-ensemble`.

The command is `apneabench score DETECTOR --data lab --rule RULE`. The last column adds
`--pool`. The rows marked "thermal" add `--channel thermal=Flow`, so that `aasm` also looks for
hypopneas in the belt. That use of the belt was designed on synthetic nights.

{table(("Detector", "Rule", "Apneas", "Hypopneas", "Pooled"), rows, labels=2)}

psgscoring runs as described [below](#accuracy-beside-psgscoring). The table shows its default
profile, and its best profile on these nights. The next table gives the AHI of each night.

{table(header, indices)}

Read these figures with care:

- Three people are too few for an interval, or for a ranking of the detectors.
- The scorer is not named. A part of `ap05` looks like automatic marks that were accepted.
- The sensor behaves like a thermistor. In an apnea, the flow keeps a median of 0.2 to 0.7 of
  its RMS, but the rule asks for 0.1. In a hypopnea, it keeps 0.6 to 0.9. So many events were
  probably scored on a channel that we do not have.
- No arousals were exported.
- The signals were read back from plots, which kept 6 to 9 samples a second.
- `ap03` has weak flow.
"""


def _pooled(events: EventScore, rule: Rule) -> Counts:
    return events.rescore(replace(rule, pool=True)).counts["respiratory"]


def _counts(found: DetectorScore, rule: Rule) -> list[Counts]:
    """Return the counts of apneas, of hypopneas, and of both as one class."""
    apart = pool_counts([each.rescore(rule) for each in found.event_scores])
    pooled = sum((_pooled(each, rule) for each in found.event_scores), Counts())
    return [apart["apnea"], apart["hypopnea"], pooled]


def _cell(counts: Counts) -> str:
    ratios = (counts.sensitivity, counts.precision, counts.f1)
    return "/".join("-" if ratio is None else f"{ratio:.2f}" for ratio in ratios)
