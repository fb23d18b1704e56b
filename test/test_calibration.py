"""Stations that calibrate themselves, and `mlat calibrate`."""

import dataclasses
import re

import numpy as np
import pytest

from helpers import (
    AIRPORT,
    SECOND,
    confirmed,
    dense_airport,
    errors,
    health,
    hear,
    merged,
    ring,
    rmse,
    simulated,
    straight,
)
from mlat_ros import Tracker, Transmissions, read_recording, read_site, write_site
from mlat_ros.calibration.adjustment import Sample, adjust
from mlat_ros.calibration.health import Fault
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.simulation.simulator import START_NS

SITE = dense_airport()
REFERENCES = {0xF00001: np.array([-900.0, 250, 20]), 0xF00002: np.array([900.0, -250, 20])}
seeds = pytest.mark.parametrize("seed", range(3))


def with_cables(site, sigma_ns, seed):
    delays = np.random.default_rng(seed).normal(0, sigma_ns, len(site.station_ids)).tolist()
    return dataclasses.replace(
        site, station_delays_ns=dict(zip(site.station_ids, delays, strict=True))
    )


def after(rows, seconds):
    return rows[rows["time_ns"] > START_NS + seconds * SECOND]


def centred(values):
    return np.array(values) - np.mean(values)


@seeds
def test_the_adjustment_finds_delays_and_a_move_among_late_arrivals(seed):
    random, places = np.random.default_rng(seed), ring(12).station_positions
    targets = np.column_stack([random.uniform(-1100, 1100, (150, 2)), np.full(150, 4)])
    delays, true = random.normal(0, 60, 12), places + np.outer(np.arange(12) == 5, (12, -9, 0))
    arrivals = (
        np.linalg.norm(targets[:, None] - true, axis=2) + delays + random.normal(0, 1, (150, 12))
    )
    arrivals += (random.random((150, 12)) < 0.2) * random.uniform(15, 200, (150, 12))
    arrivals[random.random((150, 12)) < 0.05] = np.nan
    guesses = targets + random.normal(0, 80, (150, 3)) * (1, 1, 0)
    free = np.column_stack([np.full(12, True), *[np.arange(12) == 5] * 2])
    found = adjust(
        Sample(arrivals + 500, guesses, np.ones(150)), places, np.ones(12), np.zeros(12), free
    )
    assert centred(found.delays) == pytest.approx(centred(delays), abs=3)
    assert found.moves[5] == pytest.approx((12, -9), abs=3)


@pytest.mark.parametrize("site", [AIRPORT, SITE], ids=["8 stations", "16 stations"])
@pytest.mark.parametrize("sigma_ns", [10, 30, 300])
@seeds
def test_cable_delays_are_learned_with_no_alarm_and_no_false_confidence(site, sigma_ns, seed):
    true = with_cables(site, sigma_ns, seed)
    run = simulated(true, seed=seed, duration=150, aircraft=12)
    rows, told = (errors(own, run.transmissions, run.truth) for own in (site, true))
    assert np.median(after(rows, 90)["horizontal"]) < 1.25 * np.median(
        after(told, 90)["horizontal"]
    )
    assert rows["in_ellipse"].mean() > 0.9
    assert confirmed(rows)["horizontal"].max() < 50
    log = health(site, run.transmissions)
    assert not log.alarms
    learned = [status.clock_offset * 1e9 for status in log.latest]
    assert centred(learned) == pytest.approx(centred(true.delays_ns()), abs=4)


def test_shadows_on_half_of_all_paths_do_not_pass_for_delays():
    scene = {"blocked_share": 0.5, "building_shadows": False, "parked": 0, "duration": 10}
    for seed in range(30):
        tracker = Tracker(AIRPORT)
        tracker.update(simulated(seed=seed, **scene).transmissions)
        assert not tracker._core.calibration.common.epoch, seed


def test_a_delay_that_changes_slowly_is_followed():
    run = simulated(SITE, duration=900, clock_drift_ns=0.03)
    rows = errors(SITE, run.transmissions, run.truth)
    assert (
        rmse(after(rows, 800))
        < 1.6
        < rmse(after(errors(SITE, run.transmissions, run.truth, learn_offsets=False), 800))
    )
    assert not health(SITE, run.transmissions).alarms


def test_a_step_with_no_reference_is_named_and_corrected_but_costs_no_station():
    log = health(
        SITE, simulated(SITE, aircraft=14, duration=60, faults=["RX15 step 20"]).transmissions
    )
    status = log.latest[14]
    assert (status.fault, status.set_aside) == (Fault.CLOCK_OFFSET, False)
    assert int(re.search(r"stepped by \+(\d+) ns", status.cause)[1]) == pytest.approx(250, abs=15)
    assert status.rejected_share < 0.4


