from datetime import datetime, time, timedelta

import pytest

from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.tables.breaths import read_breaths_table
from apneabench.recordings.formats.tables.recognising import table_kind
from tests.recordings.builders import only_case, put

TIMES, VE = [0, 3, 6, 63], [20.5, 31, 28.25, 40]


def assert_reads(path, times=TIMES):
    assert table_kind(path) == "breaths"
    found = read_breaths_table(path)
    assert found.times.tolist() == pytest.approx(times, abs=1e-9)
    assert found.ve.tolist() == pytest.approx(VE)


def lines(template, times):
    return "".join(template.format(t, ve) + "\n" for t, ve in zip(times, VE, strict=True))


@pytest.mark.parametrize(
    ("header", "times"),
    [
        ("t (ms)", [0, 3000, 6000, 63000]),
        ("time_min", [0, 0.05, 0.1, 1.05]),
        ("Time [s]", TIMES),
        ("Zeit", ["00:00", "00:03", "00:06", "01:03"]),
        ("time", ["0:00:00", "0:00:03", "0:00:06.0", "0:01:03"]),
        ("time", ["0 s", "3 s", "6 s", "63 s"]),
        ("time", [f"0 days 00:0{t // 60}:{t % 60:02}" for t in TIMES]),
        ("time", [t / 86400 for t in TIMES]),
        ("time", [45355.5 + t / 86400 for t in TIMES]),
        ("time", ["23:59:55", "23:59:58", "00:00:01", "00:00:58"]),
        ("time", ["11:59:55 AM", "11:59:58 AM", "12:00:01 PM", "12:00:58 PM"]),
        ("time", [datetime(2024, 12, 31, 23, 59, 55) + timedelta(seconds=t) for t in TIMES]),
        ("time", [f"03/04/2024 10:0{t // 60}:{t % 60:02}" for t in TIMES]),
    ],
)
def test_times_in_any_form_become_seconds(saved, header, times):
    assert_reads(saved(f"{header},VE\n" + lines("{},{}", times)))


def test_minutes_that_a_spreadsheet_saved_without_hours_run_on(saved):
    rows = "".join(f"{t // 60 % 60:02}:{t % 60:02}.0,30\n" for t in range(3570, 3630, 2))
    assert read_breaths_table(saved(f"t,VE\n{rows}")).times.tolist() == list(range(3570, 3630, 2))


