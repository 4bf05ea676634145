"""How each check ended, as values, text and files."""

import os
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import KW_ONLY, asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from apneabench.candidates.plugging.calling import Answer
from apneabench.conformance.checks import LEVELS, Level
from apneabench.conformance.measuring import ON_THE_SHEET, QUANTITIES, Measurement
from apneabench.junit import JunitCase
from apneabench.layout import UNDEFINED, printable, table
from apneabench.recordings.atomic import staged_folder
from apneabench.recordings.cases import Case
from apneabench.recordings.display import counted, html_lines, html_table, short_repr

Status = Literal["pass", "fail", "not-applicable", "expected-failure", "unexpected-pass"]

#: The words that count checks. A blocked check has failed for the same cause as an earlier one.
_COUNTED = {
    "pass": "passed",
    "fail": "failed",
    "blocked": "blocked",
    "expected-failure": "failed as expected",
    "unexpected-pass": "passed unexpectedly",
    "not-applicable": "not applicable",
}
SHEET_HEADER = ("Data sheet", "Measured", "Range", "AASM")
_WIDTH = 100


@dataclass(frozen=True)
class CheckOutcome:
    """How one check ended.

    Attributes
    ----------
    name, rule, level
        The check, the rule that it tests, and the kind of rule: ``protocol``, ``aasm``,
        ``convention`` or ``robustness``.
    status
        ``pass``, ``fail``, ``not-applicable``, ``expected-failure``, or ``unexpected-pass`` for an
        expected failure that passed.
    held, expected, happened
        Of a failure: what the recording held, what the rule asks for, and what the detector did.
    measured
        Of a failed check of a limit: the limit that the detector really applies, in words.
    reason
        Why the check is not applicable, or why it was expected to fail.
    cause
        Why it failed, if that is known. Failures with the same cause are one fault.
    case, answer, at
        The recording that shows a failure, the detector's output for it, and the seconds at which
        the failure starts and ends.
    essential
        Whether a detector that fails this check is of no use.
    """

    name: str
    rule: str
    status: Status
    expected: str | None = None
    happened: str | None = None
    reason: str | None = None
    cause: str | None = None
    case: Case | None = field(default=None, repr=False, compare=False)
    _: KW_ONLY
    level: Level
    held: str | None = None
    measured: str | None = None
    answer: Answer | None = field(default=None, repr=False, compare=False)
    at: tuple[float, float] | None = field(default=None, repr=False)
    essential: bool = field(default=False, repr=False)

    __repr__ = short_repr

    @property
    def facts(self) -> dict[str, str]:
        """What is known about a failure, by label."""
        facts = {
            "Cause": self.cause,
            "Rule": self.rule,
            "Recording": self.held,
            "Expected": self.expected,
            "Got": self.happened,
            "Measured": self.measured,
            "Reason": self.reason,
        }
        return {label: printable(text) for label, text in facts.items() if text}

    @property
    def explanation(self) -> str:
        """The `facts` as text, with one line for each."""
        return _labelled(self.facts)

    def to_dict(self) -> dict[str, Any]:
        """Return the fields as plain JSON values, without the recording."""
        names = "status level rule held expected happened measured reason cause"
        return {name: getattr(self, name) for name in names.split()}


