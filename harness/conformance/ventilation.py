"""The checks of ventilation filters."""

import numpy as np
from numpy.typing import ArrayLike

from apneabench.conformance.checks import Check, contract_checks, implementing
from apneabench.conformance.under_test import CheckError, DetectorUnderTest
from apneabench.fixtures.ventilation import WORKED
from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case, CleanCurve
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Breaths
from apneabench.reference.ventilation import clean_ventilation
from apneabench.scoring.ventilation import score_filter
from apneabench.synthetic import Exercise
from apneabench.synthetic.exercise import generate_exercise

#: Seconds that the output may leave uncovered at either end, and by which it may lag a step.
_UNCOVERED, _LAG = 30.0, 15.0
#: L/min and seconds within which two implementations agree: a table with three decimals does.
_AGREEMENT = 1e-3


def _case(times: ArrayLike, ve: ArrayLike) -> Case:
    breaths = Breaths(np.array(times, dtype=float), np.array(ve, dtype=float))
    return Case("breaths", Recording(breaths=breaths))


def _breaths(case: Case) -> Breaths:
    assert case.recording.breaths is not None
    return case.recording.breaths


def _sample(_: DetectorUnderTest, seed: int = 0) -> Case:
    return generate_exercise(Exercise(), seed)


def _steady(per_minute: float = 50) -> tuple[Floats, Floats]:
    """Return six minutes of uneven breaths, with a VE that scatters by 3% about 60 L/min."""
    index = np.arange(6 * per_minute)
    return (index + 0.3 * np.sin(1.7 * index)) * 60 / per_minute, 60 + 1.8 * np.sin(2.4 * index)


def _expect_between(
    tested: DetectorUnderTest, case: Case, low: float, high: float, what: str
) -> None:
    expected = f"every bin from {low:g} to {high:g} L/min for {what}"
    times, ve = tested.curve(case, expected)
    worst = np.argmax(beyond := np.maximum(low - ve, ve - high))
    if beyond[worst] > _AGREEMENT:
        raise CheckError(expected, f"{ve[worst]:.4g} L/min at {times[worst]:.4g} s", case)


def _short(tested: DetectorUnderTest) -> None:
    for count in (1, 2, 5):
        case = _case(np.arange(count) * 1.3, [40, 44, 42, 41, 43][:count])
        if not tested.answer(case).refused:
            _expect_between(tested, case, 38, 46, f"{count} breaths of about 42 L/min")


def _flat(tested: DetectorUnderTest) -> None:
    times, _ = _steady()
    _expect_between(tested, _case(times, np.full(len(times), 50)), 50, 50, "a constant VE")


def _gapped(tested: DetectorUnderTest) -> None:
    times, ve = _steady()
    kept = (times < 150) | (times > 210)
    _expect_between(tested, _case(times[kept], ve[kept]), 55, 65, "60 L/min with a 60 s gap")


