"""A real-time apnea detector to read and copy. It uses only the past, and constant memory.

`Monitor` takes flow in blocks of any size, as firmware would. Its events do not depend on where the
blocks are cut. Each event has an `alarm`: the second at which the monitor knew of it.

Save this file under any name and run ``apneabench score my_detector.py:detect``. The limits are our
own choices, made on ResMed cards and synthetic nights.
"""

import math
from collections import deque
from typing import Any

import numpy as np

import apneabench

FRAME = 0.25  # seconds of flow that are averaged into one value
SMOOTHING = 3  # frames in the moving mean that removes the heartbeat
WINDOW = 8  # frames over which the size of the breathing is measured
PAUSED, RESUMED = 0.15, 0.25  # shares of the baseline at which a pause starts and ends
REDUCED = 0.5  # a size below this share of the baseline is not normal breathing
EXHALING = 1.4  # flow this many baselines below its mean is a long breath out, and no pause
MEMORY = 120.0  # seconds: the time constant of the baseline and of the flow's mean
SHORTEST = 10.0  # seconds of pause that raise the alarm
LONGEST = 180.0  # seconds without normal breathing, after which the baseline is learned again


class Monitor:
    """Finds apneas in flow that arrives at `rate` samples a second."""

    def __init__(self, rate: float) -> None:
        self.per_frame = max(1, round(FRAME * rate))
        self.step = self.per_frame / rate  # the exact length of a frame
        self.spare = np.empty(0)  # the samples of the frame that is not yet full
        self.frames: deque[float] = deque(maxlen=SMOOTHING)
        self.smooth: deque[float] = deque(maxlen=WINDOW)
        self.count = 0  # frames so far
        self.mean = self.baseline = 0.0
        self.learned = 0  # frames that the baseline rests on
        self.last_normal = 0.0  # when breathing was last normal
        self.start: float | None = None  # of the present pause
        self.end = 0.0  # of the latest pause, so far
        self.alarm: float | None = None  # not None while the alarm is on

    def feed(self, samples: Any) -> list[apneabench.Event]:
        """Take the next samples, which must be finite, and return the apneas that ended in them."""
        samples = np.concatenate((self.spare, samples))
        whole = len(samples) - len(samples) % self.per_frame
        frames = samples[:whole].reshape(-1, self.per_frame).mean(axis=1)
        self.spare = samples[whole:].copy()
        return [event for frame in frames.tolist() for event in self._take(frame)]

    def finish(self) -> list[apneabench.Event]:
        """End the present pause, and return it if it is an apnea."""
        start, alarm, self.start, self.alarm = self.start, self.alarm, None, None
        if start is None or alarm is None:
            return []
        return [apneabench.Event(start, self.end, "apnea", alarm=alarm)]

    def _take(self, frame: float) -> list[apneabench.Event]:
        self.count += 1
        now = self.count * self.step
        self.mean += (frame - self.mean) * max(1 / self.count, self.step / MEMORY)
        self.frames.append(frame)
        self.smooth.append(sum(self.frames) / len(self.frames))
        level = sum(self.smooth) / len(self.smooth)
        size = math.dist(self.smooth, [level] * len(self.smooth)) / math.sqrt(WINDOW)

        if now - self.last_normal > LONGEST:  # The gain has changed, or the mask is off.
            self.baseline, self.learned = 0.0, 0
        if size > max(REDUCED * self.baseline, 1e-9 * abs(level)):  # A flat line has only rounding.
            self.learned += 1
            self.baseline += (size - self.baseline) * max(1 / self.learned, self.step / MEMORY)
            self.last_normal = now

        limit = PAUSED if self.start is None else RESUMED
        exhaling = level < self.mean - EXHALING * self.baseline
        if size < limit * self.baseline and not exhaling:
            if self.start is None:  # The window looks back, so the pause began before now.
                self.start = max(self.end, now - (WINDOW + SMOOTHING - 1) * self.step)
            self.end = now
            if self.alarm is None and now - self.start >= SHORTEST:
                self.alarm = now
            return []
        return self.finish()


# `apneabench check` holds it to what it declares, and shows these known departures as xfail.
@apneabench.detector(
    kind="flow",
    types=["apnea"],
    expected_failures={
        "apnea-reduction": "an apnea starts at a drop of about 85%, as on a CPAP machine",
        "merging": "any breath ends a pause",
        "ninety-percent-rule": "any breath ends a pause",
    },
)
def detect(recording: Any) -> list[apneabench.Event]:
    """Return the apneas in one continuous stretch, each with the time of its alarm."""
    monitor = Monitor(recording.flow.rate)
    return monitor.feed(recording.flow.samples) + monitor.finish()
