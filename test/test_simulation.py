import numpy as np
import pytest
import shapely
from scipy.spatial.distance import pdist

from helpers import AIRPORT, SECOND, ring, room, simulated
from mlat_ros import InputError, SimulatorSettings, simulate
from mlat_ros.evaluation.errors import by_address
from mlat_ros.simulation.flights import Mission
from mlat_ros.simulation.missions import Planner
from mlat_ros.simulation.separation import CLEARANCE, TICK, Path, Schedule
from mlat_ros.simulation.settings import FAULT_SIZES
from mlat_ros.simulation.simulator import START_NS
from mlat_ros.simulation.trajectory import Trajectory
from mlat_ros.site.areas import movement_area
from mlat_ros.site.shadows import Shadows

CLEAN = {
    "garbled_share": 0,
    "nlos_ns": 0,
    "blocked_share": 0,
    "building_shadows": False,
    "missed_share": 0,
}


def excess_ns(run, site=AIRPORT):
    """Return each arrival's error, by transmission and station, up to a constant for each row."""
    batch, table = run.transmissions, np.full((len(run.truth), len(site.station_ids)), np.nan)
    table[np.repeat(np.arange(batch.size), np.diff(batch.bounds)), batch.station] = batch.tdoa * 1e9
    return (
        table
        - np.linalg.norm(run.truth["position"][:, None] - site.station_positions, axis=2)
        / site.signal_speed
        * 1e9
    )


def test_a_seed_fixes_the_run():
    one, same, other = (simulated(seed=seed, duration=5).transmissions.tdoa for seed in (3, 3, 4))
    assert np.array_equal(one, same)
    assert not np.array_equal(one[:50], other[:50])


def test_aircraft_taxi_hold_take_off_land_and_park_on_the_pavement():
    truth = simulated(duration=400).truth
    assert shapely.contains_xy(movement_area(AIRPORT).buffer(5), *truth["position"][:, :2].T).all()
    seen = set()
    for _, own in by_address(truth):
        gaps = np.diff(truth["time_ns"][own]) / SECOND
        speeds = np.linalg.norm(np.diff(truth["position"][own], axis=0), axis=1) / gaps
        if len(gaps) > 5:
            assert np.abs(np.diff(speeds) / gaps[1:]).max() < 3.5
            signs = {"land": speeds[0] > 50, "take off": speeds[-1] > 70, "park": gaps.max() > 4}
            signs |= {"hold": (speeds[gaps < 1] == 0).sum() > 8, "taxi": 7 < np.median(speeds) < 15}
            seen |= {name for name, shown in signs.items() if shown}
    assert seen == {"land", "take off", "park", "hold", "taxi"}