@dataclass(frozen=True)
class CheckResult:
    """All checks of one detector. It is true if the detector `passed`, and prints as `check` does.

    Attributes
    ----------
    detector, kind
        Its name, and the kind of detector that it was checked as.
    checks
        The outcome of each check by name, in the order in which they ran.
    advice
        What the detector could declare, so that checks that do not fit it are left out.
    levels
        The levels whose failures decide whether it `passed`.
    measured
        The data sheet, or ``None`` without ``measure=True``. Its keys are ``apnea_reduction`` and
        ``hypopnea_reduction`` (shares of 1); ``apnea_duration``, ``hypopnea_duration``,
        ``merge_gap``, ``onset_bias`` and ``end_bias`` (seconds); and ``desaturation`` (points).
        Each has a ``value``, ``low`` and ``high``, or no value and a ``reason``.

    Examples
    --------
    >>> from apneabench import check
    >>> result = check("pitfall-over-merging", only="merging", level="aasm", timeout=None)
    >>> [(each.name, each.level) for each in result.failures]
    [('merging', 'convention')]
    >>> result.passed
    True
    """

    detector: str
    kind: str
    checks: dict[str, CheckOutcome]
    advice: tuple[str, ...] = ()
    levels: tuple[Level, ...] = LEVELS
    measured: dict[str, Measurement] | None = None

    @property
    def failures(self) -> tuple[CheckOutcome, ...]:
        """The checks of any level that failed, and were not expected to."""
        return tuple(each for each in self.checks.values() if each.status == "fail")

    @property
    def passed(self) -> bool:
        """Whether no check at the chosen `levels` failed unexpectedly.

        A run in which every check is not applicable or an expected failure does not pass.
        """
        counts = self.counts
        return bool(counts["pass"] or counts["unexpected-pass"] or counts["fail"]) and not deciding(
            self
        )

    @property
    def counts(self) -> dict[Status, int]:
        """The number of checks with each status."""
        found = Counter(each.status for each in self.checks.values())
        return {status: found[status] for status in get_args(Status)}

    def save_failures(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False
    ) -> dict[str, Path]:
        """Write the recording that shows each failure, with its truth: all of them or none.

        Parameters
        ----------
        folder
            Where to write. Each recording gets the name of its check.
        overwrite
            Whether existing files may be replaced.

        Returns
        -------
        dict
            For each check that has such a recording, the file to open with `load`.

        Raises
        ------
        InputError
            If a file exists already, or cannot be written.
        """
        from apneabench.recordings.formats.writing import write_case

        cases = [
            replace(each.case, name=each.name)
            for each in self.failures
            if each.case is not None and len(each.case.recording.spans)
        ]
        if not cases:
            return {}
        with staged_folder(Path(folder), overwrite=overwrite) as scratch:
            return {c.name: Path(folder, write_case(c, scratch)[0].name) for c in cases}

    def to_dict(self) -> dict[str, Any]:
        """Return the result as plain JSON values.

        Returns
        -------
        dict
            The detector's entry in the output of ``check --json``.
        """
        sheet = {name: asdict(each) for name, each in (self.measured or {}).items()}
        return {
            "kind": self.kind,
            "passed": self.passed,
            "levels": list(self.levels),
            "counts": self.counts,
            "checks": {name: each.to_dict() for name, each in self.checks.items()},
            "advice": list(self.advice),
        } | ({"measured": sheet} if sheet else {})

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        levels = (f"  {level:<12}{mark:<6}{counts}" for level, mark, counts in level_rows(self))
        parts = ["\n".join([verdict(self), *levels])]
        if self.measured:
            rows, notes = sheet_rows(self)
            parts.append("\n".join([table(SHEET_HEADER, rows)] * bool(rows) + notes))
        for first, facts in faults(self):
            lines = textwrap.indent(_labelled(facts), "  ")
            parts.append(f"FAIL {first.name} ({first.level})\n{lines}")
        others = (_wrapped(f"{label}: {text}", "  ") for label, text in other_outcomes(self))
        return printable("\n\n".join(filter(None, [*parts, "\n".join(others), *self.advice])))

    def __repr__(self) -> str:
        return printable(f"<CheckResult: {verdict(self)}>")

    def _repr_html_(self) -> str:
        shown = html_lines([verdict(self)]) + html_table(("level", "", ""), level_rows(self), 3)
        if self.measured:
            rows, notes = sheet_rows(self)
            shown += html_table(SHEET_HEADER, rows) + html_lines(notes)
        for first, facts in faults(self):
            shown += html_table(("FAIL", first.name), facts.items(), labels=2)
        others = [f"{label}: {text}" for label, text in other_outcomes(self)]
        return shown + html_lines("\n".join([*others, *self.advice]).splitlines())


def deciding(result: CheckResult) -> list[CheckOutcome]:
    """Return the failures that decide the verdict.

    If no check at the chosen levels applies, the essential ones decide. A detector that only
    crashes can then not pass.
    """
    chosen = [each for each in result.checks.values() if each.level in result.levels]
    if all(each.status == "not-applicable" for each in chosen):
        return [each for each in result.failures if each.essential]
    return [each for each in chosen if each.status == "fail"]


def verdict(result: CheckResult) -> str:
    """Say whether the detector passes, and at which levels."""
    name, chosen = f"{result.detector} ({result.kind})", result.levels != LEVELS
    where = f" at the level{'s' * (len(result.levels) > 1)} {', '.join(result.levels)}" * chosen
    if failed := deciding(result):
        causes = len({each.cause or each.name for each in failed})
        why = f", for {counted(causes, 'reason')}" * (causes < len(failed))
        return f"{name} FAILS {counted(len(failed), 'check')}{where}{why}."
    if not result.passed:
        return f"{name} FAILS. No check passed, so nothing shows that it works."
    if all(each.level not in result.levels for each in result.checks.values()):
        return f"{name} passes, but no check{where} was run."
    return f"{name} passes{where}."


