"""The rules by which detections and transponders become one track for each thing."""

import dataclasses

import numpy as np
import pytest
from fusion_helpers import (
    ADDRESS,
    GNSS,
    LIDAR,
    RADAR,
    SITE,
    WATCHER,
    during,
    fused,
    gaps,
    heard,
    line,
    pipeline,
    seconds_of,
    seen,
    tracks,
)

from helpers import EPOCH, SECOND, hear, merged, straight, track
from mlat_ros import Tracker, TrackState
from mlat_ros.base.data import NAMELESS, REPLY
from mlat_ros.pipeline import Pipeline
from mlat_ros.tracking.fusion.table import FIRST_TRACK_ID

ANTENNA, MIDDLE = line(), line(100 + 50j - 14 * np.exp(1j * np.arctan2(3, 8)))
STILL, FIRST = line(velocity=0), (NAMELESS, FIRST_TRACK_ID)
ESTIMATE = ["time_ns", "track_id", "position", "velocity", "position_covariance", "state"]


def test_a_coarse_sensor_leaves_a_fine_track_as_it_was():
    batch = heard(ANTENNA, (0, 40))
    reports = fused([seen(MIDDLE, 0, 39, length=35)], [batch])
    assert np.array_equal(reports[ESTIMATE], Tracker(SITE).update(batch).reports[ESTIMATE])
    assert reports[["sources", "length"]][-1].tolist() == (b"mlat smr", 35)


@pytest.mark.parametrize("silence", [8, 45])
def test_a_radar_carries_a_silent_transponder_and_hands_it_back(silence):
    end = 30 + silence
    reports = fused([seen(MIDDLE, 0, end + 9)], [heard(ANTENNA, (0, 30), (end, end + 10))])
    assert tracks(reports) == {(ADDRESS, 1)}
    assert set(reports["state"][2:]) <= {TrackState.CONFIRMED, TrackState.COASTING}
    carried = during(reports, 32, end)
    assert (len(carried), set(carried["sources"])) == (silence - 2, {b"smr"})
    assert np.median(gaps(carried, ANTENNA)) < 5
    assert not len(during(reports, 32, end, TrackState.COASTING))
    assert gaps(during(reports, end + 0.2, end + 10), ANTENNA).max() < 3
    assert (reports["sources"][-1], gaps(reports, ANTENNA)[-1] < 3) == (b"mlat smr", True)


def test_the_offset_turns_with_a_carried_body():
    def circle(radius):
        return lambda seconds: np.exp(1j * seconds / 12) * radius

    reports = fused([seen(circle(100 - 20j), 0, 70)], [heard(circle(100), (0, 35))])
    assert np.median(gaps(during(reports, 60, 70), circle(100))) < 9


def test_a_radar_carries_a_track_through_a_shadow():
    delays = np.zeros((80, 8))
    delays[50:70, :6] = np.random.default_rng(0).uniform(40, 200, (20, 6))
    batch = heard(ANTENNA, (0, 40), delays=delays)
    alone = during(Tracker(SITE).update(batch).reports, 27, 35)
    carried = during(fused([seen(MIDDLE, 0, 40)], [batch]), 27, 35)
    assert (len(alone) < 8, len(carried) >= 15, gaps(carried, ANTENNA).max() < 15) == (True,) * 3


def test_a_carried_track_coasts_and_ends_when_nothing_sees_it():
    reports = fused([seen(MIDDLE, 0, 50)], [heard(ANTENNA, (0, 20))], until=90)
    assert len(during(reports, 52, 65, TrackState.COASTING)) == 13
    assert seconds_of(reports[reports["state"] == TrackState.ENDED]).tolist() == [66]


@pytest.mark.parametrize("sensor", [RADAR, LIDAR])
def test_a_thing_that_moves_gets_a_nameless_track_until_it_is_out_of_sight(sensor):
    reports = fused([seen(ANTENNA, 0, 20, sensor)], until=60)
    assert (tracks(reports), seconds_of(reports)[0] < 6) == ({FIRST}, True)
    assert np.median(gaps(during(reports, 0, 20), ANTENNA)) < 1.3 * SITE.sensors[sensor].sigma
    assert reports[["state", "on_ground"]][-1].tolist() == (TrackState.ENDED, 1)
    assert seconds_of(reports)[-1] < (31, 23)[sensor]


def test_a_sensor_that_may_start_no_track_still_carries_one():
    others = seen(line(500j), 0, 40, WATCHER)
    reports = fused([seen(MIDDLE, 0, 40, WATCHER), others], [heard(ANTENNA, (0, 20))])
    assert (tracks(reports), len(during(reports, 30, 40))) == ({(ADDRESS, 1)}, 10)


