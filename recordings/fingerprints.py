"""The two ways to tell that two nights are the same.

A *checksum* is equal only for exactly the same content. Results keep one, to say what they rest on.
A *fingerprint* is nearly equal for one night under another name, format or gain. It has 256 bits,
and holds nothing from which the night could be rebuilt. Trained models keep those of their nights.

Both are stored in users' files, so neither may change.
"""

import hashlib
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from functools import cache

import numpy as np

from apneabench.recordings.arrays import Floats
from apneabench.recordings.cases import Case, Minutes

_BITS = _BLOCKS = 256

#: Fingerprints that differ in this many bits come from series that correlate at about 0.995.
#: Those of unrelated nights differ in about half.
_NEAR = 8

#: A series whose shape rests on fewer blocks than this, or a truth with fewer different pauses,
#: could be alike in two people, and gets no fingerprint.
_TELLING = 12

#: Nor does one whose spread changes by less than this share from block to block.
_STEADY = 0.02


def fingerprints_of(case: Case) -> tuple[int, ...]:
    """Return a fingerprint for the truth and each main signal; without those, each other one."""
    recording = case.recording
    signals = (recording.flow, recording.spo2, recording.ecg)
    series = [signal.samples for signal in signals if signal is not None]
    if recording.beats is not None:
        series.append(np.minimum(np.diff(recording.beats.times), 2.0))
    series = series or [signal.samples for signal in recording.signals.values()]
    return tuple(each for each in (*map(_sketch, series), _of_truth(case)) if each is not None)


def are_alike(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    """Tell whether two sets of fingerprints come from one night."""
    return any((one ^ other).bit_count() <= _NEAR for one in a for other in b)


def _sketch(samples: Floats) -> int | None:
    """The signs of fixed random projections of the spread in each block (Charikar 2002)."""
    if len(samples) < 2 * _BLOCKS:
        return None
    firsts = np.arange(_BLOCKS) * len(samples) // _BLOCKS
    known = np.isfinite(samples)
    values = np.where(known, samples, 0.0)
    count = np.maximum(np.add.reduceat(known, firsts, dtype=np.int64), 1)
    mean, power = (np.add.reduceat(each, firsts) / count for each in (values, values * values))
    spread = np.sqrt(np.maximum(power - mean * mean, 0))
    if not spread.any():
        return None
    # Steps, since slow trends are alike in many nights; of the logarithm, lest one artefact rule.
    steps = np.diff(np.log(spread + 0.1 * spread.mean()), prepend=np.nan)
    steps[0] = 0
    energy = steps * steps
    if steps.std() < _STEADY or energy.sum() ** 2 < _TELLING * (energy * energy).sum():
        return None
    return int.from_bytes(np.packbits(_projections() @ steps > 0).tobytes())


@cache
def _projections() -> Floats:
    """From a hash, since stored fingerprints must outlast changes to numpy's random numbers."""
    stream = hashlib.shake_256(b"apneabench").digest(_BITS * _BLOCKS)
    return np.frombuffer(stream, np.uint8).reshape(_BITS, _BLOCKS).astype(np.float64) - 127.5


def _of_truth(case: Case) -> int | None:
    """The pauses between its onsets, which stay when the signals are filtered or exchanged."""
    if isinstance(case.truth, Minutes):
        onsets = case.truth.rows[np.diff(case.truth.apnea, prepend=False), 0]
    elif isinstance(case.truth, tuple):
        onsets = np.array([event.start for event in case.truth])
    else:
        return None
    pauses = np.rint(np.diff(onsets)).astype("<i8")
    if len(np.unique(pauses)) < _TELLING:
        return None
    return int.from_bytes(hashlib.sha256(pauses.tobytes()).digest())


#: Fields that the first release lacked count only where they differ from these, so that the
#: checksums in its results stay right.
_LATER_FIELDS: dict[str, object] = {
    "stages": (),
    "label_counts": {},
    "thermal": None,
    "nasal_pressure": None,
    "seconds": 60,
    "alarm": None,
    "extra": {},
    "correction": None,
    "scorers": {},
}


def content_checksum(value: object) -> bytes:
    """Return the SHA-256 of a case in memory, or of a part of one."""
    total = hashlib.sha256()
    for part in _parts(value):
        total.update(part)
    return total.digest()


def _parts(value: object) -> Iterator[bytes]:
    if is_dataclass(value):
        for field in fields(value):
            part = getattr(value, field.name)
            if field.name not in _LATER_FIELDS or part != _LATER_FIELDS[field.name]:
                yield from _parts(tuple(sorted(part.items())) if field.name == "extra" else part)
    elif isinstance(value, tuple):
        for item in value:
            yield from _parts(item)
    else:
        yield value.tobytes() if isinstance(value, np.ndarray) else f"{value};".encode()
