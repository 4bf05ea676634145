"""Choosing the checks for a detector, running them, and finding what failures have in common."""

from __future__ import annotations

import json
import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial
from importlib import import_module

from apneabench.candidates.kinds import FLOW, KINDS, Kind
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.checks import LEVELS, Check, Level, NotApplicableError
from apneabench.conformance.measuring import QUANTITIES, DataSheet
from apneabench.conformance.probes import reads_only_belts
from apneabench.conformance.results import CheckOutcome, CheckResult
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.progress import tracked
from apneabench.recordings.cases import Case
from apneabench.recordings.display import counted
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.recordings.events import CLASS_OF, EVENT_TYPES
from apneabench.running.plan import OneDetector

#: The module of a kind's name holds its ``CHECKS``, and the ``control`` for a missed event.
_MODULES = {name: import_module(f"apneabench.conformance.{name}") for name in KINDS}
SUITES: dict[Kind, tuple[Check, ...]] = {name: each.CHECKS for name, each in _MODULES.items()}

_OMITTED = "It never reported a type of event that this check asks for."
_UNDECLARED = "If it is not meant to report these events, declare its types. See the advice below."


def check(
    detector: OneDetector,
    *,
    only: str | Iterable[str] | None = None,
    level: str | Iterable[str] | None = None,
    measure: bool = False,
    expected_failures: Mapping[str, str] | None = None,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    channels: Iterable[str] | None = None,
    implements: str | None = None,
    settings: Mapping[str, object] | None = None,
    timeout: float | None = 60.0,
    progress: bool = False,
) -> CheckResult:
    """Check a detector or a ventilation filter against the rules, on synthetic recordings.

    Parameters
    ----------
    detector
        A callable, or a name that `load_detector` takes.
    only
        The names of the checks to run. By default, all checks for its kind are run.
    level
        The levels whose failures decide whether it passes: ``protocol``, ``aasm``, ``convention``
        or ``robustness``. By default, all do. The checks of the other levels still run.
    measure
        Also measure the limits that it really applies, such as the shortest apnea.
    kind, types, hypopnea_rule, rates, channels, implements, expected_failures
        As for the `detector` decorator. Expected failures are added to the detector's own. The
        others replace what it declares.
    settings
        Changes to the settings of a built-in reference.
    timeout
        The seconds that one call may take. With ``None`` the detector runs in this process. A
        debugger can then reach it, but a hang or a crash stops the whole run.
    progress
        Show a progress bar, if standard error is a terminal.

    Returns
    -------
    CheckResult
        The outcome of each check, and any data sheet. It is true if the detector passes.

    Raises
    ------
    InputError
        If the detector cannot be loaded, needs a signal that cannot be generated, or if a name or
        a declaration is unusable. An error inside the detector is a failed check.

    Examples
    --------
    >>> from apneabench import check
    >>> result = check("pitfall-threshold", only="apnea-reduction", timeout=None)
    >>> result.passed
    False
    >>> result.checks["apnea-reduction"].measured
    'It reports an apnea from a reduction of 80%; the rule is 90%.'
    """
    levels = levels_of(level)
    declared = Declaration.of(
        kind, types, hypopnea_rule, rates, implements, expected_failures, channels
    )
    with DetectorUnderTest(detector, declared, timeout=timeout, settings=settings) as tested:
        checks = checks_for(tested, only)
        return run_checks(tested, checks, levels, measure=measure, progress=progress)


def levels_of(level: str | Iterable[str] | None) -> tuple[Level, ...]:
    """Return the named levels in their usual order, or all of them if none is named."""
    named = [level] if isinstance(level, str) else list(level or LEVELS)
    for name in named:
        if name not in LEVELS:
            raise unknown_name("level", str(name), LEVELS)
    return tuple(each for each in LEVELS if each in named)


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
    tested: DetectorUnderTest,
    checks: tuple[Check, ...],
    levels: tuple[Level, ...] = LEVELS,
    *,
    measure: bool = False,
    progress: bool = False,
) -> CheckResult:
    """Run checks in order, find the causes of their failures, and measure the limits."""
    control = cache(partial(_control, tested))
    shown = tracked(checks, len(checks), "Checking", shown=progress)
    outcomes = {each.name: _excused(tested, each, _run(tested, each, control)) for each in shown}
    failed = [each for each in checks if outcomes[each.name].status == "fail"]
    spared = _spared(tested, failed)
    outcomes |= _with_shared_errors([outcomes[each.name] for each in failed])
    sheet = DataSheet(tested, ranges=measure)
    for each in failed:
        outcome = outcomes[each.name]
        if each.name in spared:
            outcomes[each.name] = replace(
                outcome, cause=f"{outcome.cause or _OMITTED}\n{_UNDECLARED}"
            )
        elif each.limits and not _gave_no_output(outcome):
            limits = list(filter(sheet.departs, each.limits)) or each.limits * (not outcome.cause)
            quotes = "\n".join(dict.fromkeys(map(sheet.quote, limits)))
            outcomes[each.name] = replace(outcome, measured=quotes or None)
    names = tracked(QUANTITIES, len(QUANTITIES), "Measuring", shown=progress and measure)
    measured = {name: sheet[name] for name in names} if measure else None
    advice = tuple(_advise(tested, outcomes, spared))
    return CheckResult(tested.name, tested.kind.name, outcomes, advice, levels, measured)