def _follows(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    breaths, (times, ve) = _breaths(case), tested.curve(case)
    first, last = breaths.times[[0, -1]]
    if max(abs(times[0] - first), abs(times[-1] - last)) > _UNCOVERED:
        expected = f"bins from about {first:.0f} to {last:.0f} s"
        raise CheckError(expected, f"bins from {times[0]:.0f} to {times[-1]:.0f} s", case)
    assert isinstance(case.truth, CleanCurve)
    raw, filtered = (
        score_filter(*curve, reference=curve, breaths=breaths, truth=case.truth).rms_error or 0.0
        for curve in ((breaths.times, breaths.ve), (times, ve))
    )
    if filtered > 0.75 * raw:
        expected = f"an RMS error at least a quarter below the raw breaths' {raw:.1f} L/min"
        raise CheckError(expected, f"{filtered:.1f} L/min", case)


def _even(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    steps = np.diff(tested.curve(case)[0])
    if not len(steps) or np.ptp(steps) > 2 * _AGREEMENT:
        got = f"steps from {steps.min():.3g} to {steps.max():.3g} s" if len(steps) else "one bin"
        raise CheckError("evenly spaced bins, also across dropouts", got, case)


def _single_outliers(tested: DetectorUnderTest) -> None:
    times, ve = _steady()
    ve[20::40], ve[41::40] = 180, 10
    _expect_between(tested, _case(times, ve), 57, 63, "60 L/min with coughs and swallows")


def _cluster(tested: DetectorUnderTest) -> None:
    times, ve = _steady()
    ve[150:156] = 150
    ve += (times - 180) / 60  # On a level curve, the spread that judges an outlier can be 0.
    _expect_between(tested, _case(times, ve), 52, 68, "about 60 L/min with six breaths at 150")


def _step(tested: DetectorUnderTest) -> None:
    times, ve = _steady()
    case = _case(times, ve + 40 * (times >= 180))
    at = np.arange(30.0, 330.0)
    at = at[np.abs(at - 180) >= _LAG]
    got = np.interp(at, *tested.curve(case))
    worst = np.argmax(off := np.abs(got - np.where(at < 180, 60, 100)))
    if off[worst] > 8:
        expected = f"a step from 60 to 100 L/min at 180 s, four fifths done within {_LAG:g} s"
        raise CheckError(expected, f"{got[worst]:.1f} L/min at {at[worst]:g} s", case)


def _expect_curve(
    tested: DetectorUnderTest,
    case: Case,
    wanted: tuple[Floats, Floats],
    expected: str,
    slack: float,
) -> None:
    times, ve = tested.curve(case)
    if len(times) != len(wanted[0]):
        raise CheckError(f"{expected}: {len(wanted[0])} bins", f"{len(times)} bins", case)
    wrong = (np.abs(times - wanted[0]) > _AGREEMENT) | (np.abs(ve - wanted[1]) > slack)
    if wrong.any():
        row = np.argmax(wrong)
        raise CheckError(
            f"{expected}: {wanted[1][row]:.6g} L/min at {wanted[0][row]:.10g} s",
            f"{ve[row]:.6g} L/min at {times[row]:.10g} s; {wrong.sum()} of {len(ve)} bins differ",
            case,
        )


def _gain(tested: DetectorUnderTest) -> None:
    case = _sample(tested)
    breaths, (times, ve) = _breaths(case), tested.curve(case)
    halved = _case(breaths.times, breaths.ve / 2)
    _expect_curve(tested, halved, (times, ve / 2), "half the output for half the VE", 0.1)


def _time_shift(tested: DetectorUnderTest) -> None:
    """Shift by an hour, which keeps bins that are aligned to the clock on the same breaths."""
    breaths = _breaths(_sample(tested))
    exact = np.round(breaths.times * 64) / 64  # so that adding an hour rounds nothing
    times, ve = tested.curve(_case(exact, breaths.ve))
    later = _case(exact + 3600, breaths.ve)
    _expect_curve(tested, later, (times + 3600, ve), "the same output an hour later", 0.1)


def _breath_rate(tested: DetectorUnderTest) -> None:
    for per_minute in (15, 70):
        case = _case(*_steady(per_minute))
        _expect_between(tested, case, 57, 63, f"60 L/min at {per_minute} breaths a minute")


def _agreement(tested: DetectorUnderTest) -> None:
    for worked in WORKED.values():
        wanted = np.array(worked.bin_times, dtype=float), np.array(worked.ve_binned, dtype=float)
        case = _case(worked.times, worked.ve)
        _expect_curve(tested, case, wanted, f'"{worked.tests}"', _AGREEMENT)
    for seed in range(3):
        case = _sample(tested, seed)
        clean = clean_ventilation(_breaths(case))
        wanted = clean.bin_times, clean.ve_binned
        _expect_curve(tested, case, wanted, "the reference's output", _AGREEMENT)


CHECKS = (
    *contract_checks(_sample, _case([], [])),
    Check("short-recording", "Protocol: a few breaths give their level, or a ValueError", _short),
    Check("flat-recording", "Protocol: a constant VE stays as it is", _flat),
    Check("gapped-recording", "Protocol: a dropout is not read as no ventilation", _gapped),
    Check(
        "follows-ventilation",
        "Protocol: the output covers the test, nearer to the true VE than the breaths are",
        _follows,
        essential=True,
    ),
    Check("even-bins", "Convention: the output is evenly sampled", _even),
    Check("single-outliers", "Robustness: a cough or a swallow leaves no trace", _single_outliers),
    Check("outlier-cluster", "Robustness: a short run of bad breaths is removed", _cluster),
    Check("step-response", "Robustness: a real change of VE is kept, and on time", _step),
    Check("gain-invariance", "Robustness: the output scales with VE", _gain),
    Check("shift-invariance", "Robustness: the output moves with the breaths", _time_shift),
    Check("rate-invariance", "Robustness: the pace of breathing changes no level", _breath_rate),
    Check(
        "agrees-with-reference",
        "Convention: it gives the bins of three-stage, on worked examples and whole tests",
        _agreement,
        (implementing("three-stage"),),
    ),
)
