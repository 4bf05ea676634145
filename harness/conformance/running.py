"""Choosing the checks for a detector, running them, and finding what failures have in common."""

from __future__ import annotations

import json
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from importlib import import_module

from apneabench.candidates.kinds import FLOW, KINDS, Kind
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.checks import Check, NotApplicableError
from apneabench.conformance.results import CheckOutcome, CheckResult
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.progress import tracked
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import EVENT_TYPES
from apneabench.running.plan import OneDetector

#: The module of a kind's name holds its ``CHECKS``.
SUITES: dict[Kind, tuple[Check, ...]] = {
    name: import_module(f"apneabench.conformance.{name}").CHECKS for name in KINDS
}


def check(
    detector: OneDetector,
    *,
    only: str | Iterable[str] | None = None,
    expected_failures: Mapping[str, str] | None = None,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    implements: str | None = None,
    settings: Mapping[str, object] | None = None,
    timeout: float | None = 60.0,
    progress: bool = False,
) -> CheckResult:
    """Run the conformance checks on a detector or a ventilation filter.

    Parameters
    ----------
    detector
        A callable, or a name that `load_detector` takes.
    only
        The names of the checks to run; by default, all of its kind.
    kind, types, hypopnea_rule, rates, implements, expected_failures
        As for the `detector` decorator. Expected failures add to its own; the others replace them.
    settings
        Changes to the settings of a built-in reference.
    timeout
        The seconds that one call may take. With ``None`` the detector runs in this process, where
        a debugger reaches it and a hang or a crash is not contained.
    progress
        Show a progress bar, if standard error is a terminal.

    Raises
    ------
    InputError
        If the detector cannot be loaded, or a name or a declaration is unusable. Whatever the
        detector does when it is called is a result, not an error.
    """
    declared = Declaration.of(kind, types, hypopnea_rule, rates, implements, expected_failures)
    with DetectorUnderTest(detector, declared, timeout=timeout, settings=settings) as tested:
        return run_checks(tested, checks_for(tested, only), progress=progress)


def checks_for(
    tested: DetectorUnderTest, only: str | Iterable[str] | None = None
) -> tuple[Check, ...]:
    """Return the checks to run, once the names of these and of the expected failures are sound."""
    suite = {each.name: each for each in SUITES[tested.kind.name]}
    wanted = list(suite) if only is None else [only] if isinstance(only, str) else list(only)
    for name in (*wanted, *tested.declared.expected_failures):
        if name not in suite:
            raise unknown_name(f"{tested.kind.name} check", str(name), suite)
    for name, reason in tested.declared.expected_failures.items():
        if not (isinstance(reason, str) and reason.strip()):
            raise InputError(f"The expected failure {name} needs a reason, in words.")
    return tuple(each for name, each in suite.items() if name in wanted)


def run_checks(
    tested: DetectorUnderTest, checks: tuple[Check, ...], *, progress: bool
) -> CheckResult:
    """Run checks in order, and gather their outcomes."""
    shown = tracked(checks, len(checks), "Checking", shown=progress)
    outcomes = {each.name: _outcome(tested, each) for each in shown}
    spared = _spared(tested, [each for each in checks if outcomes[each.name].status == "fail"])
    advice = tuple(_advise(tested, outcomes, spared))
    return CheckResult(tested.name, tested.kind.name, _with_causes(outcomes, spared), advice)


def _spared(tested: DetectorUnderTest, failed: list[Check]) -> list[str]:
    """Try the failed checks again as if the detector declared the types that it has reported."""
    if not failed or not _types_to_declare(tested) or any(each.essential for each in failed):
        return []
    # A run of a few checks may not have given it every type to report; this recording does.
    _plain_outcome(tested, SUITES[tested.kind.name][0])
    declared, types = tested.declared, _types_to_declare(tested)
    tested.declared = replace(declared, types=types)
    try:
        return [each.name for each in failed if _plain_outcome(tested, each).status != "fail"]
    finally:
        tested.declared = declared


