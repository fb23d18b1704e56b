"""Each rule of the tracker, on a scene that comes out right with it and wrong without it."""

import dataclasses

import numpy as np
import pytest

from helpers import (
    AIRPORT,
    confirmed,
    flight_in_a_room,
    hear,
    merged,
    ring,
    rmse,
    simulated,
    site_of,
    straight,
)
from mlat_ros import TrackState
from mlat_ros.estimation.rules import Rule
from mlat_ros.evaluation.errors import match
from mlat_ros.tracking.robust import trust
from mlat_ros.tracking.tracker import tracker_without

SECONDS = np.arange(120) / 2
RING = ring()
WIDE = site_of(
    [(0, 0, 400), (55e3, 9e3, 150), (-45e3, 35e3, 190), (15e3, -65e3, 250), (-35e3, -35e3, 280)],
    timing_sigma_ns=50.0,
)
CASES = {}


def shows(rule, limit):
    """Register a function of `run` that stays under the limit only while the rule applies."""

    def register(case):
        CASES[rule] = case, limit
        return case

    return register


class Run:
    def __init__(self, without):
        self.without = without

    def update(self, site, batch):
        return tracker_without(self.without, site).update(batch)

    def reports(self, site, batch):
        reports = self.update(site, batch).reports
        return reports[reports["transmission"] >= 0]

    def __call__(self, site, truth, delays=0.0, **more):
        return match(self.reports(site, hear(site, truth, delays, **more)), truth, site)

    def simulated(self, site, seeds, **settings):
        runs = (simulated(site, seed=seed, building_shadows=False, **settings) for seed in seeds)
        return np.concatenate(
            [match(self.reports(site, r.transmissions), r.truth, site) for r in runs]
        )


def late(count, seed=0, stations=8):
    random = np.random.default_rng(seed)
    return random.permutation([0] * (stations - count) + list(random.uniform(20, 200, count)))


def clustered(*others):
    """Six stations in one direction, which tell little of the range."""
    cluster = [(-2000 - 60 * (n % 2), 60 * n - 150, 20) for n in range(6)]
    return site_of([*cluster, *others], antenna_height=4.0)


def from_three_stations(run):
    """Return errors of standing targets, of which many have a mirror image further out."""
    site = site_of([(-1000, 0, 20), (0, 500, 20), (1000, 0, 20)], antenna_height=4.0)
    places = np.random.default_rng(0).uniform((900, -150), (1500, 50), (40, 2))
    return np.concatenate([run(site, straight(SECONDS[:6], (*p, 4), (0, 0, 0))) for p in places])


def as_if_from(site, truth, shift, lag):
    """Return the delays with which the stations on one side agree on a shifted place."""
    true, false = (
        np.linalg.norm(place[:, None] - site.station_positions, axis=2)
        for place in (truth["position"], truth["position"] + shift)
    )
    return np.maximum(false - true + lag, 0)


@shows(Rule.MOTION_MODELS, 0.7)
def error_of_a_holding_aircraft(run):
    return rmse(run(RING, straight(SECONDS, velocity=(0, 0, 0))))


@shows(Rule.PATH_MEMORY, 0.4)
def weight_of_a_blocked_path_whose_delay_dips_into_the_noise(run):
    delays = np.zeros((120, 8))
    delays[:, 2] = np.where(np.arange(120) % 10 == 9, 7.5, 40)
    return (
        run.update(RING, hear(RING, straight(SECONDS), delays, noise=0.3))
        .weights[9 * 8 + 2 :: 80]
        .mean()
    )


@shows(Rule.ONE_SIDED, 0.1)
def share_of_first_fixes_that_are_wrong_with_half_the_paths_late(run):
    firsts = (run(RING, straight(SECONDS[:4]), late(4, seed), seed=seed)[-1] for seed in range(60))
    return np.mean([first["horizontal"] > 15 for first in firsts])


@shows(Rule.LEARN_BLOCKING, 0.054)
def weight_of_slight_delays_where_nearly_half_come_anew_each_time(run):
    site, random = ring(16), np.random.default_rng(0)
    delays = (random.random((600, 16)) < 0.4) * random.uniform(7, 60, (600, 16))
    weights = run.update(
        site, hear(site, straight(np.arange(600) / 2, velocity=(1, 1, 0)), delays)
    ).weights
    return np.mean(np.abs(weights - (delays.ravel() == 0))[4000:])


