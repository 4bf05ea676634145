"""Files built byte by byte from their specifications, without the code under test."""

import binascii
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from apneabench.recordings.finding.discovery import find_sources
from apneabench.recordings.formats.common.options import ReadOptions

EVENING = datetime(2024, 3, 9, 23, 0, 0)


class Channel(NamedTuple):
    """`digital` has a row for each data record; by default a step is 0.01 units."""

    label: str
    digital: np.ndarray
    unit: str = ""
    physical: tuple = (-100, 100)
    limits: tuple = (-10000, 10000)
    transducer: str = ""


def steady(label, value=100, records=600, width=10, **more):
    """A channel that alternates between `value` and its negative."""
    return Channel(label, np.resize([value, -value], (records, width)), **more)


def annotation(onset, duration, label):
    timed = f"{onset:+}" if duration is None else f"{onset:+}\x15{duration}"
    text = label if isinstance(label, bytes) else label.encode()
    return timed.encode() + b"\x14" + text + b"\x14\x00"


def write_edf(
    path, channels=(), *, marks=None, onsets=None, start=EVENING, seconds=1, crc=False, note="X"
):
    """Write EDF, or EDF+ if there are `marks` (one to a record) or the records' `onsets`."""
    count = len(channels[0].digital) if channels else len(marks)
    channels, dialect = list(channels), ""
    if marks is not None or onsets is not None:
        dialect = "EDF+C" if onsets is None else "EDF+D"
        texts = [annotation(at, None, "") for at in onsets or [i * seconds for i in range(count)]]
        for i, mark in enumerate(marks or ()):
            texts[i] += annotation(*mark)
        rows = np.frombuffer(b"".join(text.ljust(80, b"\0") for text in texts), "<i2")
        channels.append(Channel("EDF Annotations", rows.reshape(count, 40)))
    records = [row.tobytes() for row in np.hstack([c.digital for c in channels]).astype("<i2")]
    if crc:
        channels.append(Channel("Crc16", np.zeros((count, 1))))
        records = [row + binascii.crc_hqx(row, 0xFFFF).to_bytes(2, "little") for row in records]
    fields = [
        ("0", 8),
        ("X X X X", 80),
        (f"Startdate {start:%d-%b-%Y} X X {note}".replace("-Mar-", "-MAR-"), 80),
        (f"{start:%d.%m.%y%H.%M.%S}", 16),
        (256 * (len(channels) + 1), 8),
        (dialect, 44),
        (count, 8),
        (seconds, 8),
        (len(channels), 4),
    ]
    described = [
        (c.label, c.transducer, c.unit, *c.physical, *c.limits, "", c.digital.shape[1], "")
        for c in channels
    ]
    for column, width in enumerate((16, 80, 8, 8, 8, 8, 8, 80, 8, 32)):
        fields += [(row[column], width) for row in described]
    header = "".join(str(value).ljust(width) for value, width in fields)
    return put(path, header.encode("latin-1") + b"".join(records))


def write_night(path, **more):
    """Ten minutes of flow at 10 Hz."""
    return write_edf(path, [steady("Flow", unit="L/min")], **more)


def card_path(folder, time, kind):
    return folder / f"{time:%Y%m%d_%H%M%S}_{kind}.edf"


def write_brp(folder, time, minutes, *, labels=("Flow.40ms", "Press.40ms"), value=50, **more):
    channels = [
        steady(labels[0], value, minutes, 1500, unit="L/s"),
        Channel(labels[1], np.full((minutes, 1500), 900), "cmH2O"),
    ]
    more = {"start": time, "seconds": 60, "crc": True, **more}
    return write_edf(card_path(folder, time, "BRP"), channels, **more)


def write_eve(folder, time, *flags):
    marks = [(0, 0, "Recording starts"), *flags]
    path = card_path(folder, time, "EVE")
    return write_edf(path, marks=marks, onsets=[0] * len(marks), start=time, seconds=0, crc=True)


def later(seconds):
    return EVENING + timedelta(seconds=seconds)


def nsrr(*events):
    rows = "".join(
        f"<ScoredEvent><EventType/><EventConcept>{label}</EventConcept><Start>{start}</Start>"
        f"<Duration>{duration}</Duration></ScoredEvent>\n"
        for start, duration, label in events
    )
    return (
        '<?xml version="1.0" encoding="UTF-8" standalone="no"?>\n<PSGAnnotation>\n'
        f"<EpochLength>30</EpochLength>\n<ScoredEvents>\n{rows}</ScoredEvents>\n</PSGAnnotation>\n"
    )


def profusion(*events, stages=()):
    rows = "".join(
        f"<ScoredEvent><Name>{label}</Name><Start>{start}</Start><Duration>{duration}</Duration>"
        "<Input>AIRFLOW</Input></ScoredEvent>\n"
        for start, duration, label in events
    )
    epochs = "".join(f"<SleepStage>{stage}</SleepStage>" for stage in stages)
    return (
        "<CMPStudyConfig><EpochLength>30</EpochLength><ScoredEventSettings><ScoredEventSetting>"
        "<Name>Central Apnea</Name></ScoredEventSetting></ScoredEventSettings>\n"
        f"<ScoredEvents>{rows}</ScoredEvents><SleepStages>{epochs}</SleepStages></CMPStudyConfig>"
    )


def ucddb(*rows):
    lines = [
        "      Respiratory Event List",
        "        Respiratory Event           Desaturation",
        " Time       Type   PB/CS  Duration  Low    %Drop",
        *(f"{at}  {kind:<10}{pb:<8}{seconds:<9}91      4.5" for at, kind, pb, seconds in rows),
    ]
    return "\r\n".join(lines) + "\r\n\x1a"


def oscar(*rows):
    lines = (f"{at},1710025200,{code},{value:.2f}\n" for at, code, value in rows)
    return "DateTime,Session,Event,Data/Duration\n" + "".join(lines)


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path


def cases(path, **options):
    return {source.name: source.read() for source in find_sources(path, ReadOptions(**options))}


def only_case(path, **options):
    (case,) = cases(path, **options).values()
    return case


def rows_of(events):
    return [(event.start, event.end, event.type) for event in events]