@pytest.mark.parametrize("ppm", [2, 20, 100])
@pytest.mark.parametrize("route", ["stamped by the reference station", "table"])
def test_references_lock_clocks_that_drift(ppm, route, tmp_path):
    site = dense_airport(reference_transponders=REFERENCES)
    run = simulated(site, duration=100, clock_offset_ns=5000, clock_drift_ns=ppm * 1000)
    batch = run.transmissions
    if route == "table":
        write_arrivals(tmp_path / "arrivals.csv", [batch], site)
        batch = read_recording(tmp_path / "arrivals.csv", site)
        assert batch.size == run.transmissions.size
    rows = errors(site, batch, run.truth)
    assert len(confirmed(rows)) > 0.96 * len(run.truth)
    assert rmse(rows) < 1.4
    assert not health(site, batch).alarms


@pytest.mark.parametrize("cables_ns", [0, 100])
@pytest.mark.parametrize(("move", "way"), [((30, 0), "east"), ((-20, -20), "south-west")])
def test_a_wrong_survey_is_told_from_a_delay_with_its_size_and_direction(move, way, cables_ns):
    places = SITE.station_positions + np.outer(np.arange(16) == 14, (*move, 0))
    true = with_cables(dataclasses.replace(SITE, station_positions=places), cables_ns, 0)
    log = health(SITE, simulated(true, aircraft=20).transmissions)
    assert {alarm.station for alarm in log.alarms} == {"RX15"}
    size, named = re.search(r"about (\S+) m further (\S+)", log.latest[14].cause).groups()
    assert (float(size), named) == (pytest.approx(np.hypot(*move), abs=4), way)


@pytest.mark.parametrize("jump_ms", [4.9, -4.9, 0.04])
def test_a_clock_that_has_jumped_far_is_named(jump_ms, tmp_path):
    site, seconds = ring(), np.arange(80) / 2
    delays = np.outer(seconds > 5, np.arange(8) == 2) * jump_ms * 1e-3 * site.signal_speed
    truths = (straight(seconds + n / 9, (300 * n - 600, 0, 4), address=64 << n) for n in range(4))
    batch = merged(*(hear(site, truth, delays) for truth in truths))
    rows = (
        f"{batch.time_ns[own] + round(tdoa * 1e9)},S{station},{batch.address[own]:06X}\n"
        for own, station, tdoa in zip(
            np.arange(batch.size).repeat(8), batch.station, batch.tdoa, strict=True
        )
    )
    (tmp_path / "arrivals.csv").write_text("toa_ns,station,address\n" + "".join(rows))
    (alarm,) = health(site, read_recording(tmp_path / "arrivals.csv", site)).alarms
    assert (alarm.station, alarm.fault) == ("S2", Fault.CLOCK_OFFSET)
    assert float(re.search(r"about (\S+) ms", alarm.cause)[1]) == pytest.approx(jump_ms, abs=0.02)


def test_a_calibrated_site_is_right_at_once(mlat, tmp_path):
    places = SITE.station_positions + np.outer(np.arange(16) == 14, (0, 25, 0))
    places += np.outer(np.arange(16) == 15, (-8, 0, 0))
    true = dataclasses.replace(
        with_cables(SITE, 60, 1), station_positions=places, station_sigmas_ns={"RX2": 16.0}
    )
    write_site(tmp_path / "site.yaml", SITE)
    write_arrivals(
        tmp_path / "a.csv", [simulated(true, aircraft=16, duration=200).transmissions], SITE
    )
    printed = mlat(
        "calibrate",
        tmp_path / "a.csv",
        "--site",
        tmp_path / "site.yaml",
        "--output",
        tmp_path / "new.yaml",
    )
    learned = read_site(tmp_path / "new.yaml")
    assert re.findall(r"(RX\d+):.*further (\S+)", printed) == [("RX15", "north"), ("RX16", "west")]
    assert learned.station_positions == pytest.approx(places, abs=1.5)
    assert centred(learned.delays_ns()) == pytest.approx(centred(true.delays_ns()), abs=3)
    assert learned.station_sigmas_ns == {"RX2": pytest.approx(16, abs=2.5)}
    assert len(learned.layout.taxiways) == len(SITE.layout.taxiways)
    run = simulated(true, seed=9, duration=15)
    first, ideal = (
        rmse(errors(own, run.transmissions, run.truth), after=1) for own in (learned, true)
    )
    assert first < 1.15 * ideal


def test_too_little_to_calibrate_fails_and_writes_nothing(mlat, tmp_path):
    write_site(tmp_path / "site.yaml", SITE)
    write_arrivals(tmp_path / "a.csv", [hear(SITE, straight([0, 0.5]))], SITE)
    words = ("calibrate", tmp_path / "a.csv", "--site", tmp_path / "site.yaml", "--output")
    assert "too little was tracked" in mlat(*words, tmp_path / "new.yaml", status=1)
    assert not (tmp_path / "new.yaml").exists()
    assert "would overwrite" in mlat(*words, tmp_path / "site.yaml", status=1)


def test_batch_sizes_change_no_calibration():
    batch, tracker = simulated(with_cables(SITE, 100, 0), duration=30).transmissions, Tracker(SITE)
    parts = [
        tracker.update(batch.between(first, first + 7)).reports for first in range(0, batch.size, 7)
    ]
    whole = Tracker(SITE).update(Transmissions.join([batch])).reports
    assert np.array_equal(np.concatenate(parts)["position"], whole["position"])
