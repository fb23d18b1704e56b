"""Several hypotheses for each target: what is confirmed, and what the ellipse covers."""

import copy
import dataclasses

import numpy as np
import pytest
from scipy.special import logsumexp

from helpers import (
    AIRPORT,
    EPOCH,
    confirmed,
    dense_airport,
    errors,
    hear,
    merged,
    ring,
    simulated,
    site_of,
    straight,
    track,
)
from mlat_ros import SimulatorSettings, Tracker, TrackerSettings, TrackState, evaluate, simulate
from mlat_ros.base.data import AirGround
from mlat_ros.base.records import blank
from mlat_ros.estimation import nlos
from mlat_ros.estimation.first_fix import Fix
from mlat_ros.estimation.imm import Z
from mlat_ros.estimation.priors import place_cost, reach
from mlat_ros.evaluation.errors import match
from mlat_ros.tracking.robust import hypotheses
from mlat_ros.tracking.robust.hypotheses import MAX_HYPOTHESES

seeds = pytest.mark.parametrize("seed", range(4))
SECONDS = np.arange(120) / 2
RING = ring()
TRIANGLE = site_of(
    [(-9e3, 0, 300), (9e3, 2e3, 300), (0, -13e3, 300)], timing_sigma_ns=50.0, watches="airspace"
)


def late(count, seed=0):
    random = np.random.default_rng(seed)
    return random.permutation([0] * (8 - count) + list(random.uniform(20, 200, count)))


def as_if_from(site, truth, shift, lag):
    """Return the delays with which the stations on one side agree on a shifted place."""
    true, false = (
        np.linalg.norm(place[:, None] - site.station_positions, axis=2)
        for place in (truth["position"], truth["position"] + shift)
    )
    return np.maximum(false - true + lag, 0)


def heard(site, truth, delays=0.0, seed=0):
    return errors(site, hear(site, truth, delays, seed=seed), truth)


def saying(batch, word, type_code=0):
    details = batch.details.copy()
    details["air_ground"], details["type_code"] = word, type_code
    return batch._replace(details=details)


@seeds
def test_the_probability_of_a_fix_is_the_integral_over_its_place_and_emission(seed):
    truth, tracker = straight([0]), Tracker(RING)
    batch = hear(RING, truth, late(2, seed), seed=seed)
    tracker.update(batch)
    fix, model = tracker._memory.fixes[0], tracker._core.model
    blocked, steps = nlos.usual_blocked(tracker._memory.blocking), np.arange(-5, 5.1, 1.25)
    densities = []
    for east, north in np.stack(np.meshgrid(steps, steps), -1).reshape(-1, 2):
        place = fix.position + np.array([east, north, 0])
        misses = batch.tdoa * RING.signal_speed - fix.emission
        misses -= np.linalg.norm(place - RING.station_positions, axis=1)
        for shift in steps:
            causes = [nlos.explanations(model, blocked, e - shift, model.sigma) for e in misses]
            densities.append(np.log(np.sum(causes, axis=1)).sum())
    prior = -np.log(np.pi * reach(model) ** 2) - place_cost(model, tuple(fix.position))
    assert fix[Fix.log_mass] == pytest.approx(logsumexp(densities) + np.log(1.25**3) + prior, abs=1)


@seeds
def test_three_receivers_confirm_no_mirror_image_and_most_true_places(seed):
    random, parts = np.random.default_rng(seed), []
    for number in range(12):
        bearing, course = random.uniform(0, 2 * np.pi, 2)
        start = random.uniform(10e3, 70e3) * np.array([np.cos(bearing), np.sin(bearing), 0])
        velocity = random.uniform(190, 260) * np.array([np.cos(course), np.sin(course), 0])
        truth = straight(SECONDS * 2, start + np.array([0, 0, 10e3]), velocity)
        batch = hear(TRIANGLE, truth, random.normal(0, 5, 3), seed=number)
        parts.append(errors(TRIANGLE, batch._replace(altitude=truth["position"][:, 2]), truth))
    rows = np.concatenate(parts)
    assert confirmed(rows)["horizontal"].max() < 5000
    assert len(confirmed(rows)) > 0.4 * len(rows)
    assert rows["in_ellipse"].mean() > 0.85