@shows(Rule.LEARN_NOISE, 0.15)
def share_outside_the_ellipse_with_twice_the_stated_noise(run):
    rows = run(RING, straight(np.arange(600) / 2, velocity=(2, 1, 0)), noise=2)
    return 1 - rows["in_ellipse"][200:].mean()


@shows(Rule.PARKED, 10)
def worst_error_of_a_parked_aircraft_in_passing_shadows(run):
    truth = straight(SECONDS * 10, velocity=(0, 0, 0))
    delays = as_if_from(ring(12), truth, (20, 0, 0), 8) * (np.arange(120) % 10 == 9)[:, None]
    return run(ring(12), truth, delays)["horizontal"].max()


@shows(Rule.ALTITUDE_GATE, 60)
def error_in_height_after_a_garbled_altitude(run):
    truth = straight(SECONDS, (5e3, 5e3, 9000), (200, 0, 0))
    batch = hear(WIDE, truth)._replace(altitude=np.where(SECONDS == 30, 7500.0, 9000.0))
    return np.abs(run.reports(WIDE, batch)["position"][:, 2] - 9000).max()


@shows(Rule.NEARBY, 0.3)
def share_of_fixes_from_three_stations_at_the_far_mirror_image(run):
    return np.mean(from_three_stations(run)["horizontal"] > 300)


@shows(Rule.EARLY, 1)
def confirmed_reports_while_one_of_four_arrivals_stays_early(run):
    rows = run(ring(4), straight(SECONDS), np.outer(SECONDS > 20, (0, -60, 0, 0)))
    return len(confirmed(rows[rows["age"] > 30]))


@shows(Rule.COLLINEAR, 1)
def confirmed_reports_from_stations_in_a_line(run):
    site = dataclasses.replace(AIRPORT, station_positions=AIRPORT.station_positions * (1, 0, 1))
    return (confirmed(run.simulated(site, range(4), parked=0))["horizontal"] > 50).sum()


@shows(Rule.UNCHECKED, 1)
def confirmed_reports_that_one_late_station_holds_in_place(run):
    site = clustered((1500, 100, 20), (1500, -300, 20))
    rows = run(site, straight(SECONDS), np.array([0, 0, 0, 0, 0, 0, 60, 150.0]))
    return (confirmed(rows)["horizontal"] > 20).sum()


@shows(Rule.AMBIGUITY, 6)
def believed_mirror_images_from_three_stations(run):
    site = site_of([(-500, -300, 25), (-100, 0, 25), (-500, 400, 25)], antenna_height=4.0)
    places = np.random.default_rng(0).uniform((-100, -200), (600, 200), (40, 2))
    rows = np.concatenate([run(site, straight(SECONDS[:6], (*p, 4), (0, 0, 0))) for p in places])
    return (confirmed(rows)["horizontal"] > 50).sum()


@shows(Rule.GROUND, 1)
def confirmed_reports_below_the_ground(run):
    """Masts of very different heights leave no mirror image above the ground to prefer."""
    places = ring().station_positions * (15, 15, 0) + np.outer(np.arange(8) % 2, (0, 0, 9000))
    site = site_of(places, timing_sigma_ns=50.0)
    reports = confirmed(run.reports(site, hear(site, straight(SECONDS, (2e3, 2e3, -3000)))))
    return (reports["position"][:, 2] < -1000).sum()


@shows(Rule.SCORE_MEMORY, 5)
def coasting_reports_when_single_transmissions_are_spoilt(run):
    delays = np.zeros((120, 8))
    delays[20::10, 2:] = np.nan
    delays[25::10] = [late(6, seed) for seed in range(10)]
    return (run(RING, straight(SECONDS), delays)["state"] == TrackState.COASTING).sum()


@shows(Rule.LOOSE, 1)
def confirmed_at_a_false_place_after_a_gap(run):
    truth = straight(np.append(SECONDS[:40], SECONDS[64:80]))
    truth["position"][40:, 0] -= 70
    delays = as_if_from(RING, truth, (70, 0, 0), 0) * (np.arange(len(truth)) >= 40)[:, None]
    return (confirmed(run(RING, truth, delays))["horizontal"] > 25).sum()


@shows(Rule.HYSTERESIS, 40)
def worst_error_while_late_arrivals_agree_on_a_false_place(run):
    truth, site = straight(SECONDS), ring(10)
    delays = as_if_from(site, truth, (80, 0, 0), 0) * (SECONDS > 20)[:, None]
    return run(site, truth, delays)["horizontal"].max()


