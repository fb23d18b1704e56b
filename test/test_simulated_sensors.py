"""The simulator's radar, lidar and vehicles."""

import dataclasses
import pickle

import numpy as np
import pytest
import shapely

from helpers import AIRPORT, SECOND, ring, room, simulated
from mlat_ros import InputError, SimulatorSettings
from mlat_ros.base.data import NAMELESS
from mlat_ros.base.names import named
from mlat_ros.evaluation.errors import by_address
from mlat_ros.simulation import radar, tug
from mlat_ros.simulation.sensor_list import sensor_indices, with_sensors
from mlat_ros.simulation.separation import CLEARANCE
from mlat_ros.simulation.simulator import START_NS, Simulation, Simulator
from mlat_ros.simulation.surface import ANTENNA_AHEAD, Bodies, aircraft_length
from mlat_ros.simulation.vehicles import van_address
from mlat_ros.site.areas import covered, paved
from mlat_ros.site.model import Sensor
from mlat_ros.site.shadows import Shadows

SITE = with_sensors(AIRPORT)
RADAR, LIDAR, TUG = sensor_indices(AIRPORT)
EXACT = dataclasses.replace(
    SITE, sensors=tuple(dataclasses.replace(own, sigma=0.0) for own in SITE.sensors)
)
VEHICLES = [named("tug"), *map(van_address, (1, 2, 3))]


@pytest.fixture(scope="module")
def run():
    return simulated(sensors=True, flight=True)


@pytest.fixture(scope="module")
def exact():
    """The same run with no noise in the sensors."""
    return simulated(EXACT, sensors=True, flight=True)


def of(run, sensor):
    return run.detections[run.detections["sensor"] == sensor]


def true_at(run, address, time_ns):
    own = run.truth[run.truth["address"] == address]
    columns = own["position"].T
    return np.column_stack([np.interp(time_ns, own["time_ns"], c, np.nan, np.nan) for c in columns])


def test_sensors_change_nothing_of_the_aircraft(run):
    transmissions, truth, direct = plain = simulated(flight=True)
    for one, other in zip(transmissions, run.transmissions, strict=True):
        np.testing.assert_array_equal(one, other)
    assert np.array_equal(direct, run.direct)
    assert np.array_equal(truth, run.truth[~np.isin(run.truth["address"], VEHICLES)])
    assert set(run.truth["address"]) - set(truth["address"]) == set(VEHICLES)
    assert (len(plain.detections), len(plain.poses)) == (0, 0)


def test_a_run_still_unpacks_as_three_and_keeps_its_detections(run):
    assert len(run) == 3
    for copy in (run._replace(direct=None), pickle.loads(pickle.dumps(run))):
        assert copy.detections.tobytes() == run.detections.tobytes()
        assert np.array_equal(copy.poses, run.poses)


