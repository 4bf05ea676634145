"""When a detection may be paired with a true event."""

import math
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from apneabench.recordings.arrays import Bools, Floats
from apneabench.recordings.errors import InputError, unknown_name
from apneabench.scoring.columns import AHI_CLASSES, POOLED, SLACK, EventColumns
from apneabench.scoring.to_dict import ToDict

RuleName = Literal["onset", "onset-offset", "overlap", "iou"]
RULE_NAMES: tuple[RuleName, ...] = get_args(RuleName)


def check_seconds(name: str, value: float) -> None:
    """Refuse a limit that is negative or not finite."""
    if not 0 <= value < math.inf:
        raise InputError(f"The {name} is {value}. Give a finite number of seconds, 0 or more.")


@dataclass(frozen=True)
class Rule(ToDict):
    """A matching rule. Every limit is included, and only `lag` tells the two sides apart.

    Parameters
    ----------
    name
        ``onset``: the onsets are at most `tolerance` apart. ``onset-offset``: so are the
        offsets. ``overlap``: the events share some time. ``iou``: the time they share is at
        least `iou` of the time they cover.
    tolerance
        In seconds. Under every rule, an event that has only an onset is held to this alone.
    iou
        The least intersection over union, above 0 and at most 1.
    flag_window
        Under every rule, an end flag matches an event that contains it or that ended at most
        this many seconds before it.
    lag
        A detection also matches if it would when moved earlier by at most this many seconds.
    pool
        Whether apneas and hypopneas are matched as the one class ``respiratory``.

    Examples
    --------
    >>> from apneabench import Rule
    >>> print(Rule("overlap", pool=True).describe(end_flags=False))
    A detection matches one true event of its class if they overlap. Apneas and hypopneas are one
    class.
    """

    name: RuleName = "onset"
    tolerance: float = 5.0
    iou: float = 0.5
    flag_window: float = 10.0
    lag: float = 0.0
    pool: bool = False

    def __post_init__(self) -> None:
        if self.name not in RULE_NAMES:
            raise unknown_name("matching rule", str(self.name), RULE_NAMES)
        check_seconds("tolerance", self.tolerance)
        check_seconds("flag window", self.flag_window)
        check_seconds("lag", self.lag)
        if not 0 < self.iou <= 1:
            raise InputError(f"The IoU threshold is {self.iou}. Give one above 0 and at most 1.")

    @property
    def uses_tolerance(self) -> bool:
        """Whether `tolerance` decides between events that have a length."""
        return self.name in ("onset", "onset-offset")

    def scored_as(self, name: str) -> str:
        """Return the class in which the events of a class are matched."""
        return POOLED if self.pool and name in AHI_CLASSES else name

    def describe(self, *, end_flags: bool = True) -> str:
        """Return the rule in words, to print beside a score.

        Parameters
        ----------
        end_flags
            Whether to say how end flags are matched.

        Returns
        -------
        str
            One or more sentences.
        """
        condition = {
            "onset": f"their onsets are at most {self.tolerance:g} s apart",
            "onset-offset": f"their onsets and offsets are each at most {self.tolerance:g} s apart",
            "overlap": "they overlap",
            "iou": f"their intersection over union is at least {self.iou:g}",
        }[self.name]
        return (
            f"A detection matches one true event of its class if {condition}."
            + " Apneas and hypopneas are one class." * self.pool
            + f" A detection may come up to {self.lag:g} s later than that." * bool(self.lag)
            + end_flags
            * (
                " An end flag matches an event that contains it, or that ended at most "
                f"{self.flag_window:g} s before it."
            )
        )


DEFAULT_RULE = Rule()


def as_rule(rule: Rule | RuleName, *, pool: bool | None, lag: float | None) -> Rule:
    """Gather the arguments of `score` and `match` that decide which events may be paired."""
    rule = rule if isinstance(rule, Rule) else Rule(rule)
    pool, lag = rule.pool if pool is None else pool, rule.lag if lag is None else lag
    return replace(rule, pool=bool(pool), lag=float(lag))


def allows(rule: Rule, truth: EventColumns, detected: EventColumns) -> Bools:
    """Tell for each row whether the rule lets the two events be paired."""
    if not rule.lag:
        return _agree(rule, truth, detected)
    # No shift does better than the one that comes nearest to lining the two up: by their middles
    # where both ends count, and otherwise by their starts.
    late = detected.start - truth.start
    if rule.name != "onset":
        by_middles = (late + (detected.end - truth.end)) / 2
        late = np.where(truth.has_length & detected.has_length, by_middles, late)
    shift = late.clip(0, rule.lag)
    moved = replace(detected, start=detected.start - shift, end=detected.end - shift)
    return _agree(rule, truth, moved)


def _agree(rule: Rule, a: EventColumns, b: EventColumns) -> Bools:
    onsets_agree = np.abs(a.start - b.start) <= rule.tolerance + SLACK
    shared = np.minimum(a.end, b.end) - np.maximum(a.start, b.start)
    if rule.name == "onset":
        agree = onsets_agree
    elif rule.name == "onset-offset":
        agree = onsets_agree & (np.abs(a.end - b.end) <= rule.tolerance + SLACK)
    elif rule.name == "overlap":
        agree = shared > SLACK
    else:
        covered = np.maximum(a.end, b.end) - np.minimum(a.start, b.start)
        agree = (shared > SLACK) & (shared + SLACK >= rule.iou * covered)
    agree = np.where(a.onset_only | b.onset_only, onsets_agree, agree)
    return np.where(a.marks_end | b.marks_end, _flags(rule, a, b) | _flags(rule, b, a), agree)


def _flags(rule: Rule, flag: EventColumns, event: EventColumns) -> Bools:
    after_start = flag.end >= event.start - SLACK
    return flag.marks_end & after_start & (flag.end - event.end <= rule.flag_window + SLACK)


_Reach = tuple[Floats, Floats]


def reaches(rule: Rule, truth: EventColumns, detected: EventColumns) -> tuple[_Reach, _Reach]:
    """Return an interval for each event of each side; events can match only if theirs meet."""
    first, last = _reach(rule, truth, detected)
    return (first, last + rule.lag), _reach(rule, detected, truth)


def _reach(rule: Rule, events: EventColumns, others: EventColumns) -> _Reach:
    if rule.uses_tolerance:
        first, last = events.start - rule.tolerance / 2, events.start + rule.tolerance / 2
    else:
        margin = rule.tolerance * events.onset_only
        first, last = events.start - margin, events.end + margin
    if others.marks_end.any():
        last = np.maximum(last, events.end + rule.flag_window)
    return first - 2 * SLACK, last + 2 * SLACK
