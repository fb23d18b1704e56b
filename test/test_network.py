"""A network of receivers outlives the faults of any one, and finds where they stand."""

import dataclasses

import numpy as np
import pytest

from helpers import SECOND, hear, site_of, straight
from mlat_ros import (
    SimulatorSettings,
    Tracker,
    TrackState,
    Transmissions,
    read_site,
    read_tracks,
    read_truth,
    write_site,
)
from mlat_ros.base.data import CORRECTION
from mlat_ros.evaluation.errors import match
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.formats import mode_s_encoding
from mlat_ros.receivers.captures import front_ns
from mlat_ros.receivers.correlator import Correlator
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.simulation.receivers import SimulatedReceivers, as_receivers, is_among
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.site.geodesy import Origin
from receiver_helpers import (
    PLACES,
    changed,
    joined,
    read,
    region,
    restamped,
    saved,
    sent_from,
    split,
    timing_error,
    tracked,
)

GPS, COUNTERS = region(), region("12mhz")
START_NS = 1000 * SECOND


def sky(site, seconds=40, count=12, centre=(0, 0), first=0x400001, spread=9e4):
    """Return aircraft all around the receivers. Those whose address three divides have no ADS-B."""
    random, flights = np.random.default_rng(first), []
    for number in range(count):
        times = np.arange(0, seconds, 0.4) + number * 0.031
        start = (*(random.uniform(-spread, spread, 2) + centre), random.uniform(6e3, 11e3))
        flights.append(straight(times, start, (*random.normal(0, 130, 2), 0), first + number))
    truth = np.sort(np.concatenate(flights), order="time_ns")
    batch = hear(dataclasses.replace(site, timing_sigma_ns=40.0), truth)
    truth["time_ns"] += START_NS - truth["time_ns"][0]
    heights = site.origin.to_geodetic(truth["position"])[:, 2]
    return Simulation(batch._replace(time_ns=truth["time_ns"], altitude=heights), truth, None)


RUN, LONG_RUN = sky(GPS), sky(GPS, 150)


def streams(site, run=RUN, **settings):
    return SimulatedReceivers(site, 0, SimulatorSettings(**settings)).streams(run)


def late_by(run, station, seconds_at):
    """Return a run in which one station's times are off by a function of the seconds passed."""
    batch = run.transmissions
    passed = (batch.time_ns[batch.owners] - START_NS) * 1e-9
    tdoa = batch.tdoa + (batch.station == station) * seconds_at(passed)
    return run._replace(transmissions=batch._replace(tdoa=tdoa))


def scored(site, batch, truth=RUN.truth):
    """Return the share of transmissions that are confirmed, their median error, and those wrong."""
    reports = Tracker(site).update(batch).reports
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], truth, site)
    wrong = rows["horizontal"] > np.maximum(300, 4 * rows["sigma"])
    return len(rows) / len(truth), np.median(rows["horizontal"]), wrong.sum()


def named(statuses):
    return [number for number, own in enumerate(statuses) if own.cause]


def listed_off(site, moves):
    return dataclasses.replace(site, station_positions=site.station_positions - moves)


COUNTED = streams(COUNTERS)


@pytest.mark.parametrize("station", [0, 3])
def test_the_others_go_on_when_one_falls_silent(tmp_path, station):
    contents = changed(streams(COUNTERS, LONG_RUN), station, lambda own: joined(split(own)[:300]))
    batch, statuses = read(tmp_path, COUNTERS, contents)
    error, share = timing_error(COUNTERS, batch, LONG_RUN.truth[::7], after=120)
    assert (error < 17, share > 0.79, named(statuses)) == (True, True, [station])
    assert "has sent no frame" in statuses[station].cause
    assert [len(own.peers) for own in statuses] == [3 * (n != station) for n in range(5)]


def test_the_order_of_the_list_changes_only_the_time_base(tmp_path):
    ids, places = COUNTERS.station_ids[::-1], COUNTERS.station_positions[::-1]
    other = dataclasses.replace(COUNTERS, station_ids=ids, station_positions=places)
    one, two = read(tmp_path, COUNTERS, COUNTED)[0], read(tmp_path, other, COUNTED[::-1])[0]
    assert (one.address.tolist(), (4 - two.station).tolist()) == (
        two.address.tolist(),
        one.station.tolist(),
    )
    assert np.abs(one.tdoa - two.tdoa).mean() < 5e-9
    assert (
        abs(one.time_ns[-1] - RUN.truth["time_ns"][-1])
        < 1e6
        < abs(two.time_ns[-1] - one.time_ns[-1])
    )


