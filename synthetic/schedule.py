"""When breathing is disturbed in a night, and how. Start reading at `plan_episodes`.

1. Each person gets an AHI.
2. Clear-cut events are drawn. Their lengths, dips, arousals and spacing are fitted to the 3,318
   events that sleep technologists scored in the St. Vincent's University Hospital / University
   College Dublin Sleep Apnea Database (PhysioNet).
3. Some events are made borderline or ragged. No event crosses a limit of the rules by this.
4. Near misses and lulls are added. Lulls are the pauses and dips that follow sighs and movement.
   On CPAP most apneas are the longest lulls, so both are made alike. Their shares and sizes are
   set to match seven ResMed cards, near the machines' flags and away from them.
"""

import math
from bisect import bisect
from collections.abc import Sequence
from dataclasses import replace
from itertools import cycle
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.spans import (
    Spans,
    intersect_spans,
    merge_spans,
    subtract_spans,
    total_seconds,
)
from apneabench.synthetic.episodes import (
    CONFIRMING_DIP,
    CREDIT_REACH,
    DEEP_FALL,
    FLAGGED_APNEA,
    FLAGGED_HYPOPNEA,
    SHORTEST_EVENT,
    Episode,
    around,
    chains,
    flags_of,
    lateness,
    truth_of,
)
from apneabench.synthetic.randomness import correlated, free_slots, moments, stream
from apneabench.synthetic.scenario import Scenario
from apneabench.synthetic.settings import Events
from apneabench.synthetic.sleeper import Hypnogram, draw_hypnogram

#: The longest near miss.
NEAR_MISS_SECONDS = 25.0
#: How many breaths are held in an hour of wake.
AWAKE_PAUSES = 12.0

NEAR_MISSES: tuple[dict[str, Any], ...] = (
    {"duration": 8, "effort": "central"},
    {"duration": 8, "reduction": 0.97, "dip": 3},
    {"reduction": 0.2, "effort": "central", "dip": 3},
    {"reduction": 0.5, "shape": "flat"},
    {"reduction": 0.5, "effort": "central", "dip": 2},
    {"reduction": 0.1, "shape": "flat"},
)


def plan_episodes(scenario: Scenario, seed: int) -> list[Episode]:
    """Return the placed and the drawn episodes, in order of time."""
    seconds, placed = scenario.seconds, list(scenario.episodes)
    hypnogram = draw_hypnogram(scenario, seed)
    settings, events = _events(scenario, hypnogram, seed)
    quiet = quiet_spans([*placed, *events], seconds)
    drawn = events + _draw_decoys(stream(seed, "decoys"), settings, quiet, seconds)
    night = quiet_spans([], seconds)
    drawn += _draw_lulls(stream(seed, "lulls"), settings.lulls, settings.falls, drawn, night)
    if scenario.convention == "aasm":  # A machine would flag them.
        rate = AWAKE_PAUSES * scenario.sleep.irregularity
        drawn += _draw_awake_pauses(stream(seed, "awake"), rate, drawn, hypnogram.wake, night)

    taken = [(e.start, e.end) for e in placed]
    taken += [(a.start, a.end) for a in scenario.artefacts if a.kind.startswith("mask_off")]
    for parts in chains(sorted(drawn, key=lambda episode: episode.start), 0):
        start, end = parts[0].start, parts[-1].end
        if not any(a - CREDIT_REACH < end and start < b + CREDIT_REACH for a, b in taken):
            placed += parts
    return sorted(placed, key=lambda episode: episode.start)


def quiet_spans(episodes: Sequence[Episode], seconds: float) -> Spans:
    """Return the time that is too far from every episode to be taken for a part of it."""
    night = merge_spans([(LEAD_IN, seconds - LEAD_OUT)])
    return subtract_spans(night, around(episodes, CREDIT_REACH, CREDIT_REACH))


