"""Times are as exact as they seem, in every reader: summer time, lost seconds and dates."""

import re
import warnings
from datetime import datetime, timedelta

import pytest

import apneabench
from apneabench.recordings import InputError, InputWarning
from tests.recordings.builders import only_case, put, rows_of, steady, write_edf
from tests.recordings.formats import writers

#: The recording's start, the second at which the clocks change and by how many hours, and the zone.
NIGHTS = {
    "autumn in Berlin": (datetime(2024, 10, 26, 22), (5 * 3600, -1), "Europe/Berlin"),
    "spring in Berlin": (datetime(2024, 3, 30, 22), (4 * 3600, 1), "Europe/Berlin"),
    "autumn in New York": (datetime(2024, 11, 2, 22), (4 * 3600, -1), "America/New_York"),
    "spring in New York": (datetime(2024, 3, 9, 22), (4 * 3600, 1), "America/New_York"),
}
HOURS = 7
DENSE = [(at, 20, "Apnea") for at in range(190, HOURS * 3600 - 60, 617)]
EPOCHS = [(at, 30, "N2") for at in range(0, HOURS * 3600, 30)]
SPARSE = [(at, 20, "Apnea") for at in (1003, 7007, 5 * 3600 + 3711)]

every_night = pytest.mark.parametrize("night", NIGHTS)
every_export = pytest.mark.parametrize("write", writers.BY_CLOCK, ids=lambda write: write.__name__)


def record(folder, start, name, text):
    signal = steady("Flow", records=HOURS * 60, width=60)
    write_edf(folder / "n.edf", [signal], start=start, seconds=60)
    put(folder / f"n{name}", text)
    return folder


def exported(folder, write, start, rows, change=None):
    return record(folder, start, writers.BY_CLOCK[write], write(writers.shown(start, rows, change)))


