import numpy as np
import pytest

from apneabench.recordings import Beats, InputError, Recording, Signal
from apneabench.recordings.formats.edf import read_edf
from apneabench.recordings.formats.wfdb import read_beats
from apneabench.reference.beats import beats_of, find_beats
from tests.reference.hearts import beat_times, ecg_of

TIMES = beat_times(60) + 0.5


def share_near(times, others, tolerance=0.02):
    return np.mean(np.abs(times[:, None] - others).min(axis=1) <= tolerance)


@pytest.mark.parametrize("rate", [50, 100, 256, 1000])
@pytest.mark.parametrize("gain", [1, -1000])
def test_beats_are_found_at_any_rate_gain_and_polarity(rate, gain):
    found = find_beats(Signal(gain * ecg_of(TIMES, rate), rate, start=7.0))
    np.testing.assert_allclose(found.times, TIMES + 7, atol=0.02)


@pytest.mark.parametrize("filler", [np.nan, 0.0])
def test_beats_keep_their_times_after_a_gap_or_a_loose_lead(filler):
    samples = ecg_of(TIMES, 100)
    samples[2000:3000] = filler
    found = find_beats(Signal(samples, 100)).times
    assert share_near(TIMES[(TIMES < 19.5) | (TIMES > 30.5)], found) == 1
    assert share_near(found, TIMES) == 1


@pytest.mark.parametrize("samples", [[], [0.0] * 999, [np.nan] * 999, [0.0, 1.0]])
def test_an_empty_ecg_has_no_beats(samples):
    assert len(find_beats(Signal(np.array(samples), 100)).times) == 0


def test_annotated_beats_come_before_the_ecg():
    beats = Beats(np.arange(5.0))
    assert beats_of(Recording(beats=beats, ecg=Signal(ecg_of(TIMES, 100), 100))) is beats


def test_a_recording_without_a_usable_ecg_is_refused():
    with pytest.raises(InputError, match=r"it has: flow.*--channel ecg="):
        beats_of(Recording(flow=Signal(np.zeros(9), 25)))
    with pytest.raises(InputError, match="25 samples a second"):
        beats_of(Recording(ecg=Signal(np.zeros(900), 25)))


def test_99_percent_of_the_annotated_beats_of_a_real_ecg_are_found(data):
    annotated = read_beats(data / "apnea-ecg" / "a01", "qrs").crop(3600, 4800).times
    found = beats_of(read_edf(data / "ecg" / "a01-from-3600s.edf").recording).times
    assert len(annotated) == 1215
    assert share_near(annotated, found, 0.15) >= 0.99
    assert share_near(found, annotated, 0.15) >= 0.99
