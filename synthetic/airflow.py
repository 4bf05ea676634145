"""What the airflow sensors record: the machine at a mask, a thermal sensor and a nasal cannula.

A machine records flow, pressure and leak in real units. Its noise and oscillations are set to match
real ResMed cards.

The two sensors of a sleep laboratory have arbitrary units. A thermal sensor measures temperature,
which says little about how much air passes. We model its signal as a small power of the flow. We
model nasal pressure as the square of the flow through the nose. Both models, and all their numbers,
are our own choice. They were not fitted to real sensors.
"""

from collections.abc import Iterator

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.signals import Signal
from apneabench.synthetic.episodes import FALL_SECONDS
from apneabench.synthetic.night import Night, covered
from apneabench.synthetic.randomness import wander

#: ResMed machines probe the airway at this frequency, from this many seconds into a pause.
PROBE_HZ, PROBE_DELAY = 25 / 6, 3.7
#: Flow over pressure at that frequency in L/s/cmH2O, as on real cards: the medians for an open
#: and a closed airway, and the standard deviation of its logarithm.
OPEN, CLOSED, SCATTER = 0.113, 0.059, 0.26
#: Through an open airway the flow trails the pressure by this many radians.
OPEN_LAG = 1.9
#: The seconds that a leak takes to open or close, and that the machine's estimate trails it by.
LEAK_RAMP, LEAK_LAG = 4.0, 10.0
#: The fall of mask pressure in cmH2O for each L/min of flow.
HOSE_RESISTANCE = 0.006
#: The leak in L/min that a machine reports while it blows into the room.
OPEN_LEAK = 120.0
#: The seconds over which the machine's zero wanders.
MASK_ZERO_SECONDS = 3.0


def flow(night: Night) -> Signal:
    """Return the flow with every nuisance, in the order in which they arise."""
    scenario, size = night.scenario, night.sleeper.amplitude
    times = night.times(scenario.rates.flow)
    samples = night.breaths.flow(times)
    if night.sleeper.noise:
        samples += _flow_noise(night, times, samples)
    if night.sleeper.cardiac:
        samples += _cardiac_oscillation(night, times)
    for part, _, answer in _probes(night, times):
        samples[part] += answer
    _shift_zero(night, times, samples)
    night.shake(samples, times, 0.3 * size, "flow")
    if any(artefact.kind == "leak" for artefact in night.artefacts):
        samples += _stray_flow(night, times)
    _distort(night, times, samples, size)
    if step := scenario.device.resolution:
        samples = np.round(samples / step) * step
    return Signal(samples, scenario.rates.flow, "L/min")


def pressure(night: Night) -> Signal:
    """Return the mask pressure."""
    rate = night.scenario.rates.flow
    times = night.times(rate)
    samples = _set_pressure(night, times) - HOSE_RESISTANCE * night.breaths.flow(times)
    for part, wave, _ in _probes(night, times):
        samples[part] += wave
    if night.sleeper.noise:
        samples += 2 * night.sleeper.noise * night.rng("pressure").standard_normal(len(times))
    night.shake(samples, times, 0.2, "pressure")
    for _, part in covered(night.artefacts, "mask_off_recorded", times):
        samples[part] = 0
    return Signal(samples, rate, "cmH2O")


def leak(night: Night) -> Signal:
    """Return the unintended leak."""
    times = night.times(night.scenario.rates.leak)
    samples = _leak(night, times)
    for _, part in covered(night.artefacts, "mask_off_recorded", times):
        samples[part] = OPEN_LEAK
    return Signal(samples, night.scenario.rates.leak, "L/min")


def _distort(night: Night, times: Floats, samples: Floats, size: float) -> None:
    """Apply changes of gain, mask-off spans and clipping to flow whose usual breath has `size`."""
    for gain, part in covered(night.artefacts, "gain", times):
        samples[part] *= gain.size
    for _, part in covered(night.artefacts, "mask_off_recorded", times):
        samples[part] = 0
    if night.scenario.nuisances.clipping:
        limit = (1 - night.scenario.nuisances.clipping) * size / 2
        np.clip(samples, -limit, limit, out=samples)


