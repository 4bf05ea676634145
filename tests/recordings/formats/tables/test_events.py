import io
from datetime import UTC, datetime, time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import apneabench
from apneabench.recordings import Event
from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from apneabench.recordings.formats.common.clock_times import NO_CLOCK
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.tables.events import read_events_by_record, read_events_table
from apneabench.recordings.formats.tables.writing import write_csv
from apneabench.recordings.formats.writing import write_case
from tests.recordings.builders import put, rows_of, write_night
from tests.recordings.formats.writers import THREE

OWN_HEADER = ("record", "start", "end", "type", "confidence")


def spans(path, **units):
    return [(e.start, e.end) for e in read_events_table(path, ReadOptions(units=units)).events]


@pytest.mark.parametrize(
    "text",
    [
        "Onset,Duration,Event\n90,15,OA\n600,30,H\n",
        "end,duration,type\n105,15,OA\n630,30,H\n",
        "onset,offset,label\n90,105,OA\n600,630,H\n",
        "start,end,duration,type\n90,105,15,OA\n600,,30,H\n",
        "Start (min),Duration (s),type\n1.5,15,OA\n10,30,H\n",
        "start_ms,end,type\n90000,105000,OA\n600000,630000,H\n",
        "start,duration,type\n90,15 s,OA\n600,30 s,H\n",
        "start,end,type\n01:30,01:45,OA\n10:00,10:30,H\n",
        "start,duration,type\n0:01:30,00:15,OA\n0:10:00,00:30,H\n",
        "start,end,type\n600,630,H\n90,105,OA\n",
        "record,start,duration,type\na,90,15,OA\na,600,30,H\nTotal,690,45,\n",
    ],
)
def test_any_two_of_start_end_and_duration_in_any_unit_will_do(saved, text):
    assert spans(saved(text)) == [(90, 105), (600, 630)]


def test_the_usual_names_of_types_are_known_and_others_are_counted(saved):
    labels = ["OA", "Obstructive Apnea", "ClearAirway", "hypopnoea", "Snore", "Snore", "Arousal"]
    rows = "".join(f"{60 * i},12,{label}\n" for i, label in enumerate(labels))
    found = read_events_table(saved(f"start,duration,type\n{rows}"))
    assert [e.type for e in found.events] == ["obstructive", "obstructive", "central", "hypopnea"]
    assert found.unrecognised == {"Snore": 2}
    assert found.arousals.tolist() == [[360, 372]]


def test_the_type_is_taken_from_the_column_that_names_events(saved):
    found = read_events_table(saved("Type,Name,Start,Duration\nRespiratory,Hypopnea,90,15\n"))
    assert found.events == (Event(90, 105, "hypopnea"),)


def test_no_length_is_a_flag_and_no_end_is_an_onset(saved):
    flag, onset = read_events_table(saved("start,end,type\n40,40,H\n90,,OA\n")).events
    assert flag.marks_end
    assert onset.onset_only


def test_a_header_alone_means_no_events(saved):
    assert read_events_table(saved("start,end,type\n")).events == ()
    assert read_events_table(saved(",".join(OWN_HEADER))).events == ()


def test_without_types_only_apneas_are_scored(saved):
    found = read_events_table(saved("start,end\n10,25\n"))
    assert (found.events, found.classes) == ((Event(10, 25),), ("apnea",))


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("start,end,what\n10,25,2\n", "gives no type.*what"),
        ("start,how long,type\n10,15,OA\n", "no duration.*how long"),
        ("start,duration,type\n" + "".join(f"{3 * i},20,OA\n" for i in range(8)), "3 s apart"),
    ],
)
def test_a_reading_that_may_not_be_meant_is_reported(saved, text, doubt):
    with pytest.warns(InputWarning, match=doubt):
        read_events_table(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "start,end,type\n23:59:50,00:00:10,OA\n00:10:00,00:10:12,H\n",
        "start,duration,type\n00:10:00,12,H\n23:59:50,20,OA\n",
        "start,duration,type\n11:59:50 PM,20,OA\n12:10:00 AM,12,H\n",
        {
            "S": [
                ["start", "duration", "type"],
                [time(23, 59, 50), 20, "OA"],
                [time(0, 10), 12, "H"],
            ]
        },
    ],
)
def test_times_of_day_run_on_across_midnight(saved, text):
    assert spans(saved(text)) == [(86390, 86410), (87000, 87012)]
    assert read_events_table(saved(text)).clock == NO_CLOCK


