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
    expected_failures: Mapping[str, str] | None = None,
    kind: Kind | None = None,
    types: Iterable[str] | None = None,
    hypopnea_rule: str | None = None,
    rates: tuple[float, float] | None = None,
    implements: str | None = None,
    timeout: float | None = None,
) -> Callable[[_Test], _Test]:
    """Make one pytest test of each conformance check. The test takes `check`, and calls it.

    The arguments are those of `check`, but by default the detector runs in pytest's own process,
    for its debugger and for coverage. A check that is not applicable is skipped, and an expected
    failure is an xfail.

    Examples
    --------
    >>> @apneabench.parametrize_with_checks(detect)  # doctest: +SKIP
    ... def test_conformance(check):
    ...     check()
    """
    import pytest

    from apneabench.candidates.protocol import Declaration
    from apneabench.conformance.running import checks_for
    from apneabench.conformance.under_test import DetectorUnderTest

    declared = Declaration.of(kind, types, hypopnea_rule, rates, implements, expected_failures)
    with DetectorUnderTest(detector, declared, timeout=timeout) as tested:
        checks = checks_for(tested)
    tests = []
    for each in checks:
        reason = None if each.essential else tested.declared.expected_failures.get(each.name)
        marks = [pytest.mark.xfail(reason=reason, raises=pytest.fail.Exception)] if reason else []
        tests.append(pytest.param(_as_test(tested, each), id=each.name, marks=marks))
    return cast(Callable[[_Test], _Test], pytest.mark.parametrize("check", tests))


def _as_test(tested: DetectorUnderTest, check: Check) -> Callable[[], None]:
    import pytest

    from apneabench.conformance.running import run_checks

    def run() -> None:
        __tracebackhide__ = True
        with tested:
            result = run_checks(tested, (check,), progress=False)
        outcome = result.checks[check.name]
        if outcome.status == "not-applicable":
            pytest.skip(f"{check.name} is not applicable: {outcome.reason}")
        if outcome.status in ("fail", "expected-failure"):
            pytest.fail("\n\n".join([outcome.explanation, *result.advice]), pytrace=False)

    return run