@pytest.mark.parametrize(
    ("unit", "times"),
    [
        ("hh:mm:ss", ["00:00:00", "00:00:03", "00:00:06", "00:01:03"]),
        ("s", [time(0, t // 60, t % 60) for t in TIMES]),
        ("s", [timedelta(seconds=t) for t in TIMES]),
        ("s", [t / 86400 for t in TIMES]),
        ("s", TIMES),
    ],
)
def test_cosmed_has_details_beside_the_data_and_further_sheets(saved, unit, times):
    details = [["Sex", "M"], ["Age", 31], ["Test Time", "10:15"], ["Max", 190]]
    data = [
        ["ID", 7, None, "t", "Rf", "VE", "VE/VO2", "SpO2", "RR", "Phase time"],
        ["Name", "A", None, unit, "1/min", "L/min", "---", "%", "ms", "s"],
        ["Height", 180],
        *(
            [*d, None, t, 20, ve, 25, 98, 800, 1]
            for d, t, ve in zip(details, times, VE, strict=True)
        ),
        ["Notes", "none"],
    ]
    results = [["Parameter", "Unit", "Max"], ["t", "s", 63], ["VE", "L/min", 40]]
    assert_reads(saved({"Ergebnisse": results, "Daten": data}))


def test_cortex_has_many_rows_above_and_commas_in_its_times(saved):
    times = ["00:00:04,8", "0:00:07,900", "00:00:10,9", "00:01:03,0"]
    rows = [
        *([f"Detail {i}", i] for i in range(120)),
        ["Start Time", "10:15", "Duration", "0:20:00"],
        ["t", "Phase", "V'E/V'O2", "V'E (BTPS)", "V'E (STPD)"],
        ["h:mm:ss,ms", None, None, "L/min", "L/min"],
        *([t, "Rest", 30, ve, 1] for t, ve in zip(times, VE, strict=True)),
    ]
    assert_reads(saved({"Sheet": rows}), [4.8, 7.9, 10.9, 63])


@pytest.mark.parametrize("name", ["Tid", "Zeit", "Temps", "Tiempo", "Czas", "Время"])
def test_vyntus_has_local_names_and_clock_times_under_minutes(saved, name):
    head = f"ID:\t12\n\n{name}\tLast\tV'E\tBF\nmin\tW\tL/min\t1/min\nRuhe\n"
    body = lines(" {}\t-\t{}\t17.8", ["00:00", "00:03", "00:06", "01:03"])
    assert_reads(saved(head + body.replace(".", ","), "utf-16"))


def test_tymewear_gives_the_breath_table_and_not_the_one_beside_it(saved):
    head = (
        "Start Time,10:14:50,,Avg VE,60\n,,,,\n"
        "Time,VE,,Breath by breath time,VE breath by breath,VE breath by breath smoothed\n"
        "sec,volume/min,,sec,volume/min,volume/min\n"
    )
    assert_reads(saved(head + lines("1,9,,{},{},9", TIMES) + "2,9,,,,\n3,9,,,,\n"))


def test_parvo_has_three_header_rows_a_rule_and_notes(saved):
    head = (
        '"Exercise Lab"\n"Name","A"\n"Age", 31,"yrs"\n"Base Values for Sampling"\n\n'
        '"TIME    ","VO2   ","VE    ","VE    ","VE/   ","VE    ","RR   "\n'
        '"        ","STPD  ","STPD  ","BTPS  ","VO2   ","VCO2  ","     "\n'
        '"min     ","L/min ","L/min ","L/min ","BTPS  ","BTPS  ","BPM  "\n'
        '"----------"\n'
    )
    notes = '\n"Max VO2 ", 4.1,"L/min", 55.2,"ml/kg/min"\n\n"Events"\n 0.5,"Start Exercise"\n'
    body = lines("  {:.6f},  0.5, 9,  {}, 25, 30, 18", [0, 0.05, 0.1, 1.05])
    assert_reads(saved(head + body + notes))


def test_pnoe_has_semicolons_and_units_in_its_names(saved):
    assert_reads(saved("T(sec);PHASE;VE(l/min);VE/VO2;\n" + lines("{};;{};25;", TIMES)))


def test_ventilation_is_converted_to_litres_a_minute(saved):
    assert read_breaths_table(saved("t,VE (L/s)\n1,0.5\n")).ve.tolist() == [30]
    assert read_breaths_table(saved("t,VE\ns,mL/min\n1,30000\n")).ve.tolist() == [30]


def test_columns_and_units_can_be_named(saved):
    options = ReadOptions(columns={"time": "a", "ve": "b"}, units={"time": "min"})
    found = read_breaths_table(saved("a,b,VE\n0.5,20,1\n1,30,1\n"), options)
    assert (found.times.tolist(), found.ve.tolist()) == ([30, 60], [20, 30])


@pytest.mark.parametrize("step", [2000, 2 / 60, 2 / 3600])
def test_bare_times_that_cannot_be_seconds_are_refused(saved, step):
    with pytest.raises(InputError, match="--unit time=UNIT"):
        read_breaths_table(saved("time,ve\n" + "".join(f"{i * step},30\n" for i in range(20))))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("t,VE\n1,30000\n3,31000\n", "--unit ve=UNIT"),
        ("t,VE (%)\n1,30\n", "not a known unit"),
        ("t (beats),VE\n1,30\n", "not a known unit"),
        ("t,VE\n1,\n3,NA\n", "no breath with both"),
        ({"S": [["t", "VE"], [time(0, 0, 1), 30], [time(0, 0, 3), 30], [5, 30]]}, "row 4.*alike"),
        ("t,VE\nmin,L/min\n00:56:00,30\n01:00:00,30\n", "minutes into hours"),
        ("t (mm:ss),VE\n00:56:00,30\n01:00:00,30\n", "minutes into hours"),
    ],
)
def test_doubtful_columns_are_refused(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        read_breaths_table(saved(text))


def test_breaths_without_a_time_or_a_value_are_dropped_and_counted(saved):
    with pytest.warns(InputWarning, match="dropped 3 of 5"):
        found = read_breaths_table(saved("t,VE\n,20\n4,31\n6,#N/A\n2,28\n8,\n"))
    assert (found.times.tolist(), found.ve.tolist()) == ([2, 4], [28, 31])


@pytest.mark.parametrize("layout", ["{summary}\n{data}", "{data}\n{summary}"])
def test_a_summary_with_its_own_header_is_not_mixed_into_the_breaths(saved, layout):
    data = "t,VE,HR\n" + "".join(f"{2 * i},30,90\n" for i in range(40))
    with pytest.warns(InputWarning, match="the longest"):
        found = read_breaths_table(saved(layout.format(data=data, summary="VE,Time\n55,41\n")))
    assert found.ve.tolist() == [30] * 40


def test_a_second_test_in_one_file_is_reported(saved):
    test = "".join(f"{2 * i},30\n" for i in range(20))
    with pytest.warns(InputWarning, match="row 22.*starts again"):
        read_breaths_table(saved(f"t,VE\n{test}{test}"))


@pytest.mark.parametrize(("lowest", "kind"), [(1, "breaths"), (-1, "signal")])
def test_flow_beside_ventilation_is_a_signal_only_if_it_goes_below_zero(saved, lowest, kind):
    rows = "".join(f"{3 * i};30;{lowest + i % 3}\n" for i in range(20))
    assert table_kind(saved(f"T(sec);VE(l/min);Flow(l/s)\n{rows}")) == kind


ROWS = "3,30,1\n6,31,1\n"


@pytest.mark.parametrize(
    ("head", "condition"),
    [
        ("t,VE,VT\n,STPD,BTPS\ns,L/min,L\n", "STPD"),
        ("t,VE (ATPS),VT\n", "ATPS"),
        ("t,VE_atpd,VT\n", "ATPD"),
        ("t,VEstpd,VT\n", "STPD"),
        ("t,VE ATP (L/min),VT\n", "ATP"),
        ("t,VE [L/min STPD],VT\n", "STPD"),
        ("t,VE,VT\ns,L/min (NTPD),L\n", "NTPD"),
        (",STPD,BTPS\nt,VE,VT\n", "STPD"),
        ("Gas conditions:,STPD\n\nt,VE,VT\n", "STPD"),
        ("# V'E is reported at ATPS\nt,VE,VT\n", "ATPS"),
    ],
)
def test_another_condition_than_btps_is_named_and_the_values_are_kept(saved, head, condition):
    with pytest.warns(InputWarning, match=f"at {condition}, and not at BTPS"):
        assert read_breaths_table(saved(head + ROWS)).ve.tolist() == [30, 31]


@pytest.mark.parametrize(
    "head",
    [
        "t,VE,VO2\n,BTPS,STPD\n",
        "t,VE,VO2 (STPD)\n",
        "t,VE,VE ATPS\n",
        "VE at BTPS and VO2 at STPD\nt,VE,VO2\n",
        "Gas exchange at STPD\nt,VE,VO2\n",
        "Volume factor STPD to BTPS: 1.21\nt,VE,VO2\n",
    ],
)
def test_the_condition_of_something_else_needs_no_word(saved, head):
    assert read_breaths_table(saved(head + ROWS)).ve.tolist() == [30, 31]


def test_tymewears_live_export_has_unix_milliseconds_and_further_sections(tmp_path):
    rows = "".join(f"{i},{30 + i},{1700000000500 + 3000 * i}\n" for i in range(10))
    text = f"Info Section,,\ntype,0,\n,,\nid,pve,ts\n{rows},,\n"
    text += "Heart Rate Section,,\nID,0,1\nStrap,80,81\n"
    case = only_case(put(tmp_path / "live.csv", text), columns={"ve": "pve", "time": "ts"})
    assert case.recording.breaths.times.tolist() == list(range(0, 30, 3))
    assert case.recording.breaths.ve.tolist() == list(range(30, 40))


def test_a_further_time_is_named_unless_it_is_of_a_phase_or_another_table(saved):
    text = "t,VE,Phase time,,Air time\n" + lines("{},{},00:00:01,,00:00:02", TIMES)
    assert_reads(saved(text))
    with pytest.warns(InputWarning, match="'Wall time', which looks like a time"):
        assert_reads(saved(text.replace("Phase", "Wall")))
