"""The default filter's accuracy and honesty, and the life of a track."""

import dataclasses

import numpy as np
import pytest

from helpers import (
    AIRPORT,
    EPOCH,
    SECOND,
    confirmed,
    dense_airport,
    errors,
    flight_in_a_room,
    hear,
    merged,
    ring,
    rmse,
    simulated,
    site_of,
    straight,
    track,
)
from mlat_ros import InputError, Tracker, TrackerSettings, TrackState, Transmissions
from mlat_ros.evaluation.errors import match
from mlat_ros.simulation.oracle import oracle_input
from mlat_ros.site.geodesy import Origin
from mlat_ros.tracking.reorder import ReorderBuffer

seeds = pytest.mark.parametrize("seed", range(4))
HALF_SECONDS = np.arange(120) / 2


@pytest.mark.parametrize("blocked", [0.0, 0.3])
@seeds
def test_it_is_as_accurate_as_the_oracle(blocked, seed):
    site = dense_airport()
    run = simulated(site, seed=seed, blocked_share=blocked, building_shadows=False, duration=80)
    ours = errors(site, run.transmissions, run.truth)
    plain = {"filter": "ekf", "acceleration_sigma": 1.3, "restart_threshold": 0}
    oracle = errors(site, oracle_input(run, site), run.truth, **plain)
    assert rmse(ours) < 1.1 * rmse(oracle)
    assert 0.9 < ours["in_ellipse"].mean() < 0.99
    assert confirmed(ours)["horizontal"].max() < 50
    assert len(ours) > 0.99 * run.transmissions.size


@seeds
def test_the_start_survives_blocked_paths(seed):
    site, truth, random = ring(12), straight(HALF_SECONDS[:6]), np.random.default_rng(seed)
    delays = random.permutation([0] * 8 + list(random.uniform(20, 200, 4)))
    update = Tracker(site).update(hear(site, truth, delays, seed=seed))
    assert np.abs(update.reports["position"] - truth["position"]).max() < 6
    assert list(update.weights[-12:] < 0.5) == list(delays > 0)


def test_batch_sizes_change_nothing():
    batch, tracker = simulated(duration=40).transmissions, Tracker(AIRPORT)
    parts = [
        tracker.update(batch.between(first, first + 7)).reports for first in range(0, batch.size, 7)
    ]
    whole, names = (
        Tracker(AIRPORT).update(batch).reports,
        ["time_ns", "position", "state", "track_id"],
    )
    assert np.array_equal(np.concatenate(parts)[names], whole[names])


def test_a_track_starts_coasts_and_ends():
    tracker = Tracker(ring())
    heard = tracker.update(hear(ring(), straight(HALF_SECONDS[:20]))).reports
    assert list(heard["state"][:2]) == [TrackState.TENTATIVE, TrackState.CONFIRMED]
    later = tracker.advance(EPOCH + 3600 * SECOND)
    assert set(later["state"][:-1]) == {TrackState.COASTING}
    assert (later["state"][-1], later["time_ns"][-1]) == (TrackState.ENDED, EPOCH + 26 * SECOND)
    assert (np.diff(later["position_covariance"][:, 0, 0]) > 0).all()
    assert tracker.live_tracks == 0


def test_a_parked_aircraft_keeps_its_track_through_a_missed_transmission():
    truth = straight([0, 5, 10, 20, 25, 30, 35], velocity=(0, 0, 0))
    reports = Tracker(ring()).update(hear(ring(), truth)).reports
    assert set(reports["track_id"]) == {1}
    assert set(reports["state"][1:]) == {TrackState.CONFIRMED}


@seeds
def test_heading_holds_while_the_aircraft_does(seed):
    truth = straight(np.arange(400) / 2)
    braking = np.clip(np.arange(400) / 2 - 20, 0, 10)
    travelled = 10 * np.minimum(np.arange(400) / 2, 20) + 10 * braking - braking**2 / 2
    truth["position"][:, :2] = np.outer(travelled, (0.6, 0.8))
    headings = track(ring(), hear(ring(), truth, seed=seed))["heading"][70:]
    assert np.ptp(headings) == 0
    assert headings[0] == pytest.approx(np.arctan2(0.8, 0.6), abs=0.4)


@pytest.mark.parametrize("lost", [True, False], ids=["lost", "delayed"])
@seeds
def test_with_two_direct_paths_it_coasts_and_owns_up(lost, seed):
    truth, delays = straight(HALF_SECONDS), np.zeros((120, 8))
    truth["position"][40:, 1] += 0.3 * (HALF_SECONDS[40:] - 20) ** 2 / 2
    delays[40:, 2:] = np.nan if lost else np.random.default_rng(seed).uniform(30, 200, 6)
    rows = errors(ring(), hear(ring(), truth, delays, seed=seed), truth)
    assert set(rows["state"][rows["age"] > 25]) == {TrackState.COASTING}
    assert rows["in_ellipse"][rows["age"] > 22].mean() > 0.9


