"""The one model of a night that every channel is drawn from.

`Night` joins the sleeper, the episodes and the breaths with what follows from them: the artefacts,
and the rhythm of the heart.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from apneabench.recordings.arrays import Floats
from apneabench.recordings.spans import within
from apneabench.synthetic.breaths import BreathTrain, breathe
from apneabench.synthetic.episodes import Episode, chains, joined, unbroken
from apneabench.synthetic.randomness import free_slots, moments, stream, wander
from apneabench.synthetic.scenario import Scenario
from apneabench.synthetic.schedule import plan_episodes, quiet_spans
from apneabench.synthetic.settings import Artefact
from apneabench.synthetic.sleeper import Hypnogram, Sleeper, draw_hypnogram, draw_sleeper


@dataclass(frozen=True)
class Night:
    """What happens in a night. Each part is worked out when a channel first asks for it."""

    scenario: Scenario
    seed: int

    @cached_property
    def sleeper(self) -> Sleeper:
        """The person and the machine."""
        return draw_sleeper(self.scenario, self.seed)

    @cached_property
    def hypnogram(self) -> Hypnogram:
        """The stages of sleep."""
        return draw_hypnogram(self.scenario, self.seed)

    @cached_property
    def episodes(self) -> list[Episode]:
        """The disturbances of breathing, in order of time."""
        return plan_episodes(self.scenario, self.seed)

    @cached_property
    def wholes(self) -> list[Episode]:
        """The same, joined across brief recoveries: what the body responds to."""
        return [joined(chain) for chain in chains(unbroken(self.episodes))]

    @cached_property
    def artefacts(self) -> list[Artefact]:
        """The nuisances that come and go."""
        return _plan_artefacts(self.scenario, self.hypnogram, self.episodes, self.seed)

    @cached_property
    def breaths(self) -> BreathTrain:
        """Every breath."""
        return breathe(self.scenario, self.sleeper, self.hypnogram, self.episodes, self.seed)

    @cached_property
    def sinus_beats(self) -> Floats:
        """The times at which the sinus node fires, from before the start to after the end."""
        return _beat_times(
            self.scenario, self.sleeper, self.wholes, self.breaths, self.rng("heart")
        )

    def rng(self, purpose: str) -> Generator:
        """Return the random stream for one purpose."""
        return stream(self.seed, purpose)

    def times(self, rate: float) -> Floats:
        """Return the times of a channel's samples."""
        return np.arange(np.ceil(self.scenario.seconds * rate - 1e-6)) / rate

    def turn(self, samples: Floats, times: Floats, share: float, sensor: str) -> None:
        """Give a sensor a new gain in each posture, with a share of the belts' spread."""
        if spread := share * self.scenario.sensors.turning:
            turns = np.searchsorted(times, turn_times(self.rng("posture"), self.scenario))
            luck = np.clip(self.rng(f"gain of {sensor}").standard_normal(len(turns) + 1), -2, 2)
            samples *= np.repeat(np.exp(spread * luck), np.diff([0, *turns, len(times)]))

    def shake(self, samples: Floats, times: Floats, size: float, purpose: str) -> None:
        """Add the movements to a channel in which a usual one has the given size."""
        rng = self.rng(f"movement in {purpose}")
        for movement, part in covered(self.artefacts, "movement", times):
            since = times[part] - movement.start
            swell = np.sin(
                np.pi * since / (min(movement.end, self.scenario.seconds) - movement.start)
            )
            jolts = wander(rng, since, 0.6) + 0.5 * wander(rng, since, 0.15)
            samples[part] += size * movement.size * swell * jolts


LONGEST_MASK_OFF = 120
#: The share of a treated sleeper's pauses that hold a twitch or swallow, per movement an hour.
TWITCHING = 0.25
#: Changes of posture an hour.
TURNS = 1.5
#: Movements are this many times as frequent in wake.
FIDGETING = 20


def turn_times(rng: Generator, scenario: Scenario) -> Floats:
    """Return when the sleeper turns, as the first draw of the stream for posture."""
    return moments(rng, TURNS, scenario.seconds)


