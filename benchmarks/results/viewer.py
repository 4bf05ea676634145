"""The size and speed of the viewer, and its picture in the README."""

import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from PIL import Image

import apneabench
from apneabench.synthetic import SCENARIOS, generate
from benchmarks.markdown import table
from tests.browser import DESKTOP, chromium, settle

PICTURE = Path(__file__).parents[2] / "docs" / "images" / "viewer.png"
_ZOOMS = (28800, 7200, 1800, 600, 300, 120, 60, 10, 1)
_PLACES = 7

# Reading a pixel back makes the browser paint what it would otherwise only have noted down.
_REDRAW = """([length, places]) => {
  for (let k = 1; k <= places; k++) {
    viewer.view = {from: (28800 - length) * k / places, to: (28800 - length) * k / places + length};
    viewer.draw();
    for (const id of ["overview", "chart"]) $(id).getContext("2d").getImageData(0, 0, 1, 1);
  }
}"""


def measure(browser: Any, path: Path) -> tuple[float, float]:
    """Return the processor seconds to the first picture, and of a redraw at the slowest zoom."""
    page = browser.new_page(**DESKTOP)
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable")

    def used() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return next(each["value"] for each in metrics if each["name"] == "ProcessTime")

    def redraw(length: float) -> float:
        before = used()
        page.evaluate(_REDRAW, [length, _PLACES])
        return (used() - before) / _PLACES

    page.goto(path.as_uri())
    settle(page)
    opening = used()
    slowest = max(median(redraw(length) for _ in range(3)) for length in _ZOOMS)
    page.close()
    return opening, slowest


def photograph(page: Any, path: Path) -> None:
    """Save what a page shows, with few colours to keep the file small."""
    page.screenshot(path=path)
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


def draw_picture(browser: Any, path: Path) -> None:
    """Photograph a mistake in a synthetic night."""
    channels = {"hours": 8, "channels": "flow,spo2,thorax"}
    case = generate(SCENARIOS["moderate"].with_settings(channels), 1)
    apneabench.view(["envelope", "aasm"], [case]).save(path, overwrite=True)
    page = browser.new_page(viewport={"width": 1000, "height": 600})
    page.goto(f"{path.as_uri()}#class=apnea")
    settle(page)
    page.keyboard.press("n")
    settle(page)
    photograph(page, PICTURE)


def section(data: Path) -> str:
    """Open a night with two channels, and one with all."""
    rows = []
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder, "night.html")
        draw_picture(browser, path)
        for name, channels in (
            ("Flow and pressure", {"channels": "flow,pressure"}),
            ("All eight, with ECG", {}),
        ):
            case = generate(SCENARIOS["severe"].with_settings({"hours": 8, **channels}), 1)
            apneabench.view(["envelope", "aasm"], [case]).save(path, overwrite=True)
            opening, redraw = measure(browser, path)
            size = path.stat().st_size / 1e6
            rows.append((name, f"{size:.1f} MB", f"{opening:.1f} s", f"{1000 * redraw:.0f} ms"))
    return f"""## The viewer

The page shows a synthetic `severe` night of 8 h with two detectors. It runs in headless Chromium at
1400 by 850 pixels, without a GPU. The times are processor times. The redraw is the slowest one of
{len(_ZOOMS)} zoom levels, from 8 h to 1 s.

{table(("Channels", "File", "Opening", "Redraw"), rows)}
"""