def test_what_never_moves_is_never_confirmed():
    rows = np.concatenate([seen(line(300 * n, 0), 0, 200, seed=n) for n in range(20)])
    assert not len(fused([rows[np.random.default_rng(0).random(len(rows)) < 0.7]]))


def test_one_stray_plot_confirms_no_clutter():
    rows = seen(STILL, 0, 40, noise=0.7)
    rows["position"][30, 0] += 17
    assert not len(fused([np.delete(rows, 29)]))


def test_a_stray_plot_that_leads_to_clutter_confirms_nothing():
    for seed in range(20):
        rows = seen(STILL, 0, 12, seed=seed)
        rows["position"][0, 0] -= 45
        assert not len(fused([np.delete(rows, 1)])), seed


def test_a_thing_that_has_moved_and_stops_keeps_its_track():
    def braking(seconds):
        return 80 * (1 - np.exp(-seconds / 10)) + 0j

    rows = seen(braking, 0, 200)
    reports = fused([np.delete(rows, range(100, 112))])
    assert (tracks(reports), len(during(reports, 150, 200))) == ({FIRST}, 50)


def test_a_nameless_track_that_begins_to_transmit_keeps_its_id():
    reports = fused([seen(MIDDLE, 0, 40)], [heard(ANTENNA, (20, 40))])
    assert tracks(reports) == {FIRST, (ADDRESS, FIRST_TRACK_ID)}
    assert set(reports["state"]) <= {TrackState.CONFIRMED, TrackState.COASTING}
    assert set(reports["address"][seconds_of(reports) > 20.15]) == {ADDRESS}


def test_of_two_nameless_tracks_the_one_that_moves_with_a_transponder_is_its_own():
    crossing = line(ANTENNA(20) + 15 + 10j - 20 * (-3 + 8j), -3 + 8j)
    reports = fused(
        [seen(MIDDLE, 0, 40), seen(crossing, 0, 40, seed=1)], [heard(ANTENNA, (20, 40))]
    )
    late = during(reports, 28, 40)
    nameless = late[late["address"] == NAMELESS]
    assert (len(nameless), gaps(nameless, crossing).max() < 12) == (12, True)
    assert late["sources"][late["address"] == ADDRESS][-1] == b"mlat smr"


@pytest.mark.parametrize(("length", "targets"), [(40, 1), (14, 2)])
def test_the_tail_of_an_aircraft_is_no_second_track(length, targets):
    """Within the body it starts nothing, and just beyond, it is not confirmed."""
    tail, own = line(MIDDLE(0) - 19 - 7j), pipeline()
    plots = seen(MIDDLE, 0, 60, noise=0.2, length=length), seen(tail, 10, 60, noise=0.2, seed=1)
    assert tracks(fused(plots, [heard(ANTENNA, (0, 60))], own=own)) == {(ADDRESS, 1)}
    assert len(own.fusion._table) == targets


@pytest.mark.parametrize(("begins", "nameless"), [(40, set()), (0, {FIRST})])
def test_a_van_that_has_stopped_at_a_transponder_is_its_body_only_if_that_is_new(begins, nameless):
    def braking(end):
        return lambda seconds: end - 80 * np.exp(-seconds / 6) + 0j

    plots = seen(braking(0), 0, 60, noise=0.2), seen(braking(40j), 0, 60, noise=0.2, seed=1)
    parked = heard(line(14j, 0), (begins, 60))
    plots[0]["position"][:30, 1] -= np.maximum(90 - 4 * np.arange(30), 0)
    late = during(fused(plots, [parked]), 50, 60)
    assert len(tracks(late[late["address"] == NAMELESS])) == 1 + len(nameless)


@pytest.mark.parametrize(("gap", "is_named"), [(30, False), (60, True)])
def test_a_vehicle_that_is_missed_takes_no_track_from_its_convoy(gap, is_named):
    ahead, length = line(100 + gap + 50j, 8), 38 if is_named else 5
    plots = np.delete(seen(line(velocity=8), 0, 60, length=length), range(40, 43))
    batches = [heard(line(velocity=8), (0, 20))] * is_named
    reports = fused([plots, seen(ahead, 1, 60, seed=1, length=5)], batches)
    assert len(tracks(reports)) == len(tracks(during(reports, 50, 60))) == 2


def test_a_bias_that_is_not_proven_moves_no_nameless_track():
    van, own = line(2000 + 900j), pipeline()
    plots = seen(MIDDLE, 0, 60, noise=0.1), seen(van, 0, 60, noise=0.1, seed=1)
    reports = during(fused(plots, [heard(ANTENNA, (0, 60))], own=own), 30, 60)
    assert np.median(gaps(reports[reports["address"] == NAMELESS], van)) < 0.6


