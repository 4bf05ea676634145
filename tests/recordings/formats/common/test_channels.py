from pathlib import Path

import edfio
import numpy as np
import pytest

import apneabench as ab
from apneabench.recordings import InputError, InputWarning
from apneabench.recordings.formats.common.channels import choose_channels, role_of, to_signal
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.writing import write_case
from tests.recordings import builders
from tests.recordings.builders import Channel, only_case, put, steady, write_edf


def level(label, value, unit=""):
    return Channel(label, np.full((600, 1), value), unit)


def read(tmp_path, *channels, **options):
    return only_case(
        write_edf(tmp_path / "a.edf", [steady("Flow"), *channels]), **options
    ).recording


@pytest.mark.parametrize(
    ("role", "labels"),
    [
        ("flow", ["Resp nasal", "Resp oral", "Resp oro-nasal", "Débit", "Flujo"]),
        ("spo2", ["SaO2 finger", "SaO2 ear", "SpO2 B-B", "SaO2 SpO2", "Finger SpO2"]),
        ("thorax", ["Resp chest", "Resp thorax", "Tórax", "Inductance Thor"]),
        ("abdomen", ["Resp abdomen", "Bauch", "Abdomen band"]),
        ("ecg", ["ECG I", "ECG aVR", "ECG -aVR", "ECG V2R", "ECG V9", "ECG X", "ECG MLII"]),
        (None, ["Resp", "SpO2 status", "SaO2 pulse", "Temp finger", "EMG abdomen", "ECG rate"]),
    ],
)
def test_a_label_of_type_and_sensor_gives_the_role(role, labels):
    assert {label: role_of(label) for label in labels} == dict.fromkeys(labels, role)


@pytest.mark.parametrize(
    ("channel", "message"),
    [
        (level("SpO2", 0)._replace(limits=(0, 0)), "SpO2 channel 'SpO2' has no valid range"),
        (level("SpO2", 0), "'SpO2' has no value from 20 to 100%"),
        (level("Thorax", 7), "thorax channel 'Thorax' is flat"),
        (level("SpO2 Nonin", 9500), 'pass --channel spo2="SpO2 Nonin"'),
        (steady("Chest piezo"), 'pass --channel thorax="Chest piezo"'),
    ],
)
def test_a_channel_that_goes_unused_is_named(tmp_path, channel, message):
    with pytest.warns(InputWarning, match=message):
        assert set(read(tmp_path, channel).signals) == {"flow"}


def test_an_oximeters_other_channels_need_no_word(tmp_path):
    assert read(tmp_path, level("SpO2 status", 1), level("Position", 2)).signals.keys() == {"flow"}


def test_of_two_oximeters_the_first_is_used_unless_it_is_empty(tmp_path):
    with pytest.warns(InputWarning, match="SpO2 channels 'SaO2' and 'SpO2'. The first is used"):
        assert read(tmp_path, level("SaO2", 9100), level("SpO2", 9500)).spo2.samples[0] == 91
    with pytest.warns(InputWarning, match="'SaO2' has no value"):
        assert read(tmp_path, level("SaO2", 0), level("SpO2", 9500)).spo2.samples[0] == 95


def test_an_oximeter_that_is_mostly_off_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="for only 10% of its time"):
        read(tmp_path, Channel("SpO2", np.repeat([9500, 0], [60, 540]).reshape(600, 1)))


def test_a_pressure_in_an_unknown_unit_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="is in 'mV', which cannot be converted to cmH2O"):
        read(tmp_path, level("CPAP", 400, "mV"))


@pytest.mark.parametrize("scale", [0.01, 1, 10])
def test_saturation_in_any_scale_is_read_although_it_holds_an_error_code(scale):
    samples = to_signal("spo2", scale * np.array([96, 92, 127, 100]), 1, "").samples
    np.testing.assert_allclose(samples, [96, 92, np.nan, 100])


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [("SpO2", "", "has no value"), ("Abdomen", "", "is empty"), ("Oxygen", "95", "is not used")],
)
def test_a_column_that_goes_unused_is_named(tmp_path, column, cell, message):
    rows = "".join(f"{i / 10},{i % 7},{cell}\n" for i in range(100))
    with pytest.warns(InputWarning, match=f"'{column}' {message}"):
        case = only_case(put(tmp_path / "a.csv", f"time,flow,{column}\n{rows}"))
    assert set(case.recording.signals) == {"flow"}


