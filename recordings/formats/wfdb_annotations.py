"""WFDB annotation files (the MIT format), decoded and encoded with whole-array operations.

A file is a series of little-endian 16-bit words: a 6-bit code and a 10-bit number, which for an
annotation is the time since the last. Codes from 59 up are not annotations: 59 precedes a 32-bit
time step, 60 to 62 set fields that we do not use, and 63 precedes a note. A zero word ends the
file. ``wfdb.rdann`` loops over the words in Python, which takes longer than detecting apnea.

The MIT-BIH Polysomnographic Database has ``.st`` files with a note for each 30 s. A note is a sleep
stage and then a code for each thing that happens in the epoch, without an onset.
"""

import re
import struct
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from apneabench.recordings.arrays import Ints
from apneabench.recordings.cases import Annotations, Minutes
from apneabench.recordings.errors import InputError, warn
from apneabench.recordings.events import CLASS_OF
from apneabench.recordings.formats.common.limits import MAX_ANNOTATION_FILE_BYTES, check_size
from apneabench.recordings.formats.common.marks import (
    EPOCH_SECONDS,
    Mark,
    interpret_marks,
    unrecognised_in,
)
from apneabench.recordings.formats.common.options import ReadOptions
from apneabench.recordings.formats.common.text import decode_label
from apneabench.recordings.formats.common.unknown_labels import given_meaning, warn_of_lookalikes

NORMAL, APNEA_MINUTE, UNCLASSIFIED_BEAT, COMMENT, ONSET, END = 1, 8, 13, 22, 39, 40
#: The codes of ``(`` and ``[``, and of ``)`` and ``]``.
OPENING, CLOSING = (ONSET, 32), (END, 33)
BEAT_CODES = (*range(1, 14), 25, 30, 31, 34, 35, 38, 41)

_SKIP, _AUX = 59, 63
_RESOLUTION = re.compile(r"## time resolution: (\d+\.?\d*)")


@dataclass(frozen=True, eq=False)
class AnnotationFile:
    """The annotations of one file.

    Attributes
    ----------
    samples, codes
        The sample number and the type of each annotation.
    notes
        The text of those that have one, by their index.
    rate
        The samples per second, if the file states them.
    preamble
        The comments at sample 0 that describe the file and are not annotations.
    whole
        Whether the file ends as it should. If not, its last annotation is dropped.
    """

    samples: Ints
    codes: Ints
    notes: dict[int, str]
    rate: float | None
    preamble: str
    whole: bool