def test_a_stray_plot_does_not_steal_a_tracks_next_one():
    rows, stray = seen(ANTENNA, 0, 30, noise=0), seen(line(100 + 75j), 19, 20, noise=0)
    rows["position"][20, 1] += 14
    assert len(during(fused([rows, stray]), 19.5, 20.5)) == 1


def test_clutter_that_creeps_within_its_stated_noise_is_not_confirmed():
    def creeping(seconds):
        return 5.0 * np.clip((seconds - 300) / 5, 0, 1) + 0j

    assert not len(fused([seen(creeping, 0, 330, noise=0.05)]))


def test_a_detection_at_another_height_is_another_thing():
    drone = seen(ANTENNA, 0, 20, LIDAR)
    drone["position"][:, 2] = 200
    late = during(fused([drone], [heard(ANTENNA, (0, 20))]), 10, 20)
    assert set(late[["address", "on_ground"]].tolist()) == {(ADDRESS, 1), (NAMELESS, 0)}
    assert set(late["position"][late["address"] == NAMELESS, 2]) == {200}


def test_a_fine_source_improves_a_coarse_track():
    site = dataclasses.replace(SITE, timing_sigma_ns=100.0)
    truth = straight(np.arange(0, 40, 0.5), (100, 50, 4), (8, 3, 0), ADDRESS)
    own, batch = Pipeline(Tracker(site), lambda *_: None, fused=True), hear(site, truth)
    reports = fused([seen(ANTENNA, 0, 40, GNSS, address=ADDRESS)], [batch], own=own)
    both = (gaps(during(own, 10, 39), ANTENNA) for own in (reports, track(site, batch)))
    assert np.divide(*map(np.median, both)) < 0.3


def test_a_plot_is_not_that_of_an_aircraft_overhead():
    path = line(-1000, 40)
    reports = fused([seen(path, 0, 40)], [heard(path, (0, 40), z=900)])
    late = during(reports, 20, 40)
    assert set(late[["address", "sources"]].tolist()) == {(ADDRESS, b"mlat"), (NAMELESS, b"smr")}


def test_a_track_that_is_long_lost_takes_no_other_things_plots():
    other = seen(line(ANTENNA(34) + 60j - 34 * 8j, 8j), 34, 50)
    reports = fused([seen(MIDDLE, 0, 19), other], [heard(ANTENNA, (0, 19))])
    assert tracks(during(reports, 30, 50)) == {FIRST}


def test_the_sensors_own_numbers_keep_two_things_apart_that_meet():
    def bouncing(side):
        return lambda seconds: 6 * seconds + side * 1j * np.hypot(1.5 * (seconds - 30), 2)

    for seed in range(5):
        plots = [
            seen(bouncing(side), 0, 60, seed=seed + 9 * n, id=n) for n, side in enumerate((1, -1))
        ]
        reports = during(fused(plots), 0, 60)
        own = reports[reports["track_id"] == FIRST_TRACK_ID]["position"][[0, -1], 1]
        assert (len(tracks(reports)), own.prod() > 0) == (2, True), seed


def test_a_vehicle_that_says_who_it_is_is_tracked_though_it_stands():
    rows = [seen(STILL, 0, 10, GNSS, address=77), seen(STILL, 0, 10)]
    reports = fused(rows)
    assert (tracks(reports), reports["sources"][-1]) == ({(77, FIRST_TRACK_ID)}, b"smr gnss")
    assert gaps(reports, STILL)[5:].max() < 2


def test_a_nameless_track_takes_the_address_that_a_vehicle_states():
    reports = fused([seen(ANTENNA, 0, 20), seen(ANTENNA, 10, 20, GNSS, address=77)])
    assert tracks(reports) == {FIRST, (77, FIRST_TRACK_ID)}


def test_a_vehicle_whose_own_position_jumps_is_found_again():
    rows = seen(ANTENNA, 0, 30, GNSS, address=77)
    rows["position"][50:, 0] += 300
    late = during(fused([rows]), 13, 30)
    assert (len(late), tracks(late)) == (85, {(77, FIRST_TRACK_ID)})
    assert gaps(late, line(400 + 50j)).max() < 5


def test_a_position_far_from_its_addresss_track_is_counted_and_not_used():
    own = pipeline()
    rows = seen(line(900j), 5, 20, GNSS, address=ADDRESS)
    reports = fused([rows], [heard(ANTENNA, (0, 20))], own=own)
    assert (tracks(reports), gaps(reports, ANTENNA).max() < 9) == ({(ADDRESS, 1)}, True)
    assert "far from the track of their address" in own.sensors()[GNSS].cause


