"""From recorded flow to breathing: the filters."""

from dataclasses import replace

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.errors import InputError
from apneabench.recordings.recording import Recording
from apneabench.recordings.signals import Signal
from apneabench.reference.flow.settings import DEFAULTS, MIN_RATE, Settings
from apneabench.reference.flow.windows import (
    blocks,
    excerpt,
    mean_kernel,
    moving_median,
    sample_count,
    smoothed,
    upsampled,
    with_samples,
)

#: Seconds in which to look for the excursion of a breath before breaths have been found.
BLOCK = 5.0

#: How far a filter's kernel reaches to either side, in cycles of its cut-off.
_KERNEL = 1.4


def flow_of(recording: Recording) -> Signal:
    """Return the recording's flow, or say why it cannot be scored."""
    if recording.flow is None:
        found = ", ".join(recording.signals) or "no signal"
        raise InputError(
            f"The recording has no flow (found: {found}). Name it with --channel flow=LABEL."
        )
    if recording.flow.rate < MIN_RATE - 1e-6:
        raise InputError(
            f"Flow is sampled at {recording.flow.rate:g} Hz, too slowly to tell breaths from the "
            f"heartbeat. Use a recording of at least {MIN_RATE:g} Hz."
        )
    return recording.flow


def prepare_flow(flow: Signal, leak: Signal | None = None, settings: Settings = DEFAULTS) -> Signal:
    """Turn one stretch of recorded flow into the sleeper's own flow, at 8 to 16 Hz.

    The steps are averaging, `correct_altitude`, `low_pass` and `compensate_leak`.

    Parameters
    ----------
    flow
        One continuous stretch of flow, without NaN.
    leak
        The recorded leak in the unit of the flow, if there is one.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Signal
        The prepared flow, in the same unit.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> flow.prepare_flow(Signal(np.zeros(6000), rate=100)).rate
    8.33...
    """
    flow = correct_altitude(downsample(flow), settings.altitude)
    flow = low_pass(flow, settings.low_pass)
    return compensate_leak(flow, leak, settings)


def downsample(signal: Signal) -> Signal:
    """Average whole numbers of samples, down to the lowest rate that is at least 8 Hz."""
    count = max(1, int(signal.rate / MIN_RATE + 1e-6))
    if count == 1:
        return signal
    means = blocks(signal.samples, count) @ np.full(count, 1 / count)
    return replace(with_samples(signal, means), rate=signal.rate / count)


def correct_altitude(flow: Signal, altitude: float) -> Signal:
    """Correct the reading of a flow sensor that was calibrated at sea level.

    The sensor measures the pressure drop across an orifice, so its reading goes with the square
    root of the air's density. We take the density from the pressure of the standard atmosphere,
    because a bedroom in the mountains is as warm as one at sea level.

    Parameters
    ----------
    flow
        The flow as the sensor reads it.
    altitude
        Metres above sea level.

    Returns
    -------
    Signal
        The true flow.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> flow.correct_altitude(Signal([100.0], rate=25), altitude=2000).samples.round()
    array([113.])
    """
    density = (1 - 2.25577e-5 * altitude) ** 5.25588
    return replace(flow, samples=flow.samples / np.sqrt(density)) if altitude else flow


def low_pass(signal: Signal, cutoff: float) -> Signal:
    """Remove the frequencies that lie well above a cut-off, without delaying the signal.

    The kernel is a sinc in a Hann window. It is so short that a breath barely rings into a pause.

    Parameters
    ----------
    signal
        Any signal. A NaN spreads to the samples near it.
    cutoff
        The frequency in Hz at which the amplitude is halved.

    Returns
    -------
    Signal
        The filtered signal. It is unchanged if the cut-off is half of its rate or more.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> hum = Signal(np.sin(2 * np.pi * 6 * np.arange(500) / 25), rate=25)  # 6 Hz
    >>> bool(flow.low_pass(hum, cutoff=2.5).samples[50:-50].max() < 0.01)
    True
    """
    if cutoff >= signal.rate / 2:
        return signal
    half = int(_KERNEL / cutoff * signal.rate)
    cycles = np.arange(-half, half + 1) * cutoff / signal.rate
    kernel = np.sinc(2 * cycles) * np.cos(np.pi / 2 * cycles / _KERNEL) ** 2
    return with_samples(signal, smoothed(signal.samples, kernel / kernel.sum()))


def compensate_leak(
    flow: Signal, leak: Signal | None = None, settings: Settings = DEFAULTS
) -> Signal:
    """Subtract the flow that never reaches the lungs.

    What is breathed in is breathed out, so leak is the flow's mean over a breath or two. A moving
    median of that mean follows a step, and keeps the last breath from bending the pause after it.

    Parameters
    ----------
    flow
        One continuous stretch of flow, without NaN.
    leak
        The recorded leak. It is subtracted first, but only if the flow's mean moves with it. Most
        machines store flow that they have compensated already.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Signal
        The flow around zero.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> seconds = np.arange(0, 300, 0.1)
    >>> wave = 30 * np.sin(2 * np.pi * seconds / 4)  # 15 breaths a minute
    >>> compensated = flow.compensate_leak(Signal(wave + 40, 10))
    >>> round(float(compensated.samples[1000:2000].max()))
    30
    """
    if settings.leak_window is None:
        return flow
    count, step = sample_count(BLOCK, flow.rate), sample_count(1, flow.rate)
    samples = flow.samples if leak is None else _less_recorded(flow, leak)
    means = smoothed(samples, np.convolve(mean_kernel(count), mean_kernel(count)), step)
    level = moving_median(means, sample_count(settings.leak_window, flow.rate / step))
    return with_samples(flow, samples - upsampled(level, step, len(samples)))


def remove_cardiac(flow: Signal, settings: Settings = DEFAULTS) -> Signal:
    """Remove the heartbeat, which at 0.8 to 2 Hz passes the first low-pass filter.

    Parameters
    ----------
    flow
        One continuous stretch of flow, without NaN.
    settings
        One of `PROFILES`, or your own `Settings`.

    Returns
    -------
    Signal
        The flow below ``settings.cardiac_cutoff``.

    Examples
    --------
    >>> import numpy as np
    >>> from apneabench import Signal
    >>> from apneabench.reference import flow
    >>> heartbeat = Signal(np.sin(2 * np.pi * 1.2 * np.arange(600) / 10), rate=10)
    >>> bool(flow.remove_cardiac(heartbeat).samples[50:-50].max() < 0.05)
    True
    """
    return flow if settings.cardiac_cutoff is None else low_pass(flow, settings.cardiac_cutoff)


def _less_recorded(flow: Signal, leak: Signal) -> Floats:
    """Return the flow less the recorded leak, if that makes its slow part much steadier."""
    leak = excerpt(leak, flow.start, flow.end)
    known = np.isfinite(leak.samples)
    if not known.any():
        return flow.samples
    times, values = leak.times[known], leak.samples[known]
    count = sample_count(BLOCK, flow.rate)
    slow_flow = blocks(flow.samples, count) @ np.full(count, 1 / count)
    fifths = flow.start + (np.arange(5 * len(slow_flow)) + 0.5) * (count / 5 / flow.rate)
    slow_leak = np.interp(fifths, times, values).reshape(-1, 5) @ np.full(5, 1 / 5)
    if np.var(slow_flow - slow_leak) < np.var(slow_flow) / 2:
        return flow.samples - np.interp(flow.times, times, values)
    return flow.samples
