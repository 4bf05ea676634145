"""Tables with a time column and one column for each signal."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case
from apneabench.recordings.formats.common.channels import (
    Channel,
    to_signal,
    usable_signals,
    warn_of_lookalikes,
)
from apneabench.recordings.formats.common.options import NO_OPTIONS, ReadOptions
from apneabench.recordings.formats.tables.kinds import named_columns
from apneabench.recordings.formats.tables.numbers import read_numbers
from apneabench.recordings.formats.tables.origins import stated_start
from apneabench.recordings.formats.tables.sampling import sample_columns
from apneabench.recordings.formats.tables.table import Table, read_table
from apneabench.recordings.formats.tables.times import (
    doubt_unit,
    from_start,
    read_series_times,
    warn_if_of_day,
)
from apneabench.recordings.recording import POSITIONS, ROLES, Recording
from apneabench.recordings.signals import Signal

#: The rates in Hz at which bare numbers are believed to be seconds. Flow at 1 Hz is more
#: likely a count of rows, and at 600 Hz it is 10 Hz in minutes.
_LIKELY_RATES = {"ecg": (20.0, 5000.0), "flow": (1.01, 590.0)}
_LIKELY_OTHERWISE = (1 / 30, 590.0)
#: Times that begin later than this many seconds do not count from a start in the titles.
_NEAR_START = 60.0


def read_signal_case(path: Path, options: ReadOptions = NO_OPTIONS) -> Case:
    """Read a signal table as a case without truth, which also has the `clock` of its first row.

    Missing rows and empty cells become gaps. Times are kept as given, but dates and times of day
    become seconds after the first row.
    """
    table = read_table(path, "signal", options)
    times = read_series_times(table, relative=False)
    warn_if_of_day(table, "time", times)
    seconds, clock = from_start(times)
    columns = {role: _values(table, role) for role in ROLES if role in table.columns}
    channels = {
        role: Channel(
            to_signal(role, raw.samples, raw.rate, table.unit(role), raw.start),
            table.headings[role],
            table.unit(role),
        )
        for role, raw in sample_columns(table, seconds, columns).items()
        if role != "position" or np.isfinite(raw.samples).any()
    }
    warn_of_lookalikes(table.unused, columns, table.sheet)
    signals = usable_signals(channels, table.sheet)
    if clock is None and np.nanmin(seconds) < _NEAR_START:
        clock = stated_start(table)
    if times.is_bare and signals:
        _check_rate(table, signals)
    recording = Recording(**signals)  # type: ignore[arg-type]
    return Case(path.stem, recording, clock=clock, origin="table")


def _values(table: Table, role: str) -> Floats:
    if role != "position":
        return read_numbers(table, role, lenient=True)
    codes = {name: float(code) for code, name in enumerate(POSITIONS)}
    worded = np.array([codes.get(word.lower(), np.nan) for word in table.columns[role].texts])
    # Makers number the positions differently, so only words are understood unasked.
    if np.isnan(worded).all() and role in named_columns("signal", table.options):
        return read_numbers(table, role, lenient=True)
    return worded


def _check_rate(table: Table, signals: Mapping[str, Signal]) -> None:
    role = next((role for role in _LIKELY_RATES if role in signals), next(iter(signals)))
    lowest, highest = _LIKELY_RATES.get(role, _LIKELY_OTHERWISE)
    if not lowest <= signals[role].rate <= highest:
        raise doubt_unit(table, "time", f"gives a sampling rate of {signals[role].rate:.4g} Hz")