def circling(centre, speed, shift=0j, lead=0.0, behind=0.0):
    radius = 6 * speed
    return lambda seconds: (
        centre + shift + (radius - 1j * behind) * np.exp((seconds + lead) * 1j / 6)
    )


def test_a_sensors_bias_in_place_and_time_is_learned_and_removed():
    """Only a turn tells a bias from the offset of an antenna."""
    own, batches, plots = pipeline(), [], []
    for number in range(12):
        centre, speed = 600 * np.exp(0.52j * number), 3 + number
        batches.append(heard(circling(centre, speed), (0, 80), address=number + 1, seed=number))
        plots.append(seen(circling(centre, speed, 4 - 3j, -0.25, 8), 5, 80, seed=number))
    reports = fused([*plots, seen(line(4 - 5.5j, 10j), 60, 80, noise=0.2)], batches, own=own)
    east, north, lead, _ = own.sensors()[RADAR].bias
    assert (abs(complex(east, north) - (4 - 3j)) < 1.5, -0.45 < lead < -0.1) == (True, True)
    assert np.median(gaps(reports[reports["address"] == NAMELESS], line(0j, 10j))) < 2


def test_a_sensor_whose_bias_is_not_yet_known_joins_a_track():
    rows = [seen(ANTENNA, 0, 40, GNSS, address=77), seen(line(102 + 51j), 10, 40, LIDAR)]
    reports = fused(rows)
    assert (tracks(reports), reports["sources"][-1]) == ({(77, FIRST_TRACK_ID)}, b"lidar gnss")
    assert np.median(gaps(during(reports, 20, 40), ANTENNA)) < 1.9


def test_a_radar_does_not_spoil_a_lidars_track():
    rows = [seen(ANTENNA, 0, 40, LIDAR), seen(line(103 + 47j), 0, 40)]
    reports = during(fused(rows), 5, 40)
    assert (tracks(reports), gaps(reports, ANTENNA).max() < 1.5) == ({FIRST}, True)


@pytest.mark.parametrize(
    ("asked", "lie", "carried"), [(False, 0, 0), (True, 0, 20), (True, 500, 0)]
)
def test_adsb_is_fused_on_request_and_only_if_it_agrees(asked, lie, carried):
    claims = seen(line(100 + lie + 50j), 0, 40, period=0.5)
    replies = np.zeros(len(claims), REPLY)
    replies["time_ns"], replies["address"] = claims["time_ns"], ADDRESS
    replies["claimed"] = np.nan_to_num(claims["position"], nan=4)
    own = pipeline(fuse_adsb=asked)
    reports = fused([], [heard(ANTENNA, (0, 20))], 40, replies, own)
    assert (len(during(reports, 30, 40)), tracks(reports)) == (carried, {(ADDRESS, 1)})


def test_the_sizes_of_batches_change_nothing():
    batch = merged(heard(ANTENNA, (0, 20), (45, 60)), heard(line(700j), (3, 60), address=5))
    plots = [seen(MIDDLE, 0, 59), seen(line(-400), 9, 30, LIDAR), seen(line(700j), 0, 59, seed=3)]
    own, parts, rows = pipeline(), [], np.sort(np.concatenate(plots), order="time_ns")
    own.detect_recorded(np.array_split(rows, 50))
    for first in range(0, batch.size, 3):
        parts.append(own.track(batch.between(first, min(first + 3, batch.size))))
    whole, pieces = fused([rows], [batch]), np.concatenate([*parts, *own.finish()])
    assert np.array_equal(whole[[*ESTIMATE, "sources"]], pieces[[*ESTIMATE, "sources"]])
    assert (np.diff(whole["time_ns"]) >= 0).all()


@pytest.mark.parametrize(("sensor", "count", "half"), [(LIDAR, 5, 100), (RADAR, 100, 1000)])
def test_false_alarms_start_no_track_and_carry_none(sensor, count, half):
    rows = np.repeat(seen(STILL, 0, 40, sensor), count)
    rows["position"][:, :2] = np.random.default_rng(0).uniform(-half, half, (len(rows), 2))
    van = line(-80 - 60j, 4)
    reports = fused([rows, seen(van, 0, 40, sensor)], [heard(line(-80, 4), (0, 15))])
    late = during(reports, 16, 40)
    assert (tracks(reports), tracks(late)) == ({(ADDRESS, 1), FIRST}, {FIRST})
    assert gaps(late, van).max() < 5 * SITE.sensors[sensor].sigma


