"""The page in headless Chromium, with the network off."""

import shutil
from contextlib import contextmanager
from itertools import combinations

import pytest
from matplotlib.transforms import Bbox

import popray
from tests.overloaded import overloaded
from tests.reporting.conftest import ODD

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not on the PATH")
    with playwright.sync_playwright() as started:
        yield started.chromium.launch(executable_path=chromium, args=QUIET)


@contextmanager
def opened(browser, path, width):
    tab, trouble = browser.new_page(offline=True, viewport={"width": width, "height": 800}), []
    tab.on("console", lambda message: trouble.append(message.text))
    tab.on("pageerror", lambda error: trouble.append(str(error)))
    tab.on("request", lambda r: r.url == path.as_uri() or r.url.startswith("data:") or trouble.append(r.url))
    tab.goto(path.as_uri())
    yield tab
    tab.screenshot(full_page=True)  # which for a moment leaves the page no width
    assert tab.evaluate("document.documentElement.scrollWidth") <= width
    assert tab.locator("b").count() == 0
    assert trouble == []
    tab.close()


@pytest.mark.parametrize("width", [1280, 375])
def test_the_slider_and_the_picker_change_what_is_drawn(browser, page, width):
    with opened(browser, page, width) as tab:
        assert tab.inner_text("#when") == "period 1"
        assert f"{ODD}: sends 60 of 60 MB a period" in tab.text_content("#map")
        assert f"rio → clients at {ODD}: 60 MB a period" in tab.text_content("#map")
        tab.fill("#period", "2")
        assert "rio: sends 10 of 6,000 MB a period" in tab.text_content("#map")
        assert "→" not in tab.text_content("#map")

        assert ODD in tab.text_content("#timeline")
        tab.select_option("#content", label="_" + ODD)
        assert ODD not in tab.text_content("#timeline")
        assert tab.inner_text("#about").startswith("10.00 MB, 1 request.")


@pytest.mark.parametrize("width", [1280, 375])
def test_a_shortage_is_on_the_first_screen_with_its_names_as_text(browser, tmp_path, width):
    instance = overloaded(site=ODD)
    path = popray.report(popray.solve(instance, workers=1), tmp_path / "page.html", instance=instance)[0]
    with opened(browser, path, width) as tab:
        assert ODD in tab.inner_text(".warning")
        assert tab.locator(".warning").bounding_box()["y"] < 300


def test_an_odd_name_is_text_in_each_figure_and_table(browser, page, study):
    with opened(browser, page, 1280) as tab:
        for title in ("Disk", "Bandwidth", "The worst-served sites", "Where more bandwidth would pay most"):
            assert ODD in tab.locator(f"figure:has(> h3:text-is('{title}'))").text_content()
    with opened(browser, popray.report(study)[0], 375) as tab:
        texts = tab.locator("svg text").all_text_contents()
        assert (texts.count(ODD), texts.count("_" + ODD)) == (1, 4)  # a title; an axis and three legends
        assert ODD in tab.locator("td").all_text_contents()


def test_the_map_names_twenty_servers_without_overlap(browser, tmp_path):
    instance = popray.generate(20, seed=1, periods=6, requests_per_server=10, latency="coordinates")
    path = popray.report(popray.solve(instance, method="lru"), tmp_path / "page.html", instance=instance)[0]
    with opened(browser, path, 1280) as tab:
        found = [label.bounding_box() for label in tab.locator("#map .label").all()]
        boxes = [Bbox.from_bounds(b["x"], b["y"], b["width"], b["height"]).padded(-2) for b in found]
        assert len(boxes) == 20
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
