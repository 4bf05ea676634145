"""apdet the slow way, with the original's running sums and its decimal text between stages."""

import math
from itertools import groupby, pairwise

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view


def digits(value):
    return float(f"{value:.6g}")


def intervals(samples, normal, rate):
    pairs = pairwise(zip(samples, normal, strict=True))
    return [(round(q / rate, 3), round((q - p) / rate, 3)) for (p, a), (q, b) in pairs if a and b]


def added(values):
    total = 0.0
    for value in values:  # The built-in sum compensates for rounding error.
        total += value
    return total


def without_outliers(points):
    points = [point for point in points if 0.4 <= point[1] <= 2.0]
    y = [value for _, value in points]
    total, kept = added(y[:41]) - y[20], []
    for i in range(20, len(y) - 20):
        mean = total / 40
        if mean - 0.2 * mean <= y[i] <= mean + 0.2 * mean:
            kept.append(points[i])
        if i + 21 < len(y):
            total = (total + (y[i] - y[i - 20])) + (y[i + 21] - y[i + 1])
    return kept


def resampled(points):
    rows, time, j = [tuple(map(digits, points[0]))], points[0][0] + 1, 1
    while time <= points[-1][0]:
        while points[j][0] < time:
            j += 1
        (t0, y0), (t1, y1) = points[j - 1], points[j]
        slope = (y1 - y0) / (t1 - t0)
        rows.append((digits(time), digits(slope * time + (y0 - slope * t0))))
        time += 1
    return rows


def detrended(points):
    terms = [(t, y, t * y, t * t) for t, y in points]
    sums, rows = [added(column) for column in zip(*terms[:81], strict=True)], []
    for i, (t, y) in enumerate(points):
        if 40 < i < len(points) - 40:
            sums = [s + (a - b) for s, a, b in zip(sums, terms[i + 40], terms[i - 41], strict=True)]
        p, q, r, u = sums
        slope = (r - p * q / 81) / (u - p * p / 81)
        rows.append((t, digits(y - (q / 81 - slope * p / 81 + slope * t))))
    return rows


def smoothed(points):
    def means(column):
        totals = [added(column[:5])]
        for leaving, entering in zip(column, column[5:], strict=False):
            totals.append(totals[-1] - leaving + entering)
        return [digits(total / 5) for total in totals]

    return list(zip(*map(means, zip(*points, strict=True)), strict=True))


def transformed(points):
    times, x = np.array(points).T
    u = added(x[k : len(x) - 127 + k] * (1 / (63.5 - k) / math.pi) for k in range(128))
    x, h = x[64:-64], (u[:-1] + u[1:]) / 2
    steps = [d + 2 * math.pi if d < 0 else d for d in np.diff(np.arctan2(h, x)).tolist()]
    rows = zip(times[65:-64].tolist(), np.sqrt(x * x + h * h)[1:].tolist(), steps, strict=True)
    return [(t, round(a, 6), round(d / (2 * math.pi), 6)) for t, a, d in rows]


def normalised_medians(rows):
    times, *series = np.array(rows).T
    amplitude, frequency = (
        [digits(v) for v in np.sort(sliding_window_view(one, 60))[:, 29].tolist()] for one in series
    )
    mean = digits(added(amplitude) / len(amplitude))
    return np.column_stack((times[29:-30], [digits(a / mean) for a in amplitude], frequency))


def selected(amplitude, frequency, threshold):
    return (
        0.65 <= round(amplitude.mean(), 6) <= 2.5
        and round(amplitude.std(ddof=1), 6) <= 0.6
        and np.sum(amplitude >= threshold) >= 2
        and 0.01 <= round(frequency.mean(), 6) <= 0.055
        and round(frequency.std(ddof=1), 6) <= 0.01
        and np.sum(frequency <= 0.06) >= 210
    )


def stages(samples, normal, rate):
    """The rows after each stage, up to the normalised amplitude and the frequency."""
    found = [intervals(samples, normal, rate)]
    for stage in without_outliers, resampled, detrended, smoothed, transformed, normalised_medians:
        found.append(stage(found[-1]))
    return found


def detections(rows):
    """The intervals, from the rows of the last of the `stages`."""
    times, amplitude, frequency = rows.T
    threshold = digits(-0.555 + 1.3 * (digits((amplitude.min() + amplitude.max()) / 2) + 1) / 2)
    found = []
    for chosen, run in groupby(
        range(0, len(times) - 299, 60),
        lambda k: selected(amplitude[k : k + 300], frequency[k : k + 300], threshold),
    ):
        starts = [math.floor(times[0]) + k for k in run]
        if chosen and len(starts) >= 11:
            if found and starts[0] <= found[-1][1]:
                found[-1][1] = starts[-1] + 300
            else:
                found.append([starts[0], starts[-1] + 300])
    return found
