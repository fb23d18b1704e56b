"""Clocks and station health."""

import numpy as np
import pytest

from helpers import (
    AIRPORT,
    SECOND,
    dense_airport,
    errors,
    health,
    hear,
    merged,
    ring,
    rmse,
    simulated,
    straight,
    track,
)
from mlat_ros import Tracker
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.status import ClockState
from mlat_ros.simulation.simulator import START_NS

REFERENCES = {0xF00001: np.array([-900.0, 250, 20]), 0xF00002: np.array([900.0, -250, 20])}
seeds = pytest.mark.parametrize("seed", range(3))


@seeds
def test_references_take_out_offsets_drift_and_a_step(seed):
    site = dense_airport(reference_transponders=REFERENCES)
    clocks = {"clock_offset_ns": 400, "clock_drift_ns": 5, "faults": ["RX4 step 50"]}
    run, ideal = simulated(site, seed=seed, **clocks), simulated(dense_airport(), seed=seed)
    rows = errors(site, run.transmissions, run.truth)
    assert rmse(rows) < 1.25 * rmse(errors(dense_airport(), ideal.transmissions, ideal.truth))
    assert 0.9 < rows["in_ellipse"].mean() < 0.99
    assert not set(track(site, run.transmissions)["address"]) & set(REFERENCES)
    log = health(site, run.transmissions)
    assert [status.clock_steps for status in log.latest] == [0, 0, 0, 1] + [0] * 12
    assert not log.alarms


def test_clock_state_is_measured_even_with_one_reference_shadowed():
    site, seconds = ring(reference_transponders=REFERENCES), np.arange(120) / 2
    clock = np.zeros((120, 8))
    clock[:, 3] = 90 + 0.6 * seconds
    shadowed, clear = (
        straight(seconds + n / 4, p, (0, 0, 0), a) for n, (a, p) in enumerate(REFERENCES.items())
    )
    batch = merged(
        hear(site, shadowed, clock + 70 * (np.arange(8) == 3)), hear(site, clear, clock, seed=1)
    )
    status = health(site, batch).latest[3]
    assert (status.clock_state, status.fault) == (ClockState.SYNCHRONISED, Fault.NONE)
    assert status.clock_offset * site.signal_speed == pytest.approx(clock[-1, 3], abs=3)
    assert status.clock_drift * site.signal_speed == pytest.approx(0.6, abs=0.2)


@pytest.mark.parametrize(
    ("kind", "faults"),
    [
        ("silent", {Fault.SILENT}),
        ("missurveyed", {Fault.MISSURVEYED}),
        ("unstable", {Fault.UNSTABLE}),
        ("step", {Fault.CLOCK_OFFSET}),
    ],
)
@seeds
def test_a_faulty_station_is_named_and_taken_back(kind, faults, seed):
    site = dense_airport()
    run = simulated(site, seed=seed, aircraft=14, duration=130, faults=[f"RX15 {kind} 20 80"])
    alarms = health(site, run.transmissions).alarms
    assert {(alarm.station, alarm.fault in faults) for alarm in alarms} == {("RX15", True)}
    assert 20 < (alarms[0].start_ns - START_NS) / SECOND < 60
    assert 80 <= (alarms[-1].end_ns - START_NS) / SECOND < 115
    assert rmse(errors(site, run.transmissions, run.truth)) < 1.5


def test_a_station_that_is_set_aside_gets_no_weight():
    site, tracker = dense_airport(), Tracker(dense_airport())
    batch = simulated(site, duration=50, faults=["RX15 unstable 0"]).transmissions
    weights = tracker.update(batch).weights
    assert tracker.stations()[14].set_aside
    assert not weights[batch.station == 14][-100:].any()


@pytest.mark.parametrize("site", [AIRPORT, dense_airport()], ids=["8 stations", "16 stations"])
@seeds
def test_a_healthy_run_raises_no_alarm(site, seed):
    run = simulated(site, seed=seed, aircraft=20, blocked_share=0.25, duration=150)
    assert not health(site, run.transmissions).alarms


@pytest.mark.parametrize("delay", [60.0, np.nan], ids=["delayed", "unheard"])
def test_a_shadow_on_one_aircraft_is_no_fault(delay):
    batch = hear(ring(), straight(np.arange(200) / 2), np.where(np.arange(8) == 2, delay, 0))
    assert not health(ring(), batch).alarms
