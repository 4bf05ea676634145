"""The limits on a table, each far above real use and checked before memory is spent."""

from pathlib import Path

from apneabench.recordings.errors import InputError

MAX_FILE_BYTES = 2 * 10**9
MAX_UNPACKED_BYTES = 10**9
#: Rows times columns of a worksheet, up to its last filled cell.
MAX_SHEET_CELLS = 20 * 10**6
MAX_DAYS = 31
#: Samples that gaps may add to one signal.
MAX_GAP_SAMPLES = 50 * 10**6


def read_bytes(path: Path, count: int = -1) -> bytes:
    """Read a file, or its first `count` bytes, unless it is over the size limit."""
    try:
        if (size := path.stat().st_size) > MAX_FILE_BYTES:
            raise InputError(
                f"{path} has {size / 1e9:.1f} GB; the limit for a table is "
                f"{MAX_FILE_BYTES / 1e9:g} GB. Split it, or save signals as EDF."
            )
        with path.open("rb") as file:
            return file.read(count)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error