def _events(scenario: Scenario, hypnogram: Hypnogram, seed: int) -> tuple[Events, list[Episode]]:
    """Return this person's settings and events. The AASM's begin in sleep, a machine's anywhere."""
    machine = scenario.convention == "machine"
    seconds = scenario.seconds if machine else total_seconds(hypnogram.sleep)
    settings = _personal_events(scenario.events, seed, seconds / 3600)
    events = _draw_events(stream(seed, "events"), settings, seconds, machine)
    if len(hypnogram.wake) and not machine:
        starts = hypnogram.clock(np.array([event.start for event in events])).round(1).tolist()
        events = [replace(e, start=start) for e, start in zip(events, starts, strict=True)]

    rng, made = stream(seed, "ragged"), list[Episode]()
    for event, following in zip(events, [*(e.start for e in events[1:]), seconds], strict=False):
        borderline, ragged = rng.random(2) < (settings.borderline, settings.ragged)
        if borderline:
            event = _near_a_limit(rng, event, settings, machine)
        if not ragged:
            made.append(event)
        elif event.is_pause and not event.waxing and (machine or settings.pattern == "treated"):
            room = min(event.start - (made[-1].end if made else 0), following - event.end) / 2
            made += _unsettle(rng, event, settings.falls, room - CLEARANCE / 2)
        else:
            made += _frayed(rng, event, machine)
    return settings, made


def _draw_decoys(rng: Generator, settings: Events, quiet: Spans, seconds: float) -> list[Episode]:
    """Draw near misses, brief pauses and spontaneous arousals, each far from everything else."""
    rates = {"miss": settings.near_misses, "pause": settings.pauses, "arousal": settings.arousals}
    kinds = rng.permutation(
        np.repeat(list(rates), [round(n * seconds / 3600) for n in rates.values()])
    )
    starts = free_slots(rng, quiet, NEAR_MISS_SECONDS + CREDIT_REACH + 1, len(kinds))
    misses = cycle(NEAR_MISSES[index] for index in rng.permutation(len(NEAR_MISSES)))
    decoys = []
    for kind, start in zip(kinds, np.round(starts, 1).tolist(), strict=False):
        length = round(rng.uniform(12, NEAR_MISS_SECONDS), 1)
        if kind == "miss":
            decoys.append(replace(Episode(start, length, recovery=0.15), **next(misses)))
        elif kind == "pause":
            decoys.append(Episode(start, _pause_length(rng), effort="central", recovery=0.15))
        else:
            decoys.append(Episode(start, length, reduction=0, arousal=True, recovery=0.6))
    return decoys


#: The limits of each severity class. Within one, the logarithm of the AHI is spread evenly.
CLASSES = ((0.2, 5), (5, 15), (15, 30), (30, 70))
#: Steps of the golden ratio, in 64 bits: any run of seeds covers a range evenly.
_GOLDEN = 0x9E3779B97F4A7C15


def _personal_events(settings: Events, seed: int, hours: float) -> Events:
    """Return the settings with this person's AHI, and lulls that follow it loosely."""
    if settings.spread == "none" or not settings.ahi:
        return settings
    index = sum(settings.ahi >= low for low, _ in CLASSES[1:])
    if settings.spread == "all":
        seed, step = divmod(seed, len(CLASSES))
        index = (index + step) % len(CLASSES)
    low, high = CLASSES[index]
    place = (seed * _GOLDEN % 2**64 / 2**64 + 0.5) % 1
    # A whole number of events must not round the person into the next class.
    count = max(round(low * (high / low) ** place * hours), math.ceil(low * hours) if index else 0)
    ahi = min(count, math.ceil(high * hours) - 1) / hours
    lulls = settings.lulls * min(max(ahi / settings.ahi, 0.2), 3) ** 0.5
    return replace(settings, ahi=ahi, lulls=min(lulls, 200), spread="none")


class Typical(NamedTuple):
    """A type's median length and dip, and the share of its events that end in an arousal."""

    seconds: float
    dip: float
    arousal: float


TYPICAL = {
    "obstructive": Typical(18, 6.2, 0.20),
    "central": Typical(15, 6.3, 0.36),
    "mixed": Typical(29, 10.5, 0.15),
    "hypopnea": Typical(17, 4.3, 0.26),
    "rera": Typical(20, 0, 1),  # Not in the database: our choice.
}
#: log(dip) rises with log(length) by this slope, with this scatter.
DIP_SLOPE, DIP_SCATTER = 0.8, 0.48
#: By AHI, the share of events that follow the one before within 90 s, and the median gap there.
AHIS = (1, 5, 12, 25, 35, 55)
CLUSTERED = (0.25, 0.5, 0.68, 0.82, 0.95, 0.98)
CLUSTER_GAP = (45, 40, 32, 24, 21, 19)
#: The gaps between clusters are log-normal with this spread, and fill the rest of the night.
BREAK_SPREAD = 1.2
#: Two breaths or more separate drawn events.
SHORTEST_GAP = 10.0
#: Breathing before the first event, to give a baseline, and after the last, for its dip.
LEAD_IN, LEAD_OUT = 120.0, 25.0


