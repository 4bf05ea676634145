import numpy as np
import pytest

from apneabench.recordings import InputError, InputWarning
from tests.recordings.builders import EVENING, cases, later, only_case, put, steady, write_edf

RML = (
    '<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd"><ScoringData><Events>'
    '<Event Family="Respiratory" Type="CentralApnea" Start="700" Duration="20"/>'
    "</Events></ScoringData></PatientStudy>"
)


def part(folder, number, start, name="n", label="Flow Patient", **more):
    """Ten minutes whose samples are as large as the part's number."""
    channels = [steady(label, 100 * number)]
    return write_edf(folder / f"{name}[{number:03}].edf", channels, start=later(start), **more)


def sizes(case):
    """The size of the flow in each ten minutes; 0 in a gap."""
    return np.nan_to_num(case.recording.flow.samples[::6000]).round().tolist()


@pytest.mark.parametrize("named", ["", "n[001].edf", "n[002].edf", "list.csv"])
def test_the_parts_and_their_annotations_are_one_night(tmp_path, named):
    part(tmp_path, 1, 0)
    part(tmp_path, 2, 600)
    put(tmp_path / "n.rml", RML)
    if named == "list.csv":
        put(tmp_path / named, "recording,truth\nn[001].edf,n.rml\nn[002].edf,n.rml\n")
    case = only_case(tmp_path / named)
    assert (case.name, case.clock, sizes(case)) == ("n", EVENING, [1, 2])
    assert (case.recording.spans.tolist(), case.truth[0].start) == ([[0, 1200]], 700)


def test_each_night_in_a_folder_has_its_own_parts(tmp_path):
    for name, number in (("a", 1), ("a", 2), ("ab", 1)):
        part(tmp_path, number, 600 * number, name)
    assert {name: sizes(case) for name, case in cases(tmp_path).items()} == {"a": [1, 2], "ab": [1]}


@pytest.mark.parametrize("starts", [(0, 0), (0, 601), (3300, 3900 - 86400)])
def test_parts_follow_each_other_if_their_times_are_hidden_or_rounded(tmp_path, starts):
    for number, start in enumerate(starts, 1):
        part(tmp_path, number, start)
    assert only_case(tmp_path).recording.spans.tolist() == [[0, 1200]]


@pytest.mark.parametrize("change", [-3600, 3600])
def test_a_change_of_the_clocks_between_parts_is_undone(tmp_path, change):
    for number, start in enumerate((0, 600 + change, 1200 + change), 1):
        part(tmp_path, number, start)
    with pytest.warns(InputWarning, match="summer time"):
        assert sizes(only_case(tmp_path)) == [1, 2, 3]


def test_a_missing_part_is_a_gap_and_later_annotations_keep_their_time(tmp_path):
    part(tmp_path, 1, 0, marks=[])
    part(tmp_path, 3, 1200, marks=[(30, 15, "Hypopnea")])
    with pytest.warns(InputWarning, match="600 s are missing"):
        case = only_case(tmp_path)
    assert (sizes(case), case.truth[0].start) == ([1, 0, 3], 1230)


def test_a_missing_first_part_is_pointed_out(tmp_path):
    with pytest.warns(InputWarning, match="Copy the earlier parts"):
        only_case(part(tmp_path, 2, 600))


@pytest.mark.parametrize(
    ("number", "start", "label", "cause"),
    [
        (2, 300, "Flow Patient", "starts before"),
        (3, 0, "Flow Patient", "starts before"),
        (2, 600, "Cannula", "other channels"),
    ],
)
def test_parts_that_do_not_fit_are_refused(tmp_path, number, start, label, cause):
    part(tmp_path, 1, 0)
    part(tmp_path, number, start, label=label)
    with pytest.raises(InputError, match=cause):
        only_case(tmp_path)


@pytest.mark.parametrize("form", ["n[{}].edf", "n%5B{}%5D.edf", "n [{}].EDF"])
@pytest.mark.parametrize("rml", ["APNEA_RML/n/n.rml", "APNEA_RML/n.rml"])
def test_parts_and_annotations_may_lie_in_folders_of_their_own(tmp_path, form, rml):
    for number in (1, 2):
        file = part(tmp_path / "APNEA_EDF" / "n", number, 600 * (number - 1))
        file.rename(file.with_name(form.format(f"{number:03}")))
    put(tmp_path / rml, RML)
    case = only_case(tmp_path)
    assert (case.name, sizes(case), case.truth[0].start) == ("n", [1, 2], 700)
