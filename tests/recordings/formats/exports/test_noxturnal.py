from collections import Counter
from datetime import datetime

import pytest

from apneabench.recordings.errors import InputError, InputWarning
from apneabench.recordings.finding.annotations import read_annotations
from tests.recordings.builders import rows_of
from tests.recordings.formats.writers import THREE, TIMES

GRIDS = {
    "en": ("Start Time,End Time,Event,Duration", "A. Obstructive,A. Central,A. Mixed,Wake"),
    "fr": (
        "Heure de début,Heure de fin,Événement,Durée",
        "A. Obstructive,A. Centrale,A. Mixte,Éveil",
    ),
    "de": ("Anfangszeit,Endzeit,Ereignis,Dauer", "A. Obstruktiv,A. Zentral,A. Gemischt,Wach"),
    "es": (
        "Hora de inicio,Hora de fin,Evento,Duración",
        "A. Obstructiva,A. Central,A. Mixta,Vigilia",
    ),
    "it": ("Ora di inizio,Ora di fine,Evento,Durata", "A. Ostruttiva,A. Centrale,A. Mista,Veglia"),
    "pt": (
        "Hora de início,Hora de término,Evento,Duração",
        "A. Obstrutiva,A. Central,A. Mista,Acordado",
    ),
    "nl": ("Starttijd,Eindtijd,Gebeurtenis,Duur", "A. Obstructief,A. Centraal,A. Gemengd,Wakker"),
    "other": ("Aloitusaika,Lopetusaika,Tapahtuma,Kesto", "A. Obstructive,A. Central,A. Mixed,Wake"),
}


def grid(language="en", form="%d/%m/%Y %H:%M:%S", units="[],[],[],[s],\n"):
    header, labels = GRIDS[language]
    rows = zip(TIMES, [*labels.split(","), "N2"], strict=True)
    lines = (f"{a:{form}},{b:{form}},{label},{(b - a).seconds},\n" for (a, b), label in rows)
    return f"{header},\n{units}{''.join(lines)}"


@pytest.mark.parametrize("language", GRIDS)
def test_noxturnal_is_read_in_any_language(beside, language):
    case = beside({"Event Grid 7.csv": grid(language).encode("utf-16")})
    assert rows_of(case.truth) == THREE
    assert case.sleep.tolist() == [[60, 600]]


@pytest.mark.parametrize(
    "text",
    [
        grid(form="%m/%d/%Y %I:%M:%S %p"),
        grid(form="%d.%m.%Y %H:%M:%S").replace(",", ";"),
        grid(form="%Y-%m-%d %H:%M:%S.%f"),
        grid(form="%H:%M:%S"),
        grid(units=""),
        grid().replace(",\n", ",checked\n"),
    ],
)
def test_noxturnal_is_read_in_any_locale(beside, text):
    assert rows_of(beside({"p1.csv": text}).truth) == THREE


def test_a_date_that_reads_both_ways_leaves_the_time_of_day_to_place_events(beside):
    text = "\n".join(grid().split("\n")[:3])
    assert rows_of(beside({"p1.csv": text}).truth) == THREE[:1]


def test_noxturnal_is_read_from_a_workbook_with_its_columns_in_any_order(beside, tmp_path):
    import openpyxl

    book = openpyxl.Workbook()
    book.active.append(["Event", "Duration", "Sleep", "Start Time"])
    book.active.append(["[]", "[s]", "[]", "[]"])
    for (start, end), label in zip(TIMES, GRIDS["en"][1].split(",")[:3], strict=False):
        book.active.append([label, (end - start).seconds, "N2", start])
    book.save(tmp_path / "scoring of Dr X.xlsx")
    assert rows_of(beside({}).truth) == THREE


@pytest.mark.parametrize(
    ("wrong", "cause"), [(",20,4,", "more cells than the header"), (",200,", "lasts 200 s by")]
)
def test_a_noxturnal_row_that_does_not_add_up_is_refused(beside, wrong, cause):
    with pytest.raises(InputError, match=f"line 3 .*{cause}"):
        beside({"p1.csv": grid().replace(",20,", wrong, 1)})


@pytest.mark.parametrize(
    ("name", "counts", "arousals"),
    [("noxturnal.csv", (64, 24, 3, 38), 107), ("linked-annotations.edf", (49, 97, 30, 50), 90)],
)
def test_real_exports_have_their_known_counts(data, name, counts, arousals):
    found = read_annotations(data / "exports" / name)
    types = ("obstructive", "central", "mixed", "hypopnea")
    assert Counter(event.type for event in found.events) == dict(zip(types, counts, strict=True))
    assert len(found.arousals) == arousals
    assert len(found.sleep)


@pytest.mark.parametrize("first", [0, 1])
def test_a_workbook_cell_at_exactly_midnight_is_read(beside, tmp_path, first):
    import openpyxl

    book, midnight = openpyxl.Workbook(), datetime(2024, 3, 3)
    rows = [[datetime(2024, 3, 2, 23, 59, 40), midnight, "A. Central", 20]]
    rows += [[midnight, midnight.replace(second=15), "A. Mixed", 15]]
    for row in [GRIDS["en"][0].split(","), ["[]", "[]", "[]", "[s]"], *rows[first:]]:
        book.active.append(row)
    book.save(tmp_path / "grid.xlsx")
    assert rows_of(beside({}).truth) == [(160, 180, "central"), (180, 195, "mixed")][first:]


def test_a_column_of_people_in_a_grid_is_named(beside):
    with pytest.warns(InputWarning, match="'Patient ID', which looks like a person"):
        beside({"p1.csv": grid().replace(",\n", ",Patient ID\n", 1)})
