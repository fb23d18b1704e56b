"""The report's player, in a real browser."""

import dataclasses
import shutil

import numpy as np
import pytest
from test_evaluation import reported
from test_fusion_scores import fed

from helpers import AIRPORT, ROOT, hear, merged, straight, track, write_report
from mlat_ros.base.data import TRUTH
from mlat_ros.base.names import named
from mlat_ros.files.tracks import write_tracks

playwright = pytest.importorskip("playwright.sync_api")

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND",
]
NASTY = "</script><img src=x onerror=alert(1)>"


@pytest.fixture(scope="module")
def browser():
    if not BROWSER:
        pytest.skip("Chromium is not installed")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)


def test_the_player_plays_zooms_and_tells_of_a_track_with_no_network(browser, tmp_path):
    # The first passes the middle of the site at 20 s.
    seconds = np.arange(80) / 2
    paths = [
        straight(seconds, (-200, 0, 4), (10, 0, 0), named(NASTY)),
        straight(seconds + 0.1, (900, 400, 4), (0, 0, 0)),
    ]
    reports = track(AIRPORT, merged(*(hear(AIRPORT, own) for own in paths)))
    site = dataclasses.replace(AIRPORT, station_ids=(NASTY, *AIRPORT.station_ids[1:]))
    write_report(tmp_path, {NASTY: reports}, np.concatenate(paths), site)
    page = browser.new_page(offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("pageerror", lambda error: errors.append(error))
    page.goto((tmp_path / "report.html").as_uri())
    stage, details = page.locator("#stage"), page.locator("#details")

    def at(time):
        page.locator("#time").evaluate(f"slider => {{ slider.value = {time}; slider.oninput(); }}")

    at(20)
    stage.click()
    assert details.inner_text().startswith(f"{NASTY}, track 1 of {NASTY}: confirmed at 20 s.")
    at(22)
    stage.click()
    assert "confirmed at 22 s" in details.inner_text()
    for _ in range(3):
        page.click("#closer")
    stage.click()  # Enlarged, its 20 m from the middle are out of reach.
    assert details.inner_text() == "Click a track for its details."
    before = stage.screenshot()
    page.click("#play")
    # The clock is rounded, and may show the end a frame before the player stops.
    playwright.expect(page.locator("#play")).to_have_text("Play", timeout=120_000)
    assert (page.locator("#clock").inner_text(), stage.screenshot() != before) == ("39.6 s", True)
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [
        (tmp_path / "report.html").as_uri()
    ]


def opened(browser, folder, width):
    page = browser.new_page(offline=True, viewport={"width": width, "height": 700})
    page.goto((folder / "report.html").as_uri())
    return page


def test_the_player_tells_flying_from_taxiing_without_truth_or_site(browser, tmp_path):
    reports = reported(straight(np.arange(40), (0, 0, 4), (0, 0, 0)))
    reports["on_ground"][:20] = 1
    write_report(tmp_path, {"a": reports}, np.zeros(0, TRUTH), None)
    page, pictures = opened(browser, tmp_path, 800), []
    for time, place in ((5, "On the surface"), (15, "On the surface"), (25, "In the air")):
        page.locator("#time").evaluate(f"slider => {{ slider.value = {time}; slider.oninput(); }}")
        page.click("#stage")
        assert f"at {time} s. {place};" in page.inner_text("#details")
        pictures.append(page.locator("#stage").evaluate("stage => stage.toDataURL()"))
    assert pictures[0] == pictures[1] != pictures[2]


def test_every_figure_shows_on_a_phone_under_its_heading(browser, tmp_path):
    truth = np.concatenate([straight(range(20)), straight(range(20), (0, 0, 900), address=2)])
    write_report(tmp_path, {"a_long_name" * 4: reported(truth, 1234.0)}, truth, AIRPORT)
    page = opened(browser, tmp_path, 360)
    edges = page.locator("td, img, button").evaluate_all(
        "all => all.map(own => own.getBoundingClientRect().right)"
    )
    assert 0 < min(edges) < max(edges) <= 360
    cell = page.locator(".wide td").nth(1)
    assert cell.evaluate("cell => getComputedStyle(cell, '::before').content") == '"RMSE"'
    assert cell.inner_text() == "1234"


def test_the_player_shows_nameless_tracks_their_sources_and_detections(browser, mlat, tmp_path):
    path, site = straight(np.arange(40), (450, 450, 4), (0, 0, 0)), ROOT / "test/stored/3/site.yaml"
    reports = fed(path, 7)
    reports["sources"][20:] = NASTY
    write_tracks(tmp_path / "t.csv", reports, with_sources=True)
    (tmp_path / "d.csv").write_text(f"time_ns,sensor,x,y\n{path['time_ns'][24]},smr,300,600\n")
    flags = "--site", site, "--detections", tmp_path / "d.csv", "--output", tmp_path
    mlat("evaluate", tmp_path / "t.csv", *flags)
    page = opened(browser, tmp_path, 800)
    for time, sources, has_detection in ((5, "smr", False), (25, NASTY, True), (35, NASTY, False)):
        page.locator("#time").evaluate(f"slider => {{ slider.value = {time}; slider.oninput(); }}")
        page.click("#stage")
        assert page.inner_text("#details").startswith("Nameless, track 7 of t: confirmed")
        assert page.inner_text("#details").endswith(f"Fed by {sources}.")
        pictures = set()
        for _ in range(2):
            page.click("#showDetections")
            pictures.add(page.locator("#stage").evaluate("stage => stage.toDataURL()"))
        assert len(pictures) == 1 + has_detection