def _draw_events(rng: Generator, settings: Events, seconds: float, machine: bool) -> list[Episode]:
    """Return the events of so many seconds, for a machine's convention or the AASM's."""
    types = _draw_types(rng, settings, seconds / 3600)
    if not types:
        return []
    # Neighbours are alike in length, as they are within one posture and stage of sleep.
    luck = np.clip(correlated(rng, len(types), 0.4), -2.5, 2.5) * settings.duration_spread
    medians = np.array([settings.duration or TYPICAL[kind].seconds for kind in types])
    extra = (medians - SHORTEST_EVENT) * np.exp(luck)
    # Whether the events fit must not depend on the seed, so long ones give way where it is tight.
    spare = _room(medians, seconds)
    if spare < 0:
        raise InputError(
            f"The events ({len(types)} of {medians.mean():.0f} s, with breaths around) do not fit "
            f"in {seconds:g} s. Lower events.ahi, events.reras or events.duration, or raise hours."
        )
    extra *= min(1, ((medians - SHORTEST_EVENT).sum() + spare) / max(extra.sum(), 1e-9))
    lengths = SHORTEST_EVENT + np.floor(extra * 10 + 1e-6) / 10
    starts = _lay_out(rng, settings, lengths, seconds)
    return [
        _draw_event(rng, settings, kind, start, length, machine)
        for kind, start, length in zip(types, starts.tolist(), lengths.tolist(), strict=True)
    ]


def _draw_types(rng: Generator, settings: Events, hours: float) -> list[str]:
    """Give each type its share of the count, in an order in which like tends to follow like."""
    shares = np.array([settings.obstructive, settings.central, settings.mixed, settings.hypopnea])
    edges = np.round(np.cumsum(shares) / (shares.sum() or 1) * round(settings.ahi * hours))
    counts = np.diff(edges, prepend=0).astype(int)
    types = np.repeat(list(TYPICAL), [*counts, round(settings.reras * hours)])
    ranks = np.argsort(np.argsort(correlated(rng, len(types), 0.7)))
    return [str(kind) for kind in types[ranks]]


def _lead_in(seconds: float) -> float:
    return min(LEAD_IN, seconds / 4)


def _room(lengths: Floats, seconds: float) -> float:
    """Return the time that is left when events are packed as tightly as they may be."""
    packed = float(lengths.sum()) + SHORTEST_GAP * (len(lengths) - 1)
    return seconds - _lead_in(seconds) - packed - LEAD_OUT


def _lay_out(rng: Generator, settings: Events, lengths: Floats, seconds: float) -> Floats:
    """Return starts: short gaps within clusters, and breaks that share out the time left over."""
    count, index = len(lengths), settings.ahi + settings.reras
    room = max(_room(lengths, seconds), 0)
    periodic = settings.pattern == "periodic"
    median, spread = (38, 0.12) if periodic else (np.interp(index, AHIS, CLUSTER_GAP), 0.8)
    gaps = (median - SHORTEST_GAP) * np.exp(spread * correlated(rng, count + 1, 0.3))
    gaps[[0, -1]] = 0
    gaps *= min(1.0, room / max(gaps.sum(), 1e-9))
    is_break = rng.random(count + 1) > (0.97 if periodic else np.interp(index, AHIS, CLUSTERED))
    is_break[[0, -1]] = True
    breaks = is_break * rng.lognormal(0, BREAK_SPREAD, count + 1)
    gaps += breaks / breaks.sum() * (room - gaps.sum())
    steps = gaps[:-1] + np.append(_lead_in(seconds), lengths[:-1] + SHORTEST_GAP)
    return np.round(np.cumsum(steps), 1)


