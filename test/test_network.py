"""A network of receivers outlives the faults of any one."""

import dataclasses

import numpy as np
import pytest

from helpers import AIRPORT, SECOND, hear, site_of
from mlat_ros import (
    SimulatorSettings,
    Tracker,
    TrackState,
    Transmissions,
    read_tracks,
    read_truth,
    simulate,
    write_site,
)
from mlat_ros.base.data import CORRECTION
from mlat_ros.evaluation.errors import match
from mlat_ros.formats import mode_s_encoding
from mlat_ros.receivers.captures import front_ns
from mlat_ros.receivers.correlator import Correlator
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.simulation.receivers import as_receivers, is_among
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.site.geodesy import Origin
from network_helpers import (
    COUNTERS,
    GPS,
    LONG_RUN,
    RUN,
    START_NS,
    late_by,
    listed_off,
    named,
    scored,
    sky,
    streams,
)
from receiver_helpers import (
    PLACES,
    changed,
    joined,
    read,
    restamped,
    sent_from,
    split,
    timing_error,
    tracked,
)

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


@pytest.mark.parametrize("first", [0x400001, 0x410001, 0x420001])
def test_counters_are_not_set_by_false_positions_alone(tmp_path, first):
    contents = streams(COUNTERS, sky(GPS, 60, 20, first=first, spread=3e4), spoofed_share=1.0)
    batch, statuses = read(tmp_path, COUNTERS, contents)
    assert (batch.size, any("may be spoofed" in own.cause for own in statuses)) == (0, True)


@pytest.mark.parametrize("first", [0x400001, 0x410001, 0x420001])
def test_false_positions_alone_change_no_gps_clock(tmp_path, first):
    run = sky(GPS, 60, 20, first=first, spread=3e4)
    batch, statuses = read(tmp_path, GPS, [*streams(GPS, run, spoofed_share=1.0)[:3], b"", b""])
    assert (named(statuses[:3]), batch.corrections) == ([], None)
    assert timing_error(GPS, batch, run.truth[::7])[0] < 17


@pytest.mark.parametrize(("true", "listed"), [(GPS, "12mhz"), (COUNTERS, "gps")])
def test_a_wrong_kind_of_clock_in_the_site_is_the_only_advice(mlat, tmp_path, caplog, true, listed):
    site = dataclasses.replace(true, station_clocks=true.station_clocks | {"S1": listed})
    tracked(mlat, tmp_path, site, streams(true))
    warnings = [own.message for own in caplog.records if own.levelname == "WARNING"]
    kind = true.station_clocks["S1"]
    assert warnings == [f"receiver S1: its times look like '{kind}', but its 'clock' is '{listed}'"]


def test_a_clock_of_the_wrong_kind_is_not_the_time_base(tmp_path):
    site = dataclasses.replace(COUNTERS, station_clocks=COUNTERS.station_clocks | {"S0": "gps"})
    first, *others = streams(COUNTERS)
    with_it, without = (read(tmp_path, site, [own, *others])[0] for own in (first, b""))
    assert abs(with_it.time_ns[-1] - without.time_ns[-1]) < SECOND / 1000


@pytest.mark.parametrize(("true", "listed"), [(GPS, COUNTERS), (COUNTERS, GPS)])
def test_a_wrong_kind_of_clock_for_all_receivers_is_named(tmp_path, true, listed):
    statuses = read(tmp_path, listed, streams(true))[1]
    assert all("but its 'clock' is" in own.cause for own in statuses)


def test_a_silent_gps_receiver_is_nobodys_peer(tmp_path):
    statuses = read(tmp_path, GPS, changed(streams(GPS), 1, lambda own: joined(split(own)[:99])))[1]
    assert [len(own.peers) for own in statuses] == [3, 0, 3, 3, 3]


def test_a_track_goes_on_when_its_pressure_altitudes_become_heights():
    site = site_of(np.array(PLACES[:4]) * (0.5, 0.5, 1), timing_sigma_ns=70.0, origin=GPS.origin)
    batch, truth, _ = sky(site, 8, spread=6e4)
    is_early = batch.time_ns < START_NS + 2 * SECOND
    batch = batch._replace(
        altitude=np.where(is_early, np.nan, batch.altitude),
        pressure_altitude=np.where(is_early, batch.altitude - 600, np.nan),
    )
    missed = (batch.station == batch.owners % 4) & ~is_early[batch.owners]
    reports = Tracker(site).update(batch.keep_receptions(~missed)).reports
    assert (len(set(reports["track_id"])), (reports["transmission"] >= 0).sum()) == (12, len(truth))


def test_a_new_gap_between_the_altitudes_makes_no_height_jump():
    place, sent = np.array([0, 0, 9e3]), []
    for seconds in np.arange(0, 50, 0.5).tolist():
        sent.append((seconds, place, mode_s_encoding.position(1, 47.0, 8.0, 9e3, 0, False)))
        sent.append(
            (seconds + 0.2, place, mode_s_encoding.altitude_gap(1, 60 + 300 * (seconds > 8)))
        )
    correlator = Correlator(GPS)
    for station, stream in enumerate(sent_from(GPS, *sent)):
        correlator.feed(station, stream, last=True)
    correlator.start()
    parts = [correlator.release(correlator.time_ns + 2 * SECOND) for _ in range(25)]
    heights = Transmissions.join([own.transmissions for own in parts[2:]]).altitude
    assert (np.abs(np.diff(heights)).max() < 25, round(heights[-1] - heights[0], -2)) == (True, 300)


@pytest.mark.parametrize("seed", range(4))
def test_blocked_paths_at_an_airport_do_not_pass_for_spoofing(tmp_path, seed):
    site = as_receivers(dataclasses.replace(AIRPORT, origin=GPS.origin), "12mhz")
    run = simulate(site, SimulatorSettings(seed=seed, duration=40, blocked_share=0.5))
    batch, statuses = read(tmp_path, site, streams(site, run))
    assert (batch.size > 0, any("spoofed" in own.cause for own in statuses)) == (True, False)


def test_counters_with_no_ads_b_are_not_said_to_look_like_gps(tmp_path):
    sent = [
        (seconds / 9, np.array([0, 0, 9e3]), mode_s_encoding.all_call(1)) for seconds in range(300)
    ]
    causes = {own.cause for own in read(tmp_path, COUNTERS, sent_from(COUNTERS, *sent))[1]}
    assert causes == {"it shares no ADS-B aircraft with another receiver"}


def test_a_fault_that_is_allowed_for_does_not_hide_a_silence(tmp_path):
    contents = streams(GPS, late_by(RUN, 1, lambda _: 3e-6))
    contents = changed(contents, 1, lambda own: joined(split(own)[:600]))
    assert "has sent no frame" in read(tmp_path, GPS, contents)[1][1].cause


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