def test_a_first_counter_that_runs_fast_stretches_no_difference(tmp_path):
    contents = changed(
        COUNTED, 0, restamped(lambda stamp, *_: stamp + (stamp - 12 * 10**9) // 2000)
    )
    fast, true = (read(tmp_path, COUNTERS, own)[0] for own in (contents, COUNTED))
    assert np.abs(fast.tdoa[-2000:] - true.tdoa[-2000:]).mean() < 1e-8


@pytest.mark.parametrize(
    ("stations", "megahertz"), [([0], 20), ([3], 1000), ([1], 2.4), ([0, 2], 20)]
)
def test_a_counter_of_another_rate_is_named_and_used(tmp_path, stations, megahertz):
    faults = [f"{COUNTERS.station_ids[own]} rate={megahertz} 0" for own in stations]
    batch, statuses = read(tmp_path, COUNTERS, streams(COUNTERS, faults=faults))
    error, share = timing_error(COUNTERS, batch, RUN.truth[::3])
    assert (error < 30, share > 0.99, named(statuses)) == (True, True, stations)
    assert f"runs at {megahertz} MHz" in statuses[stations[0]].cause


def test_all_counters_may_have_another_rate(tmp_path):
    faults = [f"{name} rate 0" for name in COUNTERS.station_ids]
    batch, statuses = read(tmp_path, COUNTERS, streams(COUNTERS, faults=faults))
    assert all("runs at 20 MHz" in own.cause for own in statuses)
    true = read(tmp_path, COUNTERS, COUNTED)[0]
    assert np.abs(batch.tdoa[-2000:] - true.tdoa[-2000:]).mean() < 5e-8


def test_a_wrong_place_near_another_receiver_is_not_taken_for_a_wrong_rate(tmp_path):
    places = np.array([(0, 0, 0), (13e3, 0, 0), *PLACES[2:]])
    site = dataclasses.replace(COUNTERS, station_positions=places)
    listed = listed_off(site, np.outer(np.arange(5) == 1, (3e3, 0, 0)))
    statuses = read(tmp_path, listed, streams(site, sky(site)))[1]
    assert (named(statuses), "MHz" in statuses[1].cause) == ([1], False)


def heard_only_by(stations, run, later=0):
    batch = run.transmissions.keep_receptions(np.isin(run.transmissions.station, stations))
    truth = run.truth.copy()
    truth["time_ns"] += later * SECOND
    return Simulation(batch._replace(time_ns=truth["time_ns"]), truth, None)


def test_two_parts_that_have_drifted_apart_overnight_join_again(tmp_path):
    evening, west, east, morning = (sky(GPS, 12, first=n << 20 | 1) for n in range(4, 8))
    night = heard_only_by([0, 1, 2], west, 7200), heard_only_by([3, 4], east, 7200)
    runs, parts = (*night, heard_only_by(range(5), morning, 7213)), [streams(COUNTERS, evening)]
    for run in runs:
        tdoa = run.transmissions.tdoa + (run.transmissions.station > 2) * 0.015
        parts.append(
            streams(COUNTERS, run._replace(transmissions=run.transmissions._replace(tdoa=tdoa)))
        )
    statuses = read(tmp_path, COUNTERS, list(map(b"".join, zip(*parts, strict=True))))[1]
    assert [len(own.peers) for own in statuses] == [4] * 5


def test_a_stale_link_between_two_tight_parts_reaches_the_tracker(tmp_path):
    short, other = sky(GPS, 10), sky(GPS, 40, first=0x500001)
    silent = heard_only_by(range(5), sky(GPS, 40, count=1, first=0x600000), 10)
    apart = heard_only_by([0, 1, 2], RUN, 10), heard_only_by([3, 4], other, 10), silent
    truth = np.sort(np.concatenate([own.truth for own in (short, *apart)]), order="time_ns")
    batch = Transmissions.join([own.transmissions for own in (short, *apart)]).in_time_order()
    batch = read(tmp_path, COUNTERS, streams(COUNTERS, Simulation(batch, truth, None)))[0]
    last = batch.take(np.flatnonzero(batch.address == 0x600000)[-1:])
    assert (len(last.station), last.corrections["variance"].min() > 40**2) == (5, True)


@pytest.mark.parametrize(("behind", "lag"), [("12mhz", 3), ("gps", 1)])
def test_live_a_separate_group_that_falls_behind_is_not_lost(behind, lag):
    clocks = ["12mhz"] * 3 + [behind] * 2
    site = dataclasses.replace(GPS, station_clocks=dict(zip(GPS.station_ids, clocks, strict=True)))
    runs = heard_only_by([0, 1, 2], RUN), heard_only_by([3, 4], sky(GPS, first=0x500001))
    frames = list(map(split, streams(site, runs[0])[:3] + streams(site, runs[1])[3:]))
    correlator, heard = Correlator(site), []
    ticks = np.arange(100)  # Of 0.4 s. Half way, the last two receivers fall behind.
    for tick in ticks[1:]:
        for station, own in enumerate(frames):
            ends = 12 * (ticks - np.clip(ticks - 50, 0, lag) * (station > 2))
            correlator.feed(station, joined(own[ends[tick - 1] : ends[tick]]))
        if (
            correlator.start()
            and (until_ns := front_ns(correlator) - SECOND // 3) > correlator.time_ns
        ):
            heard.append(correlator.release(until_ns).transmissions)
    stations = Transmissions.join(heard[-20:]).station
    assert np.bincount(stations, minlength=5).min() > 230


def test_pairs_that_are_chained_use_the_moves():
    rows, (batch, truth, _) = np.zeros(5, CORRECTION), sky(GPS, spread=4e4)
    rows["move"][1] = 3000, 0, 0
    pairs = np.random.default_rng(0).random((batch.size, 5)).argsort(axis=1)[:, :2]
    batch = batch.keep_receptions((pairs[batch.owners] == batch.station[:, None]).any(axis=1))
    true = scored(GPS, batch, truth)[0]
    moved = scored(listed_off(GPS, rows["move"]), batch.corrected_by(rows), truth)[0]
    assert moved > 0.8 * true > 0


def test_a_first_receiver_that_starts_late_still_sets_the_time_and_costs_nothing(tmp_path):
    batch = read(tmp_path, COUNTERS, changed(COUNTED, 0, lambda own: joined(split(own)[600:])))[0]
    assert timing_error(COUNTERS, batch, RUN.truth[:500:3], after=4)[1] > 0.79


def test_two_groups_that_share_no_aircraft_are_both_tracked(tmp_path):
    far = np.add(PLACES, (0, -9e5, -63e3))
    site = site_of([*PLACES, *far], timing_sigma_ns=40.0, origin=Origin(47.0, 8.0, 400.0))
    site, contents = as_receivers(site, "12mhz"), [*COUNTED]
    there = dataclasses.replace(COUNTERS, station_positions=far)
    run = sky(there, centre=(0, -9e5), first=0x500001, spread=3e4)
    run.truth["position"][:, 2] -= 63e3
    heard = hear(dataclasses.replace(there, timing_sigma_ns=40.0), run.truth)
    heights = site.origin.to_geodetic(run.truth["position"])[:, 2]
    run = run._replace(transmissions=heard._replace(time_ns=run.truth["time_ns"], altitude=heights))
    batch, statuses = read(tmp_path, site, contents + streams(there, run))
    assert (named(statuses), [len(own.peers) for own in statuses]) == ([], [4] * 10)
    for truth in (RUN.truth, run.truth):
        confirmed, median, wrong = scored(site, batch, truth)
        assert (confirmed > 0.85, median < 60, wrong) == (True, True, 0)


def test_parked_vehicles_set_the_clocks_of_an_airport(tmp_path):
    places = np.array(PLACES) * (0.03, 0.03, 0.1) + (0, 0, 30)
    site = site_of(places, antenna_height=3.0, origin=Origin(47.0, 8.0, 400.0))
    site, random, sent = as_receivers(site, "12mhz"), np.random.default_rng(1), []
    for address in range(1, 5):
        place = np.append(random.uniform(-900, 900, 2), 3.0)
        latitude, longitude, _ = site.origin.to_geodetic(place).tolist()
        for n, seconds in enumerate(np.cumsum(random.uniform(0.4, 0.6, 40))):
            frame = mode_s_encoding.position(address, latitude, longitude, np.nan, n % 2)
            sent.append((seconds, place, frame))
    contents = [joined(split(own)[3 * n :]) for n, own in enumerate(sent_from(site, *sent))]
    batch, statuses = read(tmp_path, site, contents)
    assert (named(statuses), batch.size > 130) == ([], True)


def test_a_reference_transponder_sets_the_counters_without_ads_b(tmp_path):
    places, mast, van = np.array(PLACES) * (0.03, 0.03, 0.1) + (0, 0, 30), (50, 90, 8), (-700, 0, 3)
    site = site_of(places, antenna_height=3.0, reference_transponders={1: np.array(mast, float)})
    site = dataclasses.replace(site, station_clocks=dict.fromkeys(site.station_ids, "12mhz"))
    random, sent = np.random.default_rng(1), []
    for address, place in ((1, mast), (2, van)):
        for seconds in np.cumsum(random.uniform(0.4, 0.6, 60)):
            sent.append((seconds, np.array(place), mode_s_encoding.all_call(address)))
    contents = [joined(split(own)[3 * n :]) for n, own in enumerate(sent_from(site, *sent))]
    batch, statuses = read(tmp_path, site, contents)
    last = batch.take(np.flatnonzero(batch.address == 2)[-1:])
    misses = last.tdoa * site.signal_speed - np.linalg.norm(places[last.station] - van, axis=1)
    assert (named(statuses), len(misses), misses.std() < 15) == ([], 5, True)


def test_positions_with_a_gnss_height_set_the_clocks_and_give_that_height(tmp_path):
    batch, statuses = read(tmp_path, COUNTERS, streams(COUNTERS, gnss_height_share=1.0))
    error, share = timing_error(COUNTERS, batch, RUN.truth[::3])
    assert (error < 17, share > 0.99, named(statuses)) == (True, True, [])
    stated = np.flatnonzero(batch.details["type_code"] == 20)[-50:]
    nearest = np.abs(RUN.truth["time_ns"] - batch.time_ns[stated, None]).argmin(axis=1)
    assert batch.altitude[stated] == pytest.approx(RUN.transmissions.altitude[nearest], abs=4)


def test_the_wander_of_a_clock_is_learned_and_not_taken_for_steps(tmp_path):
    run = late_by(RUN, 2, lambda seconds: 5e-9 * seconds**2)
    batch, statuses = read(tmp_path, COUNTERS, streams(COUNTERS, run))
    error, share = timing_error(COUNTERS, batch, RUN.truth[::3], after=25)
    assert (error < 18, share > 0.99, named(statuses)) == (True, True, [2])
    assert ("wanders" in statuses[2].cause, statuses[2].restarts) == (True, 0)


@pytest.mark.parametrize("station", [0, 2])
def test_a_gps_clock_that_drifts_among_four_is_named_and_spoils_no_track(tmp_path, station):
    run = late_by(RUN, station, lambda seconds: 1e-7 * np.maximum(seconds - 12, 0))
    batch, statuses = read(tmp_path, GPS, [*streams(GPS, run)[:4], b""])
    assert (named(statuses[:4]), "treated as a counter" in statuses[station].cause) == (
        [station],
        True,
    )
    confirmed, median, wrong = scored(GPS, batch)
    assert (confirmed > 0.7, median < 40, wrong) == (True, True, 0)


def test_a_gps_clock_that_has_recovered_needs_no_ads_b_again(tmp_path):
    run = late_by(LONG_RUN, 1, lambda t: 1e-7 * (t - 10) * ((t > 10) & (t < 35)))
    correlator = Correlator(GPS)
    for station, stream in enumerate(streams(GPS, run)):
        correlator.feed(station, stream, last=True)
    correlator.start()
    lapsed = []
    for _ in range(75):
        correlator.release(correlator.time_ns + 2 * SECOND)
        lapsed.append(not correlator.timing.model.clocks.is_gps[1])
    assert (lapsed[2], lapsed[15], lapsed[-1]) == (False, True, False)
    assert named(receiver_statuses(correlator)) == []


@pytest.mark.parametrize("seconds", [-1, 1])
def test_a_gps_clock_that_is_a_second_off_is_named_and_used(tmp_path, seconds):
    batch, statuses = read(tmp_path, GPS, streams(GPS, late_by(RUN, 0, lambda _: seconds)))
    assert (named(statuses), f"is {seconds:+} s off" in statuses[0].cause) == ([0], True)
    error, share = timing_error(GPS, batch, RUN.truth[::3])
    assert (error < 17, share > 0.99) == (True, True)


@pytest.mark.parametrize("site", [GPS, COUNTERS], ids=["gps", "counters"])
def test_most_aircraft_may_be_spoofed_from_the_start(mlat, tmp_path, caplog, site):
    reports = tracked(mlat, tmp_path, site, streams(site, spoofed_share=0.85))
    addresses = np.unique(RUN.truth["address"])
    spoofed = addresses[is_among(addresses, 0.85) & (addresses % 3 > 0)]
    assert (len(spoofed), set(reports["address"][reports["adsb_disagrees"] > 0])) == (
        6,
        set(spoofed),
    )
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], RUN.truth, site)
    assert (len(rows) > 0.85 * len(RUN.truth), np.median(rows["horizontal"]) < 40) == (True, True)
    warnings = [own.message for own in caplog.records if own.levelname == "WARNING"]
    assert {own.split()[0] for own in warnings} == {"aircraft"}


