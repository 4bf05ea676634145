"""The conformance checks as tests in a user's own repository."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, TypeVar, cast

if TYPE_CHECKING:
    from apneabench.candidates.kinds import Kind
    from apneabench.conformance.checks import Check
    from apneabench.conformance.under_test import DetectorUnderTest
    from apneabench.running.plan import OneDetector

_Test = TypeVar("_Test", bound=Callable[..., object])


def parametrize_with_checks(
    detector: OneDetector,
    *,
    level: str | Iterable[str] | None = None,
    expected_failures: Mapping[str, str] | None = None,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    channels: Iterable[str] | None = None,
    implements: str | None = None,
    timeout: float | None = None,
) -> Callable[[_Test], _Test]:
    """Make one pytest test of each conformance check. The test takes `check`, and calls it.

    A check that is not applicable is skipped. An expected failure is an xfail, and so is a failure
    at a level that you did not choose.

    Parameters
    ----------
    detector
        A callable, or a name that `load_detector` takes.
    level
        The levels whose failures fail a test: ``protocol``, ``aasm``, ``convention`` or
        ``robustness``. By default, all do.
    expected_failures, kind, types, hypopnea_rule, rates, channels, implements
        As for `check`.
    timeout
        The seconds that one call may take, in a child process. By default the detector runs in
        pytest's own process, where its debugger and coverage work.

    Returns
    -------
    callable
        A decorator for a test function with the argument ``check``.

    Raises
    ------
    InputError
        If the detector cannot be loaded, or a name or a declaration is unusable.

    Examples
    --------
    >>> import apneabench
    >>> @apneabench.parametrize_with_checks("aasm", level="aasm")
    ... def test_conformance(check):
    ...     check()
    """
    import pytest

    from apneabench.candidates.protocol import Declaration
    from apneabench.conformance.running import checks_for, levels_of
    from apneabench.conformance.under_test import DetectorUnderTest

    declared = Declaration.of(
        kind, types, hypopnea_rule, rates, implements, expected_failures, channels
    )
    levels = levels_of(level)
    with DetectorUnderTest(detector, declared, timeout=timeout) as tested:
        checks = checks_for(tested)
    none_chosen = all(
        each.level not in levels or each.exemption(tested.declared) for each in checks
    )
    tests = []
    for each in checks:
        reason = None if each.essential else tested.declared.expected_failures.get(each.name)
        marks = [pytest.mark.xfail(reason=reason, raises=pytest.fail.Exception)] if reason else []
        decides = each.level in levels or (each.essential and none_chosen)
        tests.append(pytest.param(_as_test(tested, each, decides), id=each.name, marks=marks))
    return cast(Callable[[_Test], _Test], pytest.mark.parametrize("check", tests))


def _as_test(tested: DetectorUnderTest, check: Check, decides: bool) -> Callable[[], None]:
    import pytest

    from apneabench.conformance.running import run_checks

    def run() -> None:
        __tracebackhide__ = True
        with tested:
            result = run_checks(tested, (check,))
        outcome = result.checks[check.name]
        if outcome.status == "not-applicable":
            pytest.skip(f"{check.name} is not applicable: {outcome.reason}")
        if outcome.status == "fail" and not decides:
            pytest.xfail(f"{check.name} fails at the level {check.level}, which was not chosen")
        if outcome.status in ("fail", "expected-failure"):
            pytest.fail("\n\n".join([outcome.explanation, *result.advice]), pytrace=False)

    return run