def _shift_zero(night: Night, times: Floats, samples: Floats) -> None:
    """Add the errors of the machine's zero, which it must infer from the breaths and the leak."""
    size = night.sleeper.amplitude
    if drift := night.scenario.device.zero_drift:
        rng, knots = night.rng("zero"), np.arange(night.scenario.seconds + 1)
        error = wander(rng, knots, MASK_ZERO_SECONDS) * np.exp(0.6 * wander(rng, knots, 60))
        samples += np.interp(times, knots, drift * size * error)
    for episode in night.episodes:
        if episode.fall:
            knots = episode.start + np.array((0, 0.4, FALL_SECONDS))
            part = slice(*np.searchsorted(times, knots[[0, -1]]))
            samples[part] -= episode.fall * size * np.interp(times[part], knots, (0, 1, 0))


def _set_pressure(night: Night, times: Floats) -> Floats:
    """Return the pressure that the machine aims at. A breath too small to sense gets no support."""
    sleeper, breaths = night.sleeper, night.breaths
    if not sleeper.support:
        return np.full(len(times), sleeper.pressure)
    sensed = (breaths.size > 0.15 * breaths.usual).astype(np.float64)
    return sleeper.pressure + sleeper.support * breaths.swing(times, sensed) ** 2


def _leak(night: Night, times: Floats) -> Floats:
    samples = np.zeros(len(times))
    for bout, part in covered(night.artefacts, "leak", times):
        inside = np.minimum(times[part] - bout.start, bout.end - times[part])
        samples[part] += bout.size * np.minimum(inside / LEAK_RAMP, 1)
    if samples.any():
        samples *= 1 + 0.04 * wander(night.rng("seal"), times, 20)
    return samples


def _stray_flow(night: Night, times: Floats) -> Floats:
    """Return the part of the leak that shows in the flow."""
    escaping = _leak(night, times)
    if not night.scenario.device.compensates_leak:
        return np.asarray(escaping * np.sqrt(_set_pressure(night, times) / night.sleeper.pressure))
    total = np.cumsum(escaping) / night.scenario.rates.flow
    estimate = (total - np.interp(times - 2 * LEAK_LAG, times, total, left=0)) / (2 * LEAK_LAG)
    return np.asarray(escaping - estimate)


def _probes(night: Night, times: Floats) -> Iterator[tuple[slice, Floats, Floats]]:
    """Yield the samples of each forced oscillation, its pressure, and the flow that it drives."""
    height = night.scenario.nuisances.forced_oscillation
    if not height or night.scenario.rates.flow <= 2 * PROBE_HZ:
        return  # A recorder filters out what its rate cannot hold.
    luck = night.rng("airway").lognormal(0, SCATTER, len(night.episodes))
    for episode, factor in zip(night.episodes, luck, strict=True):
        if episode.is_pause and episode.duration > PROBE_DELAY:
            part = slice(*np.searchsorted(times, (episode.start + PROBE_DELAY, episode.end)))
            since = times[part] - episode.start
            phase, is_open = 2 * np.pi * PROBE_HZ * (since - PROBE_DELAY), since < episode.open_for
            answer = np.where(is_open, OPEN * np.sin(phase - OPEN_LAG), CLOSED * np.sin(phase))
            yield part, height * np.sin(phase), 60 * height * factor * answer


#: Noise is made at this rate whatever the recording's, so every rate samples the same night.
NOISE_RATE = 25.0
#: The usual size of the hiss beside the rumble, and the spread of its logarithm between masks.
HISS, HISS_SPREAD = 0.17, 0.7
#: The rumble's amplitude by frequency in Hz.
RUMBLE_SPECTRUM = ((0, 1, 2, 3, 5, 8, 12.5), (1, 1, 0.55, 0.28, 0.1, 0.035, 0.01))
#: In a pause, the cardiac oscillation is this many times its usual size: with relaxed muscles and
#: an open airway, and with a closed one.
THROUGH_OPEN, THROUGH_CLOSED = 1.3, 0.25


