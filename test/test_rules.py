"""Each rule of the tracker, on a scene that comes out right with it and wrong without it.

Every case runs on ten seeds, and must tell the two apart on most of them.
"""

import numpy as np
import pytest

from helpers import confirmed, flight_in_a_room, hear, merged, ring, rmse, site_of, straight
from mlat_ros.estimation.rules import Rule
from mlat_ros.evaluation.errors import match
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
    def __init__(self, without, seed):
        self.without, self.seed = without, seed

    def random(self, number):
        return np.random.default_rng([self.seed, number])

    def hear(self, site, truth, delays=0.0, noise=1.0, seed=0):
        return hear(site, truth, delays, noise, [self.seed, seed, 1])

    def update(self, site, batch):
        return tracker_without(self.without, site).update(batch)

    def reports(self, site, batch):
        reports = self.update(site, batch).reports
        return reports[reports["transmission"] >= 0]

    def __call__(self, site, truth, delays=0.0, **more):
        return match(self.reports(site, self.hear(site, truth, delays, **more)), truth, site)


def late(count, random, stations=8):
    return random.permutation([0] * (stations - count) + list(random.uniform(20, 200, count)))


@shows(Rule.MOTION_MODELS, 0.7)
def error_of_a_holding_aircraft(run):
    return rmse(run(RING, straight(SECONDS, velocity=(0, 0, 0))))


@shows(Rule.PATH_MEMORY, 0.4)
def weight_of_a_blocked_path_whose_delay_dips_into_the_noise(run):
    delays = np.zeros((120, 8))
    delays[:, 2] = np.where(np.arange(120) % 10 == 9, 7.5, 40)
    return (
        run.update(RING, run.hear(RING, straight(SECONDS), delays, noise=0.3))
        .weights[9 * 8 + 2 :: 80]
        .mean()
    )


@shows(Rule.ONE_SIDED, 0.22)
def share_of_first_fixes_that_are_wrong_with_half_the_paths_late(run):
    firsts = (
        run(RING, straight(SECONDS[:4]), late(4, run.random(seed)), seed=seed)[-1]
        for seed in range(60)
    )
    return np.mean([first["horizontal"] > 15 for first in firsts])


@shows(Rule.LEARN_BLOCKING, 0.054)
def weight_of_slight_delays_where_nearly_half_come_anew_each_time(run):
    site, random = ring(16), run.random(0)
    delays = (random.random((600, 16)) < 0.4) * random.uniform(7, 60, (600, 16))
    weights = run.update(
        site, run.hear(site, straight(np.arange(600) / 2, velocity=(1, 1, 0)), delays)
    ).weights
    return np.mean(np.abs(weights - (delays.ravel() == 0))[4000:])


@shows(Rule.LEARN_NOISE, 0.15)
def share_outside_the_ellipse_with_twice_the_stated_noise(run):
    rows = run(RING, straight(np.arange(600) / 2, velocity=(2, 1, 0)), noise=2)
    return 1 - rows["in_ellipse"][200:].mean()


@shows(Rule.ALTITUDE_GATE, 60)
def error_in_height_after_a_garbled_altitude(run):
    truth = straight(SECONDS, (5e3, 5e3, 9000), (200, 0, 0))
    batch = run.hear(WIDE, truth)._replace(altitude=np.where(SECONDS == 30, 7500.0, 9000.0))
    return np.abs(run.reports(WIDE, batch)["position"][:, 2] - 9000).max()


@shows(Rule.PLACE_PRIOR, 0.1)
def share_of_fixes_with_no_altitude_at_the_mirror_image_underground(run):
    truth = straight(np.arange(40), address=np.arange(40) * 4099)
    truth["position"] = run.random(0).uniform((-30e3, -30e3, 6000), (30e3, 20e3, 11e3), (40, 3))
    return np.mean(run.reports(WIDE, run.hear(WIDE, truth))["position"][:, 2] < 0)


@shows(Rule.PRECISE, 50)
def worst_confirmed_error_far_outside_the_stations(run):
    return confirmed(run(RING, straight(np.arange(800) / 2, (0, 0, 4), (35, 10, 0))))[
        "horizontal"
    ].max()


@shows(Rule.CORRELATED, 0.15)
def share_outside_the_ellipse_when_fast_samples_share_their_errors(run):
    site, truth, delays = flight_in_a_room(0.0, 6000)
    slow = np.repeat(run.random(0).normal(0, site.range_sigma, (300, 8)), 20, axis=0)
    return 1 - run(site, truth, delays + slow, noise=0.3)["in_ellipse"].mean()


@shows(Rule.GHOSTS, 2)
def addresses_confirmed_when_one_is_garbled(run):
    ghost = run.hear(
        RING, straight(SECONDS, address=0xABC023), np.where(np.arange(8) % 3, np.nan, 0)
    )
    return len(
        set(
            confirmed(run.reports(RING, merged(run.hear(RING, straight(SECONDS)), ghost)))[
                "address"
            ]
        )
    )


@shows(Rule.SINGLE_FIXES, 16)
def error_of_aircraft_heard_once_by_stations_with_fixed_delays(run):
    random, truth = (run.random(0), straight(np.arange(400), address=np.arange(400) * 4099))
    truth["position"] = random.uniform((-30e3, -30e3, 6000), (30e3, 20e3, 11e3), (400, 3))
    batch = run.hear(WIDE, truth, np.array([30, -25, 0, 20, -30.0]))._replace(
        altitude=truth["position"][:, 2]
    )
    return np.median(match(run.reports(WIDE, batch), truth, WIDE)["horizontal"][200:])


