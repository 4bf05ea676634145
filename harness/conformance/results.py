"""How each check ended, as values, text and files."""

import os
import textwrap
from collections import Counter
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from apneabench.junit import JunitCase
from apneabench.layout import printable
from apneabench.recordings.atomic import staged_folder
from apneabench.recordings.cases import Case
from apneabench.recordings.display import html_lines, html_table, short_repr

Status = Literal["pass", "fail", "not-applicable", "expected-failure", "unexpected-pass"]

#: The label of a check that ended so, and the words that count such checks.
_WORDS: dict[Status, tuple[str, str]] = {
    "pass": ("pass", "passed"),
    "fail": ("FAIL", "failed"),
    "not-applicable": ("n/a", "not applicable"),
    "expected-failure": ("xfail", "failed as expected"),
    "unexpected-pass": ("XPASS", "passed unexpectedly"),
}
_INDENT = " " * 9


@dataclass(frozen=True)
class CheckOutcome:
    """How one check ended.

    Attributes
    ----------
    name, rule
        The check, and the rule that it tests.
    status
        ``pass``, ``fail``, ``not-applicable``, ``expected-failure``, or ``unexpected-pass`` for an
        expected failure that passed.
    expected, happened
        Of a failure: what the rule asks for, and what the detector did.
    reason
        Why the check is not applicable, or why it was expected to fail.
    cause
        What a failure has in common with others, if anything.
    case
        The recording that shows a failure, with its truth.
    """

    name: str
    rule: str
    status: Status
    expected: str | None = None
    happened: str | None = None
    reason: str | None = None
    cause: str | None = None
    case: Case | None = field(default=None, repr=False, compare=False)

    __repr__ = short_repr

    @property
    def explanation(self) -> str:
        """The rule, what was expected and what happened, and any reason, a line each."""
        parts = {"Rule": self.rule, "Expected": self.expected, "Got": self.happened}
        lines = (
            f"{label + ':':<10}" + text.replace("\n", "\n" + " " * 10)
            for label, text in (parts | {"Reason": self.reason}).items()
            if text
        )
        return printable("\n".join(lines))

    def to_dict(self) -> dict[str, Any]:
        """Return the fields, but for the recording, as plain JSON values."""
        names = ("status", "rule", "expected", "happened", "reason", "cause")
        return {name: getattr(self, name) for name in names}


@dataclass(frozen=True)
class CheckResult:
    """All checks of one detector. It is true if they `passed`, and prints as the command does.

    Attributes
    ----------
    detector, kind
        Its name, and the kind as which it was checked.
    checks
        The outcomes by name, in the order in which they ran.
    advice
        What the detector could declare, so that checks that do not fit it are left out.
    """

    detector: str
    kind: str
    checks: dict[str, CheckOutcome]
    advice: tuple[str, ...] = ()

    @property
    def failures(self) -> tuple[CheckOutcome, ...]:
        """The checks that failed and were not expected to."""
        return tuple(each for each in self.checks.values() if each.status == "fail")

    @property
    def passed(self) -> bool:
        """Whether no check failed unexpectedly, and at least one passed."""
        statuses = {each.status for each in self.checks.values()}
        return "fail" not in statuses and bool(statuses & {"pass", "unexpected-pass"})

    @property
    def counts(self) -> dict[Status, int]:
        """The number of checks with each status."""
        found = Counter(each.status for each in self.checks.values())
        return {status: found[status] for status in get_args(Status)}

    def save_failures(
        self, folder: str | os.PathLike[str], *, overwrite: bool = False
    ) -> dict[str, Path]:
        """Write the recording that shows each failure, with its truth: all of them or none.

        Returns
        -------
        dict
            For each check that has such a recording, the file by which to open it.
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
        """Return the result as plain JSON values."""
        return {
            "kind": self.kind,
            "passed": self.passed,
            "counts": self.counts,
            "checks": {name: each.to_dict() for name, each in self.checks.items()},
            "advice": list(self.advice),
        }

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        lines = [f"{self.detector} ({self.kind})"]
        for each in self.checks.values():
            line = f"  {_WORDS[each.status][0]:<7}{each.name}"
            if each.cause:
                line += f": {each.cause}"
            elif each.status == "fail":
                line += f"\n{textwrap.indent(each.explanation, _INDENT)}"
            elif each.status == "unexpected-pass":
                line += f": take it off the expected failures ({each.reason})"
            elif each.reason:
                line += f": {each.reason}"
            lines.append(line)
        return printable("\n\n".join(["\n".join(lines), *self.advice, self._verdict()]))

    def __repr__(self) -> str:
        return printable(f"<CheckResult: {self._verdict()}>")

    def _repr_html_(self) -> str:
        rows = [
            (
                each.name,
                _WORDS[each.status][0],
                each.expected or "",
                each.happened or "",
                each.cause or each.reason or "",
            )
            for each in self.checks.values()
        ]
        shown = html_table(("check", "status", "expected", "got", "reason"), rows, labels=5)
        return shown + html_lines("\n".join([*self.advice, self._verdict()]).splitlines())

    def _verdict(self) -> str:
        counts = ", ".join(f"{n} {_WORDS[status][1]}" for status, n in self.counts.items() if n)
        nothing = "" if self.passed or self.failures else " No check passed, which is no pass."
        return f"{self.detector} {'passes' if self.passed else 'FAILS'}: {counts}.{nothing}"


def junit_cases(result: CheckResult) -> list[JunitCase]:
    """Return one test for each check."""
    cases = [_junit_case(each) for each in result.checks.values()]
    if not (result.passed or result.failures):
        cases.append(JunitCase("any-check-passed", "failure", "No check passed, which is no pass."))
    return cases


def _junit_case(outcome: CheckOutcome) -> JunitCase:
    name, reason = outcome.name, outcome.reason
    if outcome.status == "fail":
        return JunitCase(name, "failure", f"Expected {outcome.expected}", outcome.explanation)
    if outcome.status == "expected-failure":
        return JunitCase(name, "skipped", f"Expected failure: {reason}", outcome.explanation)
    if outcome.status == "not-applicable":
        return JunitCase(name, "skipped", f"Not applicable: {reason}")
    return JunitCase(name, "passed", f"Passed, though expected to fail: {reason}" if reason else "")