def _flow_noise(night: Night, times: Floats, clean: Floats) -> Floats:
    """Return a slow rumble, and a hiss of turbulence that grows with the flow."""
    rng, size = night.rng("noise"), night.sleeper.amplitude
    response = np.interp(np.fft.rfftfreq(32, 1 / NOISE_RATE), *RUMBLE_SPECTRUM)
    kernel = np.fft.fftshift(np.fft.irfft(response)) * np.hanning(33)[:-1]
    hiss = HISS * np.exp(HISS_SPREAD * rng.uniform(-1.7, 1.7))
    count = int(night.scenario.seconds * NOISE_RATE) + 1
    rumble = np.convolve(rng.standard_normal(count + 31), kernel / np.linalg.norm(kernel), "valid")
    white = rng.standard_normal(count)
    if night.scenario.rates.flow != NOISE_RATE:
        rumble, white = (
            np.interp(times * NOISE_RATE, np.arange(count), x) for x in (rumble, white)
        )
    noise = np.abs(clean) * (2 * hiss / size)
    noise += hiss / 2
    noise *= white[: len(times)]
    noise += rumble[: len(times)]
    noise *= night.sleeper.noise * size
    return np.asarray(noise)


def _cardiac_oscillation(night: Night, times: Floats) -> Floats:
    """Return the flow that each heartbeat causes."""
    beats, rng = night.sinus_beats, night.rng("cardiac")
    phase = np.arange(16) / 16
    wave = np.sin(2 * np.pi * phase) + rng.uniform(0.2, 0.7) * np.sin(
        4 * np.pi * (phase + rng.random())
    )
    knots = beats[:-1, None] + np.diff(beats)[:, None] * phase
    ripple = np.interp(times, knots.ravel(), np.tile(wave / np.ptp(wave), len(knots)))
    for episode in night.episodes:
        if episode.is_pause:
            edges = (episode.start, episode.start + episode.open_for, episode.end)
            start, closing, end = np.searchsorted(times, edges)
            ripple[start:closing] *= THROUGH_OPEN
            ripple[closing:end] *= THROUGH_CLOSED
    return np.asarray(night.sleeper.cardiac * night.sleeper.amplitude * ripple)


#: The range between people of the thermal sensor's exponent, and of its time constant in seconds.
EXPONENTS, LAGS = (0.25, 0.55), (0.4, 2.0)
#: The range of the flow, as a share of a breath, under which the air seldom reaches the sensor.
#: We assume a jet of 1 to 3 m/s from the nostrils, and 0.1 to 0.3 m/s of warm air from the face.
REACHES = (0.02, 0.12)
#: The standard deviation of the puffs' log size, between people and again between apneas.
PUFF_SPREAD = 0.8
#: The share of obstructive apneas with puffs. The rest show the drop that the AASM rule asks for.
PUFFING = 2 / 3
#: The thermal sensor's time constant in still air, which carries heat far more slowly.
COOLING = 8.0
#: The cut-off of the amplifier's high-pass filter for thermal flow, in Hz.
COUPLING = 0.1
#: The seconds over which the thermal sensor's zero wanders, and its place on the face.
THERMAL_ZERO_SECONDS, PLACE_SECONDS = 12.0, 240.0
#: The mean seconds of a bout of mouth breathing, and the range of the nose's share in one.
MOUTH_SECONDS, NOSE_SHARES = 180.0, (0.15, 0.7)