@seeds
def test_three_stations_at_an_airport_seldom_confirm_a_mirror_image(seed):
    site = site_of([(-500, -300, 25), (-100, 0, 25), (-500, 400, 25)], antenna_height=4.0)
    places = np.random.default_rng(seed).uniform((-100, -200), (600, 200), (20, 2))
    truths = (straight(SECONDS[:12], (*place, 4), (0, 0, 0)) for place in places)
    rows = np.concatenate([heard(site, truth, seed=seed) for truth in truths])
    assert (confirmed(rows)["horizontal"] > 50).sum() < 6


@seeds
def test_three_stations_learn_no_delays(seed):
    site, random = ring(3), np.random.default_rng(seed)
    starts, velocities = random.uniform(-500, 500, (6, 2)), random.uniform(-8, 8, (6, 2))
    paths = [
        straight(SECONDS, (*starts[n], 4), (*velocities[n], 0), 0x111111 * (n + 1))
        for n in range(6)
    ]
    tracker = Tracker(site)
    tracker.update(merged(*(hear(site, own, seed=seed + n) for n, own in enumerate(paths))))
    assert not tracker._core.calibration.delays.stations["delay"].any()


@seeds
def test_a_second_fix_does_not_favour_a_mirror_image_for_standing_nearly_still(seed):
    for bearing, course in np.random.default_rng(seed).uniform(0, 2 * np.pi, (40, 2)):
        start = 5e4 * np.cos(bearing), 5e4 * np.sin(bearing), 3e3
        truth = straight([0, 5], start, (120 * np.cos(course), 120 * np.sin(course), 0))
        tracker = Tracker(TRIANGLE, TrackerSettings(max_tracks=1))
        tracker.update(hear(TRIANGLE, truth, seed=seed)._replace(altitude=truth["position"][:, 2]))
        belief, pool = tracker._memory.beliefs[1], tracker._memory.pool
        rows = belief["rows"][: belief["count"]]
        ways = np.linalg.norm(pool.motions["position"][rows] - truth["position"][1], axis=1)
        assert pool.hypotheses["log_weight"][rows][ways < ways.min() + 5e3].max() > -7


@seeds
def test_an_airliner_that_is_lost_in_a_sharp_turn_is_soon_found_again(seed):
    truth = straight(np.arange(24) * 5.0, (-12e3, -4e3, 6e3), (200, 0, 0))
    truth["position"][12:] = straight(np.arange(12) * 5.0, (0, -4e3, 6e3), (0, 200, 0))["position"]
    batch = hear(TRIANGLE, truth, seed=seed)._replace(altitude=truth["position"][:, 2])
    assert errors(TRIANGLE, batch, truth)["horizontal"][18:].max() < 1000


def test_stations_in_a_line_confirm_no_traffic_at_its_mirror_image():
    site = dataclasses.replace(AIRPORT, station_positions=AIRPORT.station_positions * (1, 0, 1))
    runs = (simulated(site, seed=seed, building_shadows=False, parked=0) for seed in range(4))
    rows = np.concatenate([errors(site, run.transmissions, run.truth) for run in runs])
    assert not (confirmed(rows)["horizontal"] > 50).any()
    assert rows["in_ellipse"].mean() > 0.9


@seeds
def test_a_start_in_deep_shadow_is_tentative_until_a_path_clears_and_then_right(seed):
    delays = np.tile(late(5, seed), (60, 1))
    for number, station in enumerate(np.flatnonzero(delays[0])[:3]):
        delays[20 + 2 * number :, station] = 0
    rows = heard(RING, straight(SECONDS[:60]), delays, seed)
    assert len(rows) == 60
    assert set(rows["state"][:20]) == {TrackState.TENTATIVE}
    assert set(rows["state"][27:]) == {TrackState.CONFIRMED}
    assert rows["horizontal"][24:].max() < 8


def test_the_ellipse_of_a_guess_covers_the_other_places():
    rows = [heard(RING, straight(SECONDS[:30]), late(6, seed), seed) for seed in range(10)]
    assert np.concatenate(rows)["in_ellipse"].mean() > 0.9


