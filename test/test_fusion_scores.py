"""GOSPA, swaps of identity, and the report of fused tracks."""

import itertools
import json

import numpy as np
import pytest
from test_evaluation import reported

from helpers import AIRPORT, ROOT, straight, write_report
from mlat_ros.base.data import NAMELESS, TrackState
from mlat_ros.evaluation.gospa import gospa
from mlat_ros.evaluation.metrics import evaluate
from mlat_ros.files.tracks import read_tracks, write_tracks, write_truth
from mlat_ros.storage import spool

SECONDS = np.arange(41) / 2
PLANE, VAN = straight(SECONDS), straight(SECONDS, (100, 400, 4), address=2)
BOTH = np.concatenate([PLANE, VAN])


def fed(path, track_id, address=NAMELESS, east=0.0):
    """Return the reports that a sensor alone would give of a path."""
    reports = reported(path)
    reports["position"] = path["position"] + [east, 0, 0]
    reports["address"], reports["track_id"], reports["transmission"] = address, track_id, -1
    reports["state"], reports["sources"], reports["on_ground"] = TrackState.CONFIRMED, b"smr", 1
    return reports


def fusion(*tracks, truth=BOTH):
    return evaluate(np.concatenate(tracks), truth, AIRPORT).metrics["fusion"]


def by_trying_all(truth, estimates):
    choices = [*range(len(estimates)), *[None] * len(truth)]
    costs = []
    for chosen in set(itertools.permutations(choices, len(truth))):
        pairs = [(i, j) for i, j in enumerate(chosen) if j is not None]
        unpaired = len(truth) + len(estimates) - 2 * len(pairs)
        costs.append(
            sum(((truth[i] - estimates[j]) ** 2).sum() for i, j in pairs) + 1250 * unpaired
        )
    return min(costs) ** 0.5


def test_gospa_is_the_least_over_all_pairings_and_a_metric():
    random = np.random.default_rng(0)
    for _ in range(150):
        a, b, c = (random.uniform(0, 120, (random.integers(5), 2)) for _ in range(3))
        score = gospa(a, b)
        assert score.distance == pytest.approx(by_trying_all(a, b))
        assert (score.missed, score.false) == (gospa(b, a).false, gospa(b, a).missed)
        assert score.distance <= gospa(a, c).distance + gospa(c, b).distance + 1e-9
        assert gospa(a, a[::-1]).distance == 0


def test_nameless_tracks_are_scored_against_what_no_named_track_covers():
    plane, half = fed(PLANE, 1, 0xABC123), 1250**0.5
    found = fusion(plane, fed(VAN, 2, east=3))
    assert [found[key] for key in ("gospa", "rmse", "missed", "false")] == pytest.approx(
        [3, 3, 0, 0]
    )
    assert (found["seconds"], found["nameless_tracks"], found["track_changes"]) == (21, 1, 0)
    doubled = fusion(plane, fed(PLANE, 2))
    assert [doubled[key] for key in ("gospa", "missed", "false")] == pytest.approx([50, half, half])
    tentative = fed(VAN, 2)
    tentative["state"] = TrackState.TENTATIVE
    assert fusion(plane, tentative)["missed_seconds"] == 21
    assert fusion(plane, fed(VAN[[0, 10, 40]], 2))["found_seconds"] == 7


def test_swaps_of_identity_are_counted_once_each():
    def counts(*tracks, truth=BOTH):
        own = fusion(*tracks, truth=truth)
        return own["track_changes"], own["on_other_target"]

    assert counts(fed(VAN[:20], 2), fed(VAN[20:], 2, 2)) == (0, 0)  # It began to transmit.
    assert counts(fed(VAN[:20], 2), fed(VAN[20:], 3)) == (1, 0)
    crossed = [
        np.concatenate([one[:20], other[20:]]) for one, other in ((PLANE, VAN), (VAN, PLANE))
    ]
    assert counts(fed(crossed[0], 1, 0xABC123), fed(crossed[1], 2)) == (1, 1)
    assert counts(fed(PLANE, 1, 0xABC123, east=200)) == (0, 0)
    beside = straight(SECONDS, (110, 50, 4), address=2)
    near = [fed(PLANE, 1), fed(beside, 2)]
    near[0]["position"][20:24, 0] += 12  # For two seconds, each is nearer to the other's target.
    assert counts(*near, truth=np.concatenate([PLANE, beside])) == (0, 0)


def test_nameless_reports_change_no_other_figure():
    named = reported(PLANE, 1.0)
    alone = evaluate(named, BOTH, AIRPORT).metrics
    fused = evaluate(
        np.concatenate([named, fed(VAN, 7), fed(VAN, 8, east=900)]), BOTH, AIRPORT
    ).metrics
    assert fused.pop("fusion")["false_seconds"] == 21
    assert fused == alone


def test_a_run_that_is_scored_in_spans_gives_the_same_figures(tmp_path, monkeypatch):
    seconds = np.arange(1200) / 2 + 0.2
    truth = np.concatenate([straight(seconds, (0, 70 * n, 4), (1, 0, 0), n) for n in range(3)])
    parts = np.split(truth[::5], 9)
    reports = np.concatenate([fed(own, n, east=9 * n) for n, own in enumerate(parts, 1)])
    expected = evaluate(reports, truth, AIRPORT).metrics["fusion"]
    monkeypatch.setattr(spool, "BLOCK_BYTES", 20_000)
    found = write_report(tmp_path, {"a": reports}, truth, AIRPORT)["trackers"]["a"]["fusion"]
    assert found == pytest.approx(expected)
    assert found["track_changes"] == 3


def test_the_command_shows_fusion_only_for_fused_tracks(mlat, tmp_path):
    write_truth(tmp_path / "truth.csv", BOTH)
    words = "evaluate", tmp_path / "tracks.csv", "--output", tmp_path / "out"
    plane = fed(PLANE, 1, 0xABC123)
    write_tracks(words[1], [plane, fed(VAN, 2, east=3)], with_sources=True)
    lines = mlat(*words, "--truth", tmp_path / "truth.csv").splitlines()
    assert (
        "\n".join(own for own in lines if "GOSPA" in own or "swaps" in own)
        in (ROOT / "docs/results.md").read_text()
    )
    assert "GOSPA 3.00 m" in lines[-3]
    assert "<th>GOSPA</th>" in (tmp_path / "out/report.html").read_text()
    assert set(read_tracks(tmp_path / "out/tracks.csv")["sources"].tolist()) == {b"smr"}
    write_tracks(words[1], fed(VAN, 2))
    assert "1 nameless track confirmed\n" in mlat(*words)
    assert "missed 35.4 m" in mlat(*words, "--truth", tmp_path / "truth.csv")
    write_tracks(words[1], plane)
    printed = mlat(*words, "--truth", tmp_path / "truth.csv")
    assert "GOSPA" not in printed + (tmp_path / "out/report.html").read_text()
    assert (
        "fusion"
        not in json.loads((tmp_path / "out/metrics.json").read_text())["trackers"]["tracks"]
    )
    assert "needs --site" in mlat(*words, "--detections", "a.csv", status=1)