def test_a_user_can_say_whether_clock_readings_are_times_of_day(saved):
    def clock(start, meaning):
        path = saved(f"start,duration,type\n{start},20,OA\n")
        return read_events_table(path, ReadOptions(units={"time": meaning})).clock

    assert clock("01:30:00", "clock") == NO_CLOCK
    assert clock("13:30:00", "elapsed") is None


@pytest.mark.parametrize(
    "text",
    [
        "start,duration,type\n2024-03-04T23:59:50,20,OA\n2024-03-05T00:10:00,12,H\n",
        "start,end,type\n4.3.2024 23:59:50,00:00:10,OA\n5.3.2024 00:10:00,00:10:12,H\n",
        "start,duration,type\n3/4/2024 11:59:50 PM,20,OA\n3/5/2024 12:10:00 AM,12,H\n",
        "date,start,duration,type\n2024-03-04,23:59:50,20,OA\n2024-03-05,00:10:00,12,H\n",
        f"start (days),duration,type\n{45355 + 86390 / 86400},20,OA\n{45356 + 1 / 144},12,H\n",
    ],
)
def test_dates_give_a_clock(saved, text):
    assert spans(saved(text)) == [(86390, 86410), (87000, 87012)]
    assert read_events_table(saved(text)).clock == datetime(2024, 3, 4)


