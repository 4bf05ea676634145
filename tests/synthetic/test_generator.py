import numpy as np
import pytest

from apneabench.reference import apdet
from apneabench.synthetic import SCENARIOS, Artefact, Breathing, Episode, Heart, Scenario, generate
from tests.synthetic.measuring import between, split_breaths

STEADY = Scenario(
    hours=0.2,
    breathing=Breathing(rate=15, amplitude=60, variability=0, drift=0),
    heart=Heart(rate=60, variability=0),
    episodes=(Episode(200, 30, dip=6, arousal=True), Episode(400, 30, effort="central")),
)
DIALS = {
    "noise": (0.05, "flow"),
    "cardiac": (0.1, "flow"),
    "forced_oscillation": (0.5, "pressure"),
    "leak": (30, "leak"),
    "gain_changes": (10, "flow"),
    "mask_off": (6, "flow"),
    "movements": (20, "thorax"),
    "oximeter_dropouts": (10, "spo2"),
    "clipping": (0.3, "flow"),
    "ectopic_beats": (0.05, "ecg"),
    "missed_beats": (0.05, "beats"),
}


def steady(**changes):
    return generate(STEADY.with_settings(changes)).recording


def values(recording, channel):
    return recording.beats.times if channel == "beats" else recording.signals[channel].samples


def test_every_nuisance_has_a_dial_that_is_tested():
    assert set(DIALS) == set(STEADY.to_dict()["nuisances"])


@pytest.mark.parametrize("dial", DIALS)
def test_a_nuisance_changes_its_channel_and_leaves_the_events(dial):
    level, channel = DIALS[dial]
    night = SCENARIOS["moderate"].with_settings({"hours": 0.5, "events.ahi": 22})
    plain, spoilt = (generate(night.with_settings({f"nuisances.{dial}": x}), 2) for x in (0, level))
    assert plain.truth == spoilt.truth
    assert len(plain.truth) == 12
    before, after = (values(case.recording, channel) for case in (plain, spoilt))
    assert not np.array_equal(before, after, equal_nan=True)


def test_a_channel_does_not_depend_on_which_others_are_recorded():
    night = SCENARIOS["moderate"].with_settings({"hours": 0.2})
    for role, signal in generate(night).recording.signals.items():
        alone = generate(night.with_settings({"channels": role})).recording
        assert list(alone.signals) == [role]
        assert (alone.beats, alone.arousals) == (None, None)
        assert np.array_equal(alone.signals[role].samples, signal.samples)


def test_another_rate_samples_the_same_night():
    slow, fast = (steady(rates={"flow": r}, nuisances={"noise": 0.05}).flow for r in (10, 50))
    assert (slow.rate, len(slow.samples)) == (10, 7200)
    assert slow.samples == pytest.approx(fast.samples[::5])


def test_breaths_have_the_rate_and_size_asked_for_and_return_what_they_take():
    flow = steady().flow.crop(0, 190)
    breaths = split_breaths(flow)[1:-1]
    assert [b.end - b.start for b in breaths] == pytest.approx([4] * len(breaths), abs=0.1)
    assert [b.size for b in breaths] == pytest.approx([60] * len(breaths), abs=0.5)
    assert abs(between(flow, breaths[0].start, breaths[-1].end).mean()) < 0.3
    assert 0.3 < (flow.samples > 0).mean() < 0.47


def test_neighbouring_breaths_are_alike():
    flow = generate(Scenario(hours=1, channels=("flow",))).recording.flow
    sizes = np.array([breath.size for breath in split_breaths(flow)])
    assert 0.2 < np.corrcoef(sizes[1:], sizes[:-1])[0, 1] < 0.95


@pytest.mark.parametrize(("dial", "spread"), [("noise", np.std), ("cardiac", np.ptp)])
def test_ripples_have_the_size_asked_for(dial, spread):
    added = steady(nuisances={dial: 0.1}).flow.samples - steady().flow.samples
    assert spread(added[:4000]) == pytest.approx(6, rel=0.08)


