import pytest

from apneabench.recordings.errors import InputWarning
from tests.recordings.builders import put, rows_of
from tests.recordings.formats.writers import THREE


def rml(whose="UserStaging"):
    return f"""<PatientStudy xmlns="http://www.respironics.com/PatientStudy.xsd">
    <Acquisition><Sessions><Session><RecordingStart>2024-03-02T23:57:00</RecordingStart>
    <Duration>600</Duration></Session></Sessions></Acquisition><ScoringData><Events>
    <Event Family="Respiratory" Type="ObstructiveApnea" Start="100" Duration="20" />
    <Event Family="Neuro" Type="Arousal" Start="120.5" Duration="4" />
    <Event Family="SpO2" Type="RelativeDesaturation" Start="125" Duration="20" />
    <Event Family="Respiratory" Type="CentralApnea" Start="170" Duration="20" Machine="true" />
    <Event Family="Respiratory" Type="MixedApnea" Start="400" Duration="25" /></Events>
    <StagingData><{whose}><NeuroAdultAASMStaging><Stage Type="NotScored" Start="0" />
    <Stage Type="Wake" Start="30" /><Stage Type="NonREM2" Start="60" />
    <Stage Type="REM" Start="300" /></NeuroAdultAASMStaging></{whose}>
    <MachineStaging><NeuroAdultAASMStaging><Stage Type="REM" Start="0" /></NeuroAdultAASMStaging>
    </MachineStaging></StagingData></ScoringData></PatientStudy>"""


def test_sleepware_gives_events_arousals_and_the_scorers_stages(beside):
    case = beside({"p1.rml": rml()})
    assert rows_of(case.truth) == THREE
    assert case.sleep.tolist() == [[60, 600]]
    assert case.recording.arousals.tolist() == [[120.5, 124.5]]


def test_sleepwares_automatic_stages_are_announced(beside):
    with pytest.warns(InputWarning, match="automatic"):
        assert beside({"p1.rml": rml("Other")}).sleep.tolist() == [[0, 600]]


def test_sleepware_can_be_matched_without_a_recording(cli, tmp_path):
    path = put(tmp_path / "night.rml", rml())
    assert "detected   3   0   0" in cli("match", path, path).out
