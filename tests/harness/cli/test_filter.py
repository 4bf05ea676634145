import io
import json
import sys

import numpy as np
import pytest

from apneabench.fixtures.ventilation import WORKED
from apneabench.plots.ventilation import plot_ventilation
from apneabench.reference.ventilation import clean_ventilation


@pytest.fixture
def cluster(tmp_path):
    """Seven bins, of which the Hampel filter replaces 52.9 by 44."""
    worked, path = WORKED["ve-cluster"], tmp_path / "$x^$.csv"
    rows = zip(worked.times, worked.ve, strict=True)
    path.write_text("time,VE\n" + "".join(f"{time},{ve}\n" for time, ve in rows))
    return path


def numbers(text):
    return np.loadtxt(io.StringIO(text), delimiter=",", skiprows=1)


@pytest.mark.parametrize(
    "name", ["cortex-step.xlsx", "cosmed-ramp.xlsx", "tymewear.csv", "vyntus.txt"]
)
def test_real_exports_need_no_flags_and_give_the_expected_values(cli, data, name):
    status, out, err = cli("filter", data / "ventilation" / name)
    expected = (data / "ventilation-expected" / name).with_suffix(".csv").read_text()
    assert (status, err) == (0, "")
    assert out.startswith("bin_time,ve_binned\n")
    assert numbers(out) == pytest.approx(numbers(expected), rel=0, abs=1e-6)


def test_a_terminal_is_told_what_the_filter_did(cli, cluster, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "7 bins of 4 s. The Hampel filter replaced 1 bin." in cli("filter", cluster).err


@pytest.mark.parametrize(
    ("flags", "fourth"),
    [
        ([], [12, 44]),
        (["--hampel-n-sigma", 4], [12, 52.9]),
        (["--hampel-window-sec", 4], [12, 52.9]),
        (["--bin-size", 8], [24, 46]),
        (["--median-window", 11, "--hampel-window-sec", 0], [12, 44]),
    ],
)
def test_each_parameter_has_a_flag(cli, cluster, flags, fourth):
    assert numbers(cli("filter", cluster, *flags).out)[3].tolist() == fourth


def test_an_even_window_ends_in_one_message(cli, cluster):
    status, out, err = cli("filter", cluster, "--median-window", 8)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert "odd" in err


def test_a_plot_is_written_and_not_overwritten_unasked(cli, cluster, tmp_path):
    plot = tmp_path / "plot.png"
    assert cli("filter", cluster, "--plot", plot).status == 0
    assert plot.read_bytes().startswith(b"\x89PNG")
    assert cli("filter", cluster, "--plot", plot).status == 2


def test_the_plot_shows_each_stage_and_the_replaced_bins():
    (axes,) = plot_ventilation(clean_ventilation(WORKED["ve-cluster"].breaths)).axes
    drawn = {line.get_label(): line.get_xydata().tolist() for line in axes.lines}
    assert list(drawn) == ["breaths", "rolling median", "result", "replaced bins (1 of 7)"]
    assert drawn["replaced bins (1 of 7)"] == [[14, pytest.approx(52.9)]]


def test_a_candidate_filter_is_scored_against_the_reference(cli, cluster, tmp_path):
    (tmp_path / "mine.py").write_text("def means(times, ve):\n    return times[::5], ve[::5]\n")
    out = cli("score", f"{tmp_path / 'mine.py'}:means", "--data", cluster, "--json").out
    (scores,) = json.loads(out)["detectors"].values()
    assert scores["ventilation"]["max_deviation"] == pytest.approx(8.9)
