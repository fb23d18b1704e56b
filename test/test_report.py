"""What the summary and the report say, with truth and without."""

import json
import re

import numpy as np
import pytest
from test_evaluation import reported

from helpers import AIRPORT, EPOCH, room, site_of, straight, write_report
from mlat_ros.base.data import TRUTH
from mlat_ros.base.progress import no_progress
from mlat_ros.evaluation import drawing
from mlat_ros.evaluation.plots import error_distribution, error_over_time
from mlat_ros.evaluation.run import Run
from mlat_ros.evaluation.summary import format_metres, summary
from mlat_ros.files.tracks import write_tracks, write_truth
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.spool import Spool

SECONDS = np.arange(20.0)
TAXIING = straight(SECONDS, (-900, 620, 4), (9, 0, 0), 1)
FLYING = straight(SECONDS, (9000, 0, 3000), (100, 0, 0), 2)
BOTH = np.concatenate([TAXIING, FLYING])
WIDE_AREA = site_of([(0, 0, 0), (90_000, 0, 0), (0, 90_000, 0)])


@pytest.fixture(autouse=True)
def _undrawn(monkeypatch):
    """Rendering the figures would take most of the time."""
    monkeypatch.setattr(drawing, "png", lambda *_: b"")


def words(folder):
    """Return the report's text."""
    html = (folder / "report.html").read_text()
    return " ".join(re.sub(r"(?s)<(script|style).*?</\1>|<.*?>", " ", html).split())


def run_of(reports, truth, site):
    return Run({"a": Spool(reports.dtype, [reports])}, Spool(TRUTH, [truth]), site, no_progress)


def test_metres_are_plain_at_any_size():
    values = [0.0, 0.1104, 1.344, 9.996, 25.84, 751.2, 7071.3, 1.8e7, None, np.nan]
    assert "|".join(map(format_metres, values)) == (
        "0.000 m|0.110 m|1.34 m|10.0 m|25.8 m|751 m|7071 m|18000000 m|-|-"
    )


def test_the_surface_leads_the_air_is_beside_it_and_the_start_is_not_hidden(tmp_path):
    offsets = np.repeat([30, 1.5, 9000, 7070], [5, 15, 5, 15])
    unseen = straight(SECONDS, address=3)
    truth = np.concatenate([BOTH, unseen])
    metrics = write_report(tmp_path, {"a": reported(BOTH, offsets)}, truth, AIRPORT)
    assert summary(metrics) == [
        "a: RMSE 1.50 m on the surface and 7070 m in the air, after each target's first 5 s",
        "a overall, 40 reports: RMSE 5373 m (3-D 5373 m), median 3550 m, 95% 9000 m, max 9000 m;"
        " 1 of 3 targets never tracked",
    ]
    assert "RMSE On the surface In the air Overall a 1.50 m 7070 m 5373 m" in words(tmp_path)
    assert "ED-117" in words(tmp_path)


@pytest.mark.parametrize(
    ("site", "part"),
    [(WIDE_AREA, "in_the_air"), (room(), "on_ground"), (None, "on_ground")],
    ids=["wide area", "room", "no site"],
)
def test_no_surface_is_claimed_where_none_is_known(tmp_path, site, part):
    metrics = write_report(tmp_path, {"a": reported(FLYING, 40)}, FLYING, site)
    assert summary(metrics)[0] == "a: RMSE 40.0 m after each target's first 5 s"
    assert metrics["trackers"]["a"][part]["count"] == 15
    assert (metrics["trackers"]["a"]["scorecard"] == {}) == (site is WIDE_AREA)
    assert not re.search("(?i)on the surface [0-9]|errors on the surface|ED-117", words(tmp_path))


