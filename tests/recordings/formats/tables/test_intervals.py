import numpy as np
import pytest

from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.intervals import read_rr_case
from apneabench.recordings.formats.tables.recognising import table_kind
from tests.recordings.builders import only_case


def beats_in(path, options=NO_OPTIONS):
    return read_rr_case(path, options).recording.beats


@pytest.mark.parametrize(
    "text",
    [
        "0.75\n1.25\n0.5\n",
        "750\n1250\n500\n",
        "7.500000000000000000e-01\n1.250000000000000000e+00\n5.000000000000000000e-01\n",
        "0,75\n1,25\n0,5\n",
        "0,750\n1,250\n0,500\n",
        "Polar export\n\n750\n1250\n500\n",
        "RR (ms)\n750\n1250\n500\n",
        "RR\n750 ms\n1250 ms\n500 ms\n",
        "0.75 0.75\n2.0 1.25\n2.5 0.5\n",
        "0.75,0.75,N\n2.0,1.25,N\n2.5,0.5,N\n",
        "time,rr\n0,750\n0.75,1250\n2,500\n",
        "time,rr\n0,\n0.75,750\n2,1250\n2.5,500\n",
        "time;IBI\n750;750\n2000;1250\n2500;500\n",
        "beat time\n0\n0.75\n2\n2.5\n",
    ],
)
def test_intervals_in_any_form_give_the_same_beats(saved, text):
    assert table_kind(saved(text)) == "rr"
    assert beats_in(saved(text)).times.tolist() == [0, 0.75, 2, 2.5]


def test_a_bare_column_that_only_rises_holds_beat_times(saved):
    times = [0.5 + 0.75 * beat for beat in range(20)]
    assert beats_in(saved("\n".join(map(str, times)))).times.tolist() == times


def test_labels_mark_the_beats_that_are_not_normal(saved):
    beats = beats_in(saved("rr,label\n0.8,N\n0.5,V\n1.1,N\n0.8,/\n"))
    assert beats.normal.tolist() == [True, True, False, True, False]


def test_a_gap_in_the_time_column_stays_a_gap(saved):
    beats = beats_in(saved("time,rr\n1,1\n2,1\n3,1\n4,1\n5,1\n61,1\n62,1\n"))
    assert beats.times.tolist() == [0, 1, 2, 3, 4, 5, 60, 61, 62]


def test_stamps_in_whole_seconds_do_not_blur_the_intervals(saved):
    rr = np.random.default_rng(0).integers(700, 1100, 200)
    rows = "".join(f"{end // 1000},{ms}\n" for end, ms in zip(np.cumsum(rr), rr, strict=True))
    assert np.diff(beats_in(saved(f"time,rr\n{rows}")).times) == pytest.approx(rr / 1000)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("rr\n14\n16\n15\n", "15 s apart.*--unit rr="),
        ("rr (s)\n800\n900\n", "--unit rr="),
        ("rr\n800\n0\n900\n", "row 3.*above 0"),
        ("rr\nNaN\n800\n900\n", "row 2.*later beats"),
        ("NaN\n800\n900\n", "row 1.*later beats"),
        ("rr\n800\n#N/A\n900\n", "row 3.*later beats"),
        ("rr\nabout 850\n800\n900\n", "row 2.*not a number"),
        ("rr\n0.8\n1e12\n0.9\n", "row 3.*31 days"),
        ("rr\n", "no intervals"),
        ("time,rr\n" + "".join(f"{i * 0.5},0.9\n" for i in range(1, 30)), "add up to"),
    ],
)
def test_intervals_that_would_misplace_beats_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        beats_in(saved(text))


RR = np.random.default_rng(1).integers(750, 950, 400)
ENDS = np.cumsum(RR)


def logged(header, stamps, rr=RR):
    return header + "".join(f"\n{at};{ms}" for at, ms in zip(stamps, rr, strict=True))


@pytest.mark.parametrize("header", ["Phone timestamp", "Unix time", "Time"])
@pytest.mark.parametrize("unit", ["iso", "ms", "s"])
def test_a_dropout_does_not_close_up(saved, header, unit):
    ends = np.datetime64("2024-03-02T22:00:00.000") + ENDS + 200_000 * (np.arange(400) >= 150)
    stamps = {"iso": ends, "ms": ends.astype(int), "s": ends.astype(int) / 1000}[unit]
    times = beats_in(saved(logged(f"{header};RR-interval [ms]", stamps))).times
    assert np.ptp(times) == pytest.approx(ENDS[-1] / 1000 + 200, abs=0.01)
    assert np.diff(times).max() == pytest.approx(200, abs=0.01)


def test_a_time_column_of_another_name_is_pointed_out_with_a_flag_that_works(saved):
    path = saved(logged("Logger clock;rr", ENDS + 60_000 * (np.arange(400) >= 150)))
    with pytest.warns(InputWarning, match='--column time="Logger clock"'):
        beats_in(path)
    beats = beats_in(path, ReadOptions(columns={"time": "Logger clock"}))
    assert beats.times[-1] == pytest.approx(ENDS[-1] / 1000 + 60)


@pytest.mark.parametrize("packet", [1, 990], ids=["each beat", "each second"])
@pytest.mark.parametrize("lost", [0, 20_000])
def test_packets_that_come_late_in_a_burst_do_not_move_their_beats(saved, packet, lost):
    stamps = -(-(ENDS + lost * (np.arange(400) >= 300)) // packet) * packet
    stamps[110:118] = stamps[118]
    times = beats_in(saved(logged("timestamp;rr", stamps + 1_709_416_800_000))).times
    assert np.diff(times[:301]) == pytest.approx(RR[:300] / 1000)
    assert times[-1] == pytest.approx((ENDS[-1] + lost) / 1000, abs=packet / 1000)


def test_an_interval_that_no_heart_has_is_named_by_its_row(saved):
    with pytest.raises(InputError, match=r"row 201.*over an hour"):
        beats_in(saved("850\n" * 200 + "15000000\n" + "850\n" * 200))
    with pytest.warns(InputWarning, match=r"row 201.*70 s without a beat"):
        beats_in(saved("850\n" * 200 + "70000\n" + "850\n" * 200))


def test_a_date_column_that_holds_the_times_shows_a_dropout(saved):
    stamps = [f"2024-03-02 22:{i // 5:02}:0{i % 5} +0100" for i in range(10)]
    times = beats_in(saved(logged("date;rr", stamps, [1000] * 10))).times
    assert times.tolist() == [*range(6), *range(60, 66)]


@pytest.mark.parametrize(("header", "scale"), [("ts", 1), ("received", 1), ("received", 1000)])
def test_an_unused_column_of_unix_times_is_named(saved, header, scale):
    rows = "".join(f"{(1710000000 + i + 200 * (i > 9)) * scale},1000\n" for i in range(20))
    path = saved(f"{header},RR-Intervall\n{rows}")
    with pytest.warns(InputWarning, match=f'--column time="{header}"'):
        only_case(path)
    beats = only_case(path, columns={"time": header}).recording.beats.times
    assert beats[-1] - beats[1] == pytest.approx(219, abs=1)