def decode_annotations(path: Path) -> AnnotationFile:
    """Read an annotation file."""
    check_size(path, MAX_ANNOTATION_FILE_BYTES)
    content = path.read_bytes()
    words = np.frombuffer(content, "<u2", len(content) // 2).astype(np.int64)
    codes = words >> 10
    is_annotation = codes < _SKIP
    steps = np.where(is_annotation, words & 1023, 0)
    texts = {}
    end, resume = None, 0
    # Only these few words need a loop: what follows one is data, and may look like another.
    for at in np.flatnonzero((codes == _SKIP) | (codes == _AUX) | (words == 0)).tolist():
        if at < resume:
            continue
        if words[at] == 0:
            end = at
            break
        length = 4 if codes[at] == _SKIP else int(words[at]) & 255
        resume = at + 1 + (length + 1) // 2
        data = content[2 * at + 2 : 2 * at + 2 + length]
        is_annotation[at:resume], steps[at:resume] = False, 0
        if codes[at] == _AUX:
            texts[at] = decode_label(data)
        elif len(data) == 4:
            high, low = struct.unpack("<hH", data)
            steps[at] = high * 65536 + low
    whole = end is not None and not words[end:].any()
    positions = np.flatnonzero(is_annotation[:end])
    owners = np.searchsorted(positions, list(texts)) - 1
    notes = {int(i): text for i, text in zip(owners, texts.values(), strict=True) if i >= 0}
    if not whole:
        positions = positions[:-1]
    return _without_preamble(np.cumsum(steps)[positions], codes[positions], notes, whole)


def _without_preamble(
    samples: Ints, codes: Ints, notes: dict[int, str], whole: bool
) -> AnnotationFile:
    kept = codes != 0
    preamble, defining = [], False
    for index in np.flatnonzero((samples == 0) & (codes == COMMENT)).tolist():
        note = notes.get(index, "")
        if defining or note.startswith(("## ", "apneabench-")):
            kept[index] = False
            preamble.append(note)
            defining = note == "## annotation type definitions" or (
                defining and note != "## end of definitions"
            )
    stated = _RESOLUTION.search("\n".join(preamble))
    new_index = np.cumsum(kept) - 1
    return AnnotationFile(
        samples[kept],
        codes[kept],
        {
            int(new_index[i]): text
            for i, text in notes.items()
            if i < len(kept) and kept[i] and text
        },
        (float(stated[1]) or None) if stated else None,
        "\n".join(preamble),
        whole,
    )


def encode_annotations(
    annotations: Iterable[tuple[int, int, str]], rate: float, preamble: str = ""
) -> bytes:
    """Encode (sample, code, note) in order of time. Unlike ``wfdb.wrann``, it takes none too."""
    resolution = f"## time resolution: {np.format_float_positional(rate, trim='-')}"
    opening = [(0, COMMENT, text) for text in (resolution, preamble) if text]
    content, last = bytearray(), 0
    for sample, code, note in (*opening, *annotations):
        step, last = sample - last, sample
        while not 0 <= step < 1024:
            skipped = max(-(2**31), min(step, 2**31 - 1))
            content += struct.pack("<HhH", _SKIP << 10, *divmod(skipped, 65536))
            step -= skipped
        content += struct.pack("<H", code << 10 | step)
        if text := note.encode():
            content += struct.pack("<H", _AUX << 10 | len(text)) + text + bytes(len(text) % 2)
    return bytes(content) + bytes(2)


_STAGES = ("W", "1", "2", "3", "4", "R", "MT", "M")
#: ``X``, and an ``A`` at the end, add an arousal. ``L`` is a leg movement.
_CODES = {
    **dict.fromkeys(("H", "HA"), "hypopnea"),
    **dict.fromkeys(("OA", "X"), "obstructive"),
    **dict.fromkeys(("CA", "CAA"), "central"),
    **dict.fromkeys(("A", "L", "LA", "MT", "M"), "ignore"),
}


def read_epoch_notes(
    file: AnnotationFile, rate: float, path: Path, options: ReadOptions
) -> tuple[Minutes | None, Annotations]:
    """Return which epochs hold an apnea or hypopnea, and the stages.

    A night without any respiratory code has no labels, since it may have been staged only.
    """
    epochs = file.samples[list(file.notes)] / (rate * EPOCH_SECONDS)
    index = np.rint(epochs).astype(np.int64)
    if not len(index) or (np.abs(epochs - index) > 0.1).any() or (np.diff(index) <= 0).any():
        raise InputError(
            f"{path} does not hold one note at the start of each 30 s. Check that it belongs to "
            "this record, and the header's sampling rate."
        )
    stages, apnea = [], []
    counts: Counter[tuple[str, str]] = Counter()
    for epoch, note in zip(index.tolist(), file.notes.values(), strict=True):
        codes = note.replace("\0", " ").split()
        stage = codes.pop(0) if codes and codes[0] in _STAGES else "?"
        stages.append(Mark(epoch * EPOCH_SECONDS, EPOCH_SECONDS, f"Stage {stage}"))
        meanings = [
            given_meaning(code, options.labels) or _CODES.get(code, "unrecognised")
            for code in codes
        ]
        counts.update(zip(codes, meanings, strict=True))
        apnea.append(any(CLASS_OF.get(meaning) in ("apnea", "hypopnea") for meaning in meanings))
    found = interpret_marks(stages, path, options)
    counts.update(found.label_counts)
    found = replace(found, label_counts=dict(counts), unrecognised=unrecognised_in(counts))
    warn_of_lookalikes(found.unrecognised, path)
    if any(apnea):
        return Minutes(index, np.array(apnea), EPOCH_SECONDS), found
    warn(f"{path} has no respiratory code, so breathing may not have been scored. It is no truth.")
    return None, found
