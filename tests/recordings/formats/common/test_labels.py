import shlex

import pytest

from apneabench.recordings.formats.common.labels import event_type, is_arousal, sleep_stage
from apneabench.recordings.formats.common.unknown_labels import (
    flags_for,
    given_meaning,
    likely_type,
    lookalikes,
)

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


def split(text):
    return [label.strip() for label in text.replace("\n", ";").split(";") if label.strip()]


EVENTS = {
    "obstructive": """A. Obstructive; A. Obstruktiv; Obstruktive Apnoe; Apnée obstructive; AO; O.A.
        Apnea obstructiva; Apnea ostruttiva; Apneia obstrutiva; Obstructieve apneu; Obs. Apnea
        Apneu obstructief; APNEA-OBSTRUCTIVE; SDO:ObstructiveApneaFinding; apnea:obstructive
        Obstructive apnea@@Resp nasal; Respiratory Event - Obstructive Apnea - Desat 87.0 %
        Respiratory Event - Dur: 20.3 sec. - Obstructive Apnea - Desat 90.0 %; resp_obstructiveapnea
        Obstructive Apnea (OA); Obstructive apnea with desaturation; Apnea, obstructive (12.5 s)
        obstruktive Schlafapnoe; Apnea obstructiva del sueño; Apnea O; apnea_obstructive
        Ob.A; OAp; Respiratory|Obstructive Apnea; Obstructive Apnea #12; Embla: Apnea Obs""",
    "central": """A. Central; A. Centrale; A. Zentral; Zentrale Apnoe; Centrale apneu; Cnt. Apnea
        Apneia central; Apnea centrale; Clear Airway (CA); ApneaCentral; Zentr. Apnoe; ZA
        Central Apnea w/ Arousal; Apneu centraal; CApnea; Central Apnea - No Desat; Cn.A""",
    "mixed": """A. Mixed; A. Mixte; A. Gemischt; Gemischte Apnoe; Apnea mixta; Apnea mista
        Apneia mista; Gemengde apneu; Mix. Apnea; MixedApnea; Gem. Apnoe; Mx.A""",
    "apnea": """AllApnea; Apnée; Apnoe; Apneia; Apneu; Unclassified Apnea (UA); A; Apnée non classée
        Apnea no clasificada; Apneia indeterminada; Ongeclassificeerde apneu; User-Apnea""",
    "hypopnea": """Hypopnée; Hypopnoe; Hipopnea; Ipopnea; Hipopneia; Hipopnéia; Hypopneu; H. Central
        H. Obstructive; SDO:HypopneaFinding; Hypopnea with desaturation; Hypopnea (4%); Hypopnea4
        Hypopnea with 3% desaturation or arousal; Hypopnée avec désaturation; Hypopnea (H)
        Hypopnoe mit Entsättigung; Ipopnea con arousal; Hypopnea w/o desat; Hypopnea + Arousal
        Hipopneia com dessaturação; Centrale hypopneu; HYPOPNEA-CENTRAL; Hypopnea Desat
        Hypopnée avec micro-éveil; HypopneaWithArousal; Hypopnea AASM 1A; Hypopnea (Arousal)
        Respiratory Event - Hypopnea - Desat N/A; Hypopnea [Flow]; Ob.H; OHyp; Hipoapnea
        Respiratory|Hypopnea; Hypopnea (3% or arousal); Hypopnea AASM 2012; Hypopnea (Rule 1A)
        Hypopnée désaturante; Hypopnée éveillante; Hypopneeën; PSG_Hypopnea""",
    "rera": """RERA (RE); arousal_rera; Respiratory Event - RERA; RERA@@Flow; MELER
        Respiratory effort-related arousal (RERA); SRO:RespiratoryEffortRelatedArousal
        Micro-éveil lié à un effort respiratoire; Despertar relacionado ao esforço respiratório
        Esfuerzo respiratorio asociado a microdespertar""",
}


AROUSALS = split(
    """Micro-éveil; EEG arousal@@EEG Cz-O2; Arousal (ASDA); ASDA arousal|Arousal (ASDA); µ-arousal
    SDO:ArousalFinding; Microdespertar; Microrisveglio; Weckreaktion; arousal_spontaneous
    AROUSAL-APNEA; Arousal - Dur: 5.0 sec. - Hypopnea; Arousal - Dur: 5.0 sec. - RERA; PLM Arousal
    Respiratory Arousal (EEG); Arousal resulting from respiratory effort|Arousal (ARO RES)
    Apnea-related arousal; Spontanes Arousal"""
)


