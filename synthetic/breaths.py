"""The night as a train of breaths, which every channel follows: their times, shapes and sizes.

An episode holds a whole number of breaths, so its edges are exact. A pause holds breaths too: they
are the efforts that move little or no air.

Sizes are chosen so that the truth is what a scorer would measure. The baseline is the median
peak-to-peak flow of the breaths outside episodes in the two minutes before. The breaths of an
episode are smaller than that baseline by exactly the episode's reduction.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from apneabench.recordings.arrays import Bools, Floats, Ints
from apneabench.recordings.spans import Spans, merge_spans, within
from apneabench.synthetic.episodes import CREDIT_REACH, SHORTEST_EVENT, Episode, around, chains
from apneabench.synthetic.randomness import correlated, moments, stream, wander
from apneabench.synthetic.scenario import Scenario
from apneabench.synthetic.sleeper import SIZE, UNREST, Hypnogram, Sleeper, breath_model

#: Breathing goes on for this many seconds beyond both ends of the recording.
MARGIN = 20.0
#: The seconds over which breathing changes slowly, and the weight of each.
SLOW_SCALES = ((45, 0.45), (300, 0.55), (1800, 0.7))
#: In a restless bout, breaths vary this many times as much.
RESTLESS = 3.5
#: The range of the logarithm by which a sigh before an episode is larger than usual.
SIGH = (0.2, 0.9)


@dataclass(frozen=True)
class BreathTrain:
    """One row for each breath.

    Attributes
    ----------
    start, inspiration, expiration
        When it starts, and the length of each phase, in seconds.
    shape
        Flow at the knots, with a peak-to-peak size of 1.
    size
        Peak-to-peak flow in L/min.
    usual
        The size that it would have without any episode.
    episode
        The index of the episode that it lies in, or -1.
    agitation
        How restless the sleeper is, from 0 to 1.
    """

    start: Floats
    inspiration: Floats
    expiration: Floats
    shape: Floats
    size: Floats
    usual: Floats
    episode: Ints
    agitation: Floats

    @cached_property
    def knots(self) -> Floats:
        """The time of every knot of every breath."""
        return (self.start[:, None] + _knot_times(self.inspiration, self.expiration)).ravel()

    def flow(self, times: Floats) -> Floats:
        """Return the flow in L/min."""
        return np.interp(times, self.knots, (self.shape * self.size[:, None]).ravel())

    def swing(self, times: Floats, heights: Floats) -> Floats:
        """Return a curve that fills to each breath's height in inspiration and then empties."""
        rise = np.array([0, 0.12, 0.42, 0.8, 1, 0.68, 0.33, 0.13, 0.04])
        first, second = self.inspiration[:, None], self.expiration[:, None]
        knots = np.hstack((first * np.arange(4) / 4, first + second * np.arange(5) / 5))
        return np.asarray(
            np.interp(times, (self.start[:, None] + knots).ravel(), np.outer(heights, rise).flat)
        )


