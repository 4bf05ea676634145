import numpy as np
import pyedflib
import pytest

import apneabench
from apneabench.plots.nights import plot_night
from apneabench.recordings import InputError
from apneabench.synthesis import synthesize
from apneabench.synthetic import Scenario, generate

FORMATS = ("edf", "wfdb", "csv")
SHORT = ("--hours", 0.1)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def rows(events):
    return [(round(event.start, 1), round(event.end, 1), event.type) for event in events]


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("scenario", "count"), [("severe", 5), ("healthy", 0)])
def test_every_format_reads_back_with_its_truth(scenario, count, format, tmp_path):
    made = synthesize(scenario, tmp_path, hours=0.1, format=format).cases[0]
    (read,) = apneabench.load(tmp_path)
    assert len(read.truth) == count
    assert rows(read.truth) == rows(made.truth)
    assert read.recording.beats.times == pytest.approx(made.recording.beats.times)
    assert read.recording.arousals == pytest.approx(made.recording.arousals, abs=0.01)
    for role, signal in made.recording.signals.items():
        assert read.recording.signals[role].samples == pytest.approx(signal.samples, abs=0.02)


@pytest.mark.parametrize("scenario", ["severe", "healthy"])
def test_pyedflib_reads_the_edf(scenario, tmp_path):
    made = synthesize(scenario, tmp_path, hours=0.1, settings={"channels": "flow"})
    case = made.cases[0]
    with pyedflib.EdfReader(str(made.paths[0])) as file:
        assert file.readSignal(0) == pytest.approx(case.recording.flow.samples, abs=0.02)
        onsets, durations, _ = file.readAnnotations()
    assert onsets[durations > 0] == pytest.approx([event.start for event in case.truth])


@pytest.mark.filterwarnings("ignore::DeprecationWarning:wfdb")  # Of its own use of pandas.
@pytest.mark.parametrize("scenario", ["severe", "healthy"])
def test_wfdb_reads_the_record(scenario, tmp_path):
    import wfdb

    made = synthesize(
        scenario, tmp_path, hours=0.1, format="wfdb", settings={"channels": "ecg,beats"}
    )
    record, night = str(made.paths[0].with_suffix("")), made.cases[0].recording
    assert wfdb.rdrecord(record).p_signal[:, 0] == pytest.approx(night.ecg.samples, abs=0.002)
    assert wfdb.rdann(record, "qrs").sample / 100 == pytest.approx(night.beats.times)


@pytest.mark.parametrize("format", FORMATS)
def test_the_saved_scenario_gives_the_same_bytes_again(format, cli, tmp_path):
    first, again = tmp_path / "first", tmp_path / "again"
    assert cli("synth", "severe", "-o", first, "--seed", 3, "--format", format, *SHORT).status == 0
    assert cli("synth", first / "severe-003.toml", "-o", again, "--format", format).status == 0
    assert contents(first) == contents(again)


def test_a_cohort_is_different_people_with_consecutive_seeds(cli, tmp_path):
    ran = cli("synth", "cpap", "-o", tmp_path, "--nights", 3, "--seed", 8, *SHORT)
    assert ran.out.splitlines() == [str(tmp_path / f"cpap-{n:03}.edf") for n in (8, 9, 10)]
    assert ran.err.startswith("Wrote 3 nights of ")
    cases = list(apneabench.load(tmp_path))
    assert len({case.person for case in cases}) == 3
    assert len({np.ptp(case.recording.flow.samples) for case in cases}) == 3


def test_nothing_is_written_if_one_night_would_be_replaced_unasked(cli, tmp_path):
    cli("synth", "cpap", "-o", tmp_path, "--seed", 1, *SHORT)
    before = contents(tmp_path)
    ran = cli("synth", "cpap", "-o", tmp_path, "--nights", 2, *SHORT)
    assert (ran.status, contents(tmp_path)) == (2, before)
    assert "--overwrite" in ran.err
    assert cli("synth", "cpap", "-o", tmp_path, "--nights", 2, "--overwrite", *SHORT).status == 0


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (["sever"], "Did you mean 'severe'"),
        (["missing.toml"], "missing.toml"),
        (["mild", "--format", "mat"], "edf, wfdb, csv"),
        (["mild", "--seed", -1], "seed must be"),
        (["mild", "--hours", 0], "hours must be"),
        (["mild", "--nights", 0], "nights must be"),
        (["mild", "--set", "ahi=20"], "events.ahi"),
        (["mild", "--set", "events.ahi=190"], "do not fit"),
    ],
)
def test_a_mistake_gets_one_message_and_no_files(arguments, reason, cli, tmp_path):
    ran = cli("synth", *arguments, "-o", tmp_path / "out")
    assert (ran.status, ran.out, ran.err.count("\n")) == (2, "", 1)
    assert reason in ran.err
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("scenario", ["cpap", "exercise"])
def test_a_plot_is_written_on_request_and_the_folder_still_loads(scenario, cli, tmp_path):
    assert cli("synth", scenario, "-o", tmp_path, "--plot", *SHORT).status == 0
    assert (tmp_path / f"{scenario}-000.png").read_bytes().startswith(b"\x89PNG")
    assert [case.name for case in apneabench.load(tmp_path)] == [f"{scenario}-000"]


def test_the_plot_has_an_overview_and_a_lane_for_each_channel():
    case = generate(Scenario(hours=0.1, channels=("flow", "spo2", "beats")))
    figure = plot_night(case, start=100, seconds=60)
    assert [axes.get_ylabel() for axes in figure.axes] == ["", "Flow\nL/min", "SpO2\n%", "RR\ns"]
    assert figure.axes[1].get_xlim() == (100, 160)
    with pytest.raises(InputError, match="lasts 360 s"):
        plot_night(case, start=400)
