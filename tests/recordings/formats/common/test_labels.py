from pathlib import Path

import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.formats.common.channels import choose_channels, role_of, to_signal
from apneabench.recordings.formats.common.labels import event_type, sleep_stage
from apneabench.recordings.formats.common.options import ReadOptions

SPELLINGS = {
    "obstructive": ["Obstructive apnea|Obstructive Apnea", "SRO:ObstructiveApnea", "APNEA-O", "OA"],
    "central": ["Central Apnea", "ClearAirway", "APNEA-C", "Apnée centrale", "resp_centralapnea"],
    "mixed": ["Mixed apnoea", "APNEA-M"],
    "apnea": ["Apnea", "apnoea", "Unclassified apnea"],
    "hypopnea": ["Hypopnea|Hypopnea", "HYP-O", "Obstructive Hypopnea", "Hypopnea 3%", "Hipopnea"],
    "rera": ["RERA", "Respiratory effort related arousal|RERA"],
    None: ["Snore", "No apnea", "Apnea index", "Apnea?", "POSSIBLE", "PB EVENT", "Arousal", ""],
}


@pytest.mark.parametrize(("kind", "labels"), SPELLINGS.items())
def test_event_labels_are_known_in_their_usual_spellings(kind, labels):
    assert {label: event_type(label) for label in labels} == dict.fromkeys(labels, kind)


@pytest.mark.parametrize(
    ("stage", "labels"),
    [
        ("wake", ["Wake|0", "Sleep stage W", "SDO:WakeState"]),
        ("sleep", ["Stage 2 sleep|2", "REM sleep|5", "N3", "SDO:NonRapidEyeMovementSleep-N1"]),
        ("wake", ["Fase de vigilia", "Stade d'éveil", "Wachphase", "Wake (manual)", "Wake stage"]),
        ("sleep", ["N2 (auto)", "REM-Phase", "Sommeil lent N2", "Stage N2 - Dur: 30 sec."]),
        ("other", ["Unscored|9", "Sleep stage ?"]),
        (None, ["3", "Movement", "SpO2 desaturation"]),
    ],
)
def test_sleep_stages_are_known_in_their_usual_spellings(stage, labels):
    assert {label: sleep_stage(label) for label in labels} == dict.fromkeys(labels, stage)


def test_channels_that_only_resemble_a_role_have_none():
    assert [role_of(label) for label in ("FlowLim.2s", "EEG C3", "Pulse", "A")] == [None] * 4


def test_nasal_pressure_is_preferred_to_a_thermistor():
    labels = ["Thermistor", "SaO2", "Nasal Pressure", "THOR RES", "ABDO RES"]
    chosen = choose_channels(labels, ReadOptions(), Path("a.edf"))
    assert chosen == {
        "flow": 2,
        "spo2": 1,
        "thorax": 3,
        "abdomen": 4,
        "thermal": 0,
        "nasal_pressure": 2,
    }


def test_a_choice_between_equal_flow_channels_is_not_made_in_silence():
    with pytest.warns(InputWarning, match="--channel flow="):
        assert choose_channels(["Flow1", "Flow2"], ReadOptions(), Path("a.edf")) == {"flow": 0}


def test_a_misspelt_role_is_refused():
    with pytest.raises(InputError, match="Did you mean 'flow'"):
        choose_channels(["X"], ReadOptions(channels={"flwo": "X"}), Path("a.edf"))


@pytest.mark.parametrize(
    ("role", "unit", "value", "own_unit"),
    [
        ("flow", "L/s", 120, "L/min"),
        ("flow", "ml/s", 0.12, "L/min"),
        ("flow", "mV", 2, ""),
        ("pressure", "hPa", 2.0394, "cmH2O"),
        ("ecg", "\u00b5V", 0.002, "mV"),
    ],
)
def test_units_are_converted(role, unit, value, own_unit):
    signal = to_signal(role, [2.0], 1.0, unit)
    assert (signal.samples[0], signal.unit) == (pytest.approx(value, rel=1e-4), own_unit)


def test_what_no_oximeter_measures_is_missing():
    np.testing.assert_array_equal(
        to_signal("spo2", [0, 95, 127], 1.0, "%").samples, [np.nan, 95, np.nan]
    )
