import re
import shutil
from dataclasses import replace

import pytest

from loopwright.diagrams.drawing import Box, Link, draw
from loopwright.reports import Claim

TAG = "<script>document.title='ran'</script>"
OVERFLOWING = """() => [document.documentElement, ...document.querySelectorAll('.table')]
    .filter(element => element.scrollWidth > element.clientWidth)
    .map(element => element.innerText.slice(0, 40))"""


@pytest.fixture(scope="module")
def opened(awkward_report, tmp_path_factory):
    """The report in Chromium, with all that it requested and all that it complained of."""
    playwright = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    chromium = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if chromium is None:
        pytest.skip("there is no chromium on the PATH")
    drawing = draw(TAG, [Box(TAG, "Gain", ("u",), ("y",))], [Link(TAG, "y", TAG, "u")])
    report = replace(awkward_report, drawing=drawing, claims=[Claim(TAG, TAG, 1.0, False)], source=TAG)
    address = report.write(tmp_path_factory.mktemp("report"))[0].as_uri()
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium)
        page = browser.new_page(viewport={"width": 1280, "height": 720}, offline=True)
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda message: complaints.append(message))
        page.goto(address)
        yield page, [url for url in requests if url != address and not url.startswith("data:")], complaints
        browser.close()


def test_it_loads_alone_and_without_complaint(opened, awkward_report):
    page, requests, complaints = opened
    assert requests == [] and complaints == []
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert len(widths) == len(awkward_report.figures) + 1 and min(widths) > 100


def test_tags_stay_text(opened):
    page = opened[0]
    assert page.locator("script, b, i, [onerror]").count() == 0 and page.title() != "ran"
    assert all(text in page.inner_text("body") for text in (TAG, "<i>frozen</i>", "</table> was read"))


def test_it_fits_a_laptop_with_the_verdict_on_the_first_screen(opened):
    page = opened[0]
    assert page.evaluate(OVERFLOWING) == []
    verdict = page.locator(".verdict").bounding_box()
    assert verdict["y"] + verdict["height"] < 720


def test_it_prints_within_the_width_of_a4(opened):
    page = opened[0]
    assert 4 <= len(re.findall(rb"/Type\s*/Page\b", page.pdf(format="A4"))) <= 14
    page.emulate_media(media="print")
    page.set_viewport_size({"width": 672, "height": 1000})  # 178 mm between the margins
    overflowing = page.evaluate(OVERFLOWING)
    page.emulate_media(media="screen")
    page.set_viewport_size({"width": 1280, "height": 720})
    assert overflowing == []