def _outcome(tested: DetectorUnderTest, check: Check) -> CheckOutcome:
    """Run one check, and set its end against what was expected of it."""
    outcome = _plain_outcome(tested, check)
    excuse = tested.declared.expected_failures.get(check.name)
    if excuse is None or outcome.status == "not-applicable":
        return outcome
    if outcome.status == "pass":
        return replace(outcome, status="unexpected-pass", reason=excuse)
    if check.essential:
        return replace(outcome, reason="This check cannot be an expected failure.")
    return replace(outcome, status="expected-failure", reason=excuse)


def _plain_outcome(tested: DetectorUnderTest, check: Check) -> CheckOutcome:
    name, rule = check.name, check.rule
    if reason := check.exemption(tested.declared):
        return CheckOutcome(name, rule, "not-applicable", reason=reason)
    try:
        check.run(tested)
    except CheckError as error:
        return CheckOutcome(name, rule, "fail", error.expected, error.happened, case=error.case)
    except NotApplicableError as why:
        if check.essential:
            return CheckOutcome(name, rule, "fail", "a detector that can be checked", str(why))
        return CheckOutcome(name, rule, "not-applicable", reason=str(why))
    return CheckOutcome(name, rule, "pass")


def _types_to_declare(tested: DetectorUnderTest) -> tuple[str, ...]:
    """Return the types that a flow detector has reported, if it declares none."""
    seen = tuple(name for name in EVENT_TYPES if name in tested.types_seen)
    return seen if tested.kind is FLOW and not tested.declared.types else ()


def _with_causes(
    outcomes: Mapping[str, CheckOutcome], spared: Sequence[str]
) -> dict[str, CheckOutcome]:
    """Mark the failures that repeat an earlier error, and those that declared types would spare."""
    marked = dict(outcomes)
    first_with: dict[str, str] = {}
    for name, each in outcomes.items():
        if name in spared:
            marked[name] = replace(each, cause="its types are not declared; see below")
        elif each.status == "fail" and _gave_no_output(each):
            error = re.sub(r"\d[\d.e+-]*|'\w+'|\n\(In the stretch.*", "", each.happened or "")
            if (first := first_with.setdefault(error, name)) != name:
                marked[name] = replace(each, cause=f"the same error as in {first}")
    return marked


def _gave_no_output(outcome: CheckOutcome) -> bool:
    raised = (outcome.happened or "").startswith("Traceback")
    return raised or (outcome.expected or "").startswith("valid output")


def _advise(
    tested: DetectorUnderTest, outcomes: Mapping[str, CheckOutcome], spared: Sequence[str]
) -> Iterator[str]:
    """Yield a paragraph for each declaration that would fit the detector better."""
    if tested.kind_guessed and (kind := tested.kind) is not FLOW:
        yield (
            f"It declares no kind, and was checked as {kind.name} because it works on "
            f"{kind.in_words} alone."
        )
    if spared:
        seen = _types_to_declare(tested)
        yield (
            f"It reported only: {', '.join(seen)}. If that is meant, declare\n"
            f"    @apneabench.detector(types={json.dumps(seen)})\n"
            f"or pass --types {','.join(seen)}. It is then judged on those events alone, and "
            f"these failures go away: {', '.join(spared)}."
        )
    failed = {name for name, each in outcomes.items() if each.status == "fail"}
    unconfirmed = failed & {"hypopnea-dip", "hypopnea-arousal"}
    if unconfirmed and "hypopnea" in tested.types_seen and not tested.declared.hypopnea_rule:
        yield (
            "Its hypopneas were held to the AASM rule: a 3% dip or an arousal. If it follows "
            "another, declare\n"
            '    @apneabench.detector(hypopnea_rule="cms")   # a 4% dip\n'
            '    @apneabench.detector(hypopnea_rule="flow")  # no confirmation\n'
            "or pass --hypopnea-rule."
        )
