"""The CSV exports of Wellue and Viatom oximeters: O2Ring, Checkme O2, SleepU and Oxylink.

The phone app (ViHealth) and the desktop program (O2 Insight) both write the time, SpO2, the pulse
and motion, in that order. They name the columns differently, and write the time before the date:
``22:00:00 Mar 02 2024``, ``22:00:00 02/03/2024`` or ``"10:00:00PM Mar 02, 2024"``. No reading is
``--``, ``- -`` or 255. The file's name holds the start, which says whether the day comes first.
"""

import re
from dataclasses import replace
from pathlib import Path

from apneabench.recordings.cases import Case
from apneabench.recordings.formats.common.format import Probe
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.sheets import open_sheets
from apneabench.recordings.formats.tables.signals import read_signal_case

_HEADER = re.compile(r"(?im)^(?=.*oxygen level)(?=.*pulse rate).*\btime\b")
#: In any language: a header, and a row with the time before the date, SpO2, the pulse and motion.
_ANY_HEADER = re.compile(
    r'(?i)\D.*\n"?\d\d?:\d\d:\d\d ?([ap]m)? [^\n"]*?\d{4}"?([,;\t](\d+|- ?-)){3}([,;\t]\d*){0,3}\n'
)


def is_wellue(probe: Probe) -> bool:
    """Tell an export by its header, or by its first row."""
    return bool(_HEADER.search((probe.head or "")[:1000]) or _ANY_HEADER.match(probe.head or ""))


def read_wellue(path: Path, options: ReadOptions = NO_OPTIONS) -> Case:
    """Read it as a table of signals. Under another header, its first columns are time and SpO2."""
    sheets = open_sheets(path, first_bytes=1000)
    rows = (row for sheet in sheets for row in sheet.head)
    header = [str(cell).strip() for cell in next((row for row in rows if len(row) > 2), ())]
    columns = dict(zip(("time", "spo2"), header, strict=False))
    if any(_HEADER.search(sheet.text) for sheet in sheets):
        columns = {"spo2": "Oxygen Level"}
    columns = {field: name for field, name in columns.items() if field not in options.channels}
    return read_signal_case(path, replace(options, columns={**columns, **options.columns}))