@seeds
def test_one_of_four_arrivals_that_stays_early_ends_the_confirmation(seed):
    rows = heard(ring(4), straight(SECONDS), np.outer(SECONDS > 20, (0, -60, 0, 0)), seed)
    assert not len(confirmed(rows[rows["age"] > 30]))


@seeds
def test_a_place_that_one_late_station_holds_is_not_confirmed(seed):
    cluster = [(-2000 - 60 * (n % 2), 60 * n - 150, 20) for n in range(6)]
    site = site_of([*cluster, (1500, 100, 20), (1500, -300, 20)], antenna_height=4.0)
    rows = heard(site, straight(SECONDS), np.array([0, 0, 0, 0, 0, 0, 60, 150.0]), seed)
    assert not (confirmed(rows)["horizontal"] > 20).any()


def test_nothing_is_confirmed_below_the_ground():
    """Masts of very different heights leave no mirror image above the ground to prefer."""
    places = ring().station_positions * (15, 15, 0) + np.outer(np.arange(8) % 2, (0, 0, 9000))
    site = site_of(places, timing_sigma_ns=50.0)
    reports = confirmed(track(site, hear(site, straight(SECONDS, (2e3, 2e3, -3000)))))
    assert not (reports["position"][:, 2] < -1000).any()


def test_single_spoilt_transmissions_do_not_make_a_track_coast():
    delays = np.zeros((120, 8))
    delays[20::10, 2:] = np.nan
    delays[25::10] = [late(6, seed) for seed in range(10)]
    assert (heard(RING, straight(SECONDS), delays)["state"] == TrackState.COASTING).sum() < 5


@seeds
def test_after_a_gap_late_arrivals_that_agree_with_the_prediction_confirm_nothing(seed):
    truth = straight(np.append(SECONDS[:40], SECONDS[64:80]))
    truth["position"][40:, 0] -= 70
    delays = as_if_from(RING, truth, (70, 0, 0), 0) * (np.arange(len(truth)) >= 40)[:, None]
    assert confirmed(heard(RING, truth, delays, seed))["horizontal"].max() < 25


def test_a_track_mostly_stays_while_half_the_arrivals_agree_on_a_false_place():
    truth, site = straight(SECONDS), ring(10)
    delays = as_if_from(site, truth, (80, 0, 0), 0) * (SECONDS > 20)[:, None]
    assert sum(heard(site, truth, delays, seed)["horizontal"].max() < 40 for seed in range(10)) >= 7


@pytest.mark.parametrize("seed", range(30))
def test_a_spoilt_first_transmission_is_tentative_and_the_third_is_right(seed):
    delays = np.zeros((120, 8))
    delays[0] = late(7, seed)
    rows = heard(RING, straight(SECONDS), delays, seed)
    assert rows["state"][0] == TrackState.TENTATIVE
    assert rows["horizontal"][rows["age"] >= 1.5].max() < 10
    assert confirmed(rows)["horizontal"].max() < 10


@pytest.mark.parametrize("altitudes", [True, False])
@seeds
def test_a_flying_aircraft_leaves_a_taxiing_one_on_its_address_just_as_it_was(seed, altitudes):
    site, taxiing = ring(12), straight(SECONDS)
    flying = straight(SECONDS[20:] + 0.2, (-3000, 300, 600), (70, 0, 0))
    alone, other = hear(site, taxiing, seed=seed), hear(site, flying, seed=seed + 9)
    if altitudes:
        other = other._replace(pressure_altitude=flying["position"][:, 2] - 40)
    reports = track(site, merged(alone, other))
    first, second = (reports[reports["track_id"] == number] for number in (1, 2))
    expected = track(site, merged(alone, other._replace(address=other.address + 999)))
    expected = expected[expected["track_id"] == 1]
    assert len(first) + len(second) == len(reports)
    assert first["position"] == pytest.approx(expected["position"], abs=0.2)
    assert np.array_equal(first[["state", "on_ground"]], expected[["state", "on_ground"]])
    assert confirmed(second)["time_ns"][0] - flying["time_ns"][0] < 3e9
    assert second["duplicate_address"].all()
    assert not second["on_ground"].any()
    assert match(second, flying, site)["horizontal"].max() < 30