@shows(Rule.NO_SUDDEN_STOP, 0.5)
def speed_that_a_landing_run_loses_by_coasting(run):
    truth, tracker = (
        straight(SECONDS[:30], (-900, 0, 4), (70, 0, 0)),
        tracker_without(run.without, RING),
    )
    tracker.update(run.hear(RING, truth))
    return abs(tracker.advance(truth["time_ns"][-1] + 3 * 10**9)["velocity"][-1, 0] - 70)


@shows(Rule.NLOS_BIAS, 8)
def worst_error_in_a_turn_with_two_direct_paths(run):
    truth = straight(SECONDS)
    truth["position"][:, 1] += 60 * np.sin(np.maximum(SECONDS - 30, 0) / 8) ** 2
    onsets = np.array([99, 20, 22, 24, 99, 26, 27, 28])
    return run(RING, truth, (SECONDS[:, None] > onsets) * np.linspace(25, 60, 8))[
        "horizontal"
    ].max()


@shows(Rule.SOFT_GAIN, 3.7)
def pull_of_a_doubtful_arrival_that_no_other_station_can_check(run):
    truth = straight(np.arange(1200) * 2.0, (-350, 0, 4), (0.3, 0, 0))
    random, spoilt = run.random(0), np.arange(1200) % 8 == 7
    delays = np.zeros((1200, 3))
    delays[spoilt, random.integers(3, size=150)] = random.uniform(10, 20, 150)
    rows = run(ring(3), truth, delays)
    return rows["horizontal"][np.isin(rows["time_ns"], truth["time_ns"][spoilt])].mean()


@shows(Rule.OWN_NOISE, 1.25)
def error_with_half_the_stations_three_times_as_noisy(run):
    truth = straight(np.arange(1600) / 2, velocity=(1, 0.5, 0))
    return rmse(run(RING, truth, noise=np.tile([1, 3], 4)), after=300)


@shows(Rule.MULTIPATH, 0.18)
def share_outside_the_ellipse_when_errors_last(run):
    phases, seconds = run.random(0).uniform(0, 6, 8), np.arange(1200) / 2
    echoes = 2.5 * np.sin(seconds[:, None] / (3 + phases) + phases)
    return 1 - run(RING, straight(seconds, velocity=(1, 0.5, 0)), echoes)["in_ellipse"][200:].mean()


def with_cables(run, sigma, targets):
    site, delays = ring(12), run.random(0).normal(0, sigma, 12)
    starts = run.random(1).uniform(-800, 800, (targets, 2))
    truths = [
        straight(SECONDS + n / 50, (*start, 4), address=64 << n) for n, start in enumerate(starts)
    ]
    batch = merged(*(run.hear(site, truth, delays, seed=n) for n, truth in enumerate(truths)))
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
        run.hear(ring(12), t)._replace(pressure_altitude=t["position"][:, 2] - 150) for t in truths
    )
    return np.abs(run.reports(ring(12), merged(*parts))["position"][-6:, 2] - 500).mean()


@shows(Rule.PATH_SUPPORT, 5)
def right_guesses_that_are_given_up_when_their_direct_paths_turn_late(run):
    wrong = 0
    for seed in range(20):
        random = run.random(seed)
        onsets = random.permutation([0, 0, 0, 5, 6, 7, 99, 99])
        delays = (SECONDS[:24, None] >= onsets) * random.uniform(20, 200, 8)
        wrong += run(RING, straight(SECONDS[:24]), delays, seed=seed)["horizontal"][-8:].max() > 20
    return wrong


@shows(Rule.SPEED_PRIOR, 0.9)
def share_of_reports_in_doubt_between_an_airliner_and_its_slow_mirror_image(run):
    places = [(-9e3, 0, 300), (9e3, 2e3, 300), (0, -13e3, 300)]
    site = site_of(places, timing_sigma_ns=50.0, watches="airspace")
    truth = straight(SECONDS, (0, -90e3, 10e3), (0, 230, 0))
    batch = run.hear(site, truth)._replace(altitude=truth["position"][:, 2])
    return np.mean(match(run.reports(site, batch), truth, site)["sigma"] > 5000)


def test_every_rule_has_a_case():
    assert len(Rule) <= 24
    assert set(CASES) | {Rule.SKIP_SEARCH} == set(Rule)


@pytest.mark.parametrize("rule", CASES, ids=lambda rule: rule.name)
def test_a_rule_is_needed(rule):
    case, limit = CASES[rule]
    figures = [(case(Run([], seed)), case(Run([rule], seed))) for seed in range(10)]
    assert sum(own < limit <= without for own, without in figures) >= 7, figures


@pytest.mark.parametrize(("without", "searched"), [([], False), ([Rule.SKIP_SEARCH], True)])
def test_the_shortcut_spares_a_well_heard_track_the_search(without, searched):
    tracker, batch = (
        tracker_without(without, RING),
        hear(RING, straight(SECONDS), late(2, np.random.default_rng(0))),
    )
    tracker.update(batch.between(0, 10))
    room = tracker._memory.search
    room.cost[:] = -1.0
    tracker.update(batch.between(10, 120))
    assert (room.cost != -1.0).any() == searched