def test_a_wfdb_signal_without_its_file_is_named(tmp_path, wfdb):
    put(tmp_path / "a.dat", np.arange(100, dtype="<i2").tobytes())
    lines = "a 2 10 100\na.dat 16 1 16 0 0 0 0 Flow\nb.dat 16 1 16 0 0 0 0 SpO2\n"
    with pytest.warns(InputWarning, match=r"'SpO2' lacks its file b\.dat"):
        only_case(put(tmp_path / "a.hea", lines))


RATE, SECONDS = 10, 60
TIMES = np.arange(RATE * SECONDS) / RATE
SAMPLES = Path(__file__).parents[2] / "samples" / "v2"


def wave(size):
    return size * np.sin(np.pi / 2 * TIMES)


def sizes(recording):
    return {role: round(np.nanmax(signal.samples)) for role, signal in recording.signals.items()}


def write(folder, suffix, labels):
    """The first channel has the size 1, the second 2, and so on."""
    waves = {label: wave(size) for size, label in enumerate(labels, 1)}
    path = folder / f"night.{suffix}"
    if suffix == "edf":
        edfio.Edf([edfio.EdfSignal(w, RATE, label=label) for label, w in waves.items()]).write(path)
    elif suffix == "csv":
        table, header = np.column_stack((TIMES, *waves.values())), ",".join(("time", *labels))
        np.savetxt(path, table, "%.4f", ",", header=header, comments="")
    else:
        lines = [f"night.dat 16 1000/NU 16 0 0 0 0 {label}\n" for label in labels]
        path.write_text(f"night {len(labels)} {RATE} {len(TIMES)}\n{''.join(lines)}")
        (1000 * np.column_stack(list(waves.values()))).astype("<i2").tofile(folder / "night.dat")
    return path


@pytest.mark.parametrize("suffix", ["edf", "csv", "hea"])
@pytest.mark.parametrize(
    ("labels", "named", "flow", "thermal", "nasal"),
    [
        (("Thermistor", "Nasal Pressure"), {}, 2, 1, 2),
        (("Flow", "Therm", "PTAF"), {}, 1, 2, 3),
        (("Airflow", "Cannula Flow"), {}, 2, 1, 2),
        (("Flow", "Therm"), {}, 1, 2, None),
        (("Resp Thermistor", "Resp nasal"), {}, 2, 1, 2),
        (("Thermal Airflow", "Flow Pressure"), {}, 2, 1, 2),
        (("Thermistor",), {}, 1, 1, None),
        (("Flow",), {"thermal": "Flow"}, 1, 1, None),
        (("Nasal Pressure",), {}, 1, None, None),
        (("Thermistor", "Nasal Pressure"), {"flow": "Thermistor"}, 1, None, None),
        (("Thermistor", "Nasal Pressure"), {"nasal_pressure": "Nasal Pressure"}, 2, 1, 2),
        (("Thermistor", "Aux"), {"nasal_pressure": "Aux"}, 1, 1, 2),
        (("Aux", "Other"), {"thermal": "Aux", "nasal_pressure": "Other"}, 2, 1, 2),
        (("Aux", "Other", "PTAF"), {"thermal": "Aux", "flow": "Other"}, 2, 1, None),
    ],
)
def test_each_airflow_channel_gets_its_role(tmp_path, suffix, labels, named, flow, thermal, nasal):
    (case,) = ab.load(write(tmp_path, suffix, labels), channels=named)
    expected = {"flow": flow, "thermal": thermal, "nasal_pressure": nasal}
    assert sizes(case.recording) == {role: size for role, size in expected.items() if size}


