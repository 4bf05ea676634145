"""Episodes of disturbed breathing, and the events that a scoring convention makes of them.

`truth_of` follows the AASM rules. `flags_of` follows a CPAP machine, which sees only flow. A
machine knows nothing of dips, arousals or sleep. It marks the pause itself, and not the reduced
breaths around the pause.
"""

from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from itertools import pairwise
from typing import Annotated, Literal

from apneabench.recordings.errors import InputError
from apneabench.recordings.events import Event
from apneabench.recordings.spans import Spans, merge_spans
from apneabench.synthetic.validation import Checked, Share, Within

APNEA_REDUCTION = 0.9
HYPOPNEA_REDUCTION = 0.3
SHORTEST_EVENT = 10.0
CONFIRMING_DIP = 3
#: Episodes at most this many seconds apart are scored as one...
MERGE_GAP = 3.0
#: ...if this share of the whole is reduced, or if each is an event by itself.
REDUCED_SHARE = 0.9
#: The shortest breath that fits between two episodes.
SHORTEST_BREATH = 1.0
#: A scorer may credit a dip or an arousal to a reduction that is up to this many seconds away.
CREDIT_REACH = 45.0
#: A dip is deepest at most this many seconds after its episode ends.
LONGEST_LAG = 22.0
SHORTEST_AROUSAL = 3.0
#: The seconds in which a fall below zero drifts back.
FALL_SECONDS = 17.5
#: Times are compared with this slack, so that 10.1 + 3 is no more than 3 s after 10.1.
_SLACK = 1e-9

Effort = Literal["obstructive", "central", "mixed"]
Shape = Literal["round", "flat", "chair"]


@dataclass(frozen=True)
class Episode(Checked):
    """A span of disturbed breathing: an event or a near miss, as its properties decide.

    Attributes
    ----------
    start, duration
        In seconds. It starts where the last normal breath ends, and ends where the next begins.
        Reduced episodes may adjoin, as the parts of one reduction.
    reduction
        The fall in peak-to-peak flow, as a share of the baseline.
    effort
        What the belts show: ``obstructive``, ``central``, or ``mixed`` (first none, then some).
    dip
        The fall in SpO2 that follows, in whole points.
    arousal
        Whether it ends in an arousal.
    shape
        The shape of its inspirations: ``round``, ``flat`` or ``chair``.
    recovery
        How much larger than usual the next breath is.
    waxing
        Whether breathing wanes before this apnea and waxes after it.
    sigh
        How many breaths before it there is a sigh; 0 for none.
    held
        Whether this pause is a held breath: it follows an inspiration and ends in an expiration.
    fall
        How far the flow at a mask falls below zero at its start, as a share of a breath. It drifts
        back in 17.5 s.
    type
        The type of event that you mean it to be part of, or ``none``. It does not set the truth:
        the scenario is refused if the rules say otherwise.

    Raises
    ------
    InputError
        If a value is outside its range, or if `waxing` or `held` does not suit the reduction.

    Examples
    --------
    >>> from apneabench.synthetic import Episode, Scenario, generate
    >>> episode = Episode(120, 25, reduction=0.5, dip=3)
    >>> (event,) = generate(Scenario(hours=0.1, episodes=[episode])).truth
    >>> event.start, event.end, event.type
    (120.0, 145.0, 'hypopnea')
    """

    start: Annotated[float, Within(0)]
    duration: Annotated[float, Within(1, 3600)]
    _: KW_ONLY
    reduction: Share = 1.0
    effort: Effort = "obstructive"
    dip: Annotated[int, Within(0, 40)] = 0
    arousal: bool = False
    shape: Shape = "round"
    recovery: Annotated[float, Within(0, 1.5)] = 0.0
    waxing: bool = False
    sigh: Annotated[int, Within(0, 5)] = 0
    held: bool = False
    fall: Annotated[float, Within(-2, 2)] = 0.0
    type: Literal["obstructive", "central", "mixed", "hypopnea", "rera", "none"] | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.waxing and not (self.is_pause and self.duration >= SHORTEST_EVENT):
            raise InputError("Only an apnea can have waxing: a reduction of 0.9 or more for 10 s.")
        if self.held and not self.is_pause:
            raise InputError("Only a pause can be held: a reduction of 0.9 or more.")

    @property
    def end(self) -> float:
        """The time at which it ends."""
        return self.start + self.duration

    @property
    def is_pause(self) -> bool:
        """Whether flow falls as far as in an apnea."""
        return self.reduction >= APNEA_REDUCTION

    @property
    def is_reduced(self) -> bool:
        """Whether flow falls at least as far as in a hypopnea."""
        return self.reduction >= HYPOPNEA_REDUCTION

    @property
    def open_for(self) -> float:
        """The seconds from its start for which the airway stays open."""
        return self.duration * {"central": 1, "mixed": 0.5, "obstructive": 0}[self.effort]

    @property
    def shown_by(self) -> float:
        """The time by which all that makes it an event has been recorded."""
        if self.label not in ("hypopnea", "rera"):
            return self.end
        return self.end + (SHORTEST_AROUSAL if self.arousal else LONGEST_LAG)

    @property
    def confirms(self) -> bool:
        """Whether its dip or arousal would confirm a hypopnea."""
        return self.dip >= CONFIRMING_DIP or self.arousal

    @property
    def label(self) -> str | None:
        """The type of event that it is by itself, or ``None`` for a near miss."""
        if self.duration < SHORTEST_EVENT - _SLACK:
            return None
        if self.is_pause:
            return self.effort
        if self.is_reduced:
            return "hypopnea" if self.confirms else None
        return "rera" if self.shape != "round" and self.arousal else None