@seeds
def test_far_outside_the_stations_the_ellipse_grows(seed):
    truth = straight(np.arange(400) / 2, (0, 0, 4), (70, 20, 0))
    rows = errors(ring(), hear(ring(), truth, seed=seed), truth)
    assert set(rows["state"][-50:]) == {TrackState.COASTING}
    assert rows["in_ellipse"].mean() > 0.85
    assert confirmed(rows)["horizontal"].max() < 50


@seeds
def test_stations_in_a_line_never_confirm_a_mirror_image(seed):
    site = site_of([(x, 0, 20) for x in range(-1500, 2000, 500)], antenna_height=4.0)
    truth = straight(HALF_SECONDS, (0, 400 * (-1) ** seed, 4))
    rows = errors(site, hear(site, truth, seed=seed), truth)
    assert len(rows) > 100
    assert not len(confirmed(rows))
    assert rows["in_ellipse"].mean() > 0.9


@pytest.mark.parametrize("gap", [0, 10, 30], ids=["wrong lock", "10 s gap", "30 s gap"])
@seeds
def test_after_a_wrong_lock_or_a_gap_it_is_right_within_three_seconds(gap, seed):
    site, random = ring(10), np.random.default_rng(seed)
    wrong, truth = straight(HALF_SECONDS[:40]), straight(HALF_SECONDS[:40] + 20 + gap)
    truth["position"][:, :2] += random.uniform(40, 400) * np.array([0.6, -0.8])
    delays = random.permutation([0] * 8 + [50, 120])
    reports = track(
        site, merged(hear(site, wrong, seed=seed), hear(site, truth, delays, seed=seed))
    )
    rows = match(reports, truth, site)
    assert len(confirmed(rows[rows["age"] >= 3])) == 34
    assert confirmed(rows)["horizontal"].max() < 10
    assert not reports["duplicate_address"].any()


@pytest.mark.parametrize("factor", [1 / 3, 3])
@seeds
def test_a_wrong_timing_sigma_loses_no_track(factor, seed):
    site = dense_airport()
    run = simulated(site, seed=seed, duration=60)
    told = dataclasses.replace(site, timing_sigma_ns=site.timing_sigma_ns * factor)
    rows = errors(told, run.transmissions, run.truth)
    assert len(confirmed(rows)) > 0.95 * run.transmissions.size
    assert rmse(rows) < 2.5


def test_single_pairs_track_in_three_dimensions_through_spikes():
    site, truth, delays = flight_in_a_room(0.0)
    delays += np.random.default_rng(1).choice([0, 3, -8], delays.shape, p=[0.96, 0.02, 0.02])
    rows = errors(site, hear(site, truth, delays), truth)
    assert len(rows) > 0.98 * len(truth)
    assert np.linalg.norm(rows["error"][rows["age"] > 2], axis=1).max() < 0.25


def test_fixed_delays_are_learned_from_the_traffic():
    site, truth, delays = flight_in_a_room(np.array([0.1, -0.1, 0.05, 0, 0.1, -0.1, 0, -0.05]))
    batch = hear(site, truth, delays)
    learned, plain = (
        errors(site, batch, truth, learn_offsets=on)["error"][6000:] for on in (True, False)
    )
    assert np.linalg.norm(learned) < 0.7 * np.linalg.norm(plain)


@pytest.mark.parametrize("name", ["m_ekf", "ekf", "chan"])
def test_an_altitude_constrains_single_fixes_on_a_curved_earth(name):
    origin, random = Origin(47.0, 8.0), np.random.default_rng(3)
    stations = origin.to_local([49, 50.5, 50, 48.6, 49.7], [12, 12.5, 15, 14.5, 13.4], 300.0)
    site = site_of(stations, origin=origin, timing_sigma_ns=50.0)
    truth, altitudes = straight(np.arange(100) * 40), random.uniform(3000, 12_000, 100)
    truth["position"] = origin.to_local(
        random.uniform(49, 50.2, 100), random.uniform(12.5, 14.5, 100), altitudes
    )
    reports = track(site, hear(site, truth)._replace(altitude=altitudes), filter=name)
    assert len(reports) == 100
    assert match(reports, truth, site)["horizontal"].max() < 100
    assert origin.to_geodetic(reports["position"])[:, 2] == pytest.approx(altitudes, abs=60)


