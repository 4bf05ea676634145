"""The viewer in headless Chromium. No test may cause a console error or a request."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pytest

import apneabench
from apneabench import Case, Event, Recording, Signal
from tests.browser import DESKTOP, PHONE, settle
from tests.nights import breathing, night

PAUSES = ((200.0, 220.0), (400.0, 416.0), (900.0, 930.0))
NIGHT = night(pauses=PAUSES, seconds=1800, clock=datetime(2024, 3, 2, 23, 55))
DARK, PALE, GAP, OFF_SCALE = [23, 70, 110], [169, 198, 223], [195, 202, 209], [224, 36, 43]


def faulty(recording):
    """Late at 200 s, right at 400 s, wrong at 600 s, and blind at 900 s."""
    return [(209, 229), (400, 416), (600, 615)]


@pytest.fixture
def show(open_page, tmp_path):
    def show(detectors=faulty, cases=(NIGHT,), address="", device=DESKTOP):
        path = tmp_path / "view.html"
        apneabench.view(detectors, cases).save(path, overwrite=True)
        page = open_page(path.as_uri() + address, device)
        settle(page)
        return page

    return show


def window(page):
    settle(page)
    return page.evaluate("[viewer.view.from, viewer.view.to]")


def press(page, key):
    page.keyboard.press(key)
    settle(page)
    return page.inner_text("#caption")


def place(page, time, row="Flow"):
    """Return the point of the page at a time in the middle of a row."""
    return page.evaluate(
        """([time, name]) => {
          const row = viewer.drawn.rows.find(row => row.name === name);
          const top = $("chart").getBoundingClientRect().top;
          return [viewer.axis.x(time), top + row.top + row.height / 2];
        }""",
        [time, row],
    )


def pixels(page, time, colour):
    """Count the pixels of a colour in each of the three columns of the flow around a time."""
    values = page.evaluate(
        """time => {
          const {top, height} = viewer.drawn.rows.at(-1), x = Math.floor(viewer.axis.x(time));
          return [...$("chart").getContext("2d").getImageData(x - 1, top, 3, height).data];
        }""",
        time,
    )
    return (np.reshape(values, (-1, 3, 4))[..., :3] == colour).all(axis=2).sum(axis=0)


def test_n_and_p_step_through_the_mistakes(show):
    page = show()
    first = press(page, "n")
    assert "1 of 4" in first
    assert "at 23:58:20, missed (timing). The detection there starts 9.0 s later" in first
    assert window(page) == [60, 360]
    assert "false alarm (timing)" in press(page, "n")
    assert "at 00:05:00, false alarm (spurious)" in press(page, "n")
    assert "2 of 4" in press(page, "p")


def blind(recording):
    return []


def two_nights(show, address=""):
    """In the second night, the last event is a hypopnea."""
    other = replace(NIGHT, name="b & c", truth=(*NIGHT.truth[:2], Event(900, 930, "hypopnea")))
    return show({"faulty": faulty, "blind": blind}, (NIGHT, other), address)


def change_night(page, name):
    page.select_option("#record", name)
    page.wait_for_function("name => viewer.night.name === name", arg=name)
    settle(page)


def caption(page):
    settle(page)
    return page.inner_text("#caption")


def test_the_filters_combine_and_are_kept_when_the_night_changes(show):
    page = two_nights(show, "#record=night")
    page.select_option("#cause", "missed")
    assert "1 of 4" in caption(page)
    page.select_option("#detector", "faulty")
    assert "1 of 1" in caption(page)
    assert window(page) == [765, 1065]
    assert page.inner_text("#cause [value=timing]") == "Cause: timing (2)"
    page.select_option("#class", "apnea")
    change_night(page, "b & c")
    assert "Nothing in this night fits the filters" in press(page, "n")
    page.select_option("#class", "hypopnea")
    assert "1 of 1. faulty: hypopnea at 00:10:00, missed" in caption(page)
    page.select_option("#class", "")
    page.select_option("#cause", "found")
    assert "1 of 1. faulty: apnea at 00:01:40, hit." in caption(page)


def test_back_returns_to_the_previous_mistake_and_night(show):
    page = two_nights(show, "#record=night")
    first, second = press(page, "n"), press(page, "n")
    press(page, "ArrowUp")
    zoomed = window(page)
    change_night(page, "b & c")
    page.go_back()
    page.wait_for_function("() => viewer.night.name === 'night' && viewer.chosen")
    assert (caption(page), window(page)) == (second, zoomed)
    page.go_back()
    page.wait_for_function("() => viewer.length === 300")
    assert caption(page) == first
    page.go_forward()
    page.go_forward()
    page.wait_for_function("() => viewer.night.name === 'b & c' && !viewer.chosen")


def test_the_lists_work_by_keyboard(show):
    page = two_nights(show, "#record=night")
    page.focus("#detector")
    assert "1 of 4. faulty" in press(page, "ArrowDown")
    assert "1 of 3. blind" in press(page, "ArrowDown")
    assert "2 of 3. blind" in press(page, "n")
    assert page.evaluate("document.activeElement.id") == "detector"


def test_each_step_zooms_to_fit_its_mistake_also_after_a_long_one(show):
    page = show(lambda recording: [*PAUSES, (1000, 1400), (1600, 1620)])
    press(page, "n")
    assert window(page) == [900, 1500]
    press(page, "n")
    assert window(page) == [1460, 1760]


def test_a_double_click_zooms_and_keeps_the_chosen_mistake(show):
    page = show()
    chosen = press(page, "n")
    page.mouse.dblclick(*place(page, 300))
    assert np.ptp(window(page)) == 75
    assert caption(page) == chosen


def test_nothing_is_cut_off_in_a_narrow_window(show):
    case = replace(NIGHT, name="aircurve10-b/20260111", origin="resmed")
    page = show({"flow-ensemble": faulty, "aasm-on-belts": blind}, [case, NIGHT])
    press(page, "n")
    for width in (480, 600, 721, 860):
        page.set_viewport_size({"width": width, "height": 700})
        page.evaluate("viewer.draw()")
        assert not page.evaluate(
            """[...document.querySelectorAll(
              "html, header, header > *, #stepping > *, #caption, footer"
            )].filter(e => e.checkVisibility() && (
              e.scrollWidth > e.clientWidth + 1 || e.scrollHeight > e.clientHeight + 1
              || e.getBoundingClientRect().right > innerWidth
            )).map(e => e.id || e.tagName)"""
        )
        assert page.evaluate(
            """viewer.drawn.rows.every(
              ({name}) => shortened(measuring, name, viewer.drawn.axis.left - 8) === name)"""
        )


def test_the_key_and_the_leak_scale_hide_nothing(show):
    leak = np.zeros(1800)
    leak[700:703], leak[1000:1100] = 18, np.nan
    case = Case(
        "a",
        Recording(flow=NIGHT.recording.flow, leak=Signal(leak, 1, "L/min")),
        (Event(200, 220, "obstructive"), Event(400, 416, "central")),
        sleep=np.array([[60, 1800.0]]),
        stages=((0, 60, "wake"), (60, 1800, "N2")),
    )
    rated = apneabench.Probabilities(np.arange(60) / 100, step=30)
    page = show({"model": lambda recording: rated}, [case])
    key = page.locator("#key span").all_inner_texts()
    assert {"obstructive", "central", "gap: no data", "stage: wake", "stage: N2"} <= set(key)
    assert {"probability, from 0 at the bottom to 1 at the top", "threshold: 0.5"} <= set(key)
    scale = page.evaluate(
        """() => {
          const row = viewer.drawn.rows.at(-1);
          return drawChannel(measuring, viewer.axis, row, row.channel);
        }"""
    )
    assert scale == [0, 18]


def test_wheel_drag_and_keys_zoom_and_pan(show):
    page = show(address="#from=300&to=700")
    page.mouse.move(*place(page, 400))
    page.mouse.wheel(0, -200)
    page.wait_for_function("() => viewer.length < 400")
    start, end = window(page)
    assert (400 - start) / (end - start) == pytest.approx(1 / 4, abs=0.01)
    page.mouse.down()
    page.mouse.move(*place(page, 450))
    page.mouse.up()
    assert window(page) == pytest.approx([start - 50, end - 50], abs=0.5)
    for key, expected in (("0", [0, 1800]), ("ArrowUp", [450, 1350]), ("ArrowRight", [630, 1530])):
        press(page, key)
        assert window(page) == expected
    page.mouse.click(place(page, 1080)[0], page.locator("#overview").bounding_box()["y"] + 9)
    assert window(page) == pytest.approx([450, 1350], abs=3)


def test_on_a_phone_two_fingers_zoom_and_a_tap_gives_values(show):
    page = show(address="#from=100&to=500", device=PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["viewport"]["width"]
    page.touchscreen.tap(*place(page, 204))
    assert "missed (timing)" in page.inner_text("#tip")
    session, (x, y) = page.context.new_cdp_session(page), place(page, 300)
    for kind, reach in (("touchStart", 30), ("touchMove", 60), ("touchMove", 120)):
        points = [{"x": x - reach, "y": y}, {"x": x + reach, "y": y}]
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    session.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    assert window(page) == pytest.approx([250, 350], abs=2)


def test_hovering_gives_values_clock_time_and_traits(show):
    page = show(address="#from=880&to=940")
    page.mouse.move(*place(page, 910.1))
    tip = page.inner_text("#tip")
    for expected in ("00:10:10", "0.00 L/min", "length 30 s", "depth 100%"):
        assert expected in tip


def test_the_address_holds_any_chosen_mistake(show):
    page = two_nights(show, "#record=b+%26+c&cause=timing")
    page.mouse.click(*place(page, 607, "faulty"))  # A spurious one, which the filter leaves out.
    assert "false alarm (spurious)" in caption(page)
    other = two_nights(show, page.evaluate("location.hash"))
    assert other.input_value("#record") == "b & c"
    assert (caption(other), window(other)) == (caption(page), window(page))


def test_an_address_for_what_the_file_lacks_says_so_and_chooses_nothing(show):
    mark = "row=faulty&mark=missed,obstructive,200"
    page = show(address=f"#{mark}")
    assert "missed (timing)" in caption(page)
    assert page.is_hidden("#problem")
    for address, problem in (
        (f"record=other&{mark}&from=9", "no night “other”. It shows “night” instead."),
        (f"detector=aasm&{mark}", "no detector “aasm”"),
        ("row=aasm&mark=missed,obstructive,200", "no detector “aasm”"),
        ("row=faulty&mark=99&from=x", "does not have the event"),
    ):
        page.evaluate("address => location.hash = address", address)
        page.wait_for_function("text => $('problem').textContent.includes(text)", arg=problem)
        assert page.is_visible("#problem")
        assert (page.evaluate("viewer.chosen"), window(page)) == (None, [0, 1800])
    press(page, "n")
    assert page.is_hidden("#problem")


def test_every_sample_arrives(show):
    samples = np.random.default_rng(0).normal(0, 10, 5001)
    samples[[0, 7, 8, 5000]], samples[99], samples[100] = np.nan, 1e5, np.inf
    recorded = np.round(np.arange(700) % 37 * 0.12 - 1, 2)
    page = show((), [Case("a", Recording(flow=Signal(samples, 25), leak=Signal(recorded, 1)))])
    flow, leak = page.evaluate("viewer.night.channels.map(channel => [...channel.samples])")
    np.testing.assert_allclose(flow, np.where(np.isinf(samples), np.nan, samples), atol=0.015)
    np.testing.assert_allclose(leak, recorded, atol=1e-6)


@pytest.mark.parametrize("half", [14400, 3000, 500])
def test_zooming_out_hides_no_spike_no_pause_and_no_gap(show, half):
    flow = breathing(8 * 3600, [(14400.3, 14410.3)], [(14600, 14600.1)]).flow.samples.copy()
    flow[[141_000, 142_001]] = 50, -5000
    case = Case("a", Recording(flow=Signal(flow, 10)))
    page = show((), [case], f"#from={14400 - half}&to={14400 + half}")
    usual = pixels(page, 14700, DARK).min()
    assert usual > 100
    assert pixels(page, 14405.3, DARK).min() <= 2
    assert (pixels(page, 14100, PALE) + pixels(page, 14100, DARK)).max() > 1.25 * usual
    assert pixels(page, 14200.1, OFF_SCALE).any()
    assert not pixels(page, 14700, OFF_SCALE).any()
    assert pixels(page, 14600, GAP).any()


def test_markup_in_names_stays_text(show):
    markup = "</script><!--<img src=x onerror=alert(1)>\"'&amp;{{ 1 }}"

    def broken(recording):
        raise ValueError(markup)

    flow = replace(NIGHT.recording.flow, unit=markup)
    case = replace(NIGHT, name=markup, recording=Recording(flow=flow))
    page = show({markup: faulty, "broken": broken}, [case])
    assert page.text_content("#record option") == markup
    assert page.title() == f"apneabench: {markup}"
    page.select_option("#cause", "spurious")
    settle(page)
    assert markup in page.inner_text("#caption")
    page.mouse.move(*place(page, 605))
    assert page.inner_text("#tip").count(markup) == 2
    assert page.locator("img").count() == 0


@pytest.mark.parametrize(
    ("detectors", "truth", "caption"),
    [((), NIGHT.truth, "Truth: obstructive at 23:58:20."), (faulty, None, "apnea at 23:58:29.")],
)
def test_without_a_detector_or_a_truth_the_events_are_the_stops(show, detectors, truth, caption):
    assert caption in press(show(detectors, [replace(NIGHT, truth=truth)]), "n")


def test_probabilities_and_stages_have_rows_of_their_own(show):
    case = replace(
        NIGHT, sleep=np.array([[60, 1800.0]]), stages=((0, 60, "wake"), (60, 1800, "N2"))
    )
    rated = apneabench.Probabilities(np.arange(119) / 200, step=15, length=30)
    page = show({"model": lambda recording: rated}, [case], "#from=100&to=300")
    page.mouse.move(*place(page, 167, "probability"))  # The window from 150 s is the eleventh.
    tip = page.inner_text("#tip").split()
    assert float(tip[tip.index("model") + 1]) == pytest.approx(0.05, abs=1e-3)
    assert tip[tip.index("Stage") + 1] == "N2"


def test_a_coarse_probability_is_not_rounded(show):
    rated = apneabench.Probabilities(np.arange(60) % 4 / 4, step=30)
    page = show({"model": lambda recording: rated}, address="#from=100&to=300")
    page.mouse.move(*place(page, 167, "probability"))
    assert "0.25" in page.inner_text("#tip").split()


def test_it_works_in_a_notebooks_frame(open_page, tmp_path):
    path = tmp_path / "notebook.html"
    path.write_text(apneabench.view(faulty, [NIGHT])._repr_html_(), encoding="utf-8")
    frame = open_page(path.as_uri()).frames[1]
    settle(frame)
    frame.click("#next")
    frame.wait_for_function("() => $('caption').textContent.includes('1 of 4')")
    frame.evaluate("viewer.writeAddress()")
