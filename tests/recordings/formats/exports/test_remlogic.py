import pytest

from tests.recordings.builders import rows_of
from tests.recordings.formats.writers import THREE, TIMES


def remlogic(form="%H.%M.%S", header="Time [hh:mm:ss]\tEvent\tDuration[s]", position="Supine\t"):
    labels = ("APNEA-OBSTRUCTIVE", "APNEA-CENTRAL", "APNEA-MIXED", "SLEEP-S0", "SLEEP-S2")
    rows = (
        f"S2\t{position}{a:{form}}\t{label}\t{(b - a).seconds},00\tFlow\n"
        for (a, b), label in sorted(zip(TIMES, labels, strict=True))
    )
    return (
        "RemLogic Event Export\nPatient:\tX\nRecording Date:\t02/03/2024\n\nEvents Included:\n"
        "APNEA-MIXED\n\nScoring Session:\nScoring Time:\t05/03/2024 - 12:00:00\n\n"
        f"Sleep Stage\tPosition\t{header}\tLocation\n{''.join(rows)}"
    )


@pytest.mark.parametrize(
    "text",
    [
        remlogic(),
        remlogic("%H:%M:%S", position="Unknown Position\t"),
        remlogic("%I:%M:%S %p", position=""),
        remlogic("%Y-%m-%dT%H:%M:%S.%f", "Heure [hh:mm:ss]\tEvénement\tDurée[s]"),
        remlogic("%H:%M:%S.000", "Zeit [hh:mm:ss.xxx]\tEreignis\tDauer [s]"),
    ],
)
def test_remlogic_is_read_in_every_dialect(beside, text):
    case = beside({"Smith-Events.txt": text})
    assert rows_of(case.truth) == THREE
    assert case.sleep.tolist() == [[60, 600]]


def test_remlogic_with_stages_alone_is_no_truth(beside):
    lines = [line for line in remlogic().split("\n") if "APNEA" not in line]
    assert beside({"p1.txt": "\n".join(lines)}).truth is None