def test_arrival_times_make_a_batch():
    batch = Transmissions.from_arrivals([(7, {"b": EPOCH + 250, "a": EPOCH + 1})], ["a", "b"])
    assert (batch.time_ns.tolist(), batch.station.tolist()) == ([EPOCH + 1], [0, 1])
    assert batch.tdoa == pytest.approx([0, 249e-9])
    with pytest.raises(ValueError, match="do not fit"):
        Tracker(ring()).update(batch._replace(tdoa=batch.tdoa[:1]))


def test_only_tunable_settings_change_while_running():
    tracker = Tracker(ring())
    tracker.update(hear(ring(), straight([0, 0.5])))
    tracker.tune(TrackerSettings(track_timeout=2))
    assert tracker.advance(EPOCH + 3 * SECOND)["state"][-1] == TrackState.ENDED
    with pytest.raises(InputError, match="filter"):
        tracker.tune(TrackerSettings(filter="ekf"))


@pytest.mark.parametrize("ahead", [0.4, 2.5])
@pytest.mark.parametrize("alone", [True, False], ids=["by itself", "in a message"])
def test_one_stamp_a_little_ahead_is_all_that_goes(ahead, alone):
    good, buffer, passed = (
        hear(AIRPORT, straight(np.arange(60) / 10)),
        ReorderBuffer(SECOND // 10),
        [],
    )
    stray = hear(AIRPORT, straight([1 + ahead + 0.01]))
    for number in range(60):
        now_ns, own = SECOND + number * SECOND // 10, good.between(number, number + 1)
        for batch in [own] if number != 10 else [own, stray] if alone else [merged(own, stray)]:
            buffer.push(batch, now_ns)
        passed += buffer.pop(now_ns, everything=number == 59).time_ns.tolist()
    assert (passed, +buffer.problems) == (good.time_ns.tolist(), {"future": 1})


def test_a_sparse_feed_that_outruns_the_clock_loses_nothing():
    good, buffer, passed = (
        hear(AIRPORT, straight(np.arange(20) * 2.0)),
        ReorderBuffer(SECOND // 10),
        [],
    )
    for number in range(30):
        buffer.push(
            good.between(min(number, 20), number + 1), now_ns := SECOND + number * SECOND // 5
        )
        passed += buffer.pop(now_ns).time_ns.tolist()
    assert passed == good.time_ns.tolist()


@pytest.mark.parametrize("name", ["ekf", "m_ekf_paper", "adaptive_ekf"])
def test_a_baseline_that_has_diverged_restarts_unless_told_not_to(name):
    # To a filter, a target that is suddenly elsewhere is the same as having run off.
    truth = straight(np.arange(40) / 2, velocity=(0, 0, 0))
    truth["position"][20:] = (-1200, -500, 4)
    heard = hear(AIRPORT, truth)
    assert errors(AIRPORT, heard, truth, filter=name)["horizontal"].max() < 10
    assert errors(AIRPORT, heard, truth, filter=name, restart_threshold=0)["horizontal"].max() > 100


def test_no_parked_ekf_track_runs_off_and_the_papers_scenario_never_restarts():
    for seed in range(8):
        run = simulated(seed=seed, aircraft=1, parked=8)
        assert errors(AIRPORT, run.transmissions, run.truth, filter="ekf")["horizontal"].max() < 600
    heard = simulated(scenario="paper", duration=30).transmissions
    guarded, plain = (track(AIRPORT, heard, filter="ekf", restart_threshold=t) for t in (100, 0))
    assert np.array_equal(guarded, plain)


@pytest.mark.parametrize("name", ["m_ekf", "ekf"])
def test_current_predicts_as_a_coasting_report_does_and_changes_nothing(name):
    tracker = Tracker(AIRPORT, TrackerSettings(filter=name))
    last = tracker.update(hear(AIRPORT, straight(np.arange(21) / 2))).reports[-1]
    ahead = np.concatenate([tracker.current(EPOCH + s * SECOND) for s in range(10, 21)])
    variances = ahead["position_covariance"][:, 0, 0]
    assert variances[0] == pytest.approx(last["position_covariance"][0, 0], rel=0.01)
    assert (np.diff(variances) > 0).all()
    coasting = tracker.advance(EPOCH + 20 * SECOND)[-1]
    for field in ("time_ns", "position", "position_covariance", "velocity_covariance"):
        assert ahead[field][-1] == pytest.approx(coasting[field])


def test_letting_time_pass_between_transmissions_changes_no_track():
    heard, tracker = simulated(duration=15, flight=True).transmissions, Tracker(AIRPORT)
    parts = []
    for index, time_ns in enumerate(heard.time_ns):
        tracker.advance(time_ns)
        parts.append(tracker.update(heard.between(index, index + 1)).reports)
    for field in ("position", "position_covariance"):
        assert np.array_equal(np.concatenate(parts)[field], track(AIRPORT, heard)[field])
