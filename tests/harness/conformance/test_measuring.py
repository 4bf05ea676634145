import json
import shlex
import sys
from dataclasses import replace

import pytest

from apneabench import check, load_detector
from apneabench.candidates.protocol import Declaration
from apneabench.conformance.measuring import QUANTITIES, DataSheet
from apneabench.conformance.under_test import DetectorUnderTest
from tests.harness.conformance.known_detectors import (
    ByBreath,
    ByHilbert,
    ByPlainRms,
    ByRange,
    ByRms,
    dip_counter,
)

#: The promised accuracy: 2 points of reduction, 1.5 s, and 0.6 points of SpO2.
WITHIN = {"%": 0.02, "s": 1.5, "points": 0.6}


def sheet(detector, kind="flow", **options):
    return DataSheet(DetectorUnderTest(detector, Declaration(kind=kind), timeout=None, **options))


def assert_near(measured, **known):
    wanted = {
        name: value if value is None else pytest.approx(value, abs=WITHIN[QUANTITIES[name].unit])
        for name, value in known.items()
    }
    assert {name: measured[name].value for name in known} == wanted


@pytest.mark.parametrize(
    "known",
    [
        # apnea, hypopnea, their shortest lengths, gap, dip, onset, end
        ByBreath(0.8, 0.4, 14, 18, 7, 4.5),
        ByBreath(0.6, 0.5, 45, 35, 25, 9, -6, 8),
        ByBreath(0.96, 0.12, 5, 7, 2, 1, 12, 12),
        ByBreath(0.5, 0.25, 36, 8, 4, 2),
        ByRms(0.85, 0.35, 12, 15, 4, 3, 3, -3),
        ByRms(0.93, 0.55, 20, 8, 10, 6, window=3),
        ByRange(0.75, 0.2, 8, 25, 5, 2.5, window=5),
        ByRange(0.7, None, 20, gap=12, dip=2, window=6),
        ByHilbert(0.7, 0.35, 16, 12, 0, 5),
    ],
    ids=repr,
)
def test_the_limits_of_detectors_of_other_designs_are_recovered(known):
    assert_near(
        sheet(known),
        apnea_reduction=known.apnea,
        hypopnea_reduction=known.hypopnea,
        apnea_duration=known.shortest_apnea,
        hypopnea_duration=known.hypopnea and known.shortest_hypopnea,
        merge_gap=known.gap or None,
        desaturation=known.dip,
        onset_bias=known.onset,
        end_bias=known.end,
    )


def test_hidden_settings_of_the_reference_are_recovered():
    same = {"apnea_reduction": 0.82, "hypopnea_reduction": 0.45, "desaturation": 5, "merge_gap": 8}
    measured = sheet("aasm", settings={**same, "min_duration": 14})
    assert_near(measured, **same, apnea_duration=14, hypopnea_duration=14, onset_bias=0, end_bias=0)


def test_a_window_that_is_not_credited_shows_as_late_onsets_and_early_ends():
    """Only a window that lies wholly in a pause is quiet, so each edge loses half a window."""
    measured = sheet(ByPlainRms(apnea=0.95, window=6))
    assert_near(measured, apnea_duration=16, onset_bias=3, end_bias=-3)


def test_a_window_that_ripples_at_some_rates_widens_the_range_and_keeps_the_value():
    limit = sheet(ByPlainRms(0.8, 0.4, gap=7, window=3))["hypopnea_reduction"]
    assert limit.value == pytest.approx(0.4, abs=0.005)
    assert limit.low < 0.36


def test_a_limit_that_the_detector_lacks_has_a_reason_and_no_value():
    measured = sheet(ByBreath(shortest_apnea=0))
    reasons = {
        "apnea_duration": "no shortest apnea",
        "merge_gap": "does not merge",
        "desaturation": "needs no desaturation",
    }
    for name, reason in reasons.items():
        assert measured[name].value is None
        assert reason in measured[name].reason