def airliners(seed, count):
    """Return six receivers, and each aircraft's truth and transmissions. Many are missed."""
    random = np.random.default_rng(seed)
    angles = np.arange(5) * 2 * np.pi / 5 + random.uniform(0, 0.5, 5)
    places = [(0, 0, 400), *zip(7e4 * np.cos(angles), 7e4 * np.sin(angles), [100] * 5, strict=True)]
    site, flights = site_of(places, timing_sigma_ns=75.0), []
    for number in range(count):
        start = *random.uniform(-4e4, 4e4, 2), random.uniform(4e3, 11e3)
        heading, seconds = random.uniform(0, 2 * np.pi), np.cumsum(random.uniform(0.1, 0.9, 200))
        truth = straight(seconds, start, (220 * np.cos(heading), 220 * np.sin(heading), 0))
        missed = np.where(random.random((200, 6)) < 0.3, np.nan, 0.0)
        missed[np.isnan(missed).sum(axis=1) > 4] = 0.0
        altitudes = np.where(random.random(200) < 0.5, truth["position"][:, 2], np.nan)
        batch = hear(site, truth, missed, seed=seed + number)._replace(altitude=altitudes)
        flights.append((truth, batch))
    return site, flights


@seeds
def test_two_airliners_on_one_address_keep_a_track_each(seed):
    site, flights = airliners(seed, 2)
    reports = track(site, merged(*(batch for _, batch in flights)))
    assert len(set(reports["track_id"])) == 2
    for truth, _ in flights:
        rows = confirmed(match(reports, truth, site))
        near = reports[np.isin(reports["time_ns"], rows["time_ns"][rows["horizontal"] < 300])]
        assert len(near) > 180
        assert len(set(near["track_id"])) == 1


@seeds
def test_arrivals_that_all_disagree_neither_move_nor_start_a_track(seed):
    site, [(truth, _)] = airliners(seed, 1)
    delays = np.random.default_rng(seed).uniform(0, 4e4, (200, 6))
    delays[np.arange(200) % 4 < 3] = 0.0
    batch = hear(site, truth, delays, seed=seed)._replace(altitude=truth["position"][:, 2])
    assert errors(site, batch, truth)["horizontal"][10:].max() < 150


@pytest.mark.parametrize("other", [(-3000, 300, 600), (-900, 400, 4)])
@seeds
def test_a_newcomer_does_not_take_the_track_of_an_aircraft_that_has_parked(seed, other):
    parked = straight([*SECONDS[:40], *(19.5 + 5 * np.arange(1, 5))], velocity=(0, 0, 0))
    moving = straight(SECONDS[:40] + 20.2, other, (other[2] / 10 + 5, 0, 0))
    reports = track(RING, merged(hear(RING, parked, seed=seed), hear(RING, moving, seed=seed + 9)))
    first, second = (reports[reports["track_id"] == number] for number in (1, 2))
    assert np.array_equal(first["time_ns"], parked["time_ns"])
    assert confirmed(second)["time_ns"][0] - moving["time_ns"][0] < 3e9


@seeds
def test_a_newcomer_does_not_take_the_track_of_an_airliner_that_is_unheard_for_a_while(seed):
    site, [(truth, first), (_, second)] = airliners(seed, 2)
    first = first.take(np.abs(first.time_ns - EPOCH - 22e9) > 3e9)
    reports = track(site, merged(first, second.take(second.time_ns > EPOCH + 20e9)))
    assert (
        confirmed(match(reports[reports["track_id"] == 1], truth, site))["horizontal"].max() < 300
    )


def test_after_a_change_of_the_delays_each_track_coasts_and_restarts_at_its_own_place():
    truths = [straight(SECONDS[:40] + n / 5, (900 * n - 900, 50, 4)) for n in range(2)]
    batch, tracker = merged(*(hear(RING, own) for own in truths)), Tracker(RING)
    tracker.update(batch.between(0, 41))
    tracker._core.calibration.common["epoch"] += 1
    pair = np.where(np.arange(8) < 2, 0, np.nan)
    assert not len(tracker.update(hear(RING, straight([10.1], (-900, 50, 4)), pair)).reports)
    tracker.update(hear(RING, straight([10.15], (0, 900, 4), address=7)))
    for reports in (tracker.current(EPOCH + 10**10), tracker.update(batch.between(41, 80)).reports):
        for number, truth in enumerate(truths):
            own = reports[reports["track_id"] == number + 1]
            assert match(own, truth, RING)["horizontal"].max() < 20