def _plan_artefacts(
    scenario: Scenario, hypnogram: Hypnogram, episodes: Sequence[Episode], seed: int
) -> list[Artefact]:
    """Return the placed and the drawn artefacts. Each kind has its own random stream."""
    dials, seconds = scenario.nuisances, scenario.seconds
    found = list(scenario.artefacts)

    rng = stream(seed, "gain")
    starts = moments(rng, dials.gain_changes, seconds).tolist()
    for start, end in zip(starts, [*starts[1:], seconds], strict=False):
        found.append(Artefact("gain", start, max(end - start, 0.1), 2 ** rng.uniform(-1, 1)))

    found += _movements(scenario, episodes, seed)
    found += _stirrings(scenario, hypnogram, episodes, seed)

    rng = stream(seed, "oximeter")
    for start in moments(rng, dials.oximeter_dropouts, seconds).tolist():
        found.append(Artefact("oximeter_dropout", round(start), round(rng.uniform(5, 60))))

    if dials.leak > 0:
        rng, start = stream(seed, "leak"), 0.0
        bout = min(600, seconds / 4)
        while (start := start + bout * rng.uniform(0.3, 1.7)) < seconds:
            size = min(max(dials.leak * rng.uniform(0.8, 1.2), 0.001), 1000)
            found.append(Artefact("leak", start, bout * rng.uniform(0.3, 1.7) + 0.1, size))
            start = found[-1].end

    if dials.mask_off > 0:
        rng = stream(seed, "mask")
        count = len(moments(rng, dials.mask_off, seconds))
        for start in free_slots(rng, quiet_spans(episodes, seconds), LONGEST_MASK_OFF + 10, count):
            found.append(
                Artefact("mask_off", round(start), round(rng.uniform(20, LONGEST_MASK_OFF)))
            )
    return found


def _movements(scenario: Scenario, episodes: Sequence[Episode], seed: int) -> list[Artefact]:
    found = []
    rng = stream(seed, "movement")
    for start in moments(rng, scenario.nuisances.movements, scenario.seconds).tolist():
        found.append(Artefact("movement", start, rng.uniform(2, 10), rng.uniform(0.4, 1.5)))

    if scenario.events.pattern == "treated":
        rng = stream(seed, "twitch")
        for pause in (episode for episode in episodes if episode.is_pause):
            if rng.random() < TWITCHING * scenario.nuisances.movements:
                start = rng.uniform(pause.start, pause.end)
                found.append(
                    Artefact("movement", start, rng.uniform(1, 2.5), rng.uniform(0.2, 0.8))
                )
    return found


def _stirrings(
    scenario: Scenario, hypnogram: Hypnogram, episodes: Sequence[Episode], seed: int
) -> list[Artefact]:
    """Return the movements that have a cause: wake, a turn, or the unrest before a lull."""
    rng, dials = stream(seed, "stirring"), scenario.nuisances
    fidgets = moments(rng, FIDGETING * dials.movements, scenario.seconds)
    spans = [(t, rng.uniform(2, 10)) for t in fidgets[within(hypnogram.wake, fidgets)].tolist()]
    for episode in episodes:
        if episode.sigh and rng.random() < 0.4 * dials.movements:
            length = rng.uniform(3, 10)
            spans.append((episode.start - length - rng.uniform(0, 4), length))
    found = [Artefact("movement", t, length, rng.uniform(0.4, 1.5)) for t, length in spans if t > 0]
    if scenario.sensors.turning:
        for turn in turn_times(stream(seed, "posture"), scenario).tolist():
            start, length, lost = max(turn - 4, 0), rng.uniform(8, 15), rng.uniform(5, 30)
            found.append(Artefact("movement", start, length, 2))
            if rng.random() < dials.oximeter_dropouts:
                found.append(Artefact("oximeter_dropout", round(start), round(lost)))
    return found


def covered(
    artefacts: Sequence[Artefact], kind: str, times: Floats
) -> Iterator[tuple[Artefact, slice]]:
    """Yield each artefact of a kind with the samples that it covers."""
    for artefact in artefacts:
        if artefact.kind == kind:
            yield artefact, slice(*np.searchsorted(times, (artefact.start, artefact.end)))