def test_the_forced_oscillation_starts_3_7_s_into_a_pause_and_passes_an_open_airway_better():
    episodes = [Episode(40 * k, 20, effort=("central", "obstructive")[k % 2]) for k in range(1, 17)]
    night = steady(episodes=episodes, nuisances={"forced_oscillation": 0.5})
    assert np.ptp(between(night.pressure, 40.1, 43.6)) == 0
    wave = between(night.pressure, 44, 56)
    assert np.argmax(abs(np.fft.rfft(wave - wave.mean()))) / 12 == pytest.approx(4.17, abs=0.01)
    flows = [between(night.flow, e.start + 4, e.start + 16).std() for e in episodes]
    closed, opened = (np.median(flows[first::2]) / 60 / wave.std() for first in (0, 1))
    assert (closed, opened) == pytest.approx((0.059, 0.113), rel=0.3)


def test_leak_lifts_the_flow_unless_the_machine_takes_it_out():
    leak = [Artefact("leak", 300, 200, 40)]
    raw, mended = (steady(artefacts=leak, device={"compensates_leak": c}) for c in (False, True))
    assert between(raw.flow, 405, 425).mean() == pytest.approx(40, rel=0.1)
    assert between(raw.leak, 405, 425).mean() == pytest.approx(40, rel=0.1)
    assert abs(between(mended.flow, 405, 425).mean()) < 4


def test_a_mask_off_gap_is_missing_from_every_channel():
    night = steady(artefacts=[Artefact("mask_off", 300, 60)])
    assert night.spans.tolist() == [[0, 300], [360, 720]]
    assert all(np.isnan(between(signal, 300, 360)).all() for signal in night.signals.values())
    assert not len(night.beats.crop(300, 360).times)


def test_the_belts_oppose_each_other_only_in_an_obstruction():
    night = steady()

    def agreement(start, end):
        return np.corrcoef([between(belt, start, end) for belt in (night.thorax, night.abdomen)])[
            0, 1
        ]

    assert agreement(150, 190) > 0.9
    assert agreement(201, 229) < -0.9


def test_the_dip_lags_and_the_arousal_ends_the_event():
    night = steady()
    assert 240 <= night.spo2.times[np.argmin(night.spo2.samples)] <= 252
    assert night.arousals[:, 0].tolist() == [230]


def test_the_heart_slows_in_an_apnea_and_surges_after_it():
    beats = steady().beats
    before, late, after = (
        np.diff(beats.crop(*span).times).mean() for span in ((150, 200), (220, 229), (232, 240))
    )
    assert before == pytest.approx(1, abs=0.02)
    assert late > 1.03 * before
    assert after < 0.9 * before


def test_the_heart_rate_swings_with_each_breath():
    times = steady().beats.crop(0, 190).times
    intervals = np.interp(np.arange(10, 170), times[1:], np.diff(times))
    assert np.argmax(abs(np.fft.rfft(intervals - intervals.mean()))) / 160 == pytest.approx(0.25)


def test_each_beat_is_a_peak_of_the_ecg_and_ectopic_ones_come_early():
    night = steady(nuisances={"ectopic_beats": 0.05})
    ecg, beats = night.ecg.samples, night.beats
    peaks = np.flatnonzero((ecg[1:-1] > 0.7) & (ecg[1:-1] > ecg[:-2]) & (ecg[1:-1] > ecg[2:])) + 1
    assert peaks / 100 == pytest.approx(beats.times)
    assert np.median(np.diff(beats.times)[~beats.normal[1:]]) < 0.75


@pytest.mark.parametrize(("name", "low", "high"), [("healthy", 0, 0.06), ("severe", 0.7, 1)])
def test_apdet_finds_most_of_a_severe_night_and_little_of_a_healthy_one(name, low, high):
    shares = []
    for seed in range(4):
        case = generate(SCENARIOS[name].with_settings({"channels": "beats"}), seed)
        times = [e.start for e in case.truth] if name == "severe" else range(0, 8 * 3600, 60)
        found = apdet.detect_events(case.recording)
        shares.append(np.mean([any(e.start <= t < e.end for e in found) for t in times]))
    assert low <= np.mean(shares) <= high