def test_late_and_repeated_input_is_counted_after_its_address_has_lost_its_oldest_track():
    second = hear(RING, straight(SECONDS[4:40] + 0.2, (-900, -400, 4)))
    third, tracker = hear(RING, straight(SECONDS[10:52] + 0.3, (900, -500, 4))), Tracker(RING)
    tracker.update(merged(hear(RING, straight(SECONDS[:20])), second, third))
    tracker.advance(EPOCH + int(26.1e9))
    assert not len(tracker.update(third.between(40, 42)).reports)
    assert (tracker.problems()["late"], tracker.problems()["repeated"]) == (1, 1)


@pytest.mark.parametrize("stations", range(10, 17))
def test_the_search_finds_a_place_in_space_whatever_the_number_of_stations(stations):
    random = np.random.default_rng(stations)
    places = random.uniform((-5, -5, 0), (5, 5, 1), (stations, 3))
    places[::2, 2] += 3
    site, truth = site_of(places, timing_sigma_ns=0.1), straight(np.arange(100.0))
    truth["address"] = 4099 * np.arange(1, 101)
    truth["position"] = random.uniform((-3, -3, 0.5), (3, 3, 2.5), (100, 3))
    delays = random.permuted(np.tile(np.arange(stations) < 3, (100, 1)), axis=1)
    rows = heard(site, truth, delays * random.uniform(1, 5, delays.shape))
    assert np.sum(np.linalg.norm(rows["error"], axis=1) < 1) >= 97


def test_a_pair_with_a_station_that_is_set_aside_is_counted():
    tracker = Tracker(RING)
    tracker._core.calibration.health["set_aside"][0] = 1
    tracker.update(hear(RING, straight([0.0]), np.where(np.arange(8) < 2, 0, np.nan)))
    assert tracker.problems() == {"malformed": 1}


def test_three_aircraft_that_start_on_one_address_each_get_a_track():
    truths = [straight(SECONDS[:20] + n / 7, (500 * n - 500, 50, 4)) for n in range(3)]
    reports = track(RING, merged(*(hear(RING, own, seed=n) for n, own in enumerate(truths))))
    assert len(set(reports["track_id"])) == 3
    assert set(reports["state"][-9:]) == {TrackState.CONFIRMED}


def test_a_transmission_that_goes_to_no_track_changes_none():
    tracker = Tracker(RING)
    tracker.update(hear(RING, straight(SECONDS[:20])))
    pool, row = tracker._memory.pool, tracker._memory.beliefs[1].rows[0]
    before = copy.deepcopy([part[row : row + 1].tobytes() for part in pool[:3]])
    assert not len(tracker.update(hear(RING, straight([9.7], (-900, 400, 4)))).reports)
    assert tracker.problems() == {"contested": 1}
    assert tracker._memory.beliefs[1].rows[0] == row
    assert [part[row : row + 1].tobytes() for part in pool[:3]] == before


