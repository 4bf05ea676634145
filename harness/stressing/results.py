"""What a stress test found, as values, text and files."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from apneabench.layout import figure, printable, table
from apneabench.recordings.atomic import staged_folder
from apneabench.recordings.cases import Case
from apneabench.recordings.display import counted, html_lines, html_table, short_repr
from apneabench.recordings.events import Event
from apneabench.synthetic import Scenario
from apneabench.synthetic.scenario import to_toml
from apneabench.version import VERSION

#: What `Fault.save` writes, by the role of each file.
FAULT_FILES = {"scenario": "shrunk.toml", "recording": "shrunk.edf", "picture": "shrunk.png"}


@dataclass(frozen=True)
class Curve:
    """The `f1` of the detector and of the `reference` at each value of a dial, and its `target`."""

    f1: tuple[float | None, ...]
    reference: tuple[float | None, ...]
    target: float


@dataclass(frozen=True)
class Dial:
    """One dial of the generator, turned through its range.

    Attributes
    ----------
    label, setting
        Its meaning, and its name in a scenario.
    values, easiest
        In rising order, and the one from which `breaks` looks outwards.
    curves
        By what is scored: ``apnea`` and ``hypopnea``, or ``minutes``.
    errors
        Why the detector gave no output, by value. Such a night counts as all missed.
    """

    label: str
    setting: str
    values: tuple[float, ...]
    easiest: float
    curves: dict[str, Curve]
    errors: dict[float, str]

    __repr__ = short_repr

    def breaks(self, name: str, *, reference: bool = False) -> tuple[float, ...]:
        """Return the first value on each side of the easiest at which F1 is not above target.

        It is the easiest alone if F1 is too low even there, and empty if F1 holds throughout.
        """
        curve = self.curves[name]
        scores = zip(self.values, curve.reference if reference else curve.f1, strict=True)
        low = [value for value, f1 in scores if f1 is not None and f1 <= curve.target]
        if self.easiest in low:
            return (self.easiest,)
        below, above = [v for v in low if v < self.easiest], [v for v in low if v > self.easiest]
        return (*below[-1:], *above[:1])

    def to_dict(self) -> dict[str, Any]:
        """Return the dial as plain JSON values."""
        curves = {
            name: {
                "f1": list(curve.f1),
                "reference_f1": list(curve.reference),
                "target": curve.target,
                "breaks_at": list(self.breaks(name)),
                "reference_breaks_at": list(self.breaks(name, reference=True)),
            }
            for name, curve in self.curves.items()
        }
        return {
            "label": self.label,
            "setting": self.setting,
            "values": list(self.values),
            "easiest": self.easiest,
            "curves": curves,
            "errors": [{"value": value, "error": error} for value, error in self.errors.items()],
        }


@dataclass(frozen=True)
class Fault:
    """A clear-cut scenario that a detector gets wrong.

    Attributes
    ----------
    scenario, case
        The scenario, and its recording with the truth.
    expected, happened
        What the rules ask for, and what the detector did.
    detected
        All that it reported.
    """

    scenario: Scenario
    expected: str
    happened: str
    detected: tuple[Event, ...]
    case: Case = field(repr=False, compare=False)

    __repr__ = short_repr

    @property
    def caption(self) -> tuple[str, str]:
        """What was expected and what happened, for a picture."""
        return f"Expected {self.expected}", f"Got: {self.happened.splitlines()[-1]}"

    def save(self, folder: str | os.PathLike[str], *, overwrite: bool = False) -> dict[str, Path]:
        """Write the ``scenario``, the ``recording`` and a ``picture``; return their paths so."""
        from apneabench.conformance.picture import draw_fault
        from apneabench.recordings.formats.writing import write_case

        with staged_folder(Path(folder), overwrite=overwrite) as scratch:
            (scratch / FAULT_FILES["scenario"]).write_text(to_toml(self.scenario), encoding="utf-8")
            write_case(replace(self.case, name="shrunk"), scratch)
            picture = draw_fault(self.case, self.detected, self.caption)
            picture.savefig(scratch / FAULT_FILES["picture"])
        return {role: Path(folder, name) for role, name in FAULT_FILES.items()}

    def to_dict(self) -> dict[str, Any]:
        """Return the fault as plain JSON values."""
        return {
            "expected": self.expected,
            "happened": self.happened,
            "detected": [{"start": e.start, "end": e.end, "type": e.type} for e in self.detected],
            "scenario": self.scenario.to_dict(),
        }

    def __str__(self) -> str:
        scenario = self.scenario
        steps = [f"{a.kind} of {a.size:g} from {a.start:g} s" for a in scenario.artefacts]
        size = f"{counted(len(scenario.episodes), 'episode')} in {scenario.seconds:g} s"
        signal = [f"{scenario.rates.flow:g} Hz"]
        if scenario.breathing.rate:
            signal.append(f"{scenario.breathing.rate:g} breaths a minute")
        nuisances = {
            "variability": scenario.breathing.variability,
            "noise": scenario.nuisances.noise,
            "cardiac": scenario.nuisances.cardiac,
            "forced oscillation": scenario.nuisances.forced_oscillation,
        }
        signal += [f"{name} {value:g}" for name, value in nuisances.items() if value]
        return printable(
            f"Scenario: {', '.join([size, *steps, *signal])}\n"
            f"Expected: {self.expected}\n"
            f"Got:      {self.happened}"
        )


@dataclass(frozen=True)
class StressResult:
    """A stress test of one detector. It prints as the command does.

    Attributes
    ----------
    detector, reference, kind
        Its name, the name of the reference beside it, and ``flow``, ``ecg`` or ``oximetry``.
    seed, nights
        The first seed, and the number of nights at each value of a dial.
    dials
        The dials that were turned, by name. Each has its ``values``, and ``curves`` with the F1 at
        each value.
    scenarios_tried, fault
        Of a search or a replay: how many scenarios were run, and the simplest that it got wrong.

    Examples
    --------
    >>> from apneabench import stress
    >>> result = stress("odi4", dials="dip", nights=1, timeout=None)
    >>> result.dials["dip"].breaks("minutes")  # It misses dips of 3 points.
    (3,)
    """

    detector: str
    reference: str
    kind: str
    seed: int
    nights: int
    dials: dict[str, Dial]
    scenarios_tried: int = 0
    fault: Fault | None = None

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON values.

        Returns
        -------
        dict
            The output of ``stress --json``.
        """
        names = ("detector", "reference", "kind", "seed", "nights", "scenarios_tried")
        return {
            "schema": 1,
            "version": VERSION,
            **{name: getattr(self, name) for name in names},
            "dials": {name: dial.to_dict() for name, dial in self.dials.items()},
            "fault": self.fault and self.fault.to_dict(),
        }

    def __str__(self) -> str:
        parts = self._answers()
        if self.dials:
            parts += [self._summary(), self._key()]
            parts += (self._table(name, dial) for name, dial in self.dials.items())
        return printable("\n\n".join(parts))

    def __repr__(self) -> str:
        facts = [counted(len(self.dials), "dial")]
        if self.scenarios_tried:
            facts += [
                counted(self.scenarios_tried, "scenario"),
                "a fault" if self.fault else "no fault",
            ]
        return printable(f"<StressResult of {self.detector}: {', '.join(facts)}>")

    def _repr_html_(self) -> str:
        tables = (
            html_table(*self._cells(name, dial)) + html_lines(_silences(dial))
            for name, dial in self.dials.items()
        )
        answers = html_lines("\n".join(self._answers()).splitlines())
        return "".join([answers, *tables, html_lines([self._key()] * bool(self.dials))])

    def _answers(self) -> list[str]:
        """Say what the search found, and on how many dials the detector breaks."""
        answers, tried = [], counted(self.scenarios_tried, "scenario")
        if self.fault is not None:
            effort = f" The search tried {tried}." * (self.scenarios_tried > 1)
            answers.append(f"{self.detector} gets this scenario wrong.{effort}\n{self.fault}")
        elif self.scenarios_tried:
            answers.append(f"{self.detector} made no mistake on {tried}.")
        if self.dials:
            own, other = (
                [
                    n
                    for n, d in self.dials.items()
                    if any(d.breaks(c, reference=r) for c in d.curves)
                ]
                for r in (False, True)
            )
            dials = counted(len(self.dials), "dial")
            answer = (
                f"breaks on {len(own)} of {dials}: {', '.join(own)}"
                if own
                else f"breaks on none of {dials}"
            )
            beside = f"\nThe reference, {self.reference}, breaks on {', '.join(other) or 'none'}."
            answers.append(f"{self.detector} {answer}.{beside * (self.detector != self.reference)}")
        return answers

    def _key(self) -> str:
        nights = counted(self.nights, "synthetic recording")
        return f"F1 on {nights} at each value. * marks a break: F1 is not above its target."

    def _table(self, name: str, dial: Dial) -> str:
        return "\n".join([table(*self._cells(name, dial)), *_silences(dial)])

    def _cells(self, name: str, dial: Dial) -> tuple[list[str], list[list[str]]]:
        rows = [
            [f"{scored:<9}{label}", *(_marked(f1, curve.target) for f1 in scores)]
            for scored, curve in dial.curves.items()
            for label, scores in ((self.detector, curve.f1), (self.reference, curve.reference))
        ]
        return [f"{name}: {dial.label}", *(f"{value:g} " for value in dial.values)], rows

    def _summary(self) -> str:
        rows = [
            [name, scored, *(told(dial, dial.breaks(scored, reference=r)) for r in (False, True))]
            for name, dial in self.dials.items()
            for scored in dial.curves
        ]
        return table(["Where it breaks", "", self.detector, self.reference], rows, labels=4)


def told(dial: Dial, breaks: Sequence[float]) -> str:
    """Say in a few words where on a dial F1 is not above target."""
    if dial.easiest in breaks:
        return f"even at {dial.easiest:g}"
    return " and ".join(f"at {value:g}" for value in breaks) or "never"


def _silences(dial: Dial) -> list[str]:
    where = ", ".join(f"{value:g}" for value in dial.errors)
    return [f"No output at {where}: {e.splitlines()[-1]}" for e in list(dial.errors.values())[:1]]


def _marked(f1: float | None, target: float) -> str:
    return figure(f1, 2) + ("*" if f1 is not None and f1 <= target else " ")