def test_a_response_that_is_not_monotonic_is_said_to_be():
    def up_to_a_minute(recording):
        return [(a, b, kind) for a, b, kind in ByBreath()(recording) if b - a < 65]

    measured = sheet(up_to_a_minute)
    assert_near(measured, apnea_duration=10)
    assert not measured["apnea_duration"].monotonic
    assert "not monotonic: it reports none at 75 s, 90 s, 120 s" in measured["apnea_duration"].note
    assert measured["apnea_reduction"].monotonic


def test_a_detector_that_wants_flat_breaths_gets_them():
    limit = sheet("resmed")["hypopnea_reduction"]
    assert limit.value == pytest.approx(0.5, abs=0.02)
    assert "flattened" in limit.note


@pytest.mark.parametrize(
    ("detector", "reason"),
    [(lambda recording: [], "reports no"), (lambda recording: 1 / 0, "ZeroDivisionError")],
)
def test_a_useless_detector_gets_no_numbers(detector, reason):
    measured = sheet(detector)
    assert all(measured[name].value is None for name in QUANTITIES)
    assert reason in measured["apnea_reduction"].reason


@pytest.mark.parametrize(
    ("detector", "points"), [("odi4", 4), (dip_counter(1.5), 1.5), (dip_counter(7, seconds=25), 7)]
)
def test_the_dip_of_an_oximetry_detector_is_recovered(detector, points):
    assert_near(sheet(detector, "oximetry"), desaturation=points, apnea_reduction=None)


def test_an_oximeter_that_rounds_to_whole_points_is_within_the_accuracy():
    def rounding(recording):
        spo2 = replace(recording.spo2, samples=recording.spo2.samples.round())
        return load_detector("odi3")(replace(recording, spo2=spo2))

    assert_near(sheet(rounding, "oximetry"), desaturation=3)


def test_a_program_is_measured_through_its_file(cli, tmp_path):
    (tmp_path / "dips.py").write_text(
        "import csv, sys\n"
        "rows = [(float(t), float(x)) for t, x in list(csv.reader(open(sys.argv[1])))[1:]]\n"
        "print('start,end,type')\n"
        "for (_, before), (time, now) in zip(rows, rows[1:]):\n"
        "    if now <= rows[0][1] - 5 < before: print(f'{time},{time + 10},apnea')\n"
    )
    program = f"cmd:{shlex.join([sys.executable, '-S', str(tmp_path / 'dips.py')])} {{input.csv}}"
    ran = cli("check", program, "--kind=oximetry", "--only=valid-output", "--measure", "--json")
    measured = json.loads(ran.out)["detectors"][program]["measured"]
    dip = measured["desaturation"]
    assert list(measured) == list(QUANTITIES)
    assert dip["low"] <= dip["value"] <= dip["high"]
    assert dip["value"] == pytest.approx(5, abs=0.1)
    assert measured["merge_gap"]["value"] is None


@pytest.mark.parametrize(
    ("settings", "name", "quote"),
    [
        ({"apnea_reduction": 0.75}, "apnea-reduction", "from a reduction of 75%; the rule is 90%."),
        (
            {"desaturation": 4},
            "hypopnea-dip",
            "a desaturation of 4.0 points; the rule is 3 points.",
        ),
    ],
)
def test_a_failed_limit_quotes_the_measured_value_without_being_asked(settings, name, quote):
    result = check("aasm", settings=settings, hypopnea_rule="aasm", only=name, timeout=None)
    assert quote in str(result)
    assert "measured" not in result.to_dict()


def test_the_sheet_is_printed_beside_the_aasm_values():
    result = check(ByBreath(apnea=0.75), kind="flow", only="rera", measure=True, timeout=None)
    (row,) = (line for line in str(result).splitlines() if "reduction for an apnea" in line)
    value, low, _, high, rule = row.replace("%", "").split()[-5:]
    assert [float(x) for x in (value, low, high, rule)] == pytest.approx([75, 75, 75, 90], abs=0.3)