def _run(
    tested: DetectorUnderTest, check: Check, control: Callable[[str], CheckError | None]
) -> CheckOutcome:
    """Run one check. If it misses an event and the control does too, report the control."""
    outcome = CheckOutcome(
        check.name, check.rule, "pass", level=check.level, essential=check.essential
    )
    if reason := check.exemption(tested.declared):
        return replace(outcome, status="not-applicable", reason=reason)
    try:
        check.run(tested)
    except NotApplicableError as why:
        if not check.essential:
            return replace(outcome, status="not-applicable", reason=str(why))
        error = CheckError("a detector that can be checked", str(why))
    except CheckError as failure:
        error = (control(failure.missed) if failure.missed else None) or failure
    else:
        return outcome
    return replace(
        outcome,
        status="fail",
        expected=error.expected,
        happened=error.happened,
        held=error.held or (_contents(error.case) if error.case else None),
        cause=error.cause,
        case=error.case,
        answer=tested.answers.get(error.case.recording) if error.case else None,
        at=error.at,
    )


def _control(tested: DetectorUnderTest, name: str) -> CheckError | None:
    """Return the failure to find even the plainest events of a class, if there is one."""
    try:
        _MODULES[tested.kind.name].control(tested, name)
    except CheckError as error:
        return error if error.cause else None
    return None


def _contents(case: Case) -> str:
    """Say what a whole recording holds."""
    recording = case.recording
    if recording.breaths is not None:
        return f"{counted(len(recording.breaths.times), 'breath')} of an exercise test"
    seconds = recording.duration
    length = f"{seconds:.3g} s" if seconds < 180 else f"{seconds / 60:.0f} minutes"
    channels = ", ".join([*recording.signals, *["beats"] * (recording.beats is not None)])
    if not isinstance(case.truth, tuple):
        return f"{length} of {channels}"
    classes = Counter(CLASS_OF[event.type].replace("rera", "RERA") for event in case.truth)
    events = ", ".join(counted(number, name) for name, number in classes.items())
    return f"{events or 'no event'} in {length} of {channels}"


def _excused(tested: DetectorUnderTest, check: Check, outcome: CheckOutcome) -> CheckOutcome:
    """Set an outcome against the list of expected failures."""
    excuse = tested.declared.expected_failures.get(check.name)
    if excuse is None or outcome.status == "not-applicable":
        return outcome
    if outcome.status == "pass":
        return replace(outcome, status="unexpected-pass", reason=excuse)
    if check.essential:
        return replace(outcome, reason="This check cannot be an expected failure.")
    return replace(outcome, status="expected-failure", reason=excuse)


def _spared(tested: DetectorUnderTest, failed: list[Check]) -> list[str]:
    """Try the failed checks again as if the detector declared the types that it has reported."""
    if not failed or not _types_to_declare(tested) or any(each.essential for each in failed):
        return []
    run = partial(_run, tested, control=lambda _: None)
    # A run of a few checks may not have given it every type to report; this recording does.
    run(SUITES[tested.kind.name][0])
    declared, types = tested.declared, _types_to_declare(tested)
    tested.declared = replace(declared, types=types)
    try:
        return [each.name for each in failed if run(each).status != "fail"]
    finally:
        tested.declared = declared


def _types_to_declare(tested: DetectorUnderTest) -> tuple[str, ...]:
    """Return the types that a flow detector has reported, if it declares none."""
    seen = tuple(name for name in EVENT_TYPES if name in tested.types_seen)
    return seen if tested.kind is FLOW and not tested.declared.types else ()


def _with_shared_errors(failures: Sequence[CheckOutcome]) -> dict[str, CheckOutcome]:
    """Give one cause to the failures whose errors differ only in numbers and names."""
    alike = defaultdict(list)
    for each in filter(_gave_no_output, failures):
        alike[re.sub(r"\d[\d.e+-]*|'\w+'|\n\(In the stretch.*", "", each.happened or "")].append(
            each
        )
    return {
        each.name: replace(each, cause=f"Several checks end in the same error as {first.name}.")
        for first, *others in alike.values()
        if others
        for each in (first, *others)
    }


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
            f"or pass --types {','.join(seen)}. It is then judged only on those events.\n"
            f"These failures then go away: {', '.join(spared)}."
        )
    failed = {name for name, each in outcomes.items() if each.status == "fail" and not each.cause}
    if "flow-only" in failed:
        yield (
            "If it needs belts or SpO2, declare all the channels that it reads, such as\n"
            '    @apneabench.detector(channels=["flow", "spo2"])\n'
            "or pass --channels flow,spo2."
        )
    if tested.kind is FLOW and reads_only_belts(tested.declared):
        yield "It reads belts and no airflow, so its events were made without effort (central)."
    unconfirmed = failed & {"hypopnea-dip", "hypopnea-arousal"}
    if unconfirmed and "hypopnea" in tested.types_seen and not tested.declared.hypopnea_rule:
        yield (
            "Its hypopneas were held to the AASM rule: a 3% dip or an arousal. If it follows "
            "another, declare\n"
            '    @apneabench.detector(hypopnea_rule="cms")   # a 4% dip\n'
            '    @apneabench.detector(hypopnea_rule="flow")  # no confirmation\n'
            "or pass --hypopnea-rule."
        )