def breathe(
    scenario: Scenario,
    sleeper: Sleeper,
    hypnogram: Hypnogram,
    episodes: Sequence[Episode],
    seed: int,
) -> BreathTrain:
    """Draw undisturbed breathing, and fit it around the episodes."""
    restless = _restless(scenario, episodes, seed)
    traits, agitation = _undisturbed(scenario, sleeper, hypnogram, restless, seed)
    periods = np.exp(traits[:, :2]).sum(axis=1)
    picked, segment, spans = _fit(periods, episodes, scenario.seconds)
    traits, agitation = traits[picked], agitation[picked]
    episode = np.where(segment % 2 == 1, segment // 2, -1)
    sighs, holds, releases = _neighbours(episode, episodes)
    traits[sighs, 2] += stream(seed, "sighs").uniform(*SIGH, sighs.sum())
    lengths = periods[picked] * np.where(sighs, 1.25, 1) * np.where(holds | releases, 0.5, 1)
    lengths *= spans[segment] / np.bincount(segment, lengths)[segment]
    start = np.cumsum(lengths) - lengths - MARGIN

    def inside(flags: list[bool]) -> Bools:
        return np.array([*flags, False])[episode]

    forms = {
        form: inside([e.shape == form and not e.is_pause for e in episodes]) for form in LIMITED
    }
    paused = inside([e.is_pause for e in episodes])
    last = np.append(paused[1:] & ~paused[:-1], False)
    share = np.exp(traits[:, 0]) / periods[picked]
    # A narrowed airway takes longer to fill the lungs, and a breath before a pause has no rest.
    share = np.clip(share + 0.07 * (sum(forms.values()) + last), 0.2, 0.65)
    share[holds], share[releases] = 0.95, 0.05
    inspiration, expiration = lengths * share, lengths * (1 - share)
    forms["round"] = within(around([e for e in episodes if e.arousal], 20, 15), start)
    whole = np.where(holds | releases, 0.4, share)
    shape = _shape_breaths(traits[:, 3:], lengths * whole, lengths * (1 - whole), forms, last)
    shape[holds] = np.maximum(shape[holds], 0)
    shape[releases] = np.minimum(shape[releases], 0)
    usual = np.exp(traits[:, 2])
    size = _size_breaths(usual, start, lengths, episode, episodes, scenario)
    return BreathTrain(start, inspiration, expiration, shape, size, usual, episode, agitation)


def _neighbours(episode: Ints, episodes: Sequence[Episode]) -> tuple[Bools, Bools, Bools]:
    """Tell which breaths are sighs, which are only drawn to be held, and which only let out."""
    sighs, holds, releases = np.zeros((3, len(episode)), bool)
    inside = np.flatnonzero(episode >= 0)
    ends = np.searchsorted(episode[inside], np.arange(len(episodes) + 1))
    first, last = inside[ends[:-1]], inside[ends[1:] - 1]
    back, held = np.array([(e.sigh, e.held) for e in episodes], np.int64).reshape(-1, 2).T
    sighs[np.maximum(first - back, 0)[back > 0]] = True
    holds[first[held > 0] - 1] = releases[last[held > 0] + 1] = True
    free = episode < 0
    return sighs & free, holds & ~releases & free, releases & ~holds & free


def _restless(scenario: Scenario, episodes: Sequence[Episode], seed: int) -> Spans:
    """Return the bouts of irregular breathing."""
    rng = stream(seed, "restless")
    starts = moments(rng, scenario.breathing.restless, scenario.seconds)
    bouts = np.column_stack((starts, starts + rng.lognormal(np.log(30), 0.9, len(starts))))
    if scenario.events.pattern == "treated":
        pauses = np.array([(e.start, e.end) for e in episodes if e.is_pause]).reshape(-1, 2)
        reach = stream(seed, "unsettled").exponential(1.5, pauses.shape) * np.diff(pauses) * (-1, 1)
        bouts = np.vstack((bouts, pauses + reach))
    return merge_spans(bouts)


def _undisturbed(
    scenario: Scenario, sleeper: Sleeper, hypnogram: Hypnogram, restless: Spans, seed: int
) -> tuple[Floats, Floats]:
    """Return the traits and the agitation of more than enough breaths for the night."""
    model, settings = breath_model(), scenario.breathing
    period = np.exp(sleeper.traits[:2]).sum()
    rng, width = stream(seed, "breaths"), len(model.mean)
    count = int((scenario.seconds + 2 * MARGIN) / period * (1.1 + 0.4 * settings.variability)) + 20
    roughly = np.arange(count) * period

    def slowly() -> Floats:
        return np.asarray(sum(w * wander(rng, roughly, scale) for scale, w in SLOW_SCALES))

    slow = np.column_stack([slowly() for _ in range(width)]) @ model.between_minutes
    slow *= np.where(np.arange(width) == 2, sleeper.drift, min(settings.variability, 1))
    traits = sleeper.traits + slow
    times = np.cumsum(np.exp(traits[:, :2]).sum(axis=1)) - MARGIN
    agitation = within(restless, times) * rng.uniform(0.3, 1, count)

    fast = np.column_stack([correlated(rng, count, 0.3) for _ in range(width)])
    spread = sleeper.unrest * np.exp(0.3 * slowly()) * 0.8
    stage, irregularity = hypnogram.at(times), scenario.sleep.irregularity
    spread *= np.exp(irregularity * UNREST[stage])
    traits[:, 2] += irregularity * SIZE[stage]
    spread += min(settings.variability, 1) * (RESTLESS - 1) * agitation
    departure = fast @ model.between_breaths * spread[:, None]
    departure[:, :3] = np.clip(departure[:, :3], (-0.6, -0.6, -0.9), (0.5, 0.5, 0.8))
    traits += departure
    traits[:, 2] += 0.25 * agitation

    sighs = np.searchsorted(times[:-2], moments(rng, settings.sighs, scenario.seconds))
    traits[sighs, :3] += (0.35, 0.35, 0.6)
    traits[sighs + 1, 2] -= 0.2
    return traits, agitation


def _fit(periods: Floats, episodes: Sequence[Episode], seconds: float) -> tuple[Ints, Ints, Floats]:
    """Choose a whole number of breaths for each episode, and for each span between two.

    Returns which are used, the segment of each (odd ones are episodes), and each segment's length.
    """
    edges = np.array([-MARGIN, *(t for e in episodes for t in (e.start, e.end)), seconds + MARGIN])
    spans = np.diff(edges)
    natural = np.append(0, np.cumsum(periods))
    natural *= max(1, (edges[-1] + MARGIN) / natural[-1])
    phase = np.interp(edges + MARGIN, natural, np.arange(len(natural)))
    counts = np.maximum(np.round(np.diff(phase)), 1 + (spans >= SHORTEST_EVENT)).astype(np.int64)
    counts[spans < 1e-6] = 0  # Episodes adjoin.
    segment = np.repeat(np.arange(len(spans)), counts)
    rank = np.arange(len(segment)) - (np.cumsum(counts) - counts)[segment]
    picked = np.minimum(np.round(phase).astype(np.int64)[segment] + rank, len(periods) - 1)
    return picked, segment, spans


#: Flow-limited inspirations, as flow against the share of the inspiratory time. A flat one
#: reaches its limit early and stays there; a chair-shaped one peaks first and then sinks to it.
LIMITED = {
    "flat": ((0, 0.05, 0.1, 0.16, 0.86, 0.93, 1), (0, 0.6, 0.9, 1, 0.97, 0.7, 0)),
    "chair": ((0, 0.06, 0.13, 0.2, 0.3, 0.89, 0.95, 1), (0, 0.7, 1, 0.9, 0.68, 0.65, 0.45, 0)),
}
#: An expiration has ended when flow is back within this share of the breath's size.
STILL = 0.08


def _knot_times(inspiration: Floats, expiration: Floats) -> Floats:
    """Return the time of each knot after its breath's start, given the length of each phase."""
    model = breath_model()
    first, second = inspiration[:, None], expiration[:, None]
    return np.hstack((first * model.inspiration, first + second * model.expiration))


def _shape_breaths(
    weights: Floats, inspiration: Floats, expiration: Floats, forms: dict[str, Bools], last: Bools
) -> Floats:
    """Return one shape a row.

    Parameters
    ----------
    weights
        The weight of each mode in each breath.
    inspiration, expiration
        The length of each phase.
    forms
        For each of `LIMITED`, the breaths that have that form; and under ``round``, those near an
        arousal, which must not look limited by chance.
    last
        The breaths before a pause. Their own end-expiratory pause is left out, or it would make
        the pause longer than its label.
    """
    model = breath_model()
    turn = len(model.inspiration)
    shapes = model.shape + weights @ model.modes
    inward, outward = shapes[:, :turn], shapes[:, turn:]
    np.maximum(inward, 0.2 * model.shape[:turn], out=inward)
    np.minimum(outward, 0.1 * model.shape[turn:], out=outward)
    inward[forms["round"]] = 0.4 * inward[forms["round"]] + 0.6 * model.shape[:turn]
    for form, outline in LIMITED.items():
        inward[forms[form]] = 0.4 * np.interp(model.inspiration, *outline)
    for row in np.flatnonzero(last):
        moving = outward[row] <= max(-STILL, outward[row].min())
        end = model.expiration[np.flatnonzero(moving)[-1]]
        outward[row] = np.interp(model.expiration * end, model.expiration, outward[row])
        outward[row] *= np.minimum((1 - model.expiration) / 0.1, 1)

    # What is breathed in is breathed out, if not in the same breath.
    inspired = inward @ np.gradient(model.inspiration) * inspiration
    expired = -outward @ np.gradient(model.expiration) * expiration
    excess = np.convolve(np.pad(np.log(inspired / expired), 1, "edge"), (0.3, 0.4, 0.3), "valid")
    outward *= np.exp(np.clip(excess, -0.7, 0.7))[:, None]
    shapes /= (inward.max(axis=1) - outward.min(axis=1))[:, None]
    return np.asarray(shapes)


BASELINE_SECONDS = 120.0
#: Where those two minutes hold fewer breaths than this, the nearest ones serve.
FEWEST_BREATHS = 5
#: Ordinary breaths keep this share of the baseline wherever a dip or an arousal could make a
#: hypopnea of them, and the second share everywhere else, so that they make no apnea.
GUARDED_FLOOR, FLOOR = 0.82, 0.3
#: The size of a breath in periodic breathing, by its distance in seconds from the nearest apnea.
WAXING = ((0, 6, 12, 19, 30, 45), (0.15, 0.8, 1.3, 1.5, 1.3, 1))


def _size_breaths(
    usual: Floats,
    start: Floats,
    lengths: Floats,
    episode: Ints,
    episodes: Sequence[Episode],
    scenario: Scenario,
) -> Floats:
    """Return each breath's peak-to-peak flow, given its usual one and the episode it lies in."""
    middle, free = start + lengths / 2, episode < 0
    to_apnea = _distance(middle, [e for e in episodes if e.waxing])
    size = usual * np.interp(to_apnea, *WAXING) * _recovery(episode, episodes)

    seen = free & (start >= 0) & (start + lengths <= scenario.seconds)
    seen = seen if seen.any() else free
    reach = CREDIT_REACH + 20
    wary = around([e for e in episodes if e.confirms], reach, reach)
    guarded = within(wary, middle)
    if scenario.convention == "aasm" and (scenario.events.ragged or scenario.sleep.stages):
        # Small breaths beside an apnea would be a part of it.
        guarded |= within(around([e for e in episodes if e.is_pause and e.label], 8, 8), middle)
    floor = np.where(guarded & (to_apnea > WAXING[0][1]), GUARDED_FLOOR, FLOOR)[free]
    # Raising a breath can raise the baseline of the next, so this is done until it settles.
    for _ in range(8):
        least = floor * _baseline(middle[seen], size[seen], start[free])
        settled = (size[free] >= 0.97 * least).all()
        size[free] = np.maximum(size[free], least)
        if settled:
            break

    if episodes:
        onsets = [parts[0].start for parts in chains(episodes, 0) for _ in parts]
        before = _baseline(middle[seen], size[seen], np.array(onsets))
        size[~free] = (before * [1 - e.reduction for e in episodes])[episode[~free]]
    return np.asarray(size)


def _baseline(times: Floats, sizes: Floats, at: Floats) -> Floats:
    """Return the median of the sizes in the two minutes before each of `at`."""
    last = np.maximum(np.searchsorted(times, at), min(FEWEST_BREATHS, len(times)))
    first = np.minimum(np.searchsorted(times, at - BASELINE_SECONDS), last - FEWEST_BREATHS)
    counts = last - np.maximum(first, 0)
    back = np.arange(counts.max())
    windows = np.where(
        back < counts[:, None], sizes[np.maximum(last[:, None] - 1 - back, 0)], np.inf
    )
    windows.sort(axis=1)
    rows = np.arange(len(at))
    return np.asarray((windows[rows, (counts - 1) // 2] + windows[rows, counts // 2]) / 2)


def _distance(times: Floats, episodes: Sequence[Episode]) -> Floats:
    """Return the seconds from each time to the nearest edge of an episode."""
    edges = np.array([-np.inf, *(t for e in episodes for t in (e.start, e.end)), np.inf])
    after = np.searchsorted(edges, times)
    return np.asarray(np.minimum(times - edges[after - 1], edges[after] - times))


def _recovery(episode: Ints, episodes: Sequence[Episode]) -> Floats:
    """Return the factor by which the breaths after each episode are larger."""
    first = np.flatnonzero((episode[:-1] >= 0) & (episode[1:] < 0)) + 1
    surge = np.zeros(len(episode))
    surge[first] = np.array([0 if e.waxing else e.recovery for e in episodes])[episode[first - 1]]
    return 1 + np.convolve(surge, (1, 0.65, 0.25, 0.08))[: len(episode)]
