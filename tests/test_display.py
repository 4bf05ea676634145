"""Everything public is short at a prompt, and tables and plots show in a notebook."""

import dataclasses
import importlib
import inspect
import re
from collections.abc import Mapping

import numpy as np
import pytest

import apneabench as ab
from apneabench import plots, scoring, synthetic
from apneabench.candidates import personal, spo2_model
from apneabench.recordings import Minutes
from apneabench.reference import apdet, flow, oximetry, ventilation
from tests.nights import cohort, first_pause, night
from tests.test_public import listed

LONGEST = 700
HOSTILE = "<img src=x onerror=alert(1)>"


def public_classes():
    paths = (path.rpartition(".") for path in listed() if "." in path)
    values = (getattr(importlib.import_module(module), name) for module, _, name in paths)
    return {v for v in values if inspect.isclass(v) and not issubclass(v, BaseException)}


def within(value, found):
    """Gather one value of each of our types, through fields and containers."""
    if isinstance(value, Mapping):
        value = list(value.values())
    if isinstance(value, list | tuple):
        for each in value:
            within(each, found)
    elif type(value).__module__.startswith("apneabench") and type(value) not in found:
        found[type(value)] = value
        fields = dataclasses.fields(value) if dataclasses.is_dataclass(value) else ()
        within([getattr(value, f.name) for f in fields if f.repr and f.name[0] != "_"], found)
    return found


@pytest.fixture(scope="module")
def samples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nights")
    made = ab.synthesize("severe", folder, hours=1, nights=2)
    cases = list(made.cases)
    recording = cases[0].recording
    beats = ab.recordings.Beats(np.cumsum(1 + 0.1 * np.sin(np.arange(4000) / 7)))
    exercise = next(s for s in map(synthetic.load_scenario, synthetic.SCENARIOS) if s.exercise)
    test = synthetic.generate(exercise, 0)
    result = ab.score({"mine": first_pause, "aasm": "aasm"}, [*cases, *cohort(60)], epoch=30)
    score = result["mine"]
    breathing = flow.segment_breaths(recording.flow)
    values = [
        *(made, cases, test.truth, exercise.exercise, beats, result, score, score.statistics),
        *(getattr(score.statistics, name) for name in score.statistics.to_dict()),
        *(score.epochs, score.epoch_subjects, score.targets(), result.compare("mine", "aasm")),
        *(
            ab.detect("aasm", cases),
            ab.inspect(folder),
            ab.windows(cases),
            ab.view("aasm", night()),
        ),
        ab.check("aasm", only=["valid-output", "merging"], timeout=None),
        ab.stress("envelope", dials=["noise"], nights=1, timeout=None),
        *(ab.Probabilities(np.zeros(900), 30), Minutes(np.arange(480), np.zeros(480, bool))),
        *(apdet.analyse(ab.Recording(beats=beats)), flow.analyse(recording), flow.Settings()),
        *(breathing, flow.rolling_baseline(flow.measure_amplitude(breathing), breathing)),
        flow.respiratory_indices(cases[0].truth, recording),
        *(oximetry.analyse(recording), oximetry.Settings(), ventilation.Settings()),
        ventilation.clean_ventilation(test.recording.breaths),
        *(spo2_model.train(cases), personal.fit_thresholds(cases)),
        scoring.match_onsets(np.arange(900.0), np.arange(900.0), 5),
        *(synthetic.Artefact("mask_off", 10, 20), synthetic.Episode(10, 20)),
        synthetic.Sleep(),
        ab.align(recording, recording),
    ]
    return within(values, {})


def test_every_public_class_has_a_short_repr(samples):
    assert public_classes() - set(samples) == set()
    texts = {kind: repr(value) for kind, value in samples.items() if kind is not ab.ScoreResult}
    assert not ", ".join(str(k) for k, t in texts.items() if len(t) > LONGEST or " at 0x" in t)
    assert len(repr(samples[ab.ScoreResult]).splitlines()) < 40


def test_a_repr_gives_sizes_and_what_is_not_the_default():
    assert repr(ab.Signal(np.zeros(50), 10.0)) == "Signal(samples=<50 float64>, rate=10.0)"
    assert repr(apdet.Settings(min_run=7)) == "Settings(min_run=7)"
    assert repr(ab.detect(first_pause, cohort(3))).endswith("6 events in 3 records>")


def test_tables_are_html_in_which_names_stay_text(samples):
    result = ab.score({HOSTILE: first_pause, "b": first_pause}, night(HOSTILE))
    score, inspection = result[HOSTILE], samples[ab.Inspection]
    named = [
        *(result, score, score.statistics, result.compare(HOSTILE, "b")),
        ab.detect(first_pause, night(HOSTILE)),
        dataclasses.replace(samples[ab.CheckResult], detector=HOSTILE),
        dataclasses.replace(samples[ab.StressResult], detector=HOSTILE),
        dataclasses.replace(inspection, records={HOSTILE: next(iter(inspection.records.values()))}),
    ]
    for value in named:
        page = value._repr_html_()
        assert "<table" in page
        assert "&lt;img src=x" in page
        assert "<img" not in page
    assert "0.500" in score.statistics.by_tolerance._repr_html_()
    assert "false alarms" in score.statistics.confusion._repr_html_()


def test_a_notebook_shows_plots_without_a_magic(samples):
    formatter = pytest.importorskip("IPython.core.formatters").DisplayFormatter()
    result = ab.score(first_pause, night())
    figures = (
        plots.plot_comparison(result),
        plots.plot_stress(samples[ab.StressResult]),
        plots.plot_apdet(samples[apdet.Analysis]),
        plots.plot_ventilation(samples[ventilation.CleanVentilation]),
    )
    for figure in figures:
        assert formatter.format(figure)[0]["image/png"]
    assert re.search("<td[^>]*>first_pause<", formatter.format(result)[0]["text/html"])


@pytest.mark.parametrize("plot", ["plot_comparison", "plot_tolerance", "plot_precision_recall"])
def test_plots_can_leave_out_empty_classes(plot):
    case = night()
    case = dataclasses.replace(case, truth=(*case.truth, ab.Event(500, 520, "hypopnea")))
    result = ab.score(first_pause, case)

    def classes(**options):
        figure = getattr(plots, plot)(result, **options)
        return {axes.get_title("left").partition(":")[0] for axes in figure.axes}

    assert classes() == {"Apnea", "Hypopnea"}
    assert classes(skip_empty=True) == {"Apnea"}