def test_a_change_to_winter_time_keeps_true_intervals(saved):
    rows = "2024-10-27T02:50:00+02:00,20,OA\n2024-10-27T02:10:00+01:00,20,OA\n"
    found = read_events_table(saved(f"start,duration,type\n{rows}"))
    assert found.events[1].start - found.events[0].start == 1200
    assert found.clock == datetime(2024, 10, 26, 22, tzinfo=UTC)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("start,end,type\n90000,105000,OA\n", "last 1.5e\\+04 s.*--unit time="),
        ("start,end,type\n1.5,1.75,OA\n", "last 0.25 s.*--unit time="),
        ("start (min),duration,type\n1.5,1.25,OA\n", "--unit duration="),
        ("start,duration,type\n45355.84,20,OA\n45355.88,20,OA\n", "apart.*--unit start="),
        ("start,duration,type\n03/04/2024 23:00:00,20,OA\n", "date=dmy"),
        ("start,duration,type\n23:10,20,OA\n23:50,20,OA\n00:20,20,OA\n", "hours and minutes"),
        ("start,duration,type\n40:10.0,20,OA\n58:50.0,20,OA\n03:20.0,20,OA\n", "hours may be"),
        ("start,end,type\n9,25,OA\nstart,duration,type\n30,40,H\n", "rows 1, 3"),
        ("offset,duration,type\n90,15,OA\n", "no header"),
        ("start,end,type\n90,15,OA\n", "row 2.*before the start"),
        ("start,duration,type\n90,-15,OA\n", "negative"),
        ("start,end,duration,type\n90,105,40,OA\n", "not the time from start to end"),
        ("start,end,type\n,105,OA\n200,215,OA\n", "row 2.*needs a time"),
        ("start,end,type\n90,105,OA\n2oo,215,OA\n", "row 3.*not a number"),
        ("start,end,type\n90,105,OA\n200,215\n", "row 3.*needs one"),
        ("start,end,type\n90,105,OA\n95,110,OA\n1e12,1e12,OA\n", "row 4.*31 days"),
        ("start,end,type\n90,105,OA\n95,110,OA\n200,1e12,OA\n", "row 4.*31 days"),
        ("onset,type\n" + "".join(f"{i}00000,OA\n" for i in range(1, 50)), "--unit start="),
        ("record,start,end,type\na,90,105,OA\nb,90,105,OA\n", "2 records"),
        ("DateTime,Session,Event,Data/Duration\n2024-03-04T23:00:00,1,Apnea,12\n", "OSCAR"),
    ],
)
def test_two_readings_or_none_are_refused_with_the_cause(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_events_table(saved(text))


def test_a_table_may_join_more_nights_than_a_recording_may_last(saved):
    rows = "".join(f"{night * 86400},{night * 86400 + 15},OA\n" for night in range(40))
    assert len(spans(saved(f"start,end,type\n{rows}"))) == 40


def test_one_flag_gives_the_unit_of_all_times(saved):
    assert spans(saved("start,duration,type\n90000,15000,OA\n"), time="ms") == [(90, 105)]


def test_the_order_of_a_date_can_be_given(saved):
    path = saved("start,duration,type\n03/04/2024 23:00:00,20,OA\n")
    assert read_events_table(path, ReadOptions(units={"date": "mdy"})).clock == datetime(2024, 3, 4)


def test_an_accent_typed_in_two_ways_names_one_record(saved):
    text = "record,start,end,type\ncaf\u00e9,10,25,OA\ncafe\u0301,40,55,OA\n"
    assert list(read_events_by_record(saved(text))) == ["caf\u00e9"]


def written(header, rows):
    stream = io.StringIO()
    write_csv(stream, header, rows)
    return stream.getvalue()


@pytest.mark.parametrize(
    ("value", "cell"),
    [
        ("=1+1", "'=1+1"),
        ("@SUM(A1)", "'@SUM(A1)"),
        ("-2+3", "'-2+3"),
        ("\t+A1", "'\t'+A1"),
        ("a;=B1", "a;'=B1"),
        ("a\r=B1", '"a\n\'=B1"'),
        ("a\rb", '"a\nb"'),
        (-2.5, "-2.5"),
        (np.float64(0.1), "0.1"),
        (float("nan"), ""),
        (None, ""),
    ],
)
def test_written_text_cannot_run_as_a_formula(value, cell):
    assert written(["a", "b"], [[value, 1]]) == f"a,b\n{cell},1\n"


NAMES = st.text("=+-@'\";,|#\t a1./é", min_size=1, max_size=8).filter(lambda s: s == s.strip())


@given(st.lists(NAMES | st.sampled_from(["007", "max", "NA", "start"]), min_size=1, unique=True))
def test_our_own_output_reads_back_whatever_the_records_are_called(tmp_path_factory, names):
    rows = [(name, 0.25, 0.5, "apnea", None) for name in names]
    rows += [(name, 60.0, 25000.0, "central", -0.5) for name in names]
    path = tmp_path_factory.getbasetemp() / "detected.csv"
    path.write_text(written(OWN_HEADER, rows), encoding="utf-8")
    expected = (Event(0.25, 0.5), Event(60, 25000, "central", -0.5))
    found = read_events_by_record(path)
    assert {name: each.events for name, each in found.items()} == dict.fromkeys(names, expected)


@pytest.mark.parametrize("names", ["event,type", "class,type", "type,subtype"])
def test_a_class_and_a_subtype_are_combined(saved, names):
    rows = "10,25,Hypopnea,Obstructive\n40,55,Apnea,Central\n70,85,Apnea,\n99,120,RERA,\n"
    found = read_events_table(saved(f"start,end,{names}\n{rows}"))
    assert [event.type for event in found.events] == ["hypopnea", "central", "apnea", "rera"]


def test_a_class_under_an_unknown_header_is_not_passed_over(saved):
    with pytest.raises(InputError, match="2 columns that could be type"):
        read_events_table(saved("start,end,what,type\n10,25,Hypopnea,Obstructive\n"))


def test_the_stage_in_which_an_event_lies_is_not_its_type(saved):
    found = read_events_table(saved("start,end,stage,what\n10,25,N2,Hypopnea\n"))
    assert found.events == (Event(10, 25, "hypopnea"),)


@pytest.mark.parametrize("row", ["~300,,Apnea", "about 300,ten,Hypopnea"])
def test_a_last_event_whose_time_cannot_be_read_is_not_taken_for_a_note(saved, row):
    head = "start,duration,type\n100,10,Apnea\n"
    with pytest.raises(InputError, match="row 3: start is"):
        spans(saved(head + row))
    assert spans(saved(head + "Total,,Apnea")) == [(100, 110)]


@pytest.mark.parametrize(
    ("name", "head", "onsets"),
    [
        ("p1.csv", "", [f"1970-01-01 00:0{time}.000" for time in ("1:40", "2:50", "6:40")]),
        ("p1.csv", "", ["2024-03-02 23:58:40", "2024-03-02 23:59:50", "2024-03-03 00:03:40"]),
        ("p1.txt", "# MNE-Annotations\n# ", [100.0, 170.0, 400.0]),
        ("p1.txt", "# MNE-Annotations\n# orig_time : 2024-03-02 23:57:00\n# ", [100, 170, 400]),
    ],
)
def test_mne_is_read_with_and_without_an_origin(beside, name, head, onsets):
    rows = [f"{at},{b - a}.0,{kind} apnea" for at, (a, b, kind) in zip(onsets, THREE, strict=True)]
    text = "\n".join([f"{head}onset,duration,description", *rows])
    assert rows_of(beside({name: text}).truth) == THREE


TABLE = "type,start,duration\nObstructive Apnea,100,20\nCentral Apnea,250,15\nHypopnea,400,25\n"


def starts(tmp_path, text):
    return [event.start for event in read_annotations(put(tmp_path / "a.csv", text)).events]


@pytest.mark.parametrize(
    "footer",
    [
        "Apnea,1",
        "Apnea,2\nHypopnea,1\nTotal,3",
        "\nApnea,12.5\nHypopnea,6.1",
        "Summary\nApnea,2,35\nHypopnea,1,25\nRERA,0,0",
        "\nType,Count,Index\nObstructive Apnea,1,6.0\nHypopnea,1,6.0",
    ],
)
def test_a_summary_below_the_events_is_not_read(tmp_path, footer):
    with pytest.warns(InputWarning, match="look like notes or a summary"):
        assert starts(tmp_path, TABLE + footer) == [100, 250, 400]


@pytest.mark.parametrize(
    ("row", "start"),
    [("Apnea,2,20", 2), ("\nApnea,30,20", 30), ("Hypopnea,30,", 30), ("\nApnea,500,", 500)],
)
def test_a_last_event_that_is_out_of_order_or_has_no_length_is_read(tmp_path, row, start):
    assert starts(tmp_path, TABLE + row) == sorted([start, 100, 250, 400])


def test_a_column_of_rejections_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="'Deleted', which is not read"):
        starts(tmp_path, "type,start,duration,Deleted\nApnea,100,20,1\n")