#: The heart rate is modelled at this many samples a second, from this long before the start.
HEART_MODEL_RATE, HEART_LEAD = 2.0, 10.0
#: The seconds over which the rate wanders, and its standard deviation on each, as a share.
WAVES = ((2.5, 0.026), (5, 0.024), (18, 0.012), (70, 0.013))
#: The standard deviation of the waves' log size, and the seconds over which that changes.
STAGE_SPREAD, STAGE_SECONDS = 0.35, 300.0
#: The standard deviation of the rate over the night, and its rise in a restless bout.
DRIFT, STIRRING = 0.04, 0.25
#: The rise of the rate from the start to the end of an inspiration.
SINUS_ARRHYTHMIA = 0.085
#: The slowing by the end of an apnea, and the surge, which peaks this many seconds after it.
SLOWING, SURGE, SURGE_PEAK = 0.07, 0.16, 5.0
#: The surge with an arousal.
AROUSAL_SURGE = 0.19
#: The seconds between surges that have no cause in breathing, and their least and greatest size.
#: In Apnea-ECG's controls the rate jumps by a quarter about 3.5 times an hour.
BURST_SECONDS, BURSTS = 1100.0, (0.15, 0.45)


def _beat_times(
    scenario: Scenario,
    sleeper: Sleeper,
    episodes: Sequence[Episode],
    breaths: BreathTrain,
    rng: Generator,
) -> Floats:
    """Return the moments at which the integral of the heart rate passes a whole number."""
    heart = scenario.heart
    since = (
        np.arange(int((scenario.seconds + 2 * HEART_LEAD) * HEART_MODEL_RATE)) / HEART_MODEL_RATE
    )
    times = since - HEART_LEAD
    tone = rng.uniform(0.7, 1.3)
    # The slow waves are weak in deep sleep and strong in light and REM sleep.
    stage = np.exp(STAGE_SPREAD * np.clip(wander(rng, since, STAGE_SECONDS), -2, 2))
    change = stage * sum(sd * wander(rng, since, scale) for scale, sd in WAVES)
    change += DRIFT * wander(rng, since, 900)
    change *= tone
    stirred = np.convolve(breaths.agitation, (0.1, 0.2, 0.4, 0.2, 0.1))[2:-2]
    change += STIRRING * np.interp(times, breaths.start, stirred)
    change += _bursts(times, rng)
    change *= heart.variability
    depth = np.clip(breaths.size / breaths.usual, 0.2, 1.5)
    change += heart.sinus_arrhythmia * tone * SINUS_ARRHYTHMIA * (breaths.swing(times, depth) - 0.4)
    change += heart.response * _response(times, episodes, rng)
    phase = np.cumsum(sleeper.heart_rate / 60 * np.exp(change)) / HEART_MODEL_RATE
    return np.interp(np.arange(np.ceil(phase[0]), phase[-1]), phase, times)


def _response(times: Floats, episodes: Sequence[Episode], rng: Generator) -> Floats:
    """Return the change of the log rate: slowing through each episode, and a surge after it."""
    change = np.zeros(len(times))
    for episode, luck in zip(
        episodes, np.exp(rng.uniform(-0.33, 0.33, len(episodes))), strict=True
    ):
        strain = episode.reduction**0.5 * min(episode.duration / 20, 1.5) ** 0.5
        part = slice(*np.searchsorted(times, (episode.start, episode.end + 8 * SURGE_PEAK)))
        slowing = np.interp(times[part], (episode.start, episode.end, episode.end + 3), (0, 1, 0))
        surge = _surge(times[part] - episode.end + 1, SURGE_PEAK + 1)
        height = max(SURGE * strain * luck, AROUSAL_SURGE * luck**2 * episode.arousal)
        change[part] += height * surge - SLOWING * strain * luck * slowing
    return change


def _bursts(times: Floats, rng: Generator) -> Floats:
    """Return the change of the log rate in the brief activations of ordinary sleep."""
    change = np.zeros(len(times))
    for slot in np.arange(times[0], times[-1], BURST_SECONDS):
        start, peak = slot + BURST_SECONDS * rng.random(), rng.uniform(8, 16)
        part = slice(*np.searchsorted(times, (start, start + 8 * peak)))
        change[part] += rng.uniform(*BURSTS) * _surge(times[part] - start, peak)
    return change


def _surge(since: Floats, peak: float) -> Floats:
    """Return a curve that rises from 0 to 1 in `peak` seconds, and falls more slowly."""
    age = np.maximum(since, 0) / peak
    return np.asarray((age * np.exp(1 - age)) ** 2)