def test_the_surface_has_plots_of_its_own_and_no_axis_has_an_exponent():
    run = run_of(reported(BOTH, np.repeat([1.5, 2e6], 20)), BOTH, AIRPORT)
    for part, ends in (("on_ground", ["1", "10"]), ("in_the_air", ["1000000", "10000000"])):
        over_time, spread = error_over_time(run, part), error_distribution(run, part)
        for axis in (over_time.axes[0].yaxis, spread.axes[0].xaxis):
            assert axis.get_major_formatter().format_ticks(axis.get_view_interval()) == ends


@pytest.mark.parametrize("with_site", [False, True])
def test_tracks_without_truth_get_a_map_a_player_and_no_score(mlat, tmp_path, with_site):
    reports = reported(BOTH)
    reports["state"][:10], reports["track_id"][30:] = 0, 7
    write_tracks(tmp_path / "early.csv", reports)
    write_tracks(tmp_path / "late.csv", reported(straight(SECONDS + 11)))
    site = ["--site", shipped("airport.yaml")] * with_site
    printed = mlat(
        "evaluate", tmp_path / "late.csv", tmp_path / "early.csv", "--output", tmp_path, *site
    )
    assert printed.splitlines()[:3] == [
        "late: 1 track, 20 reports, 100.0% confirmed",
        "early: 3 tracks, 40 reports, 75.0% confirmed",
        "30 s from 2026-09-21 14:13:20.000 UTC. There is no truth, so no error was measured.",
    ]
    metrics = json.loads((tmp_path / "metrics.json").read_text())
    own = metrics["trackers"]["early"]
    assert (metrics["start_ns"], own["rmse"], own["scorecard"]) == (EPOCH, None, {})
    assert "early 3 40 75.0%" in words(tmp_path)
    assert not re.search("RMSE|ED-117|Errors", words(tmp_path))
    html = (tmp_path / "report.html").read_text()
    assert (html.count("<img"), html.count("<canvas")) == (1, 1)


def test_truth_that_is_given_must_serve_and_there_must_be_tracks(mlat, tmp_path):
    write_tracks(tmp_path / "tracks.csv", reported(TAXIING))
    write_tracks(tmp_path / "none.csv", reported(TAXIING[:0]))
    output = ("--output", tmp_path / "out")
    for truth, cause in ((TAXIING[:0], "no rows"), (FLYING, "no report of tracks has truth")):
        write_truth(path := tmp_path / "truth.csv", truth)
        assert cause in mlat(
            "evaluate", tmp_path / "tracks.csv", "--truth", path, *output, status=1
        )
    assert "none has no reports" in mlat("evaluate", tmp_path / "none.csv", *output, status=1)
    assert not (tmp_path / "out/report.html").exists()


def test_a_map_without_truth_fits_the_traffic_but_no_flight_or_stray_report():
    taxiing = straight(np.arange(200), (0, 0, 4), (10, 1, 0))
    reports = reported(np.concatenate([taxiing, FLYING]))
    reports["on_ground"][:200], reports["position"][50, 0] = 1, 80_000
    assert run_of(reports, BOTH[:0], None).bounds().tolist() == [[0, 0], [1990, 199]]
    far = reported(straight(SECONDS, (-150_000, 0, 9000), (200, 0, 0)))
    assert run_of(far, BOTH[:0], WIDE_AREA).bounds().tolist() == [[-150_000, 0], [90_000, 90_000]]


def test_an_empty_table_of_tracks_is_scored_as_having_tracked_nothing(mlat, tmp_path, caplog):
    (tmp_path / "none.csv").write_text("time_ns,address,x,y,z\n")
    (tmp_path / "truth.csv").write_text("time_ns,address,x,y,z\n1790000000000000000,A1,0,0,4\n")
    files = (tmp_path / "none.csv", "--truth", tmp_path / "truth.csv")
    mlat("evaluate", *files, "--output", tmp_path / "out")
    own = json.loads((tmp_path / "out/metrics.json").read_text())["trackers"]["none"]
    assert (own["targets"], own["targets_tracked"], "has no reports" in caplog.text) == (1, 0, True)
