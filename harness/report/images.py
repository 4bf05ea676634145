"""Pictures as ``data:`` addresses, small enough for a cohort's worth to fit in one file."""

import base64
import io
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from warnings import catch_warnings, filterwarnings

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure

from apneabench.plots.selection import HALVES, Lane
from apneabench.plots.style import COLOURS

#: In pixels. The style sheet sets the lanes' labels at the same pitch.
STRIP_WIDTH, LANE_PITCH, _LANE_HEIGHT, _TICK_HEIGHT = 840, 18, 14, 4
_PALETTE = ("#ffffff", "#b8c1ca", *COLOURS.values())
_CODES = {name: code for code, name in enumerate(COLOURS, start=2)}
_MOST_TICKS, _RASTER_DPI = 100, 100


@dataclass(frozen=True)
class Picture:
    """An image with its width as drawn, in inches."""

    address: str
    width: float


@contextmanager
def report_style() -> Iterator[None]:
    """Draw without the user's own Matplotlib settings, with text left for the browser to set."""
    settings = {"svg.fonttype": "none", "svg.hashsalt": "apneabench", "axes.titley": 1.0}
    with matplotlib.style.context(["default", settings]), catch_warnings():
        filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        yield


def picture(figure: Figure) -> Picture:
    """Turn a figure into SVG, with its paths rounded to a tenth of a point to save room."""
    text = io.StringIO()
    unstamped = dict.fromkeys(("Date", "Creator", "Type", "Format"))
    if engine := figure.get_layout_engine():  # Left to `savefig`, it would draw the figure twice.
        engine.execute(figure)
    figure.set_layout_engine(None)
    figure.savefig(text, format="svg", dpi=_RASTER_DPI, metadata=unstamped)
    svg = re.sub(r'<path d="[^"]*"', _rounded, text.getvalue()[text.getvalue().index("<svg") :])
    return Picture(_address("svg+xml", svg.encode()), figure.get_figwidth())


def strip(lanes: list[Lane], start: float, end: float) -> str:
    """Paint a night's lanes over a tick for each hour. The size does not grow with the events."""
    from PIL import Image

    pixels = np.zeros((LANE_PITCH * len(lanes) + _TICK_HEIGHT, STRIP_WIDTH), dtype=np.uint8)
    scale = STRIP_WIDTH / (end - start)
    for row, lane in enumerate(lanes):
        for name, rows in lane.items():
            top, bottom = (
                2 + row * LANE_PITCH + round(share * _LANE_HEIGHT)
                for share in HALVES.get(name, (0, 1))
            )
            # Everything is at least two pixels wide, so that a single flag can be seen.
            first = np.minimum((rows[:, 0] - start) * scale, STRIP_WIDTH - 2).astype(np.int64)
            stop = np.maximum(np.rint((rows[:, 1] - start) * scale).astype(np.int64), first + 2)
            opened, closed = (np.bincount(x, minlength=STRIP_WIDTH + 1) for x in (first, stop))
            pixels[top:bottom, np.cumsum(opened - closed)[:-1] > 0] = _CODES[name]
    if end - start < 3600 * _MOST_TICKS:
        hours = 3600 * np.arange(np.ceil(start / 3600), end / 3600)
        pixels[-_TICK_HEIGHT:, ((hours - start) * scale).astype(np.int64) % STRIP_WIDTH] = 1
    image = Image.fromarray(pixels)
    image.putpalette(bytes.fromhex("".join(colour[1:] for colour in _PALETTE)))
    data = io.BytesIO()
    image.save(data, "png")
    return _address("png", data.getvalue())


def _rounded(path: re.Match[str]) -> str:
    return re.sub(r"(\.\d)\d+", r"\1", path[0]).replace(" \nL ", " ")


def _address(kind: str, data: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(data).decode()}"