def test_counters_that_a_lone_liar_has_set_are_set_right_by_those_that_follow(tmp_path):
    truth, batch = RUN.truth.copy(), RUN.transmissions
    is_liar = truth["address"] == 0x400001
    truth["position"][is_liar, 0] += 3000
    kept = is_liar | (truth["time_ns"] > START_NS + 12 * SECOND)
    run = Simulation(batch.take(kept), truth[kept], None)
    batch = read(tmp_path, COUNTERS, streams(COUNTERS, run))[0]
    error, share = timing_error(COUNTERS, batch, RUN.truth[::3], after=22)
    assert (error < 17, share > 0.99) == (True, True)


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
    folder = saved(tmp_path / "raw", COUNTERS, [*COUNTED[:4], b""])
    write_site(tmp_path / "site.yaml", COUNTERS)
    said = mlat(
        "calibrate", folder, "--site", tmp_path / "site.yaml", "--output", tmp_path / "n.yaml"
    )
    found = read_site(tmp_path / "n.yaml").station_positions
    assert found == pytest.approx(COUNTERS.station_positions, abs=1e-3)
    assert (said.count("not moved"), "was not seen" in said.splitlines()[4]) == (4, True)


def test_what_is_uncertain_about_a_station_widens_the_ellipses():
    rows, batch = np.zeros(5, CORRECTION), RUN.transmissions
    rows["variance"][:2] = 100.0**2
    sure, unsure = (
        np.median(Tracker(GPS).update(own).reports["position_covariance"][:, 0, 0])
        for own in (batch, batch.corrected_by(rows))
    )
    assert unsure > 2 * sure