@shows(Rule.CHALLENGERS, 1)
def reports_on_a_shared_address_that_are_not_flagged(run):
    other = straight(SECONDS + 0.2, (-600, 300, 4))
    reports = run.reports(RING, merged(hear(RING, straight(SECONDS)), hear(RING, other, seed=1)))
    return (reports["duplicate_address"][20:] == 0).sum()


@shows(Rule.INFLATION, 0.1)
def share_outside_the_ellipse_of_guessed_tracks(run):
    rows = np.concatenate([run(RING, straight(SECONDS[:30]), late(6, seed)) for seed in range(10)])
    return 1 - rows["in_ellipse"].mean()


@shows(Rule.PRECISE, 50)
def worst_confirmed_error_far_outside_the_stations(run):
    return confirmed(run(RING, straight(np.arange(800) / 2, (0, 0, 4), (35, 10, 0))))[
        "horizontal"
    ].max()


@shows(Rule.CORRELATED, 0.15)
def share_outside_the_ellipse_when_fast_samples_share_their_errors(run):
    site, truth, delays = flight_in_a_room(0.0, 6000)
    slow = np.repeat(np.random.default_rng(0).normal(0, site.range_sigma, (300, 8)), 20, axis=0)
    return 1 - run(site, truth, delays + slow, noise=0.3)["in_ellipse"].mean()


@shows(Rule.PROBATION, 15)
def worst_report_when_the_first_transmission_is_spoilt(run):
    delays = np.zeros((120, 8))
    delays[0] = late(7)
    return run(RING, straight(SECONDS), delays)["horizontal"].max()


@shows(Rule.GHOSTS, 2)
def addresses_confirmed_when_one_is_garbled(run):
    ghost = hear(RING, straight(SECONDS, address=0xABC023), np.where(np.arange(8) % 3, np.nan, 0))
    return len(
        set(confirmed(run.reports(RING, merged(hear(RING, straight(SECONDS)), ghost)))["address"])
    )


@shows(Rule.SINGLE_FIXES, 16)
def error_of_aircraft_heard_once_by_stations_with_fixed_delays(run):
    random, truth = (
        np.random.default_rng(0),
        straight(np.arange(400), address=np.arange(400) * 4099),
    )
    truth["position"] = random.uniform((-30e3, -30e3, 6000), (30e3, 20e3, 11e3), (400, 3))
    batch = hear(WIDE, truth, np.array([30, -25, 0, 20, -30.0]))._replace(
        altitude=truth["position"][:, 2]
    )
    return np.median(match(run.reports(WIDE, batch), truth, WIDE)["horizontal"][200:])


@shows(Rule.NO_SUDDEN_STOP, 1.3)
def speed_that_a_landing_run_loses_by_coasting(run):
    truth, tracker = (
        straight(SECONDS[:30], (-900, 0, 4), (70, 0, 0)),
        tracker_without(run.without, RING),
    )
    tracker.update(hear(RING, truth))
    return abs(tracker.advance(truth["time_ns"][-1] + 3 * 10**9)["velocity"][-1, 0] - 70)


@shows(Rule.NLOS_BIAS, 8)
def worst_error_in_a_turn_with_two_direct_paths(run):
    truth = straight(SECONDS)
    truth["position"][:, 1] += 60 * np.sin(np.maximum(SECONDS - 30, 0) / 8) ** 2
    onsets = np.array([99, 20, 22, 24, 99, 26, 27, 28])
    return run(RING, truth, (SECONDS[:, None] > onsets) * np.linspace(25, 60, 8))[
        "horizontal"
    ].max()


@shows(Rule.SOFT_GAIN, 3.05)
def pull_of_doubtful_arrivals_on_a_loose_prediction(run):
    truth, random = straight(np.arange(400) * 3.0, velocity=(0.6, 0.2, 0)), np.random.default_rng(0)
    delays = (random.random((400, 6)) < 0.2) * random.uniform(10, 40, (400, 6))
    return rmse(run(ring(6), truth, delays))


@shows(Rule.OWN_NOISE, 1.25)
def error_with_half_the_stations_three_times_as_noisy(run):
    truth = straight(np.arange(1600) / 2, velocity=(1, 0.5, 0))
    return rmse(run(RING, truth, noise=np.tile([1, 3], 4)), after=300)