def level_rows(result: CheckResult) -> list[tuple[str, str, str]]:
    """Return each level that has checks, its verdict, and how many checks ended in each way."""
    firsts, rows = {first.name for first, _ in faults(result)}, list[tuple[str, str, str]]()
    for level in LEVELS:
        found = Counter(
            "blocked" if each.status == "fail" and each.name not in firsts else each.status
            for each in result.checks.values()
            if each.level == level
        )
        if found:
            failed = found["fail"] or found["blocked"]
            mark = "FAIL" if failed else "n/a" if set(found) == {"not-applicable"} else "pass"
            counts = ", ".join(
                f"{found[key]} {word}" for key, word in _COUNTED.items() if found[key]
            )
            ignored = " (ignored)" * bool(failed and level not in result.levels)
            rows.append((level, mark, counts + ignored))
    return rows


def faults(result: CheckResult) -> Iterator[tuple[CheckOutcome, dict[str, str]]]:
    """Yield one failure for each cause, with its facts and the checks that it blocks.

    The failures at the chosen levels come first.
    """
    groups = defaultdict(list)
    for each in sorted(result.failures, key=lambda each: each.level not in result.levels):
        groups[each.cause or each.name].append(each)
    for group in groups.values():
        first = next((each for each in group if each.essential), group[0])
        quotes = dict.fromkeys(
            line for each in group for line in (each.measured or "").splitlines()
        )
        blocked = ", ".join(each.name for each in group if each is not first)
        facts = replace(first, measured="\n".join(quotes)).facts
        yield first, facts | ({"Blocks": _wrapped(blocked, width=_WIDTH - 13)} if blocked else {})


def other_outcomes(result: CheckResult) -> Iterator[tuple[str, str]]:
    """Yield a label and a text for the checks that did not fail. One reason is given once."""
    labels: dict[Status, str] = {
        "unexpected-pass": "Passed, so take it off the expected failures",
        "expected-failure": "Expected failure",
        "not-applicable": "Not applicable",
        "pass": "Passed",
    }
    for status, label in labels.items():
        by_reason = defaultdict(list)
        for each in result.checks.values():
            if each.status == status:
                by_reason[each.reason].append(each.name)
        for reason, names in by_reason.items():
            yield label, printable(", ".join(names) + (f" ({reason})" if reason else ""))


def sheet_rows(result: CheckResult) -> tuple[list[tuple[str, str, str, str]], list[str]]:
    """Return the rows of the data sheet, and its numbered notes. One note is given once."""
    rows, notes = [], list[str]()
    for name in ON_THE_SHEET.get(result.kind, ()):
        quantity, each = QUANTITIES[name], (result.measured or {})[name]
        label, value, spread = quantity.label, UNDEFINED, UNDEFINED
        if note := " ".join(filter(None, (each.reason, each.note))):
            notes += [note] * (note not in notes)
            label += f" [{notes.index(note) + 1}]"
        if each.value is not None and each.low is not None and each.high is not None:
            value = quantity.format(each.value)
            spread = f"{quantity.format(each.low).split()[0]} to {quantity.format(each.high)}"
        rule = "no rule" if quantity.aasm is None else quantity.format(quantity.aasm, "g")
        rows.append((label, value, spread, rule))
    if not rows:
        return [], ["Only flow and oximetry detectors have a data sheet."]
    return rows, [printable(f"[{number}] {note}") for number, note in enumerate(notes, 1)]


def junit_cases(result: CheckResult) -> list[JunitCase]:
    """Return one test for each check. A failure that does not decide the verdict is skipped."""
    decides = {each.name for each in deciding(result)}
    cases = []
    for name, each in result.checks.items():
        skipped = {
            "fail": f"Failed at the level {each.level}, which was not chosen",
            "expected-failure": f"Expected failure: {each.reason}",
            "not-applicable": f"Not applicable: {each.reason}",
        }
        if name in decides:
            message = (each.cause or f"Expected {each.expected}").replace("\n", " ")
            cases.append(JunitCase(name, "failure", message, each.explanation))
        elif each.status in skipped:
            cases.append(JunitCase(name, "skipped", skipped[each.status], each.explanation))
        else:
            told = f"Passed, though expected to fail: {each.reason}" if each.reason else ""
            cases.append(JunitCase(name, "passed", told))
    if not (result.passed or decides):
        cases.append(JunitCase("any-check-passed", "failure", verdict(result)))
    return cases


def _labelled(facts: dict[str, str]) -> str:
    lines = (
        f"{label + ':':<11}{text}".replace("\n", "\n" + " " * 11) for label, text in facts.items()
    )
    return "\n".join(lines)


def _wrapped(text: str, indent: str = "", width: int = _WIDTH) -> str:
    return textwrap.fill(
        text, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