def test_corrections_that_are_no_numbers_are_ignored():
    rows, batch = np.zeros(5, CORRECTION), RUN.transmissions
    rows["variance"][:3], rows["move"][3:] = (np.nan, -1e9, 1e300), [[np.inf], [np.nan]]
    plain, given = (Tracker(GPS).update(own).reports for own in (batch, batch.corrected_by(rows)))
    assert plain["position"] == pytest.approx(given["position"])


def test_corrections_stay_with_their_receptions():
    rows = np.zeros(5, CORRECTION)
    rows["variance"] = np.arange(5)
    batch = RUN.transmissions.between(0, 9).corrected_by(rows)
    parts = batch.take(np.array([7, 2])), batch.keep_receptions(batch.station != 2), batch.checked()
    whole = Transmissions.join([*parts, batch._replace(time_ns=batch.time_ns + 1)])
    assert whole.corrections["variance"].tolist() == whole.station.tolist()
    mixed = Transmissions.join([RUN.transmissions.between(0, 1), batch])
    assert mixed.corrections["variance"].tolist() == [0] * 5 + batch.station.tolist()


def test_users_can_simulate_the_faults_of_receivers(mlat, tmp_path, caplog):
    write_site(tmp_path / "wide.yaml", GPS)
    ids = GPS.station_ids
    (tmp_path / "faults.yaml").write_text(
        f"station_simulator:\n  ros__parameters:\n    aircraft: 12\n    parked: 0\n"
        f"    blocked_share: 0.0\n    faults: ['{ids[0]} missurveyed=800 0', '{ids[1]} rate 0']\n"
    )
    words = "--site", tmp_path / "wide.yaml", "--params", tmp_path / "faults.yaml", "--duration", 30
    assert "has GPS" in mlat("simulate", "--beast", *words, "--output", tmp_path / "a", status=1)
    mlat("simulate", "--beast", "12mhz", *words, "--output", folder := tmp_path / "b")
    mlat("track", folder, "--site", folder / "site.yaml", "--output", folder / "t.csv")
    assert f"{ids[0]}: it stands about" in caplog.text
    assert f"{ids[1]}: its counter runs at 20 MHz" in caplog.text
    rows = match(read_tracks(folder / "t.csv"), read_truth(folder / "truth.csv", GPS), GPS)
    assert np.median(rows["horizontal"]) < 40