def test_rows_are_in_time_order_and_do_not_depend_on_the_steps(run):
    for rows in (run.detections, run.truth, run.poses):
        assert (np.diff(rows["time_ns"]) >= 0).all()
    parts = list(Simulator(AIRPORT, SimulatorSettings(sensors=True, duration=20.45)).seconds())
    for second, part in enumerate(parts):
        assert set((part.detections["time_ns"] - START_NS) // SECOND) == {second}
    early = run.detections[run.detections["time_ns"] < START_NS + 20.45 * SECOND]
    assert Simulation.join(parts).detections.tobytes() == early.tobytes()


def test_the_beam_passes_each_body_once_a_turn_where_it_points():
    random, seconds = np.random.default_rng(0), np.arange(101) / 10
    starts = 2000 * np.exp(2j * np.pi * random.random((200, 1)))
    places = starts + (random.normal(0, 30, (200, 2)) @ (1, 1j))[:, None] * seconds
    row, step, share = radar.beam_crossings(seconds, np.stack([places.real, places.imag], axis=2))
    times = seconds[step] + share / 10
    met = places[row, step] + share * (places[row, step + 1] - places[row, step])
    assert np.abs(np.angle(met / (1j * np.exp(-2j * np.pi * times / radar.SCAN)))).max() < 1e-4
    assert np.diff(times)[np.diff(row) == 0] == pytest.approx(radar.SCAN, rel=0.05)
    assert np.bincount(row).min() >= 9


def test_the_radar_has_its_bias_in_place_and_time_and_its_misses(exact):
    plots = of(exact, RADAR)
    van = true_at(exact, van_address(1), plots["time_ns"] - radar.LAG * SECOND)[:, :2]
    gaps = np.linalg.norm(plots["position"][:, :2] - radar.BIAS - van, axis=1)
    assert (gaps < 0.1).sum() / 120 == pytest.approx(radar.DETECTED, abs=0.08)
    assert (gaps < 0.1).sum() == (gaps < 3).sum() < 120
    assert np.isnan(plots["position"][:, 2]).all()
    assert set(plots["address"]) == {NAMELESS}


def test_the_radar_sees_the_middle_of_an_aircraft_and_its_length(exact):
    plots, shares, lengths = of(exact, RADAR), [], []
    for address in set(exact.transmissions.address.tolist()):
        then_ns, length = plots["time_ns"] - radar.LAG * SECOND, aircraft_length(address)
        before, antenna, after = (
            true_at(exact, address, then_ns + step)[:, :2] @ (1, 1j) for step in (-1e8, 0, 1e8)
        )
        offsets = (plots["position"][:, :2] - radar.BIAS) @ (1, 1j) - antenna
        own = (np.abs(offsets) < 15) & (np.abs(after - before) > 1)
        shares += list(offsets[own] * np.exp(-1j * np.angle(after - before)[own]) / length)
        lengths += list(plots["length"][own] / length)
    assert len(shares) > 300
    assert np.percentile(np.abs(np.add(shares, ANTENNA_AHEAD)), 90) < 0.02
    assert np.median(lengths) == pytest.approx(1, abs=0.02)


@pytest.mark.parametrize("sensor", [RADAR, LIDAR, TUG])
def test_each_sensor_has_the_noise_that_the_site_states(run, exact, sensor):
    noise = (of(run, sensor)["position"] - of(exact, sensor)["position"])[:, :2]
    assert noise.std() == pytest.approx(SITE.sensors[sensor].sigma, rel=0.1)


def test_some_clutter_never_moves_and_some_never_repeats():
    run = simulated(EXACT, sensors=True, aircraft=0, parked=0, vans=0, building_shadows=False)
    plots = of(run, RADAR)
    own = true_at(run, named("tug"), plots["time_ns"])
    plots = plots[~(np.linalg.norm((plots["position"] - own)[:, :2], axis=1) < 5)]
    counts = np.unique(plots["position"][:, :2], axis=0, return_counts=True)[1]
    assert (counts > 60).sum() == radar.FIXED_CLUTTER
    assert counts[counts < 4].sum() / 120 == pytest.approx(radar.FALSE_PLOTS, rel=0.25)
    assert len(of(run, LIDAR)) / 1200 == pytest.approx(tug.FALSE_OBJECTS, rel=0.35)


@pytest.mark.parametrize(("hides", "expected"), [(True, [-380]), (False, [-380, -290])])
def test_buildings_hide_things_from_both_sensors(hides, expected):
    """Of the two bodies near the tug, one is round the terminal's corner."""
    middles = np.repeat([[(-340.0, 30, 4)], [(-380, 60, 4)], [(-290, -47, 4)]], 11, axis=1)
    bodies = Bodies(np.arange(11) / 10, np.full(3, 50.0), middles, np.zeros((3, 11)), VEHICLES[:3])
    shadows, random = Shadows(AIRPORT.layout) if hides else None, np.random.default_rng(0)
    scanner = radar.Radar(EXACT, RADAR, np.array([-340.0, 300, 20]), shadows, random)
    lidar = tug.Tug(EXACT, LIDAR, TUG, shadows, random)
    for scan, bias in ((scanner.scan, radar.BIAS[0]), (lidar.scans, 0)):
        rows = np.concatenate([scan(bodies) for _ in range(10)])
        assert sorted(set(rows["position"][rows["length"] > 20, 0] - bias) - {-340}) == expected


def test_the_lidar_sees_what_is_near_the_tug_in_its_own_frame(exact):
    objects, poses = of(exact, LIDAR), exact.poses
    assert set(np.diff(poses["time_ns"])) == {SECOND // 10}
    assert set(objects["time_ns"]) <= set(poses["time_ns"])
    assert np.linalg.norm(tug.in_tug_frame(objects, poses), axis=1).max() < tug.LIDAR_RANGE
    assert (objects["length"] > 20).sum() > 100
    ahead = np.zeros(len(poses) - 1, objects.dtype)
    ahead["time_ns"], ahead["position"] = poses["time_ns"][:-1], poses["position"][1:]
    expected = np.outer(poses["speed"][:-1] / 10, (1, 0, 0))
    assert tug.in_tug_frame(ahead, poses) == pytest.approx(expected, abs=0.05)
    assert np.abs(np.diff(np.unwrap(poses["yaw"]))).max() < 0.11


def test_a_pose_between_two_turns_the_short_way():
    poses = np.array([(0, (0, 0, 4), 3.0, 1.0), (100, (2, 0, 4), -3.1, 3.0)], tug.POSE)
    (middle,) = tug.poses_at(poses, np.array([50]))
    assert (*middle["position"], middle["speed"]) == (1, 0, 4, 2)
    assert middle["yaw"] == pytest.approx((3.0 + 2 * np.pi - 3.1) / 2)


def test_the_tug_says_who_and_where_it_is(exact):
    reports = of(exact, TUG)
    assert (len(reports), set(reports["address"])) == (600, {named("tug")})
    expected = tug.poses_at(exact.poses, reports["time_ns"])["position"]
    assert reports["position"] == pytest.approx(expected)


def test_a_van_crosses_a_runway_in_the_first_minute(run):
    van = true_at(run, van_address(1), START_NS + np.arange(60) * SECOND)
    on_runway = shapely.contains_xy(paved(AIRPORT.layout.runways), *van[:, :2].T)
    assert (on_runway[0], on_runway.any()) == (False, True)


@pytest.mark.parametrize("seed", range(3))
def test_vehicles_drive_stop_and_keep_clear(seed):
    run = simulated(sensors=True, flight=True, seed=seed, duration=300)
    time_ns = START_NS + np.arange(1190) * SECOND // 4
    paths = {address: true_at(run, address, time_ns) for address, _ in by_address(run.truth)}
    for address in VEHICLES:
        own = paths[address]
        speeds = np.linalg.norm(np.diff(own, axis=0), axis=1) * 4
        assert (np.diff((speeds > 0).astype(int)) == 1).sum() >= 2
        assert speeds.max() < 11.1
        assert not shapely.contains_xy(covered(AIRPORT.layout.buildings), *own[:, :2].T).any()
        others = np.array([path for other, path in paths.items() if other != address])
        low = others[..., 2] < 15
        assert np.linalg.norm(others - own, axis=2)[low].min() > 0.8 * CLEARANCE


def test_a_silent_transponder_stays_in_the_truth_and_changes_no_other(run):
    silent = simulated(sensors=True, flight=True, outages=["3C0003 20 50", "3c0004 100"])
    seconds, address = (run.transmissions.time_ns - START_NS) / SECOND, run.transmissions.address
    lost = (address == 0x3C0003) & (seconds >= 20) & (seconds < 50)
    lost |= (address == 0x3C0004) & (seconds >= 100)
    assert set(address[lost]) == {0x3C0003, 0x3C0004}
    assert np.array_equal(silent.transmissions.tdoa, run.transmissions.take(~lost).tdoa)
    assert np.array_equal(silent.truth, run.truth)
    assert silent.detections.tobytes() == run.detections.tobytes()


@pytest.mark.parametrize("text", ["3C0003", "van 1 2", "3C0003 5 2", "3C0003 1 2 3", "3C0003 nan"])
def test_a_bad_outage_is_refused(text):
    with pytest.raises(InputError, match="outages"):
        SimulatorSettings(outages=[text])


def test_a_sites_own_sensors_are_kept_and_used():
    own = Sensor("cars"), Sensor("lidar", sigma=1.0), Sensor("asde", np.array([0.0, 0.0, 60.0]))
    site = with_sensors(dataclasses.replace(AIRPORT, sensors=own))
    assert [sensor.id for sensor in site.sensors] == ["cars", "lidar", "asde", "tug"]
    assert (site.sensors[:3], sensor_indices(site)) == (own, (2, 1, 3))
    assert with_sensors(site) is site
    assert set(simulated(site, sensors=True, duration=5).detections["sensor"]) == {1, 2, 3}


def test_sensors_need_a_ground_but_no_layout():
    run = simulated(ring(), sensors=True, duration=40)
    assert set(run.detections["sensor"]) == {RADAR, LIDAR, TUG}
    assert run.poses["speed"].max() > 4
    with pytest.raises(InputError, match="antenna_height"):
        simulated(room(), sensors=True)
