from datetime import datetime

import pytest

from apneabench.recordings.errors import InputError
from tests.recordings.builders import rows_of
from tests.recordings.formats.writers import THREE, remlogic_xml, shown

START = datetime(2024, 3, 2, 23, 57)
STAGES = shown(START, [(0, 60, "SLEEP-S0"), (60, 540, "SLEEP-S2")])
EVENTS = shown(START, [(a, b - a, f"APNEA-{kind.upper()}") for a, b, kind in THREE])
OTHERS = shown(START, [(120.5, 4, "AROUSAL-RESP"), (125, 20, "DESAT"), (3, 0, "LIGHTS-OFF")])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_remlogic_xml_gives_events_arousals_and_sleep(beside, encoding):
    case = beside({"Smith Events.xml": remlogic_xml(STAGES + EVENTS + OTHERS).encode(encoding)})
    assert rows_of(case.truth) == THREE
    assert case.sleep.tolist() == [[60, 600]]
    assert case.recording.arousals.tolist() == [[120.5, 124.5]]


@pytest.mark.parametrize(("types", "truth"), [("SLEEP-S2", None), ("HYPOPNEA", ())])
def test_the_listed_types_show_whether_a_night_without_events_was_scored(beside, types, truth):
    assert beside({"p1.xml": remlogic_xml(STAGES, types)}).truth == truth


def test_an_event_without_a_time_is_refused_by_its_number(beside):
    with pytest.raises(InputError, match="event 2 has '' where a time of day should be"):
        beside({"p1.xml": remlogic_xml(EVENTS).replace("2024-03-02T23:59:50.000000", "")})