def read(folder, **units):
    """Return the case, and its warnings in one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InputWarning)
        case = only_case(folder, units=units)
    return case, " ".join(str(each.message) for each in caught)


def apneas(rows):
    return [(at, at + seconds, "apnea") for at, seconds, label in rows if label == "Apnea"]


@every_night
@every_export
def test_a_clock_change_is_undone_or_refused_with_a_flag_that_settles_it(tmp_path, write, night):
    start, change, zone = NIGHTS[night]
    exported(tmp_path, write, start, DENSE, change)
    try:
        case, said = read(tmp_path)
    except InputError as error:
        assert re.search("clock change.*--unit zone=", str(error))  # noqa: PT017
        case, said = read(tmp_path, zone=zone)
    assert rows_of(case.truth) == apneas(DENSE)
    assert "has a clock change" in said


@every_night
@pytest.mark.parametrize(
    "write", [writers.noxturnal, writers.remlogic, writers.luna, writers.table]
)
def test_epochs_show_a_clock_change_without_a_flag(tmp_path, write, night):
    start, change, _ = NIGHTS[night]
    rows = sorted([*DENSE, *EPOCHS, (change[0] - 10, 25, "Apnea")])
    case, said = read(exported(tmp_path, write, start, rows, change))
    assert rows_of(case.truth) == apneas(rows)
    assert case.sleep.tolist() == [[0, HOURS * 3600]]
    assert "has a clock change" in said


@every_night
@every_export
def test_a_clock_that_ran_on_through_such_a_night_is_left_alone(tmp_path, write, night):
    start, _, zone = NIGHTS[night]
    for units in ({}, {"zone": zone}):
        case, said = read(exported(tmp_path, write, start, DENSE), **units)
        assert (rows_of(case.truth), said) == (apneas(DENSE), "")


@every_night
@pytest.mark.parametrize("follows", [True, False])
def test_few_rows_cannot_show_a_change_so_the_user_decides(tmp_path, night, follows):
    start, change, zone = NIGHTS[night]
    rows = [*SPARSE[:2], (change[0] + (411 if change[1] < 0 else 3611), 20, "Apnea")]
    if follows and change[1] < 0:
        rows[2] = (change[0] + 3711, 20, "Apnea")
    exported(tmp_path, writers.remlogic, start, rows, change if follows else None)
    with pytest.raises(InputError, match=r"may have a clock change.*zone=Europe/Berlin.*zone=none"):
        read(tmp_path)
    assert rows_of(read(tmp_path, zone=zone if follows else "none")[0].truth) == apneas(rows)


def test_rows_that_are_grouped_by_label_go_back_once_in_each_group(tmp_path):
    start, change, _ = NIGHTS["autumn in Berlin"]
    rows = [*DENSE, *((at + 100, 15, "Hypopnea") for at, _, _ in DENSE)]
    case, _ = read(exported(tmp_path, writers.oscar, start, rows, change))
    assert [event.start for event in case.truth] == sorted(at for at, _, _ in rows)


def test_rows_sorted_by_the_clock_have_lost_their_order_and_are_refused(tmp_path):
    start, change, _ = NIGHTS["autumn in Berlin"]
    record(tmp_path, start, ".csv", writers.table(sorted(writers.shown(start, DENSE, change))))
    with pytest.raises(InputError, match="may have a clock change"):
        read(tmp_path)
    assert (
        "does not show whether they are before or after" in read(tmp_path, zone="Europe/Berlin")[1]
    )


def test_a_change_in_an_export_of_many_nights_does_not_move_the_later_nights(tmp_path):
    start, change, _ = NIGHTS["autumn in Berlin"]
    later = start + timedelta(days=2)
    rows = [*writers.shown(start, DENSE, change), *writers.shown(later, SPARSE)]
    case, _ = read(record(tmp_path, later, ".csv", writers.oscar(rows)))
    assert rows_of(case.truth) == apneas(SPARSE)


@every_night
def test_match_follows_a_change_that_only_one_file_shows(tmp_path, night):
    start, change, zone = NIGHTS[night]
    rows = [*SPARSE, (change[0] - 4000, 20, "Apnea")]
    full = put(
        tmp_path / "a.csv", writers.table(writers.shown(start, sorted(rows + EPOCHS), change))
    )
    few = put(tmp_path / "b.csv", writers.table(writers.shown(start, sorted(rows), change)))
    with pytest.warns(InputWarning), pytest.raises(InputError, match=r"b\.csv may have a clock"):
        apneabench.match(full, few)
    with pytest.warns(InputWarning, match="clock change"):
        result = apneabench.match(full, few, units={"zone": zone}).to_dict()
    assert next(iter(result["detectors"].values()))["events"]["apnea"]["tp"] == len(rows)


def oximeter(folder, times, form="%m/%d/%Y,%I:%M:%S %p", header="Date,Time"):
    rows = (f"{at:{form}},{90 + i % 7}\n" for i, at in enumerate(times))
    return put(folder / "n.csv", f"{header},SpO2(%)\n{''.join(rows)}")


@every_night
@pytest.mark.parametrize(
    ("form", "header"), [("%Y-%m-%d,%I:%M:%S %p", "Date,Time"), ("%H:%M:%S", "Clock")]
)
def test_samples_run_on_through_a_clock_change(tmp_path, night, form, header):
    start, change, _ = NIGHTS[night]
    rows = writers.shown(start, [(change[0] + i, 1, "") for i in range(-300, 300)], change)
    with pytest.warns(InputWarning, match="has a clock change"):
        spo2 = only_case(oximeter(tmp_path, [row[0] for row in rows], form, header)).recording.spo2
    assert (spo2.rate, spo2.samples.tolist()) == (1, [90 + i % 7 for i in range(600)])


def test_an_hour_without_samples_on_another_night_stays_a_gap(tmp_path):
    start = datetime(2024, 6, 20, 1)
    times = [start + timedelta(seconds=i + 3600 * (i >= 3600)) for i in range(7200)]
    assert only_case(oximeter(tmp_path, times)).recording.spo2.spans.tolist() == [
        [0, 3600],
        [7200, 10800],
    ]


def test_a_misspelt_zone_is_refused(tmp_path):
    with pytest.raises(InputError, match="no time zone 'Berlin'"):
        read(exported(tmp_path, writers.domino, datetime(2024, 6, 20, 22), SPARSE), zone="Berlin")


@pytest.mark.parametrize("write", [writers.domino, writers.luna, writers.table])
def test_one_event_that_lasts_through_the_change_shows_it(tmp_path, write):
    start, change, _ = NIGHTS["autumn in Berlin"]
    rows = [SPARSE[0], (change[0] - 7, 20, "Apnea"), SPARSE[2]]
    assert rows_of(read(exported(tmp_path, write, start, rows, change))[0].truth) == apneas(rows)


def test_the_rows_date_shows_the_night_of_a_change_if_the_recording_hides_its_own(tmp_path):
    start, change, _ = NIGHTS["spring in Berlin"]
    text = writers.table(writers.shown(start, SPARSE, change))
    with pytest.raises(InputError, match="may have a clock change"):
        read(record(tmp_path, start.replace(1985, 1, 1), ".csv", text))


def test_a_clock_that_is_set_back_at_any_time_is_named_as_a_cause(tmp_path):
    times = [
        datetime(2024, 6, 20, 5, 20) + timedelta(seconds=i - 3600 * (i > 9)) for i in range(20)
    ]
    with pytest.raises(InputError, match=r"row 12.*clock was set back"):
        read(oximeter(tmp_path, times))


SUMMER = datetime(2024, 6, 20, 22)


@pytest.mark.parametrize("cut", [r"\1", r"\1:00"], ids=["dropped", "zero"])
@pytest.mark.parametrize(
    "write", [w for w in writers.BY_CLOCK if w not in (writers.luna, writers.ucddb)]
)
def test_times_that_lost_their_seconds_are_refused(tmp_path, write, cut):
    text = re.sub(r"(\d\d:\d\d):\d\d(,000|\.000000)?", cut, write(writers.shown(SUMMER, DENSE)))
    record(tmp_path, SUMMER, writers.BY_CLOCK[write], text)
    with pytest.raises(InputError, match=r"seconds are missing.*--unit time=hh:mm"):
        read(tmp_path)
    case, said = read(tmp_path, time="hh:mm")
    assert len(case.truth) == len(DENSE)
    assert "up to 59 s later" in said


def test_the_labels_of_whole_minutes_need_no_seconds(tmp_path):
    text = "start,duration,type\n2024-06-20 22:05,60,Apnea\n2024-06-20 22:09,120,Apnea\n"
    case, said = read(record(tmp_path, SUMMER, ".csv", text))
    assert (rows_of(case.truth), said) == ([(300, 360, "apnea"), (540, 660, "apnea")], "")


def test_hours_and_minutes_are_not_taken_for_minutes_and_seconds(tmp_path):
    record(tmp_path, SUMMER, ".csv", "start,duration,type\n22:02,20,OA\n22:35,20,OA\n23:19,20,OA\n")
    with pytest.raises(InputError, match="hours and minutes"):
        read(tmp_path)
    assert read(tmp_path, start="hh:mm")[0].truth[0].start == 120
    put(tmp_path / "n.csv", "start,duration,type\n1:10,20,OA\n3:35,20,OA\n")
    assert "It is read as minutes and seconds" in read(tmp_path)[1]


def test_samples_without_seconds_are_refused_until_the_user_accepts_them(tmp_path):
    path = oximeter(tmp_path, [SUMMER + timedelta(seconds=i) for i in range(600)], "%Y-%m-%d,%H:%M")
    with pytest.raises(InputError, match="seconds are missing"):
        read(path)
    assert read(path, time="hh:mm")[0].recording.spo2.rate == 1


def test_a_start_without_seconds_only_confirms_the_recordings_start(tmp_path):
    table = "Start time,{}\nstart,duration,type\n100,20,Apnea\n"
    record(tmp_path, SUMMER + timedelta(seconds=37), ".csv", table.format("22:00"))
    case, said = read(tmp_path)
    assert case.truth[0].start == 100
    assert "counted from 22:00:37" in said
    put(tmp_path / "n.csv", table.format("9:50 PM"))
    with pytest.raises(InputError, match=r"21:50, without seconds.*Add the seconds"):
        read(tmp_path)
    put(tmp_path / "n.csv", table.format("9:59:37 PM"))
    assert read(tmp_path)[0].truth[0].start == 40


@pytest.mark.parametrize(
    "form", ["%m/%d/%Y,%I:%M:%S %p", "%Y-%m-%d, %H:%M:%S", "%d %b %Y,%H:%M:%S"]
)
def test_a_column_with_one_date_places_the_recording(tmp_path, form):
    start = datetime(2024, 3, 16, 1, 10)
    oximeter(tmp_path, [start + timedelta(seconds=i) for i in range(600)], form)
    nights = [
        writers.shown(start - timedelta(days), [(100 - days, 20, "OA")]) for days in (9, 1, 0)
    ]
    put(tmp_path / "n_events.csv", writers.table(nights[1] + nights[2]))
    assert rows_of(only_case(tmp_path).truth) == [(100, 120, "obstructive")]
    put(tmp_path / "n_events.csv", writers.table(nights[0]))
    with pytest.raises(InputError, match="begins on 2024-03-07"):
        only_case(tmp_path)


def test_the_date_of_the_evening_may_stand_beside_the_whole_night(tmp_path):
    times = [datetime(2024, 3, 16, 23, 59) + timedelta(seconds=i) for i in range(120)]
    case = only_case(oximeter(tmp_path, times, "2024-03-16,%H:%M:%S"))
    assert (case.clock, case.recording.duration) == (times[0], 120)


def test_a_single_date_that_reads_both_ways_is_reported_and_can_be_settled(tmp_path):
    times = [datetime(2024, 3, 4, 1) + timedelta(seconds=i) for i in range(60)]
    assert "--unit date=dmy or --unit date=mdy" in read(oximeter(tmp_path, times))[1]
    assert only_case(tmp_path, units={"date": "mdy"}).clock == times[0]
    assert only_case((tmp_path / "n.csv").rename(tmp_path / "ring_20240304.csv")).clock == times[0]