def test_numbers_for_labels_are_not_a_night_without_events(tmp_path):
    write_night(tmp_path / "a.edf")
    put(tmp_path / "a.csv", "type,start,duration\n1,100,20\n2,250,15\n")
    with pytest.raises(InputError, match=r"none of its 2 rows was understood.*--label 1=apnea"):
        apneabench.score("aasm", tmp_path)
    result = apneabench.score("aasm", tmp_path, labels={"1": "ignore", "2": "apnea"})
    assert result.to_dict()["detectors"]["aasm"]["events"]["apnea"]["fn"] == 1


def test_named_columns_win_over_guessed_ones(saved):
    rows = (f"{30 * i}\t30\t{300 * i + 1}\t0\t{int(2 <= i < 16)}\n" for i in range(20))
    path = saved(f"onset\tduration\tbegsample\tend\tstage_hum\n{''.join(rows)}")
    columns = {"start": "onset", "duration": "duration", "type": "stage_hum"}
    with pytest.warns(InputWarning, match="'end', which looks like a time"):
        assert read_annotations(path, ReadOptions(columns=columns)).sleep.tolist() == [[60, 480]]
    path = saved(path.read_text().replace("\tend\t", "\toffset\t"))
    assert read_annotations(path).sleep.tolist() == [[60, 480]]


@pytest.mark.parametrize(
    ("header", "cell", "what"),
    [
        ("Participant", "P01", "person"),
        ("PID", "P01", "person"),
        ("subject_id", "7", "person"),
        ("Date", "2024-03-16", "date"),
        ("Aufnahmedatum", "16.03.2024", "date"),
        ("Giorno", "16/03/2024", "date"),
        ("Wall time", "22:01:40", "time"),
        ("Ora", "22:01:40", "time"),
    ],
)
def test_an_unused_column_of_dates_times_or_people_is_named(saved, header, cell, what):
    with pytest.warns(InputWarning, match=f"'{header}', which looks like a {what} and is not used"):
        read_events_table(saved(f"start,duration,type,{header}\n100,20,OA,{cell}\n"))


def test_the_flag_for_an_unused_column_of_people_tells_their_rows_apart(saved):
    path = saved("id,PID,start,duration,type,Updated\n1,a,100,20,OA,no\n2,b,100,20,OA,no\n")
    with pytest.warns(InputWarning, match='--column record="PID"'):
        read_events_by_record(path)
    assert list(read_events_by_record(path, ReadOptions(columns={"record": "PID"}))) == ["a", "b"]