@pytest.mark.parametrize(("period", "count", "side"), [(4, 10, 1000), (1, 36, 500), (8, 1, 0)])
def test_slow_and_dense_scenes_are_tracked(period, count, side):
    paths = [line(side / 6 * complex(*divmod(n, 6)), 5 + 1j) for n in range(count)]
    rows = [seen(path, 0, 30 * period, period=period, seed=n) for n, path in enumerate(paths)]
    assert len(tracks(during(fused(rows), 20 * period, 30 * period))) == count


def test_the_claim_of_an_aircraft_that_has_no_track_names_nothing():
    replies, claims = np.zeros(40, REPLY), seen(ANTENNA, 10, 30, period=0.5)
    replies["time_ns"], replies["address"] = claims["time_ns"], ADDRESS
    replies["claimed"] = np.nan_to_num(claims["position"], nan=4)
    assert tracks(fused([seen(ANTENNA, 0, 30)], (), 0, replies, pipeline(fuse_adsb=True))) == {
        FIRST
    }


def test_a_vague_detection_keeps_no_other_from_starting_a_track():
    vague = seen(line(400j, 0), 0, 10, LIDAR, sigma=200)
    vague["time_ns"] -= 5_000_000
    assert tracks(fused([vague, seen(ANTENNA, 0, 10, LIDAR)])) == {FIRST}


def test_a_track_ends_once_though_its_sensor_lost_it_before_the_stations():
    plots = seen(MIDDLE, 0, 17, period=4)
    states = fused([plots], [heard(ANTENNA, (0, 22))], until=60)["state"].tolist()
    assert states.index(TrackState.ENDED) == len(states) - 1


@pytest.mark.parametrize("radar_sees_it", [False, True])
def test_a_parked_aircraft_that_begins_to_transmit_leaves_a_passing_van_alone(radar_sees_it):
    van = line(-100 + 75j, 10)
    plots = [seen(van, 0, 40), seen(STILL, 0, 40 * radar_sees_it, seed=3)]
    reports = fused(plots, [heard(STILL, (20, 40))])
    assert tracks(reports) == {FIRST, (ADDRESS, 1)}
    assert gaps(reports[reports["address"] == ADDRESS], STILL).max() < 5


def test_a_false_position_of_a_known_address_feeds_no_other_track():
    rows = [seen(line(900j), 0, 20), seen(line(900j), 10, 20, GNSS, address=ADDRESS)]
    reports = fused(rows, [heard(ANTENNA, (0, 20))])
    assert set(reports["sources"]) == {b"mlat", b"smr"}


@pytest.mark.parametrize("columns", [{}, {"address": 77}])
def test_a_source_at_100_hz_gives_one_track(columns):
    own = pipeline()
    reports = fused([seen(ANTENNA, 0, 10, LIDAR, period=0.01, **columns)], own=own)
    assert (len(tracks(reports)), own.sensors()[LIDAR].problems) == (1, {})


@pytest.mark.parametrize(("stating", "detected"), [(0, 5), (5, 0)])
def test_the_offset_of_a_vehicles_own_position_is_learned(stating, detected):
    middle = line(95 + 48j)
    rows = [seen(ANTENNA, stating, 30, GNSS, address=77), seen(middle, detected, 30, LIDAR)]
    late = during(fused(rows), 10, 30)
    assert (tracks(late), np.median(gaps(late, ANTENNA)) < 1) == ({(77, FIRST_TRACK_ID)}, True)


def test_current_has_every_track_once_and_a_reset_ends_them():
    sent, own = [], pipeline()
    own._send = lambda reports, *_: sent.append(reports)
    plots = [seen(MIDDLE, 0, 25), seen(line(500j), 0, 25)]
    fused(plots, [heard(ANTENNA, (0, 20)), heard(line(900j), (0, 25), address=5)], own=own)
    now = own.current(EPOCH + 25 * SECOND)
    expected = {(5, b"mlat"), (ADDRESS, b"smr"), (NAMELESS, b"smr")}
    assert (len(now), set(now[["address", "sources"]].tolist())) == (own.live_tracks, expected)
    assert (own.reset("asked"), tracks(sent[-1]), own.live_tracks) == (3, tracks(now), 0)


def test_a_track_predicted_past_the_datas_time_is_judged_by_the_data():
    fused([seen(ANTENNA, 0, 10, LIDAR)], own=(own := pipeline()))
    now = own.current(EPOCH + 11 * SECOND)
    assert now[["state", "sources"]].tolist() == [(TrackState.CONFIRMED, b"lidar")]
