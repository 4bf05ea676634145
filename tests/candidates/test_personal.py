import pytest

from apneabench.candidates.personal import fit_thresholds
from apneabench.recordings.cases import Case
from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.recording import Recording
from apneabench.reference.flow import PROFILES
from apneabench.scoring import Counts
from tests.reference.flow.waves import breathe, night


def flagged(size, count, kind="apnea"):
    """A night whose reductions to `size` are all flagged as `kind`."""
    flow = breathe((100, 1), *[(20, size), (40, 1)] * count, rate=10)
    truth = tuple(Event(100 + 60 * n, 120 + 60 * n, kind) for n in range(count))
    return Case("night", night(flow, 10), truth)


def test_thresholds_move_just_far_enough_to_fit_and_are_validated_on_other_nights():
    fit = fit_thresholds([flagged(0.16, 6), flagged(0.16, 5)])
    assert fit.changes == {"apnea_reduction": 0.825}
    assert fit.settings.apnea_reduction == 0.825
    assert (fit.before["apnea"], fit.held_out["apnea"]) == (Counts(fn=11), Counts(tp=11))
    assert fit.summary().endswith("\n--set apnea_reduction=0.825")


def test_a_night_does_not_validate_its_own_thresholds():
    fit = fit_thresholds([flagged(0.16, 6), flagged(0, 6)])
    assert fit.held_out["apnea"] == Counts(tp=6, fn=6)


def test_a_few_events_move_no_threshold():
    fit = fit_thresholds([flagged(0.16, 3)])
    assert (fit.settings, fit.held_out) == (PROFILES["aasm"], None)
    assert "No other thresholds" in fit.summary()


def test_nights_without_flow_or_truth_are_refused():
    with pytest.raises(InputError, match="nothing to fit to"):
        fit_thresholds([Case("bare", night(breathe((60, 1)))), Case("empty", Recording(), ())])
