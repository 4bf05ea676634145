import io
from dataclasses import replace

import numpy as np
import pytest

import apneabench
from apneabench import Case, Event, InputError, Recording, Signal, plots
from apneabench.recordings.signals import Beats, Breaths
from tests.nights import cohort, first_pause, night


@pytest.fixture(scope="module")
def result():
    """Three nights with one apnea and three with two; the second apnea is always missed."""
    return apneabench.score({"mine": first_pause}, cohort(6))


def test_every_public_plot_can_be_imported():
    assert all(callable(getattr(plots, name)) for name in plots.__all__)


def test_the_comparison_marks_each_figure_and_its_target(result):
    sensitivity = plots.plot_comparison(result).axes[0]
    (low, high), (estimate,), target = (line.get_xdata() for line in sensitivity.lines)
    assert low < estimate == pytest.approx(6 / 9)
    assert estimate < high
    assert target[0] == 0.85


def test_f1_rises_once_the_tolerance_reaches_the_onset_error(result):
    f1 = dict(plots.plot_tolerance(result).axes[0].lines[0].get_xydata())
    assert (f1[1], f1[2]) == pytest.approx((0, 12 / 21))


def test_the_precision_recall_curve_ends_at_the_use_of_all_detections(result):
    curve, dot = plots.plot_precision_recall(result).axes[0].lines
    assert curve.get_xydata() == pytest.approx(np.array([[0, 1], [2 / 3, 1], [2 / 3, 0.5]]))
    assert dot.get_xydata()[0] == pytest.approx([2 / 3, 0.5])


def test_the_confusion_matrix_has_truth_in_rows(result):
    (axes,) = plots.plot_confusion(result).axes
    rows, columns = ([t.get_text() for t in a.get_ticklabels()] for a in (axes.yaxis, axes.xaxis))
    cells = {
        (rows[text.get_position()[1]], columns[text.get_position()[0]]): text.get_text()
        for text in axes.texts
        if text.get_text()
    }
    assert cells == {
        ("Obstructive", "Central"): "6",
        ("Obstructive", "Nothing"): "3",
        ("Nothing", "Apnea"): "6",
    }


def test_a_late_and_short_detection_lies_right_and_left_of_zero(result):
    onset, duration = (axes.patches[0].get_data() for axes in plots.plot_timing(result).axes)
    assert (onset.values[-1], onset.edges[-1]) == (6, 2)
    assert (duration.values[0], duration.edges[0]) == (6, -2)


def test_the_bland_altman_plot_shows_detected_minus_true(result):
    points = plots.plot_agreement(result).axes[1].lines[0].get_xydata()
    assert points[:2] == pytest.approx(np.array([[9, 6], [7200 / 601, 0]]))


def test_the_timeline_puts_the_miss_and_the_false_alarm_where_they_are(result):
    bars = [c for c in plots.plot_timeline(result, "n1").axes[0].collections if c.get_paths()]
    starts = [bar.get_paths()[0].vertices[:, 0].min() * 3600 for bar in bars[-3:]]
    assert starts == pytest.approx([200, 400, 300])


def test_an_excerpt_shows_the_baseline_and_a_full_reduction_in_the_apnea(result):
    _, flow, reduction = plots.plot_excerpt(result, "n1", 360, 460).axes
    assert np.median(flow.lines[2].get_ydata()) == pytest.approx(30, rel=0.1)
    before, during = np.interp([380, 408], *reduction.lines[0].get_data())
    assert before < 10
    assert during > 90


@pytest.mark.parametrize("window", [(0, 600), (100, 100.01), (5000, 5100)])
def test_a_name_is_never_read_as_mathematics_whatever_the_window(window):
    named = apneabench.score({r"\$a$": first_pause}, [night("$x^$")])
    for figure in plots.plot_timeline(named, "$x^$"), plots.plot_excerpt(named, "$x^$", *window):
        image = io.BytesIO()
        figure.savefig(image, format="png", dpi=30)
        assert image.tell()


def test_a_record_with_only_oximetry_shows_that():
    case = Case("finger", Recording(spo2=Signal(np.full(600, 95.0), 1)), (Event(200, 220),))
    scored = apneabench.score({"none": lambda _: []}, [case])
    labels = [axes.get_ylabel() for axes in plots.plot_excerpt(scored, "finger", 100, 300).axes]
    assert labels == ["", "SpO2 (%)"]


