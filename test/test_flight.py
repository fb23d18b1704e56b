"""Aircraft in the air above an airport."""

import functools
import pickle

import numpy as np
import pytest

from helpers import confirmed, dense_airport, hear, ring, simulated, straight, track
from mlat_ros import Tracker, Transmissions, evaluate, read_recording, read_tracks, write_tracks
from mlat_ros.evaluation.errors import by_address, match
from mlat_ros.files.recordings import write_arrivals

SITE = dense_airport()
SHARES = {"go_around_share": 0.3, "helicopter_share": 0.2, "overflight_share": 0.2}


@functools.cache
def flown(seed, pressure_share=0.5, bias=-60):
    settings = {"aircraft": 10, "duration": 160, "pressure_share": pressure_share, **SHARES}
    run = simulated(SITE, flight=True, seed=seed, pressure_bias=bias, **settings)
    reports = track(SITE, run.transmissions)
    return run, reports, match(reports, run.truth, SITE)


def test_the_simulator_flies_every_kind_of_mission_smoothly():
    truth, seen = simulated(SITE, flight=True, aircraft=30, duration=300, **SHARES).truth, set()
    for _, own in by_address(truth):
        places, gaps = truth["position"][own], np.diff(truth["time_ns"][own]) * 1e-9
        if len(gaps) > 60:
            velocities, z = np.diff(places, axis=0) / gaps[:, None], places[:, 2]
            assert np.abs(np.diff(velocities, axis=0) / gaps[1:, None]).max() < 9.8
            fast = np.hypot(*velocities[:, :2].T).max() > 50
            signs = {"landing": z[0] > 100 and z[-1] < 7, "take-off": fast and z[0] < 7 < z[-1]}
            signs |= {
                "go-around": min(z[0] - 20, z[-1] - 200, 100) > z.min() > 40,
                "overflight": z.min() > 800,
            }
            seen |= {
                name
                for name, shown in (signs | {"helicopter": not fast and z[-1] > 100}).items()
                if shown
            }
    assert seen == {"landing", "take-off", "go-around", "overflight", "helicopter"}


def test_the_default_scenario_shows_a_landing_and_a_take_off():
    truth = simulated(flight=True).truth
    ends = {tuple(truth["position"][own[[0, -1]], 2] > 30) for _, own in by_address(truth)}
    assert {(True, False), (False, True)} <= ends


def test_the_papers_scenario_stays_on_the_ground():
    with_flight, without = (
        simulated(scenario="paper", duration=20, flight=on) for on in (True, False)
    )
    assert np.array_equal(with_flight.transmissions.tdoa, without.transmissions.tdoa)
    assert np.isnan(with_flight.transmissions.pressure_altitude).all()


@pytest.mark.parametrize(("pressure_share", "height_limit"), [(0.5, 12), (0.0, 40)])
@pytest.mark.parametrize("seed", range(3))
def test_one_track_follows_each_aircraft_through_the_air_and_over_the_ground(
    seed, pressure_share, height_limit
):
    run, reports, rows = flown(seed, pressure_share)
    assert len(set(reports["track_id"])) == len(set(reports["address"]))
    assert len(reports) > 0.99 * run.transmissions.size
    heights, settled = rows["truth"][:, 2], rows["age"] > 10
    assert reports["on_ground"][settled & (heights < 7)].mean() > 0.99
    assert reports["on_ground"][settled & (heights > 120)].mean() < (
        0.01 if pressure_share else 0.05
    )
    air = rows[settled & (heights > 9)]
    assert np.sqrt(np.mean(air["error"][:, 2] ** 2)) < height_limit
    assert air["in_ellipse"].mean() > 0.9
    assert confirmed(rows)["horizontal"].max() < 50


@pytest.mark.parametrize("bias", [-250, 0, 180])
def test_the_pressure_bias_is_learned_from_the_traffic(bias):
    rows = flown(0, 0.5, bias)[2]
    later = rows[(rows["truth"][:, 2] > 30) & (rows["time_ns"] > rows["time_ns"][0] + 60e9)]
    assert np.median(np.abs(later["error"][:, 2])) < 5