def thermal(night: Night) -> Signal:
    """Return the oronasal thermal sensor: compressed, late, and never quite still."""
    settings, rate = night.scenario.sensors, night.scenario.rates.flow
    times, rng = night.times(rate), night.rng("thermal")
    exponent, lag, reach = (np.exp(rng.uniform(*np.log(x))) for x in (EXPONENTS, LAGS, REACHES))
    exponent = settings.thermal_exponent or exponent
    lag = lag if settings.thermal_lag is None else settings.thermal_lag
    coarse = np.arange(0, night.scenario.seconds + 4, 4.0)
    placing = wander(rng, coarse, PLACE_SECONDS)

    air = _air(night, times)
    power = air * air
    reaching = power / (power + np.interp(times, coarse, (reach * np.exp(placing / 2)) ** 2))
    heat = np.copysign(power ** (exponent / 2), air) * reaching
    for part, puffs in _puffs(night, times):
        heat[part] += np.copysign(np.abs(puffs) ** exponent, puffs)
    samples = _warmed(heat, rate, lag)
    samples /= np.ptp(np.percentile(samples[:: max(len(samples) // 9973, 1)], (3, 97))) or 1.0
    if drift := settings.thermal_drift:
        samples *= np.interp(times, coarse, np.exp(-4 * drift * placing))
        samples += drift * wander(rng, times, THERMAL_ZERO_SECONDS)
    return _recorded(night, times, samples, "thermal")


def _warmed(heat: Floats, rate: float, lag: float) -> Floats:
    """Return the sensor's temperature, as its amplifier passes it on."""
    from scipy.signal import lfilter

    seconds = np.array((max(lag, 1e-6), COOLING, 1 / (2 * np.pi * COUPLING)))
    warm, cool, coupled = np.exp(-1 / (rate * seconds))
    # Breathing keeps the sensor half way between the room and the body. In a pause it cools.
    heat = heat - lfilter((1 - cool,), (1, -cool), np.abs(heat))
    return np.asarray(lfilter((1 - warm, warm - 1), np.poly((warm, coupled)), heat))


def nasal_pressure(night: Night) -> Signal:
    """Return the pressure in a nasal cannula, which fades while the mouth is open."""
    times = night.times(night.scenario.rates.flow)
    air = _air(night, times)
    if share := night.scenario.sensors.mouth_breathing:
        rng = night.rng("mouth")
        bouts = rng.exponential(MOUTH_SECONDS, int(2 * night.scenario.seconds / MOUTH_SECONDS) + 9)
        ends = np.cumsum(bouts + 10)
        is_open = rng.random(len(ends)) < share
        nose = np.where(is_open, rng.uniform(*NOSE_SHARES, len(ends)), 1)
        air *= np.interp(times, np.column_stack((ends - bouts, ends)).ravel(), np.repeat(nose, 2))
    return _recorded(night, times, 2 * air * np.abs(air), "nasal pressure")


def _air(night: Night, times: Floats) -> Floats:
    """Return the flow at the face, as a share of the usual breath."""
    air = night.breaths.flow(times)
    if night.sleeper.cardiac:
        air += _cardiac_oscillation(night, times)
    return air / night.sleeper.amplitude


def _puffs(night: Night, times: Floats) -> Iterator[tuple[slice, Floats]]:
    """Yield the air that efforts against a closed airway pump from the mouth, onto the sensor."""
    if not (residue := night.scenario.sensors.thermal_residue):
        return
    rng, starts = night.rng("puffs"), night.breaths.start
    luck = PUFF_SPREAD * (rng.standard_normal() + rng.standard_normal(len(night.episodes)))
    sizes = np.minimum(residue * np.exp(luck), 0.5) * (rng.random(len(luck)) < PUFFING)
    for episode, size in zip(night.episodes, sizes, strict=True):
        if episode.is_pause and episode.effort != "central" and not episode.held:
            part = slice(*np.searchsorted(times, (episode.start + episode.open_for, episode.end)))
            near = starts[slice(*np.searchsorted(starts, (episode.start - 1, episode.end + 1)))]
            phase = np.interp(times[part], near, np.arange(len(near)))
            yield part, size / 2 * np.sin(2 * np.pi * phase)


def _recorded(night: Night, times: Floats, samples: Floats, sensor: str) -> Signal:
    """Add the faults of a sensor on the face. Its usual breath has a size of 1."""
    night.turn(samples, times, 0.5, sensor)
    if night.sleeper.noise:
        samples += night.sleeper.noise * night.rng(f"{sensor} noise").standard_normal(len(times))
    night.shake(samples, times, 0.3, sensor)
    _distort(night, times, samples, 1)
    return Signal(samples, night.scenario.rates.flow)