def test_an_event_above_the_header_is_reported(saved):
    with pytest.warns(InputWarning, match="first is row 1"):
        read_events_table(saved("40,55,Hypopnea\nstart,end,type\n100,120,OA\n"))


@pytest.mark.parametrize(
    ("text", "units"),
    [
        ("start,end,type,alarm\n90,105,OA,101.5\n600,630,H,\n", {}),
        ("end,duration,type,Alarm time\n105,15,OA,101.5\n630,30,H,NA\n", {}),
        ("start (ms),end,type,alarm\n90000,105000,OA,101500\n600000,630000,H,\n", {}),
        ("start,end,type,alarm\n90000,105000,OA,101500\n600000,630000,H,\n", {"time": "ms"}),
        ("start,duration,type,alarm\n23:59:55,15,OA,00:00:06.5\n00:10:00,30,H,\n", {}),
        ("start,type,alarm\n2024-03-04 23:59:55,OA,00:00:06.5\n2024-03-05 00:10:00,H,-\n", {}),
    ],
)
def test_an_alarm_has_the_forms_of_an_onset_and_may_be_missing(saved, text, units):
    first, second = read_events_table(saved(text), ReadOptions(units=units)).events
    assert (first.alarm - first.start, second.alarm) == (11.5, None)


def test_a_column_of_yes_and_no_holds_no_alarm_times(saved):
    with pytest.warns(InputWarning, match="holds no times"):
        assert (
            read_events_table(saved("start,end,type,alarm\n90,105,OA,1\n")).events[0].alarm is None
        )


def test_alarms_move_with_their_events_and_are_written_back(beside, tmp_path):
    case = beside({"p1.csv": "start,duration,type,alarm\n23:58:40,20,OA,23:58:51\n"})
    write_case(case, tmp_path / "out", "csv")
    assert read_annotations(tmp_path / "out/p1.events.csv").events[0].alarm == 111


@pytest.mark.parametrize("day", ["20240316", '"Saturday, March 16, 2024"', "Sa 16.03.2024"])
def test_a_column_of_dates_may_have_weekdays_or_only_digits(saved, day):
    found = read_events_table(saved(f"date,start,duration,type\n{day},22:01:40,20,OA\n"))
    assert (found.clock, found.events[0].start) == (datetime(2024, 3, 16), 79300)


def test_a_person_beside_the_record_is_named(saved):
    with pytest.warns(InputWarning, match="'person', which looks like a person.*of a manifest"):
        read_events_table(saved("record,person,start,end,type\nn,P1,100,120,OA\n"))


def test_the_rows_of_several_scorers_in_one_table_are_pointed_out(saved):
    text = "Scorer,start,end,type\nA,100,120,OA\nB,101,121,OA\n"
    with pytest.warns(InputWarning, match=r"several scorers \(A, B\).*--scorer"):
        read_events_table(saved(text))
    assert len(read_events_table(saved(text.replace("B,", "A,"))).events) == 2


@pytest.mark.parametrize("cells", [("n/a", "n/a", "n/a"), ("1.5", "0.8", "n/a")])
def test_a_column_of_short_lengths_is_not_taken_for_times(saved, cells):
    rows = "".join(f"{100 * i},20,OA,{cell}\n" for i, cell in enumerate(cells))
    assert len(read_events_table(saved(f"onset,duration,type,response_time\n{rows}")).events) == 3


def test_stages_need_no_duration(saved):
    path = saved("Epoch,Time,Stage\n1,0,W\n2,30,N2\n3,60,N2\n4,90,W\n")
    assert read_annotations(path).sleep.tolist() == [[30, 90]]


def test_starts_within_each_epoch_are_refused_and_the_advice_works(tmp_path):
    path, rows = tmp_path / "events.csv", [(4, 10), (9, 10), (14, 12)]

    def read(start):
        lines = "".join(f"{epoch},{start(epoch, at)},20,apnea\n" for epoch, at in rows)
        path.write_text(f"Epoch,Onset,Duration,Type\n{lines}")
        return [event.start for event in read_events_table(path).events]

    with pytest.raises(InputError, match="start of each epoch"):
        read(lambda epoch, at: at)
    assert read(lambda epoch, at: 30 * (epoch - 1) + at) == [100, 250, 402]