OTHERS = split(
    """No apnea; non-apnea; NoApnea; Keine Apnoe; Pas d'apnée; geen apneu; Apnea index; AHI 12/h
    Hypopnea Index; Índice de apneas; Total apneas; ook centrale hypopneus@@EMG RAT; Snore; Désat
    Patient is having hypopneas; Arousal index; No arousal; Éveil; Hyperpnea; Tachypnea; Hypoxemia
    Hypercapnia; Hypnogram; Desaturation@@Resp abdomen; Respiratory artifact; Flow limitation
    Cheyne Stokes; resp_hypoventilation; CPAP 8; Body event; Limb movement; Événement; Rapide
    Desaturation with hypopnea; Sleep; Event; C; M; Stage A; Type A; Central line
    Autonomic arousal; Apnea: none; hypopneas mostly supine; mask leak, hypopnea hard to score"""
)


LOOKALIKES = {
    "apnea": "Apnea?; Possible apnea; Resp pause; Respiratory Event; Atempause; Апноэ; OA2; A/H",
    "obstructive": "Obstructive apnea v2; ObsApn_7; Non-obstructive apnea",
    "central": "Central resp. evt; Central apnea (post-sigh)",
    "hypopnea": "Hypopnea arousal; Apnea/Hypopnea; Hypopnea B; Hypopnia; Non-REM hypopnea; 低通气",
}


@pytest.mark.parametrize("kind", EVENTS)
def test_an_event_is_known_by_its_parts(kind):
    assert [label for label in split(EVENTS[kind]) if event_type(label) != kind] == []


def test_an_arousal_is_no_event_whatever_caused_it():
    assert [label for label in AROUSALS if not is_arousal(label)] == []


@pytest.mark.parametrize("test", [event_type, is_arousal, lambda label: lookalikes({label: 1})])
def test_notes_summaries_negations_and_other_findings_are_not_events(test):
    assert list(filter(test, OTHERS)) == []


@pytest.mark.parametrize("kind", LOOKALIKES)
def test_a_label_that_only_looks_like_an_event_is_guessed_at_and_not_taken(kind):
    labels = split(LOOKALIKES[kind])
    assert [label for label in labels if event_type(label) or likely_type(label) != kind] == []


@pytest.mark.parametrize(
    "label",
    ["l'apnée $(x) `y`; z", 'apnea "x"=1', "apnea\nX\x1b[0m", "Apnea X - Dur: 3 sec. - Y@@Flow"],
)
def test_the_flag_survives_a_shell_and_then_fits_its_label(label, monkeypatch):
    monkeypatch.setattr("sys.platform", "linux")
    flags = flags_for([label])
    flag, value = shlex.split(flags)
    text, _, meaning = value.rpartition("=")
    assert (flag, given_meaning(label, {text: meaning})) == ("--label", "apnea")
    assert flags.isprintable()


def test_a_sentence_that_keeps_coming_is_no_note():
    assert lookalikes({f"Apnea seen at {k} cmH2O": 1 for k in range(3)}).total() == 3


def test_the_flag_is_quoted_for_windows(monkeypatch):
    monkeypatch.setattr("sys.platform", "win32")
    assert flags_for(["Apnea X", "l'apnea $x"]) == (
        """--label "Apnea X=apnea" --label 'l''apnea $x=apnea'"""
    )


def test_the_closest_given_text_decides():
    given = {"pause": "apnea", "Pause@@EMG": "ignore"}
    labels = ["PAUSE@@Flow", "Pause@@EMG", "Pause - Desat 88 %", "Long pause"]
    assert [given_meaning(label, given) for label in labels] == ["apnea", "ignore", "apnea", None]


@pytest.mark.parametrize(
    "label", ["Arousal (Autonomic)", "Autonomic arousal", "AROUSAL-AUTONOMIC", "Arousal (PAT)"]
)
def test_an_autonomic_arousal_is_no_eeg_arousal(label):
    assert not is_arousal(label)