@shows(Rule.MULTIPATH, 0.18)
def share_outside_the_ellipse_when_errors_last(run):
    phases, seconds = np.random.default_rng(0).uniform(0, 6, 8), np.arange(1200) / 2
    echoes = 2.5 * np.sin(seconds[:, None] / (3 + phases) + phases)
    return 1 - run(RING, straight(seconds, velocity=(1, 0.5, 0)), echoes)["in_ellipse"][200:].mean()


def with_cables(run, sigma, targets):
    site, delays = ring(12), np.random.default_rng(0).normal(0, sigma, 12)
    starts = np.random.default_rng(1).uniform(-800, 800, (targets, 2))
    truths = [
        straight(SECONDS + n / 50, (*start, 4), address=64 << n) for n, start in enumerate(starts)
    ]
    batch = merged(*(hear(site, truth, delays, seed=n) for n, truth in enumerate(truths)))
    return match(run.reports(site, batch), np.concatenate(truths), site)


@shows(Rule.DELAY_SEARCH, 3)
def error_with_cables_of_300_ns(run):
    return rmse(with_cables(run, 90, 8), after=20)


@shows(Rule.DELAY_UNCERTAINTY, 0.15)
def share_outside_the_ellipse_while_one_aircraft_cannot_settle_the_delays(run):
    return 1 - with_cables(run, 2.5, 1)["in_ellipse"][20:].mean()


@shows(Rule.FLIGHT, 20)
def error_of_an_overflight(run):
    return rmse(run(ring(12), straight(SECONDS, (-2000, 200, 1500), (70, 0, 0))))


@shows(Rule.SQUARED_HEIGHT, 30)
def error_in_height_of_a_helicopter_that_rises_with_no_altitude(run):
    truth = straight(SECONDS * 2, (1100, 500, 4), (0, 0, 0))
    truth["position"][:, 2] += np.clip(3 * (SECONDS * 2 - 20), 0, 140)
    return np.abs(run(ring(12), truth)["error"][-30:, 2]).mean()


@shows(Rule.BAROMETRIC_BIAS, 10)
def error_in_height_of_a_distant_aircraft_once_another_has_passed_overhead(run):
    truths = (
        straight(SECONDS, (-2000, 0, 600), (70, 0, 0)),
        straight(SECONDS[:8] + 60, (16e3, 0, 500), (-70, 0, 0), 5),
    )
    parts = (
        hear(ring(12), t)._replace(pressure_altitude=t["position"][:, 2] - 150) for t in truths
    )
    return np.abs(run.reports(ring(12), merged(*parts))["position"][-6:, 2] - 500).mean()


@shows(Rule.PATH_SUPPORT, 10)
def right_guesses_that_are_given_up_when_their_direct_paths_turn_late(run):
    wrong = 0
    for seed in range(40):
        random = np.random.default_rng(seed)
        onsets = random.permutation([0, 0, 0, 5, 6, 7, 99, 99])
        delays = (SECONDS[:24, None] >= onsets) * random.uniform(20, 200, 8)
        wrong += run(RING, straight(SECONDS[:24]), delays, seed=seed)["horizontal"][-8:].max() > 20
    return wrong


@shows(Rule.UNVERIFIED_BIAS, 50)
def worst_confirmed_after_a_start_that_hangs_on_one_late_arrival(run):
    scene = simulated(seed=7, blocked_share=0.2, building_shadows=False, parked=0)
    reports = run.update(AIRPORT, scene.transmissions).reports
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], scene.truth, AIRPORT)
    return rows["horizontal"].max()


def test_every_rule_has_a_case():
    assert set(CASES) | {Rule.SKIP_SEARCH} == set(Rule)


@pytest.mark.parametrize("rule", CASES, ids=lambda rule: rule.name)
def test_a_rule_is_needed(rule):
    case, limit = CASES[rule]
    assert case(Run([])) < limit <= case(Run([rule]))


@pytest.mark.parametrize(("without", "searched"), [([], False), ([Rule.SKIP_SEARCH], True)])
def test_the_shortcut_spares_a_well_heard_track_the_search(without, searched):
    tracker, batch = tracker_without(without, RING), hear(RING, straight(SECONDS), late(2))
    tracker.update(batch.between(0, 10))
    room = tracker._memory.search
    room.cost[:] = trust.MOST_ODDS
    tracker.update(batch.between(10, 120))
    assert (room.cost != trust.MOST_ODDS).any() == searched
