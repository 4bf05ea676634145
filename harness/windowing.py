"""Windows of annotated recordings, to train a classifier on."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any

from apneabench.candidates.learning.cutting import RR, Cut
from apneabench.candidates.learning.windowing import Windows, each_record, joined
from apneabench.data import Data, load
from apneabench.recordings.cases import Cases
from apneabench.running.scored_time import annotated_time
from apneabench.scoring.epoch_labels import DEFAULT_EPOCH_RULE, EpochRule, checked_rule


def windows(
    data: Data,
    length: float = 30,
    step: float | None = None,
    channels: str | Iterable[str] | None = None,
    rate: float | None = None,
    *,
    context: float = 0,
    missing: float = 0,
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE,
    pool: bool = False,
    records: str | Iterable[str] | None = None,
) -> Windows:
    """Cut recordings into labelled windows, to train a classifier on.

    A window that touches a gap, wake or time without annotations is left out.

    Parameters
    ----------
    data
        What `load` takes, or cases. For a file that needs its channels named, call `load` first.
    length, step
        The seconds in a window, and from one to the next; by default they do not overlap.
    channels
        Roles such as ``flow`` or ``spo2``, and ``rr`` for the intervals between heart beats, in
        seconds. By default the first of these three that the first record has.
    rate
        Samples per second; by default that of the fastest channel, and 4 for ``rr`` alone. A
        faster signal is averaged, and a slower one interpolated.
    context
        Seconds to add on each side. They do not affect the label, and are NaN without data.
    missing
        The share of a window that may be NaN, as where an oximeter drops out.
    epoch_rule
        When an event makes a window positive, as for `score`.
    pool
        Whether hypopneas count as well as apneas. Score with the same choice.
    records
        As for `load`.

    Returns
    -------
    Windows
        The samples `X`, the labels `y` and the person of each window, `groups`.

    Raises
    ------
    InputError
        If no record gives a window. If only some give none, there is a warning.

    Examples
    --------
    >>> import apneabench as ab
    >>> nights = ab.synthesize("severe", hours=0.25).cases
    >>> w = ab.windows(nights, length=30, channels="flow", rate=2)
    >>> w.X.shape
    (30, 1, 60)
    """
    options: dict[str, Any] = {"context": context, "missing": missing, "pool": pool}
    options |= {"epoch_rule": epoch_rule, "records": records}
    return joined(iter_windows(data, length, step, channels, rate, **options))


def iter_windows(
    data: Data,
    length: float = 30,
    step: float | None = None,
    channels: str | Iterable[str] | None = None,
    rate: float | None = None,
    *,
    context: float = 0,
    missing: float = 0,
    epoch_rule: EpochRule = DEFAULT_EPOCH_RULE,
    pool: bool = False,
    records: str | Iterable[str] | None = None,
) -> Iterator[Windows]:
    """Yield the `windows` of one record at a time, for a cohort that does not fit in memory.

    Parameters
    ----------
    data, length, step, channels, rate, context, missing, epoch_rule, pool, records
        As for `windows`.

    Yields
    ------
    Windows
        The windows of one record.

    Raises
    ------
    InputError
        If no record gives a window.

    Examples
    --------
    >>> import apneabench as ab
    >>> nights = ab.synthesize("severe", hours=0.25, nights=2).cases
    >>> [len(w) for w in ab.iter_windows(nights, length=60)]
    [15, 15]
    """
    names: Any = [channels] if isinstance(channels, str) else channels or ()
    roles = tuple(RR if name == "beats" else name for name in names)
    cut = Cut(length, length if step is None else step, roles, rate, context, missing)
    cases = data if isinstance(data, Cases) and records is None else load(data, records=records)
    classes = ("apnea", "hypopnea") if pool else ("apnea",)
    rule = checked_rule(epoch_rule)
    return each_record(cases, cut, rule=rule, classes=classes, scored=annotated_time)
