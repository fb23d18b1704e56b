"""A network of receivers finds where they stand."""

import dataclasses

import numpy as np
import pytest

from helpers import site_of
from mlat_ros import (
    SimulatorSettings,
    Tracker,
    Transmissions,
    read_site,
    read_tracks,
    simulate,
    write_site,
)
from mlat_ros.base.data import CORRECTION
from mlat_ros.evaluation.errors import match
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.formats import mode_s_encoding
from mlat_ros.simulation.receivers import as_receivers
from mlat_ros.simulation.simulator import Simulation
from network_helpers import (
    COUNTERS,
    GPS,
    RUN,
    START_NS,
    late_by,
    listed_off,
    named,
    scored,
    sky,
    streams,
)
from receiver_helpers import PLACES, joined, read, saved, sent_from, split


@pytest.mark.parametrize(
    ("site", "station", "east", "north", "way"),
    [
        (COUNTERS, 0, 0, 150, "north"),
        (COUNTERS, 1, -3500, -3500, "south-west"),
        (GPS, 2, 500, 0, "east"),
    ],
)
def test_a_misplaced_receiver_is_named_and_moved(tmp_path, site, station, east, north, way):
    moves = np.outer(np.arange(5) == station, (east, north, 0))
    batch, statuses = read(tmp_path, listed := listed_off(site, moves), streams(site))
    assert (named(statuses), f"further {way} (" in statuses[station].cause) == ([station], True)
    last = batch.corrections[np.flatnonzero(batch.station == station)[-1]]
    assert np.linalg.norm((last["move"] - moves[station])[:2]) < 60
    confirmed, median, wrong = scored(listed, batch, RUN.truth[len(RUN.truth) // 4 :])
    assert (confirmed > 0.85, median < 40, wrong) == (True, True, 0)


SIX = site_of([*PLACES, (30e3, 55e3, -200)], timing_sigma_ns=40.0, origin=GPS.origin)
MOVES = np.outer(np.arange(6) == 2, (600, 0, 0))
SURVEY_RUN = sky(SIX, 120, count=20)


def test_tracks_alone_show_where_a_station_stands():
    sound, tracker = Tracker(SIX), Tracker(listed := listed_off(SIX, MOVES))
    sound.update(SURVEY_RUN.transmissions)
    reports = tracker.update(SURVEY_RUN.transmissions).reports
    assert (named(sound.stations()), named(tracker.stations())) == ([], [2])
    assert "further east (" in tracker.stations()[2].cause
    assert np.median(match(reports[-2000:], SURVEY_RUN.truth, listed)["horizontal"]) < 25


def test_a_table_of_times_is_calibrated_and_smoothed_with_the_surveyed_place(mlat, tmp_path):
    write_site(site := tmp_path / "site.yaml", listed_off(SIX, MOVES))
    write_arrivals(table := tmp_path / "times.csv", [SURVEY_RUN.transmissions], SIX)
    said = mlat("calibrate", table, "--site", site, "--output", tmp_path / "new.yaml")
    found = read_site(tmp_path / "new.yaml").station_positions
    assert np.linalg.norm(found - SIX.station_positions, axis=1).max() < 60
    assert (said.count("moved, since it stands"), said.count("not moved")) == (1, 5)
    mlat("track", table, "--site", site, "--smooth", "--output", tmp_path / "t.csv")
    first = match(read_tracks(tmp_path / "t.csv")[:400], SURVEY_RUN.truth, SIX)
    assert np.median(first["horizontal"]) < 25


def with_ads_b(run, count):
    """Return a run in which only the first aircraft have ADS-B."""
    number, truth = run.truth["address"] - 0x400001, run.truth.copy()
    truth["address"] = 0x400001 + 3 * number + (number >= count)
    return Simulation(run.transmissions._replace(address=truth["address"]), truth, None)


def with_reference(site, contents, place, seconds):
    """Return streams with the replies of a reference transponder, whose address is 1."""
    times = np.cumsum(np.random.default_rng(0).uniform(0.4, 0.6, 2 * seconds - 4))
    added = sent_from(site, *((own, place, mode_s_encoding.all_call(1)) for own in times))
    pairs = zip(contents, added, strict=True)
    return [joined(sorted(split(one) + split(two), key=lambda own: own[1])) for one, two in pairs]


MAST = np.array([5e3, 5e3, 900.0])


def calibrated(mlat, folder, listed, contents):
    write_site(site := folder / "listed.yaml", listed)
    raw = saved(folder / "raw", listed, contents)
    mlat("calibrate", raw, "--site", site, "--output", folder / "new.yaml")
    return read_site(folder / "new.yaml")


@pytest.mark.parametrize("count", [2, 3])
def test_tracks_survey_what_a_little_ads_b_cannot_and_leave_no_delay(mlat, tmp_path, count):
    site = as_receivers(SIX, "gps")
    contents = streams(site, with_ads_b(SURVEY_RUN, count))
    found = calibrated(mlat, tmp_path, listed_off(site, MOVES), contents)
    assert np.linalg.norm(found.station_positions - SIX.station_positions, axis=1).max() < 60
    assert np.abs(found.delays_ns()).max() < 100


def test_tracks_survey_counters_that_a_reference_sets(mlat, tmp_path):
    site = dataclasses.replace(as_receivers(SIX, "12mhz"), reference_transponders={1: MAST})
    contents = with_reference(site, streams(site, with_ads_b(SURVEY_RUN, 0)), MAST, 120)
    found = calibrated(mlat, tmp_path, listed_off(site, MOVES), contents)
    assert np.linalg.norm(found.station_positions - SIX.station_positions, axis=1).max() < 60


def test_a_gps_receivers_delay_is_written_though_ads_b_took_it_out(mlat, tmp_path):
    found = calibrated(mlat, tmp_path, GPS, streams(GPS, late_by(RUN, 1, lambda _: 400e-9)))
    assert found.delays_ns() == pytest.approx([0, 400, 0, 0, 0], abs=40)


@pytest.mark.parametrize("site", [GPS, COUNTERS])
def test_a_mistyped_reference_moves_no_receiver(tmp_path, site):
    listed = dataclasses.replace(site, reference_transponders={1: np.add(MAST, (100, 0, 0))})
    assert named(read(tmp_path, listed, with_reference(site, streams(site), MAST, 40))[1]) == []


def test_one_false_position_moves_no_receiver(tmp_path):
    run = sky(GPS, count=4)
    run.truth["position"][run.truth["address"] == 0x400001, 1] += 250
    batch, statuses = read(tmp_path, COUNTERS, [*streams(COUNTERS, run)[:3], b"", b""])
    assert (named(statuses[:3]), batch.corrections["move"].any()) == ([], False)


def test_calibrate_places_every_receiver_though_all_are_listed_wrongly(mlat, tmp_path):
    bearings = np.random.default_rng(2).uniform(0, 2 * np.pi, 5)
    moves = 300 * np.column_stack([np.sin(bearings), np.cos(bearings), np.zeros(5)])
    folder = saved(tmp_path / "raw", COUNTERS, streams(COUNTERS, sky(GPS, 60, count=24)))
    write_site(folder / "site.yaml", listed_off(COUNTERS, moves))
    said = mlat(
        "calibrate", folder, "--site", folder / "site.yaml", "--output", tmp_path / "new.yaml"
    )
    found = read_site(tmp_path / "new.yaml").station_positions
    assert np.linalg.norm(found - COUNTERS.station_positions, axis=1).max() < 40
    assert (said.count("moved, since it stands"), said.count("give or take")) == (5, 5)


def test_calibrate_leaves_sound_receivers_and_says_which_it_could_not_see(mlat, tmp_path):
    folder = saved(tmp_path / "raw", COUNTERS, [*streams(COUNTERS)[:4], b""])
    write_site(tmp_path / "site.yaml", COUNTERS)
    said = mlat(
        "calibrate", folder, "--site", tmp_path / "site.yaml", "--output", tmp_path / "n.yaml"
    )
    found = read_site(tmp_path / "n.yaml").station_positions
    assert found == pytest.approx(COUNTERS.station_positions, abs=1e-3)
    assert (said.count("not moved"), "was not seen" in said.splitlines()[4]) == (4, True)


@pytest.mark.parametrize("station", range(4))
def test_a_far_misplaced_gps_receiver_among_four_misleads_only_at_first(tmp_path, station):
    listed = listed_off(GPS, np.outer(np.arange(5) == station, (1400, 1400, 0)))
    batch = read(tmp_path, listed, [*streams(GPS)[:4], b""])[0]
    confirmed, _, wrong = scored(listed, batch, RUN.truth[RUN.truth["time_ns"] > START_NS + 1e10])
    assert (confirmed > 0.9, wrong) == (True, 0)


def test_a_wrong_height_is_named_and_gets_no_other_receiver_moved(tmp_path):
    site = as_receivers(SIX, "gps")
    listed = listed_off(site, np.outer(np.arange(6) == 0, (0, 0, -2400)))
    batch, statuses = read(tmp_path, listed, streams(site, SURVEY_RUN))
    (tracker := Tracker(listed)).update(batch)
    assert (named(statuses), set(named(tracker.stations())) - {0}) == ([0], set())
    assert "m lower than the site says" in statuses[0].cause


@pytest.mark.parametrize("rise", [-2400, 800])
def test_calibrate_mends_a_wrong_height_and_writes_no_delay_for_it(mlat, tmp_path, caplog, rise):
    site = as_receivers(SIX, "gps")
    listed = listed_off(site, np.outer(np.arange(6) == 0, (0, 0, rise)))
    found = calibrated(mlat, tmp_path, listed, streams(site, SURVEY_RUN))
    misses = np.linalg.norm(found.station_positions - SIX.station_positions, axis=1)
    assert (misses[0] < 100, misses[1:].max() < 1, found.delays_ns().any()) == (True, True, False)
    assert "station S0: it seems to stand" in caplog.text


def test_tracks_begin_again_when_the_source_moves_a_station_far():
    listed = listed_off(GPS, np.outer(np.arange(5) == 0, (1400, 1400, 0)))
    rows, batch = np.zeros(5, CORRECTION), RUN.transmissions
    rows["move"][0], batch = (1400, 1400, 0), batch.keep_receptions(batch.station < 4)
    is_early = batch.time_ns < START_NS + 4e9
    early = batch._replace(altitude=batch.altitude * np.nan).take(is_early)
    batch = Transmissions.join([early, batch.take(~is_early).corrected_by(rows)])
    confirmed, _, wrong = scored(listed, batch, RUN.truth[RUN.truth["time_ns"] > START_NS + 5.5e9])
    assert (confirmed > 0.7, wrong) == (True, 0)


@pytest.mark.parametrize(("begins", "least", "most"), [(-1, 500, 1000), (15, 0, 50)])
def test_a_gps_clock_that_never_fitted_may_be_a_wrong_place(tmp_path, begins, least, most):
    batch = read(tmp_path, GPS, streams(GPS, late_by(RUN, 1, lambda t: 5e-6 * (t > begins))))[0]
    assert least < batch.corrections["variance"][batch.station == 1][-1] ** 0.5 < most


def test_a_move_that_only_the_first_seconds_show_is_taken_back(tmp_path):
    batch, truth, _ = RUN
    ranges = [
        np.linalg.norm(truth["position"][batch.owners] - places[batch.station], axis=1)
        for places in (GPS.station_positions, GPS.station_positions + MOVES[:5])
    ]
    blocked = np.random.default_rng(0).exponential(600, len(batch.station))
    is_early = batch.time_ns[batch.owners] < START_NS + 9e9
    late = np.where(is_early, ranges[1] - ranges[0], blocked) / GPS.signal_speed
    run = RUN._replace(transmissions=batch._replace(tdoa=batch.tdoa + late))
    moved = read(tmp_path, GPS, streams(GPS, run))[0].corrections["move"].any(axis=1)
    assert (moved.any(), moved[-len(moved) // 3 :].any()) == (True, False)


def test_a_doubt_of_a_station_restarts_no_track():
    rows, batch = np.zeros(5, CORRECTION), RUN.transmissions
    rows["variance"][0], is_early = 2000**2, batch.time_ns < START_NS + 4e9
    batch = Transmissions.join([batch.take(is_early), batch.take(~is_early).corrected_by(rows)])
    (tracker := Tracker(GPS)).update(batch)
    assert tracker._core.calibration.common.epoch == 0


def lengthened(run, station, seconds_by_row):
    batch = run.transmissions
    tdoa = batch.tdoa + seconds_by_row[batch.owners] * (batch.station == station)
    return run._replace(transmissions=batch._replace(tdoa=tdoa))


@pytest.mark.parametrize(("every", "expected"), [(4, []), (1000, [2])])
def test_a_move_is_believed_at_once_only_if_nearly_all_aircraft_fit_it(tmp_path, every, expected):
    run = sky(SIX, 24, count=24)
    rays = run.truth["position"] - SIX.station_positions[2]
    longer = np.linalg.norm(rays - (1500, 0, 0), axis=1) - np.linalg.norm(rays, axis=1)
    run = lengthened(run, 2, longer / SIX.signal_speed * (run.truth["address"] % 0x100 % every > 0))
    statuses = read(tmp_path, site := as_receivers(SIX, "gps"), streams(site, run))[1]
    assert [number for number, own in enumerate(statuses) if "stands" in own.cause] == expected


@pytest.mark.parametrize(("begins", "is_named"), [(25, False), (10, True)])
def test_a_receiver_is_named_for_missing_aircraft_only_if_that_lasts(tmp_path, begins, is_named):
    numbers = RUN.truth["address"] % 0x100
    blocked = np.isin(numbers, np.unique(numbers[RUN.truth["address"] % 3 > 0])[:5])
    blocked &= RUN.truth["time_ns"] > START_NS + begins * 1e9
    run = lengthened(RUN, 1, blocked * (1 + numbers / 3) * 1e-6)
    assert ("miss most ADS-B" in read(tmp_path, GPS, streams(GPS, run))[1][1].cause) == is_named


def test_learning_a_long_cable_splits_no_aircraft(tmp_path):
    ring = [(65e3 * np.cos(own), 65e3 * np.sin(own), 0) for own in np.arange(5) * 2 * np.pi / 5]
    site = as_receivers(site_of(ring, timing_sigma_ns=70.0, origin=GPS.origin), "gps")
    settings = SimulatorSettings(duration=10, parked=0, blocked_share=0, faults=("S1 step=800 0",))
    for seed in range(6):
        run = simulate(site, settings.changed({"seed": seed}))
        reports = Tracker(site).update(read(tmp_path, site, streams(site, run))[0]).reports
        assert not reports["duplicate_address"].any(), seed


def test_a_miss_does_not_last_through_a_lack_of_adsb(tmp_path):
    addresses, times_ns = RUN.truth["address"], RUN.truth["time_ns"] - START_NS
    blocked = np.isin(addresses, np.unique(addresses[addresses % 3 > 0])[:5]) & (times_ns > 10e9)
    run = lengthened(RUN, 1, blocked * (times_ns < 15e9) * (1 + addresses % 0x100 / 3) * 1e-6)
    batch, unheard = run.transmissions, (addresses % 3 > 0) & (times_ns >= 15e9)
    batch = batch.keep_receptions(~(unheard[batch.owners] & (batch.station == 1)))
    assert named(read(tmp_path, GPS, streams(GPS, run._replace(transmissions=batch)))[1]) == []


def test_calibrate_keeps_a_move_that_later_false_positions_hide(mlat, tmp_path):
    site, run = as_receivers(SIX, "gps"), sky(SIX, 150)
    claimed, shifts = run.truth.copy(), np.random.default_rng(0).normal(0, 3000, (16, 2))
    late = claimed["time_ns"] > START_NS + 50e9
    claimed["position"][late, :2] += shifts[claimed["address"][late] % 16]
    contents = streams(site, run._replace(truth=claimed))
    found = calibrated(mlat, tmp_path, listed_off(site, 3 * MOVES), contents)
    assert np.linalg.norm(found.station_positions - SIX.station_positions, axis=1).max() < 60


def test_blocked_paths_hide_no_misplaced_receiver(tmp_path):
    site, run = as_receivers(SIX, "12mhz"), sky(SIX, 60, count=18)
    numbers = run.truth["address"] % 0x100
    for station in range(6):  # Every aircraft has one path that is 600 m to 1.6 km too long.
        run = lengthened(run, station, (numbers % 6 == station) * (2 + numbers / 6) * 1e-6)
    batch = read(tmp_path, listed_off(site, 2 * MOVES), streams(site, run))[0]
    moves = [batch.corrections["move"][batch.station == own][-1] for own in range(6)]
    assert np.abs(moves - 2 * MOVES).max() < 100


def test_calibrate_names_a_wrong_kind_of_clock(mlat, tmp_path, caplog):
    site = as_receivers(SIX, "gps")
    listed = dataclasses.replace(site, station_clocks=site.station_clocks | {"S1": "12mhz"})
    calibrated(mlat, tmp_path, listed, streams(site, sky(SIX, 20, count=20)))
    warnings = [own.message for own in caplog.records if own.levelname == "WARNING"]
    assert warnings == ["receiver S1: its times look like 'gps', but its 'clock' is '12mhz'"]