def test_an_oximetry_detector_gets_the_large_panel_for_spo2():
    recording = Recording(spo2=Signal(np.full(600, 95.0), 1), beats=Beats(np.arange(0.0, 600)))
    case = Case("finger", recording, (Event(200, 220),))
    scored = apneabench.score({"none": lambda _: []}, [case], kind="oximetry")
    _, spo2, rr = plots.plot_excerpt(scored, "finger", 100, 300).axes
    assert (spo2.get_ylabel(), rr.get_ylabel()) == ("SpO2 (%)", "RR interval (s)")
    assert spo2.get_position().height > 1.5 * rr.get_position().height


@pytest.mark.parametrize("with_flow", [False, True])
def test_own_channels_are_drawn_at_any_rate(with_flow):
    own = {"radar": Signal(np.ones(120), 0.2, "mm"), "sound": Signal(np.ones(600_000), 1000)}
    flow = night().recording.flow if with_flow else None
    case = Case("bed", Recording(flow=flow, extra=own), (Event(200, 220),))
    scored = apneabench.score({"none": lambda _: []}, [case])
    excerpt, whole = plots.plot_excerpt(scored, "bed", 100, 300), plots.plot_night(case)
    assert [axes.get_ylabel() for axes in excerpt.axes[-2:]] == ["radar (mm)", "sound"]
    assert [axes.get_ylabel() for axes in whole.axes[-2:]] == ["radar\nmm", "sound"]
    times = excerpt.axes[-1].lines[0].get_xdata()
    assert len(times) < 3000
    assert (times[0], times[-1]) == pytest.approx((100, 300), abs=0.5)


def test_a_thermal_sensor_alone_is_drawn_once_and_with_the_belts():
    flow = night().recording.flow
    case = replace(night(), recording=Recording(flow=flow, thermal=flow, thorax=flow))
    figure = plots.plot_excerpt(apneabench.score(first_pause, [case]), "night", 100, 300)
    labels = [axes.get_ylabel().split()[0] for axes in figure.axes[1:]]
    assert labels[1:] == ["Reduction", "Thorax"]


def test_exact_agreement_does_not_magnify_rounding_errors():
    exact = apneabench.score({"exact": lambda _: [(200, 220)]}, cohort(5)[::2])
    figure = plots.plot_agreement(exact)
    figure.draw_without_rendering()
    low, high = figure.axes[1].get_ylim()
    assert low <= -1 < 1 <= high
    assert not figure.axes[1].yaxis.get_offset_text().get_text()


def test_a_filter_is_drawn_with_its_distance_from_the_reference():
    case = Case("test", Recording(breaths=Breaths(np.arange(0.0, 60), np.full(60, 20.0))))
    filtered = apneabench.score({"high": lambda t, ve: (t, ve + 3)}, [case], kind="ventilation")
    assert plots.plot_filters(filtered, "test").axes[1].lines[-1].get_ydata() == pytest.approx(3)
    with pytest.raises(InputError, match="Try plot_filters"):
        plots.plot_timeline(filtered, "test")
    with pytest.raises(InputError, match="no scored events"):
        plots.plot_timing(filtered)


def test_a_filter_that_gives_one_bin_is_drawn_as_a_dot():
    case = Case("test", Recording(breaths=Breaths(np.arange(0.0, 60), np.full(60, 20.0))))
    filtered = apneabench.score({"one": lambda t, ve: (t[:1], ve[:1])}, [case], kind="ventilation")
    *_, reference, single = plots.plot_filters(filtered, "test").axes[0].lines
    assert (reference.get_marker(), single.get_marker()) == ("None", ".")


def test_what_a_result_does_not_hold_is_refused_plainly(result):
    with pytest.raises(InputError, match="no record 'n9'"):
        plots.plot_timeline(result, "n9")
    with pytest.raises(InputError, match="Did you mean 'mine'"):
        plots.plot_agreement(result, detector="mime")
    with pytest.raises(InputError, match="must end after it starts"):
        plots.plot_excerpt(result, "n1", 20, 10)
    with pytest.raises(InputError, match="no breath-by-breath"):
        plots.plot_filters(result, "n1")