def _draw_event(
    rng: Generator, settings: Events, kind: str, start: float, length: float, machine: bool
) -> Episode:
    typical = TYPICAL[kind]
    depth, waking, form, vigour = rng.random(4).tolist()
    dip = typical.dip * (length / typical.seconds) ** DIP_SLOPE * rng.lognormal(0, DIP_SCATTER)
    event: dict[str, Any] = {
        "dip": min(round(dip), 25),
        "arousal": waking < typical.arousal,
        "shape": "flat" if form < 0.7 else "chair",
        "recovery": round(0.2 + 0.7 * vigour, 2),
    }
    if kind == "rera":
        event["reduction"] = round(0.05 + 0.13 * depth, 3)
    elif kind == "hypopnea":
        low, high = _hypopnea_depths(machine) if machine else (0.4, 0.8)
        event["reduction"] = settings.hypopnea_reduction or round(low + (high - low) * depth, 3)
        event["arousal"] |= event["dip"] < CONFIRMING_DIP
        shares = settings.central + settings.obstructive + settings.mixed
        if not machine and 1 - form < settings.central / (shares or math.inf):
            event |= {"effort": "central", "shape": "round"}
    else:
        residual = depth * (0.02 if kind == "central" else 0.07)
        event |= {"effort": kind, "reduction": settings.apnea_reduction or round(1 - residual, 3)}
        event["waxing"] = settings.pattern == "periodic" and kind == "central"
        if settings.pattern == "treated":
            event |= {"dip": min(event["dip"] // 3, CONFIRMING_DIP - 1), "arousal": False}
    return Episode(start, length, **event)


#: The least and most seconds of a small breath. It is longer than the gap that scoring bridges.
SMALL_BREATH = (3.2, 4.6)

#: A part of a reduction: its seconds, and how it differs from the episode that it is cut from.
Part = tuple[float, dict[str, Any]]


def _in_parts(episode: Episode, parts: Sequence[Part], start: float) -> list[Episode]:
    """Return episodes like this one that adjoin from `start` on."""
    made: list[Episode] = []
    for seconds, changes in parts:
        begins = made[-1].end if made else start
        made.append(replace(episode, start=begins, duration=round(seconds, 1), **changes))
    return made


def _small_breath(rng: Generator, least: float, most: float) -> Part:
    """Return one breath with a reduction in this range."""
    return round(rng.uniform(*SMALL_BREATH), 1), {"reduction": round(rng.uniform(least, most), 3)}


def _near_a_limit(rng: Generator, event: Episode, settings: Events, machine: bool) -> Episode:
    """Return the event just over 10 s long, or just deep enough, or just short of an apnea."""
    short, side, margin = rng.random(3).tolist()
    fixed = settings.apnea_reduction if event.is_pause else settings.hypopnea_reduction
    if short < 0.5 or fixed or not event.is_reduced:
        return replace(event, duration=min(event.duration, round(SHORTEST_EVENT + 1.5 * margin, 1)))
    if event.is_pause:
        return replace(event, reduction=round(0.905 + 0.02 * margin, 3))
    low, high = _hypopnea_depths(machine)
    depth = low + 0.06 * margin if side < 0.7 else high - 0.06 * margin
    return replace(event, reduction=round(depth, 3))


def _hypopnea_depths(machine: bool) -> tuple[float, float]:
    """Return the least and the greatest reduction of a drawn hypopnea."""
    return (FLAGGED_HYPOPNEA + 0.01, FLAGGED_APNEA - 0.01) if machine else (0.33, 0.88)


def _frayed(rng: Generator, event: Episode, machine: bool) -> list[Episode]:
    """Cut an event into parts of unequal depth, which fill the same span."""
    if event.waxing or not event.is_reduced:
        return [event]
    parts = _apnea_parts(rng, event) if event.is_pause else _hypopnea_parts(rng, event, machine)
    return _in_parts(event, parts, event.start)


def _apnea_parts(rng: Generator, apnea: Episode) -> list[Part]:
    """Breaths fade into the pause, break through it, or begin before the airway is fully open."""
    before: list[Part] = []
    after: list[Part] = []
    spare = apnea.duration - SHORTEST_EVENT
    inside = [_small_breath(rng, 0.6, 0.88), (round(rng.uniform(3, 6), 1), {})]
    options = (
        (0.6, before, [_small_breath(rng, 0.6, 0.88)]),
        (0.3 * (apnea.effort != "mixed"), after, inside),
        (0.3, before, [_small_breath(rng, 0.35, 0.6)]),
        (0.25, after, [_small_breath(rng, 0.4, 0.85)]),
    )
    for chance, side, parts in options:
        needed = sum(seconds for seconds, _ in parts)
        if rng.random() < chance and needed <= spare:
            side += parts
            spare -= needed
    if apnea.effort == "mixed":
        before = [(seconds, changes | {"effort": "central"}) for seconds, changes in before]
        after = [(seconds, changes | {"effort": "obstructive"}) for seconds, changes in after]
    return [*before[::-1], (SHORTEST_EVENT + spare, {}), *after]


def _hypopnea_parts(rng: Generator, hypopnea: Episode, machine: bool) -> list[Part]:
    """The airway narrows as the event goes on, and no two breaths are alike."""
    low, high = _hypopnea_depths(machine)
    count = min(int(hypopnea.duration / SMALL_BREATH[1]), 4)
    each, parts = round(hypopnea.duration / count, 1), []
    for index in range(count):
        depth = hypopnea.reduction + 0.2 * (index / (count - 1) - 0.5) + rng.normal(0, 0.07)
        seconds = each if index else hypopnea.duration - each * (count - 1)
        parts.append((seconds, {"reduction": round(min(max(depth, low), high), 3)}))
    return parts


#: The seconds of breathing that keep a lull apart from its neighbours.
CLEARANCE = 4.0
#: Pauses grow rarer by a factor of e with every so many seconds beyond the shortest.
SHORTEST_PAUSE, LONGEST_PAUSE, PAUSE_DECAY = 3.0, 9.4, 2.5
#: The chance that another lull follows within a few breaths, or comes before or after an apnea.
REPEATS, BESIDE_APNEA = 0.25, 0.4
#: The share of lulls that are shallow breaths, and of pauses in which the airway is closed.
SHALLOW, CLOSED = 0.22, 0.35
#: The mean fall below zero in a held breath, and the share of falls that are far deeper.
USUAL_FALL, DEEP_FALLS = 0.12, 0.06
#: The least and most seconds of a pause in wake, where no length makes an event.
AWAKE_PAUSE = (4.0, 16.0)


def _unsettle(rng: Generator, pause: Episode, falls: float, room: float) -> list[Episode]:
    """Give a pause its cause and its edges, which may take up to `room` seconds on each side."""
    held, sighs, falling, fading, waxing = rng.random(5).tolist()
    falling = falling < falls
    pause = replace(pause, recovery=round(pause.recovery / 3, 2))
    if pause.effort != "central" and held < 0.7:
        fall = min(rng.exponential(USUAL_FALL), DEEP_FALL) * falling
        if falling and rng.random() < DEEP_FALLS and pause.duration >= SHORTEST_EVENT:
            deep = round(rng.uniform(0.7, 1.3), 2)
            fall = deep if lateness(deep) <= room else fall
        late = lateness(fall)
        changes: dict[str, Any] = {"held": True, "sigh": int(sighs < 0.6), "fall": round(fall, 3)}
        return _in_parts(pause, [(pause.duration + late, changes)], pause.start - late)
    sigh = int(rng.integers(1, 4)) if sighs < 0.45 else 0
    # The machine's zero trails a large expiration too, and then the flow rests above it.
    rise = round(min(rng.exponential(USUAL_FALL / 4), 0.3), 3) * falling
    fits = room >= SMALL_BREATH[1]
    before = [_edge(rng)] if fits and fading < 0.3 else []
    after = [_edge(rng)] if fits and waxing < 0.4 else []
    parts = [*before, (pause.duration, {"fall": -rise}), *after]
    parts[0][1]["sigh"] = sigh
    return _in_parts(pause, parts, pause.start - sum(seconds for seconds, _ in before))


def _edge(rng: Generator) -> Part:
    seconds, changes = _small_breath(rng, 0.3, 0.65)
    return seconds, changes | {"shape": "round"}


def _draw_lulls(
    rng: Generator, per_hour: float, falls: float, others: Sequence[Episode], night: Spans
) -> list[Episode]:
    """Draw lulls that are no event by either convention, as far as `others` leave room."""
    if not per_hour or not len(night):
        return []
    starts = moments(rng, per_hour * (1 - REPEATS), night[-1, 1]).tolist()
    for other in others:
        if other.is_pause and not other.confirms and other.duration >= SHORTEST_EVENT:
            beside = (other.start - rng.uniform(12, 30), other.end + rng.uniform(CLEARANCE, 20))
            starts += [start for start in beside if rng.random() < BESIDE_APNEA]
    taken, found = _taken(others, night), list[Episode]()
    while starts:
        lull = _lull(rng, round(max(starts.pop(), SMALL_BREATH[1]), 1), falls)
        if not truth_of(lull) and not flags_of(lull) and _claim(taken, lull):
            found += lull
        if rng.random() < REPEATS:
            starts.append(lull[-1].end + CLEARANCE + rng.exponential(8))
    return found


def _draw_awake_pauses(
    rng: Generator, per_hour: float, others: Sequence[Episode], wake: Spans, night: Spans
) -> list[Episode]:
    """Draw the breaths that are held in wake."""
    taken, found = _taken(others, night), []
    for first, last in intersect_spans(wake, night).tolist():
        for start in moments(rng, per_hour, max(last - first - AWAKE_PAUSE[1], 0)).tolist():
            length, held = round(rng.uniform(*AWAKE_PAUSE), 1), rng.random() < 0.5
            pause = Episode(
                round(first + start, 1),
                length,
                effort="obstructive" if held else "central",
                held=held,
                sigh=1,
            )
            found += [pause] * _claim(taken, [pause])
    return found


def _lull(rng: Generator, start: float, falls: float) -> list[Episode]:
    kind, closed, broken, depth = rng.random(4).tolist()
    recovery = round(rng.uniform(0, 0.6), 2)
    if kind < SHALLOW:
        count = 1 + int(rng.geometric(0.4))
        parts = [
            _small_breath(rng, 0.3 + 0.3 * depth**2, 0.55 + 0.33 * depth**2) for _ in range(count)
        ]
        parts[0][1]["sigh"] = int(rng.integers(0, 3))
        return _in_parts(Episode(start, 1, effort="central", recovery=recovery), parts, start)
    pause = Episode(
        start,
        _pause_length(rng),
        reduction=round(1 - 0.05 * depth, 3),
        effort="obstructive" if closed < CLOSED else "central",
        recovery=recovery,
    )
    lull = _unsettle(rng, pause, falls, SMALL_BREATH[1])
    if broken < 0.12 and lull[-1].is_pause and not lull[-1].held:
        again = [_small_breath(rng, 0.4, 0.85), (_pause_length(rng), {})]
        lull += _in_parts(replace(lull[-1], sigh=0, fall=0), again, lull[-1].end)
    return lull


def _pause_length(rng: Generator) -> float:
    """Return the seconds of a pause that is too brief for an event."""
    return round(
        SHORTEST_PAUSE + rng.exponential(PAUSE_DECAY) % (LONGEST_PAUSE - SHORTEST_PAUSE), 1
    )


def _taken(others: Sequence[Episode], night: Spans) -> list[float]:
    """Return the edges of the time that is not free: in order, each start and then its end."""
    reaches = [CREDIT_REACH if other.confirms else CLEARANCE for other in others]
    rows = [(o.start - reach, o.end + reach) for o, reach in zip(others, reaches, strict=True)]
    outside = [(-1e12, night[0, 0]), (night[-1, 1], 1e12)] if len(night) else [(-1e12, 1e12)]
    return list(merge_spans([*rows, *outside]).ravel().tolist())


def _claim(taken: list[float], lull: Sequence[Episode]) -> bool:
    """Take the time of a lull, if it is free."""
    start, end = lull[0].start, lull[-1].end
    index = bisect(taken, start)
    if index % 2 or not 0 < index < len(taken) or end > taken[index]:
        return False
    taken[index:index] = (
        max(start - CLEARANCE, taken[index - 1]),
        min(end + CLEARANCE, taken[index]),
    )
    return True