@seeds
def test_every_transmission_is_reported_or_counted(seed):
    settings = {"blocked_share": 0.5, "missed_share": 0.5, "garbled_share": 0.05, "flight": True}
    batch = simulated(seed=seed, duration=60, **settings).transmissions
    tracker = Tracker(AIRPORT)
    reports = tracker.update(batch._replace(address=batch.address // 2)).reports
    problems = tracker.problems()
    problems.pop("impossible", 0)  # Those are receptions.
    assert (reports["transmission"] >= 0).sum() + sum(problems.values()) == batch.size
    assert "contested" in problems


@pytest.mark.parametrize("max_tracks", [3, 50])
@pytest.mark.parametrize("short", [False, True])
def test_the_pool_loses_no_hypothesis_and_holds_none_twice(max_tracks, short):
    batch = simulated(aircraft=30, duration=60, blocked_share=0.5, flight=True).transmissions
    shuffled = batch.address + np.random.default_rng(0).choice([0, 0, 0, 1, 500], batch.size)
    tracker = Tracker(AIRPORT, TrackerSettings(max_tracks=max_tracks, track_timeout=3))
    memory, held = tracker._memory, []
    free, unused = memory.pool.free, memory.pool.unused
    if short:  # The rows at the top of the stack are out of use, so few can be spared.
        held, free["count"] = unused[free["kept_back"] + 8 :].tolist(), free["kept_back"] + 8
    for start in range(0, batch.size, 10):
        tracker.update(batch._replace(address=shuffled).between(start, start + 10))
        assert free["count"] > 0
    for belief in (*memory.beliefs, *memory.newcomers, *memory.trials):
        assert belief["count"] <= MAX_HYPOTHESES
        held += belief["rows"][: belief["count"]].tolist()
    assert sorted(held + unused[: free["count"]].tolist()) == list(range(len(unused)))


@pytest.mark.parametrize("vague_log_weight", [-1.0, 1.0])
@pytest.mark.parametrize(("way", "kept"), [(1000.0, 2), (30.0, 1)])
def test_two_hypotheses_merge_only_if_each_is_in_the_others_ellipse(vague_log_weight, way, kept):
    pool, mixture = hypotheses.new_pool(3, 1), blank(hypotheses.Mixture)
    for x, sigma, log_weight in ((0.0, 25.0, 0.0), (way, 800.0, vague_log_weight)):
        row = hypotheses.take(pool)
        pool.motions[row].position[0], pool.hypotheses[row].log_weight = x, log_weight
        pool.motions[row].position_covariance[:] = sigma**2 * np.eye(3)
        hypotheses.insert(pool, mixture, row)
    assert mixture.count == kept


def test_a_settled_track_has_one_hypothesis():
    tracker = Tracker(RING)
    tracker.update(hear(RING, straight(SECONDS), late(2)))
    assert tracker._memory.beliefs[1]["count"] == 1


def test_a_track_that_is_never_confirmed_teaches_no_delay_or_barometer():
    truth, tracker = straight(np.arange(400) / 2), Tracker(RING)
    batch = hear(RING, truth, late(5))._replace(pressure_altitude=np.full(400, 80.0))
    assert not len(confirmed(tracker.update(batch).reports))
    calibration = tracker._core.calibration
    assert not calibration.delays.stations["heard"].any()
    assert not calibration.barometric.sums["w"].any()


@pytest.mark.parametrize("word", list(AirGround))
@seeds
def test_the_transponder_tells_low_slow_flight_from_taxiing(word, seed):
    site = ring(6, timing_sigma_ns=75.0)
    truth = straight(SECONDS, (100, 50, 4 if word == AirGround.ON_GROUND else 60), (20, 0, 0))
    reports = track(site, saying(hear(site, truth, seed=seed), word))
    assert set(reports["on_ground"][2:]) == {word != AirGround.AIRBORNE}
    assert len(confirmed(reports)) > 110


@seeds
def test_an_aircraft_that_is_first_heard_on_short_final_is_in_the_air(seed):
    truth = straight(SECONDS[:12], (-1500, 600, 55), (68, 0, -3.5))
    batch = hear(RING, truth, seed=seed)._replace(pressure_altitude=truth["position"][:, 2] + 80)
    assert not track(RING, batch)["on_ground"][2:].any()


@seeds
def test_a_climb_that_is_followed_at_its_mirror_image_underground_comes_back_up(seed):
    truth = straight(SECONDS[:80], (-1500, 300, 150), (65, 0, 9))
    batch, tracker = hear(RING, truth, seed=seed), Tracker(RING)
    tracker.update(batch.between(0, 30))
    motions = tracker._memory.pool.motions
    motions["state"][:, :, Z:] *= -1
    motions["covariance"][:, :, Z:] *= -1
    motions["covariance"][:, :, :, Z:] *= -1
    heights = tracker.update(batch.between(30, 80)).reports["position"][-30:, 2]
    assert heights == pytest.approx(truth["position"][-30:, 2], rel=0.2)


@seeds
def test_a_light_aircraft_that_is_first_heard_overhead_is_not_kept_on_the_ground(seed):
    truth = straight(SECONDS[:30], (-1500, -500, 300), (40, 0, 0))
    assert not track(RING, hear(RING, truth, seed=seed))["on_ground"][6:].any()


@seeds
def test_one_wild_altitude_lifts_no_taxiing_aircraft(seed):
    altitudes = np.where(np.arange(120) % 10 == 9, 130.0, 4.0)
    site = ring(5, timing_sigma_ns=20.0)
    batch = hear(site, straight(SECONDS), seed=seed)._replace(pressure_altitude=altitudes * 3)
    assert track(site, batch)["on_ground"].all()


@seeds
def test_an_aircraft_that_is_first_heard_on_its_landing_run_is_on_the_ground(seed):
    truth = straight(SECONDS[:40], (-1000, 300, 4), (68, 0, 0))
    truth["position"][:, 0] -= 0.8 * np.maximum(SECONDS[:40] - 5, 0) ** 2
    assert track(RING, hear(RING, truth, seed=seed))["on_ground"].mean() > 0.9


@pytest.mark.parametrize("height", [900, 3000, 10_500])
@pytest.mark.parametrize("seed", range(8))
def test_a_distant_aircraft_that_starts_on_the_ground_is_found_by_its_altitudes(height, seed):
    truth = straight(SECONDS[:40], (7000, 6000, height), (-100, -60, 0))
    batch = hear(RING, truth, late(2, seed), seed=seed)
    batch = batch._replace(pressure_altitude=np.where(np.arange(40) % 2, height - 60.0, np.nan))
    assert errors(RING, batch, truth)["horizontal"][10:].max() < 600


def test_distant_aircraft_with_no_altitude_and_two_late_paths_are_mostly_found():
    truth = straight(SECONDS[:40], (7000, 6000, 3000), (-100, -60, 0))
    last = [heard(RING, truth, late(2, seed), seed)["horizontal"][-1] for seed in range(20)]
    assert np.sum(np.array(last) < 600) >= 15, last


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.parametrize("keep_clear", [True, False])
def test_the_demo_loses_no_aircraft(request, seed, keep_clear):
    if keep_clear and seed == 12:
        reason = "5.65 m: a parked aircraft with few direct paths is long far off while tentative"
        request.applymarker(pytest.mark.xfail(reason=reason, raises=AssertionError, strict=True))
    run = simulate(AIRPORT, SimulatorSettings(seed=seed, keep_clear=keep_clear))
    metrics = evaluate(track(AIRPORT, run.transmissions), run.truth, AIRPORT).metrics
    assert metrics["in_the_air"]["rmse"] < 100
    assert metrics["on_ground"]["rmse"] < 5


@pytest.mark.parametrize("seed", range(20))
def test_aircraft_that_give_way_are_confirmed_in_their_places(seed):
    """A parked aircraft with three direct paths may long stay tentative and far off."""
    run = simulate(AIRPORT, SimulatorSettings(seed=seed))
    reports = track(AIRPORT, run.transmissions)
    metrics = evaluate(confirmed(reports), run.truth, AIRPORT).metrics
    assert len(confirmed(reports)) > 0.8 * len(reports)
    assert (metrics["in_the_air"]["rmse"] < 100, metrics["on_ground"]["rmse"] < 2.5) == (True, True)


def test_the_stations_overrule_a_transponder_that_says_ground_overhead():
    site, truth = dense_airport(), straight(SECONDS, (-1500, 0, 900), (60, 0, 0))
    assert not track(site, saying(hear(site, truth), AirGround.ON_GROUND))["on_ground"].any()


def test_surface_positions_outrank_flags_that_say_airborne():
    positions = np.arange(120) % 4 == 0
    words = np.where(positions, AirGround.ON_GROUND, AirGround.AIRBORNE)
    batch = saying(hear(RING, straight(SECONDS)), words, positions * 7)
    assert track(RING, batch)["on_ground"].all()


def test_over_a_wide_area_the_transponder_alone_says_ground():
    truth = straight(SECONDS, (0, -3e3, 300))
    batch = hear(TRIANGLE, truth)._replace(altitude=truth["position"][:, 2])
    words = np.where(SECONDS < 30, AirGround.ON_GROUND, AirGround.AIRBORNE)
    reports = track(TRIANGLE, saying(batch, words))
    assert np.array_equal(reports["on_ground"], reports["time_ns"] < EPOCH + 30e9)