def three_channels():
    gappy = np.where((TIMES >= 20) & (TIMES < 30), np.nan, wave(3))
    signals = {"flow": wave(1), "thermal": wave(2), "nasal_pressure": gappy}
    recording = ab.Recording(**{role: ab.Signal(each, RATE) for role, each in signals.items()})
    return ab.Case("night", recording, (ab.Event(5, 17, "central"),))


def assert_whole(case):
    assert case.truth == three_channels().truth
    for role, signal in three_channels().recording.signals.items():
        read = case.recording.signals[role].samples
        assert read == pytest.approx(signal.samples, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize("format", ["edf", "wfdb", "csv"])
def test_both_sensors_are_written_as_version_2_and_read_back(tmp_path, format):
    files = write_case(three_channels(), tmp_path, format)
    assert '"version": 2' in files[-1].read_text()
    assert_whole(ab.load(files[0])[0])


@pytest.mark.parametrize("format", ["edf", "wfdb", "csv"])
def test_a_stored_case_of_version_2_opens(format):
    assert_whole(ab.load(SAMPLES / format)[0])


def test_cropping_keeps_both_sensors():
    part = three_channels().recording.crop(40, 50)
    assert sizes(part) == {"flow": 1, "thermal": 2, "nasal_pressure": 3}
    assert len(part.thermal.samples) == 10 * RATE


@pytest.mark.parametrize(
    "labels",
    [("Termopar", "Cánula nasal"), ("Termocoppia", "Flusso nasale"), ("Thermistor", "Flow Druck")],
)
def test_both_sensors_are_known_in_other_languages(tmp_path, labels):
    channels = [steady(label, value) for value, label in enumerate(labels, 1)]
    recording = only_case(builders.write_edf(tmp_path / "a.edf", channels)).recording
    first = recording.thermal.samples[0], recording.nasal_pressure.samples[0]
    assert first == pytest.approx((0.01, 0.02))


def test_a_second_sensor_of_unknown_label_is_pointed_out_with_a_flag_that_works(tmp_path):
    path = builders.write_edf(tmp_path / "a.edf", [steady("Thermistor", 1), steady("Nasal P", 2)])
    with pytest.warns(InputWarning, match='--channel nasal_pressure="Nasal P"'):
        only_case(path)
    recording = only_case(path, channels={"nasal_pressure": "Nasal P"}).recording
    assert {"thermal", "nasal_pressure"} <= recording.signals.keys()


def roles(path, **channels):
    signals = only_case(path, channels=channels).recording.signals
    return {role: round(signal.samples[0]) for role, signal in signals.items()}


def same_label(path, label, *transducers):
    channels = [steady(label, 100 * k, transducer=text) for k, text in enumerate(transducers, 1)]
    return write_edf(path / "night.edf", channels)


def test_channels_with_one_label_are_told_apart_by_their_transducers(tmp_path):
    path = same_label(tmp_path, "Flow Patient", "Thermistor", "Pressure")
    assert roles(path) == {"flow": 2, "nasal_pressure": 2, "thermal": 1}
    path = same_label(tmp_path, "Resp", "Abdominal belt", "Nasal cannula", "Chest belt")
    assert roles(path) == {"abdomen": 1, "flow": 2, "thorax": 3}


def test_the_advice_for_channels_that_nothing_tells_apart_works(tmp_path):
    path = same_label(tmp_path, "Flow", "", "")
    with pytest.warns(InputWarning, match='pass --channel flow="Flow #2"'):
        assert roles(path) == {"flow": 1}
    with pytest.warns(InputWarning, match="give its number: --channel flow=2"):
        assert roles(path, flow="Flow") == {"flow": 1}
    assert roles(path, flow="Flow #2") == roles(path, flow="2") == {"flow": 2}
    with pytest.raises(InputError, match="a number from 1 to 2"):
        roles(path, flow="3")


def test_a_label_that_is_a_number_wins_over_the_position(tmp_path):
    path = write_edf(tmp_path / "night.edf", [steady("2", 100), steady("1", 200)])
    assert roles(path, flow="1") == {"flow": 2}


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