@pytest.mark.parametrize("column", ["altitude", "pressure_altitude"])
def test_an_altitude_counts_at_an_airport(column):
    truth = straight(np.arange(60) / 2, (-500, 0, 900), (60, 0, 0))
    three = hear(ring(), truth, np.where(np.arange(8) % 3, np.nan, 0))
    reports = track(ring(), three._replace(**{column: np.full(60, 900.0)}))
    assert not reports["on_ground"].any()
    assert reports["position"][10:] == pytest.approx(
        truth["position"][-len(reports) + 10 :], abs=40
    )


@pytest.mark.parametrize("reading", [-80.0, 4.0, 150.0])
def test_a_taxiing_aircraft_that_reports_its_pressure_altitude_stays_on_the_ground(reading):
    readings = np.where(np.arange(200) == 150, 6000.0, reading)  # One is garbled.
    batch = hear(SITE, straight(np.arange(200) / 2))._replace(pressure_altitude=readings)
    assert track(SITE, batch)["on_ground"].all()


def test_flights_are_kept_out_of_the_scorecard():
    run, reports, _ = flown(0)
    aloft = SITE.is_aloft(run.truth["position"])
    spoilt = reports.copy()
    spoilt["position"][reports["position"][:, 2] > 150, 0] += 500
    metrics = evaluate(spoilt, run.truth, SITE).metrics
    assert metrics["in_the_air"]["rmse"] > 100 > 2 > metrics["on_ground"]["rmse"]
    assert not sum(area["false_reports"] for area in metrics["scorecard"].values())
    assert sum(area["reports"] for area in metrics["scorecard"].values()) <= (~aloft).sum()


def test_a_station_that_cannot_hear_flights_is_not_silent():
    flights = [
        straight(np.arange(120) / 2 + n / 10, (-2000, 300 * n, 900), (70, 0, 0), 64 << n)
        for n in range(4)
    ]
    tracker = Tracker(SITE)
    delays = np.where(np.arange(16) == 3, np.nan, 0)
    tracker.update(
        Transmissions.join([hear(SITE, truth, delays) for truth in flights]).in_time_order()
    )
    assert not any(status.fault for status in tracker.stations())


def test_altitudes_and_the_ground_survive_the_tables(tmp_path):
    run, reports, _ = flown(0)
    write_arrivals(tmp_path / "arrivals.csv", [run.transmissions], SITE)
    read = read_recording(tmp_path / "arrivals.csv", SITE)
    assert np.array_equal(
        read.pressure_altitude, run.transmissions.pressure_altitude, equal_nan=True
    )
    write_tracks(tmp_path / "tracks.csv", reports, SITE)
    header, *lines = (tmp_path / "tracks.csv").read_text().splitlines()
    assert "state,track_id,duplicate_address,on_ground,altitude," in header
    altitudes = [float(line.split(",")[-4]) for line in lines]
    assert altitudes == pytest.approx(SITE.origin.to_geodetic(reports["position"])[:, 2], abs=1e-3)
    assert np.array_equal(read_tracks(tmp_path / "tracks.csv")["on_ground"], reports["on_ground"])


def test_a_batch_is_still_a_tuple_of_six_and_keeps_its_pressure_altitudes():
    batch = hear(ring(), straight(range(4)))._replace(pressure_altitude=[1.0, 2.0, 3.0, 4.0])
    assert len(batch) == 6
    assert np.isnan(Transmissions(*batch).pressure_altitude).all()
    moved = pickle.loads(pickle.dumps(batch))._replace(address=batch.address + 1)
    parts = [moved.take(np.array([3])), moved.between(0, 2).keep_receptions(np.arange(16) > 0)]
    assert Transmissions.join(parts).in_time_order().pressure_altitude.tolist() == [1, 2, 4]
