"""`mlat track --smooth`."""

import dataclasses

import numpy as np
import pytest

from helpers import AIRPORT, dense_airport, hear, merged, ring, rmse, simulated, straight, track
from mlat_ros import TrackerSettings, read_tracks
from mlat_ros.evaluation.errors import match
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.correlator import NO_OBSERVATIONS
from mlat_ros.tracking import smoother
from mlat_ros.tracking.passes import FirstPass


def smoothed(site, batch):
    starts, pipeline = (
        range(0, batch.size, 2000),
        Pipeline(FirstPass(site, TrackerSettings()), lambda *_: None),
    )
    pieces = (NO_OBSERVATIONS._replace(transmissions=batch.between(n, n + 2000)) for n in starts)
    return np.concatenate(list(pipeline.smooth(pieces, None)))


@pytest.mark.parametrize("flight", [False, True])
@pytest.mark.parametrize("seed", range(2))
def test_the_same_rows_come_out_better_and_with_honest_ellipses(seed, flight):
    site = dense_airport()
    run = simulated(site, seed=seed, flight=flight, parked=0)
    live, better = track(site, run.transmissions), smoothed(site, run.transmissions)
    keys = ["time_ns", "address", "track_id", "transmission"]
    assert np.array_equal(live[keys], better[keys])
    before, rows = (match(reports, run.truth, site) for reports in (live, better))
    assert rmse(rows) < (0.8 if flight else 0.6) * rmse(before)
    assert 0.9 < rows["in_ellipse"].mean() < 0.995
    assert np.linalg.eigvalsh(better["position_covariance"]).min() > 0


@pytest.mark.parametrize("seed", range(2))
def test_with_stations_in_a_line_the_ellipse_still_covers_the_mirror_image(seed):
    site = dataclasses.replace(AIRPORT, station_positions=AIRPORT.station_positions * (1, 0, 1))
    run = simulated(site, seed=seed, building_shadows=False, parked=0, duration=60)
    assert match(smoothed(site, run.transmissions), run.truth, site)["in_ellipse"].mean() > 0.9


@pytest.mark.parametrize("seed", range(4))
def test_a_swerve_that_was_followed_in_a_shadow_is_not_interpolated_away(seed):
    seconds, site = np.arange(200) / 2, ring()
    truth, since = straight(seconds), np.abs(seconds - 45)
    truth["position"][:, 1] += 20 * np.cos(since * np.pi / 30) ** 2 * (since < 15)
    delays = np.outer(since < 18, (0, 200, 120, 0, 280, 160, 360, 60))
    batch = hear(site, truth, delays, seed=seed)
    live, better = (match(run(site, batch), truth, site) for run in (track, smoothed))
    assert rmse(better) <= rmse(live)


def test_a_wrong_start_is_mended_from_what_came_later():
    truth, delays = straight(np.arange(60) / 2), np.zeros((60, 8))
    delays[:8] = (0, 60, 150, 90, 0, 40, 180, 110)
    batch = hear(ring(), truth, delays)
    assert match(track(ring(), batch), truth, ring())["horizontal"].max() > 25
    assert match(smoothed(ring(), batch), truth, ring())["horizontal"].max() < 8


def test_a_wrong_lock_is_not_blended_with_what_follows():
    first, second = straight(np.arange(40) / 2), straight(np.arange(40, 80) / 2, (400, -300, 4))
    reports = smoothed(ring(), merged(hear(ring(), first), hear(ring(), second)))
    assert match(reports, np.concatenate([first, second]), ring())["horizontal"].max() < 6


def test_the_command_smooths_and_refuses_a_filter_that_cannot(mlat, tmp_path):
    run = simulated(duration=20)
    write_arrivals(tmp_path / "a.csv", [run.transmissions], AIRPORT)
    words = ("track", tmp_path / "a.csv", "--smooth", "--output", tmp_path / "t.csv")
    assert "use m_ekf" in mlat(*words, "--filter", "ekf", status=1)
    assert not (tmp_path / "t.csv").exists()
    mlat(*words)
    expected = smoothed(AIRPORT, run.transmissions)["position"]
    assert read_tracks(tmp_path / "t.csv")["position"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_in_deep_shadow_it_is_never_worse_than_the_live_run(seed):
    run = simulated(seed=seed, blocked_share=0.35, building_shadows=False, parked=0)
    live, better = track(AIRPORT, run.transmissions), smoothed(AIRPORT, run.transmissions)
    before, rows = (match(reports, run.truth, AIRPORT) for reports in (live, better))
    assert rmse(rows, after=0) < rmse(before, after=0)
    assert rmse(rows) < rmse(before)


def test_a_place_that_only_the_backward_pass_believes_is_not_taken():
    """The recording ends with two direct paths, so that pass starts with nothing to go by."""
    seconds, ratios, inside = np.arange(180) / 2, [], []
    truth = straight(seconds)
    for seed in range(40):
        random = np.random.default_rng(seed)
        delays = np.outer(seconds > 30, random.permutation([0, 0, *random.uniform(15, 200, 6)]))
        batch = hear(AIRPORT, truth, delays, seed=seed)
        live, better = (match(run(AIRPORT, batch), truth, AIRPORT) for run in (track, smoothed))
        ratios.append(rmse(better) / rmse(live))
        inside.append(better["in_ellipse"].mean())
    assert max(ratios) < 1.1
    assert np.mean(inside) > 0.9


def test_a_long_recording_is_smoothed_a_window_at_a_time_with_no_seams(monkeypatch):
    batch, sizes = hear(ring(), straight(np.arange(1800) / 2, velocity=(1, 0.5, 0))), []
    windowed, whole = smoother._smoothed, smoothed(ring(), batch)

    def counting(forward, backward, model):
        sizes.append(len(forward))
        return windowed(forward, backward, model)

    monkeypatch.setattr(smoother, "_smoothed", counting)
    monkeypatch.setattr(smoother, "_WINDOW_NS", 100 * 10**9)
    assert smoothed(ring(), batch)["position"] == pytest.approx(whole["position"], abs=0.05)
    assert max(sizes) <= 2 * (100 + 2 * 40)