def chains(episodes: Sequence[Episode], gap: float = MERGE_GAP) -> Iterator[list[Episode]]:
    """Group episodes, given in order of time, that at most `gap` seconds separate."""
    chain: list[Episode] = []
    for episode in episodes:
        if chain and episode.start - chain[-1].end > gap + _SLACK:
            yield chain
            chain = []
        chain.append(episode)
    if chain:
        yield chain


def around(episodes: Sequence[Episode], before: float, after: float) -> Spans:
    """Return the time from `before` each episode until `after` it."""
    return merge_spans([(episode.start - before, episode.end + after) for episode in episodes])


def joined(chain: Sequence[Episode], like: Episode | None = None) -> Episode:
    """Return a chain as one episode like its first, with its deepest dip and any arousal."""
    if len(chain) == 1:
        return chain[0]
    return replace(
        like or chain[0],
        start=chain[0].start,
        duration=chain[-1].end - chain[0].start,
        dip=max(part.dip for part in chain),
        arousal=any(part.arousal for part in chain),
    )


def unbroken(episodes: Sequence[Episode]) -> list[Episode]:
    """Join the episodes that adjoin. A reduction of which a part is an apnea is one as a whole."""

    def rank(part: Episode) -> tuple[bool, bool, float]:
        return part.is_pause and part.label is not None, not part.is_pause, part.duration

    return [joined(parts, max(parts, key=rank)) for parts in chains(episodes, 0)]


def truth_of(episodes: Sequence[Episode]) -> tuple[Event, ...]:
    """Score episodes, given in order of time, by the AASM rules."""
    events: list[Event] = []
    for chain in chains(unbroken(episodes)):
        whole = joined(chain)
        reduced = sum(part.duration for part in chain)
        if whole.label is None:
            continue
        if reduced >= REDUCED_SHARE * whole.duration - _SLACK:
            events.append(Event(whole.start, chain[-1].end, whole.label))
            continue
        long = [part for part in chain if part.duration >= SHORTEST_EVENT]
        events += [Event(run[0].start, run[-1].end, whole.label) for run in chains(long)]
    return tuple(events)


def refuse_contradictions(episodes: Sequence[Episode]) -> None:
    """Raise unless episodes, given in order of time, have one truth."""
    for parts in chains(episodes, 0):
        _refuse_adjoining(parts)
    for before, after in pairwise(unbroken(episodes)):
        _refuse_crowding(before, after)
    wholes = [joined(chain) for chain in chains(unbroken(episodes))]
    for index, whole in enumerate(wholes):
        for other in wholes[max(0, index - 10) : index + 11]:
            _refuse_borrowing(whole, other)


