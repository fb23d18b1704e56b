import dataclasses
import json

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, SECOND, simulated, straight, track, write_report
from mlat_ros import evaluate
from mlat_ros.base.data import REPORT, TRUTH
from mlat_ros.evaluation import playback
from mlat_ros.evaluation.errors import truth_at
from mlat_ros.evaluation.live import LiveErrors, RowLog
from mlat_ros.evaluation.statistics import Percentiles
from mlat_ros.storage import spool

SECONDS = np.arange(200) / 2


def reported(truth, offsets=0.0):
    reports = np.zeros(len(truth), REPORT)
    reports["time_ns"], reports["address"], reports["state"] = truth["time_ns"], truth["address"], 1
    reports["position"], reports["position_covariance"] = truth["position"], np.eye(3) * 100
    reports["position"][:, 0] += offsets
    return reports


def test_the_figures_of_known_errors():
    truth, offsets = straight(SECONDS), np.arange(200.0)
    metrics = evaluate(reported(truth, offsets), truth).metrics
    assert metrics["rmse"] == pytest.approx(np.sqrt(np.mean(offsets**2)))
    assert metrics["window_rmse"] == pytest.approx(np.sqrt(np.mean(offsets[-50:] ** 2)))
    assert (metrics["p95"], metrics["max"]) == pytest.approx((189.05, 199))
    assert metrics["ellipse_coverage"] == 25 / 200
    assert metrics["settled"]["count"] == 190


def test_truth_is_interpolated_but_not_across_long_gaps():
    path = straight([0, 4, 60])
    times = EPOCH + (np.array([-1, 1, 30, 60.001]) * SECOND).astype(int)
    found = truth_at(times, path["time_ns"], path["position"])[:, 0]
    assert found == pytest.approx([np.nan, 108, np.nan, 580], nan_ok=True)


def test_the_scorecard_judges_each_area():
    runway = straight(SECONDS, (-900, 620, 4), (9, 0, 0), 1)
    apron = straight(SECONDS, (-500, 220, 4), (5, 0, 0), 2)
    unseen = straight(SECONDS, (90, 130, 4), (0, 0, 0), 3)
    ghost = straight([3], (0, 240, 4), address=4)
    reports = np.concatenate([reported(runway, 3), reported(apron[8::4], 9), reported(ghost)])
    card = evaluate(reports, np.concatenate([runway, apron, unseen]), AIRPORT).metrics["scorecard"]
    assert card["manoeuvring"]["meets_ed117"]
    assert card["apron"]["update_probability"] == pytest.approx(0.48, abs=0.01)
    assert (card["apron"]["false_reports"], card["apron"]["first_report_max"]) == (1, 4)
    assert (card["apron"]["meets"]["p95"], card["apron"]["meets_ed117a_accuracy"]) == (False, True)
    assert (card["stands"]["never_tracked"], card["stands"]["update_probability"]) == (1, 0)
    assert not card["stands"]["meets_ed117"]


@pytest.mark.parametrize("count", [0, 50])
def test_the_report_is_self_contained_and_keeps_names_as_text(tmp_path, count):
    nasty, truth = "<script>$\\x{$ 空港", straight(SECONDS)
    site = dataclasses.replace(AIRPORT, name=nasty, station_ids=(nasty, *AIRPORT.station_ids[1:]))
    write_report(tmp_path, {nasty: reported(truth[:count])}, truth, site)
    html = (tmp_path / "report.html").read_text()
    assert "<script>" not in html
    assert "&lt;script&gt;" in html
    assert html.count('src="data:image/png') == html.count("src=") == 3
    assert json.loads((tmp_path / "metrics.json").read_text())["trackers"][nasty]["count"] == count


def test_live_errors_wait_for_truth_and_start_afresh_when_time_loops():
    truth, tracks, path = RowLog(TRUTH), RowLog(), straight(SECONDS[:40])
    live = LiveErrors(AIRPORT, truth, [tracks])
    for offset in (7.0, 2.0):
        for index in range(40):
            tracks.add(reported(path[index : index + 1], offset))
            live.refresh()
            truth.add(path[index : index + 1])
            if index == 20:
                tracks.add(reported(straight([1e6], address=9)))
        live.refresh()
        assert live.errors[0].all.latest == pytest.approx([offset] * 40)
    assert len(truth.all()) == 40


@pytest.mark.parametrize("arrays", [1, 2, 3, 25, 40])
def test_a_loop_that_is_stopped_anywhere_leaves_one_whole_pass(arrays):
    stream, path = RowLog(TRUTH), straight(SECONDS[:40])
    for row in (*path, *path[:arrays]):
        stream.add(np.array([row]))
    assert np.array_equal(stream.complete().whole(), path)


def test_a_stray_old_array_is_kept_and_another_recording_replaces_the_first():
    stream, other = RowLog(TRUTH), straight(np.arange(5) / 2 + 2, start=(900, 0, 4))
    for second in (10, 11, 12, 13, 2, 14, 3):
        stream.add(straight([second]))
    assert len(stream.complete()) == 7
    for row in other:
        stream.add(np.array([row]))
    assert np.array_equal(stream.complete().whole(), other)


def test_a_new_source_continues_a_run_or_replaces_it_with_a_single_array():
    stream = RowLog(TRUTH)
    for seconds, expected in (([0, 1], 2), ([2, 3, 4], 5), ([3.5, 9], 2)):
        stream.note_new_source()
        stream.add(straight(seconds))
        assert len(stream.all()) == expected


def test_a_parked_aircraft_is_not_failed_for_transmitting_seldom():
    stand = AIRPORT.layout.stands[0]
    truth = straight(np.arange(100.0), (stand.x, stand.y, 4), (0, 0, 0))
    for every, meets in ((5, True), (15, False)):
        card = evaluate(reported(truth[::every]), truth, AIRPORT).metrics["scorecard"]["stands"]
        assert card["update_probability"] == pytest.approx(1 / every, abs=0.01)
        assert card["meets_ed117"] == meets


def flattened(metrics, prefix=""):
    for key, value in metrics.items():
        yield from (
            flattened(value, f"{prefix}{key}.")
            if isinstance(value, dict)
            else [(prefix + key, value)]
        )


def test_a_run_scored_in_small_pieces_has_the_figures_of_the_whole(tmp_path, monkeypatch):
    run = simulated(duration=70, flight=True)
    reports = track(AIRPORT, run.transmissions)
    whole = evaluate(reports, run.truth, AIRPORT).metrics
    monkeypatch.setattr(spool, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(spool, "_MARK_EVERY", 16)
    monkeypatch.setattr(playback, "MOST_POINTS", 60)
    shuffled = np.random.default_rng(0).permutation(reports)
    pieces = write_report(tmp_path, {"a": shuffled}, run.truth, AIRPORT)["trackers"]["a"]
    assert dict(flattened(pieces)) == {k: pytest.approx(v) if v else v for k, v in flattened(whole)}
    assert "s fit in this page" in (tmp_path / "report.html").read_text()


def test_percentiles_of_very_many_errors_are_close_and_take_little_room():
    values, percentiles = np.random.default_rng(0).lognormal(0, 1, 600_000), Percentiles()
    for part in np.split(values, 60):
        percentiles.add(part)
    assert percentiles.at([50, 95, 99]) == pytest.approx(
        np.percentile(values, [50, 95, 99]), rel=1.3e-4
    )
    assert len(percentiles._values) < 50_000