def surface_paths(truth, duration):
    """Return each aircraft's (x, y, z) four times a second, or NaN while it is absent."""
    time_ns = START_NS + np.arange(5 * SECOND, (duration - 5) * SECOND, SECOND // 4)
    paths = [
        [np.interp(time_ns, rows["time_ns"], axis, np.nan, np.nan) for axis in rows["position"].T]
        for rows in (truth[own] for _, own in by_address(truth))
    ]
    return np.transpose(paths, (2, 0, 1))


@pytest.mark.parametrize("flight", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_aircraft_on_the_ground_keep_clear_of_each_other(seed, flight):
    paths = surface_paths(simulated(seed=seed, flight=flight, duration=600).truth, 600)
    closest = min(pdist(places[places[:, 2] < 15, :2]).min() for places in paths)
    assert closest > 0.8 * CLEARANCE
    assert np.isfinite(paths[..., 0]).sum(axis=1).mean() > 9


@pytest.mark.parametrize("seed", range(3))
def test_an_aircraft_that_gives_way_changes_nothing_for_the_others(seed, monkeypatch):
    def flights():
        run = simulate(AIRPORT, SimulatorSettings(seed=seed, aircraft=16, duration=200))
        batch, truth = run.transmissions, run.truth
        ones = [batch.between(number, number + 1) for number in range(batch.size)]
        return {
            address: (
                truth[own].tobytes(),
                [field.tobytes() for one in ones if one.address[0] == address for field in one],
            )
            for address, own in by_address(truth)
        }

    careful = flights()
    monkeypatch.setattr(Schedule, "first_clear", lambda *_: 0.0)
    monkeypatch.setattr(Planner, "instead_of", lambda _, mission, *rest: mission)
    careless = flights()
    moved = [
        key for key, own in careless.items() if key not in careful or own[0] != careful[key][0]
    ]
    assert 0 < len(moved) < len(careless) - 10
    assert all(own == careful[key] for key, own in careless.items() if key not in moved)


def test_none_uses_the_stand_of_a_parked_aircraft():
    paths = surface_paths(simulated(aircraft=16, interval=2, duration=400).truth, 400)[..., :2]
    is_parked = np.ptp(paths[40:-40], axis=0).max(axis=1) == 0
    assert is_parked.sum() == SimulatorSettings().parked
    gaps = np.linalg.norm(paths[:, ~is_parked, None] - paths[40, is_parked], axis=3)
    assert np.nanmin(gaps) > 20


def test_a_full_airport_neither_empties_nor_stands_still():
    paths = surface_paths(simulated(aircraft=60, interval=2, duration=400).truth, 400)
    moving = np.linalg.norm(np.diff(paths, axis=0), axis=2) > 0
    assert np.isfinite(paths[..., 0]).sum(axis=1).min() > 30
    assert moving.sum(axis=1).min() > 15


def test_the_first_clear_delay_is_that_of_a_search_through_all():
    random, delays, found = np.random.default_rng(0), np.arange(0, 20, TICK), set()
    seconds = np.arange(0, 60 + TICK, TICK)
    for ends in random.uniform(-150, 150, (60, 2, 2, 2)):
        one, other = (Trajectory(np.array([0.0, 60.0]), own, np.ones(2)) for own in ends)
        (schedule := Schedule()).book("one", Path.of(Mission(one), 0, 0, 60))
        delay = schedule.first_clear(Path.of(Mission(other), 0, 0, 60), delays)
        both = ((d, seconds[seconds >= d]) for d in delays)
        gaps = ((d, np.linalg.norm(one.at(t) - other.at(t - d), axis=1)) for d, t in both)
        assert delay == next((d for d, own in gaps if own.min() > CLEARANCE), None)
        found.add(delay)
    assert found > {None, 0.0}


def test_noise_and_missed_receptions_are_as_set():
    excess = excess_ns(simulated(**CLEAN | {"missed_share": 0.1}))
    assert np.nanstd(excess[:, 1] - excess[:, 0]) == pytest.approx(7 * 2**0.5, rel=0.06)
    assert np.isnan(excess).mean() == pytest.approx(0.1, abs=0.01)


def test_the_papers_delay_lies_between_half_and_all_of_its_level():
    run = simulated(
        **CLEAN
        | {"scenario": "paper", "noise_scale": 0, "nlos_ns": 200, "nlos_share": 1, "parked": 0}
    )
    delays = excess_ns(run)[:, 1:] - excess_ns(run)[:, :1]
    assert (delays.min(), delays.max()) == pytest.approx((100, 200), abs=1.5)
    assert not run.transmissions.station[run.transmissions.bounds[:-1]].any()


def test_blocked_paths_last():
    run = simulated(
        **CLEAN
        | {"blocked_share": 0.2, "aircraft": 1, "parked": 0, "scenario": "paper", "duration": 400}
    )
    blocked = ~run.direct.reshape(-1, 8)
    assert blocked.mean() == pytest.approx(0.2, abs=0.05)
    assert blocked.sum() * 0.5 / (blocked[1:] & ~blocked[:-1]).sum() == pytest.approx(10, rel=0.3)


def test_buildings_delay_the_paths_that_they_block():
    run = simulated(**CLEAN | {"building_shadows": True, "shadow_loss_share": 0, "noise_scale": 0})
    excess = excess_ns(run)
    shadowed = Shadows(AIRPORT.layout).blocked(run.truth["position"], AIRPORT.station_positions)
    assert shadowed.any()
    assert np.array_equal(excess - excess.min(axis=1, keepdims=True) > 20, shadowed)


@pytest.mark.parametrize("site", [ring(), room()], ids=["field", "room"])
def test_without_a_layout_targets_move_among_the_stations(site):
    places = simulated(site, duration=30).truth["position"][:, :2]
    hull = shapely.MultiPoint(site.station_positions[:, :2]).convex_hull.buffer(site.extent / 100)
    assert shapely.contains_xy(hull, *places.T).all()
    assert len(np.unique(places, axis=0)) > 200


@pytest.mark.parametrize("kind", [own for own in FAULT_SIZES if own != "rate"])
def test_each_kind_of_fault_changes_its_station_alone(kind):
    sound, faulty = (
        excess_ns(simulated(duration=3, faults=faults, **CLEAN))
        for faults in ([], [f"RX2 {kind} 0"])
    )
    change = faulty - sound
    is_same = np.abs(change - change[:, :1]) < 1e-3
    assert is_same.all(axis=0).tolist() == [name != "RX2" for name in AIRPORT.station_ids]


@pytest.mark.parametrize(
    "fault",
    [
        "RX1 melted 3",
        "RX1 silent",
        "RX99 silent 3",
        "RX1 step=big 3",
        "RX1 rate=0 0",
        "RX1 drift=nan 0",
    ],
)
def test_a_bad_fault_is_refused(fault):
    with pytest.raises(InputError, match="faults"):
        simulated(faults=[fault])