def _refuse_adjoining(parts: Sequence[Episode]) -> None:
    """Refuse episodes with no breath between them, unless they are parts of one reduction."""
    for before, after in pairwise(parts):
        pair = f"The episodes at {before.start:g} s and {after.start:g} s"
        if after.start < before.end - _SLACK:
            raise InputError(f"{pair} overlap. Start the second where the first ends, or later.")
        if not (before.is_reduced and after.is_reduced):
            raise InputError(
                f"{pair} touch, but are not one reduction. Reduce both by 0.3 or more, or leave "
                "at least 1 s for a breath between them."
            )
    for before, after in pairwise(part for part in parts if part.is_pause):
        if after.start - before.end <= MERGE_GAP + _SLACK or before.effort != after.effort:
            raise InputError(
                f"The pauses at {before.start:g} s and {after.start:g} s are parts of one "
                "reduction. Give them the same effort and more than 3 s between them, or make "
                "them one episode."
            )


def _refuse_crowding(before: Episode, after: Episode) -> None:
    pair = f"The episodes at {before.start:g} s and {after.start:g} s"
    gap = after.start - before.end
    if gap < SHORTEST_BREATH - _SLACK:
        raise InputError(f"{pair} nearly touch. Let them, or leave 1 s for a breath between them.")
    kinds = {(e.is_pause, e.is_reduced, e.effort, e.shape == "round") for e in (before, after)}
    if gap <= MERGE_GAP + _SLACK and len(kinds) > 1:
        raise InputError(
            f"{pair} are close enough to be scored as one, but differ in kind. Give them the same "
            "effort, shape and class of reduction, or leave more than 3 s between them."
        )


def _refuse_borrowing(miss: Episode, other: Episode) -> None:
    """Refuse a near miss that a scorer could confirm with another episode's dip or arousal."""
    if miss is other or miss.label is not None or miss.duration < SHORTEST_EVENT:
        return
    lends = other.confirms if miss.is_reduced else other.arousal and miss.shape != "round"
    if lends and max(miss.start - other.end, other.start - miss.end) < CREDIT_REACH - _SLACK:
        raise InputError(
            f"The episode at {miss.start:g} s is no event by itself, but the dip or arousal of the "
            f"one at {other.start:g} s could be taken for its own. Leave {CREDIT_REACH:g} s "
            "between them."
        )


#: The falls in flow that ResMed machines take for an apnea and for a hypopnea.
FLAGGED_APNEA, FLAGGED_HYPOPNEA = 0.75, 0.5
#: Flow further below zero than this share of a breath is taken for an expiration.
DEEP_FALL = 0.45


def lateness(fall: float) -> float:
    """Return the seconds for which a fall below zero hides a pause from the machine."""
    return round(FALL_SECONDS * (1 - DEEP_FALL / fall), 1) if fall > DEEP_FALL else 0.0


def flags_of(episodes: Sequence[Episode]) -> tuple[Event, ...]:
    """Score episodes, given in order of time, as a machine does."""
    events: list[Event] = []
    for parts in chains([e for e in episodes if e.reduction >= FLAGGED_HYPOPNEA], 0):
        apneas = list(_apneas(parts))
        limited = any(part.shape != "round" and not part.is_pause for part in parts)
        if not apneas and limited and _lasts(parts[0].start, parts[-1].end):
            events.append(Event(parts[0].start, parts[-1].end, "hypopnea"))
        events += apneas
    return tuple(events)


def _apneas(parts: Sequence[Episode]) -> Iterator[Event]:
    for run in chains([part for part in parts if part.reduction >= FLAGGED_APNEA], 0):
        start, end = run[0].start + lateness(run[0].fall), run[-1].end
        if _lasts(start, end):
            is_open = all(part.effort == "central" for part in run)
            yield Event(start, end, "central" if is_open else "obstructive")


def _lasts(start: float, end: float) -> bool:
    return round(end - start, 6) >= SHORTEST_EVENT
