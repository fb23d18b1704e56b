"""Bad input to the core: counted, never a NaN, and no harm to other tracks."""

import sys

import numpy as np
import pytest

from helpers import (
    EPOCH,
    SECOND,
    confirmed,
    errors,
    flight_in_a_room,
    hear,
    merged,
    ring,
    room,
    straight,
    track,
)
from mlat_ros import Tracker, TrackerSettings, TrackState, Transmissions
from mlat_ros.tracking.reorder import ReorderBuffer
from mlat_ros.tracking.settings import FILTERS

SITE = ring()
TRUTH = straight(np.arange(60) / 2)
GOOD = hear(SITE, TRUTH)
NUMBERS = ("position", "velocity", "position_covariance", "velocity_covariance", "heading")


def one(stations, tdoa, address=0x111111, second=5.25):
    time_ns = [EPOCH + int(second * SECOND)]
    return Transmissions.from_counts(time_ns, [address], [np.nan], [len(stations)], stations, tdoa)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (one([0, 1, 2], [0, np.nan, np.inf]), "not_finite"),
        (one([0, -1, 99], [0, 0, 0]), "unknown_station"),
        (one([0, 1, 1], [0, 0, 1e-7]), "repeated_station"),
        (one([0, 1, 2], [0, 1e-3, 0]), "impossible"),
        (one([0], [0]), "malformed"),
        (one([], []), "malformed"),
        (one([0, 1, 2], [0, 0, 0], address=1 << 24), "malformed"),
        (GOOD.between(9, 10), "repeated"),
    ],
)
def test_bad_input_is_counted_and_disturbs_nothing(bad, cause):
    tracker = Tracker(SITE)
    reports = tracker.update(merged(GOOD, bad)).reports
    assert tracker.problems()[cause] >= 1
    assert np.array_equal(
        reports[reports["address"] == 0xABC123]["position"], track(SITE, GOOD)["position"]
    )


@pytest.mark.parametrize("name", FILTERS)
@pytest.mark.parametrize("site", [SITE, room()], ids=["2-D", "3-D"])
def test_random_input_never_gives_a_nan(name, site):
    random, count = np.random.default_rng(7), 3000
    sizes = random.integers(0, 10, count)
    tdoa = random.normal(size=sizes.sum()) * site.extent / site.signal_speed / 4
    tdoa *= random.choice([1, 0, 1e300, np.nan], len(tdoa), p=[0.85, 0.11, 0.02, 0.02])
    gaps = random.choice([0, 1, 10**6, 10**8, 10**10, -(10**8)], count)
    altitudes = random.choice([np.nan, 1.0, -1e5, np.inf], count)
    stations = random.integers(-1, 9, len(tdoa))
    batch = Transmissions.from_counts(
        gaps.cumsum(), random.integers(0, 4, count), altitudes, sizes, stations, tdoa
    )
    reports = Tracker(site, TrackerSettings(filter=name)).update(batch).reports
    assert len(reports) > 10
    assert all(np.isfinite(reports[field]).all() for field in NUMBERS)
    assert np.linalg.eigvalsh(reports["position_covariance"]).min() > 0


@pytest.mark.parametrize("name", FILTERS)
def test_a_target_exactly_on_a_station_is_tracked(name):
    site = ring(antenna_height=20.0)
    truth = straight(np.arange(30) / 2, site.station_positions[0], (0, 0, 0))
    rows = errors(site, hear(site, truth, noise=0), truth, filter=name)
    assert len(rows) >= 29
    assert rows["horizontal"].max() < 3


@pytest.mark.parametrize("stamp", [0, 2**61])
def test_good_data_is_accepted_after_a_wild_stamp(stamp):
    tracker = Tracker(SITE)
    tracker.update(
        Transmissions.join([GOOD.between(0, 20), GOOD.between(20, 21)._replace(time_ns=[stamp])])
    )
    reports = tracker.update(GOOD.between(21, 60)).reports
    assert reports["position"][-30:] == pytest.approx(TRUTH["position"][-30:], abs=5)
    assert tracker.advance(EPOCH + 60 * SECOND)["state"][-1] == TrackState.ENDED


def test_a_flood_of_garbled_addresses_confirms_no_ghost_and_evicts_no_track():
    ghosts = straight(np.linspace(2, 29, 5000), address=np.arange(5000) + 1)
    newcomer = straight(np.arange(20, 58) / 2, (-500, 0, 4), address=0xF00000)
    tracker = Tracker(SITE, TrackerSettings(max_tracks=200))
    reports = tracker.update(merged(GOOD, hear(SITE, ghosts), hear(SITE, newcomer))).reports
    assert tracker.live_tracks == 200
    assert set(reports["address"][reports["state"] == TrackState.CONFIRMED]) == {0xABC123, 0xF00000}
    assert set(reports["track_id"][reports["address"] == 0xABC123]) == {1}


def test_a_table_full_of_real_tracks_refuses_a_new_one():
    tracker = Tracker(SITE, TrackerSettings(max_tracks=1))
    reports = tracker.update(merged(GOOD, hear(SITE, straight([3.2], address=5)))).reports
    assert (set(reports["address"]), tracker.problems()) == ({0xABC123}, {"track_limit": 1})


@pytest.mark.parametrize("interval", [0.5, 5.0])
@pytest.mark.parametrize("apart", [60, 1000])
def test_two_aircraft_with_one_address_are_flagged_and_never_averaged(interval, apart):
    other = straight(np.arange(0.2, 30, interval), (100, 50 - apart, 4), (0, 0, 0))
    reports = track(SITE, merged(GOOD, hear(SITE, other, seed=1)))
    first = straight((reports["time_ns"] - EPOCH) * 1e-9)["position"]
    gaps = [
        np.linalg.norm(reports["position"] - place, axis=1)
        for place in (first, other["position"][0])
    ]
    assert np.minimum(*gaps).max() < 10
    late = reports["time_ns"] > EPOCH + 12 * SECOND
    assert reports["duplicate_address"][late].all()
    assert all((gap[late] < 10).any() for gap in gaps)


def test_a_lost_station_and_a_silent_minute_are_survived():
    truth = straight(np.concatenate([np.arange(60), np.arange(180, 240)]) / 2)
    delays = np.zeros((120, 8))
    delays[30:, 0] = np.nan
    rows = errors(SITE, hear(SITE, truth, delays), truth)
    assert len(rows) == 120
    assert rows["horizontal"].max() < 6


def stamped(*seconds):
    return merged(*(one([0, 1], [0, 0], second=second) for second in seconds))


def feed(buffer, arrivals, until):
    """Push each (receive time, stamp), and return the stamps that come out."""
    out = []
    for tick in range(1, round(until * 20)):
        now_ns = tick * SECOND // 20
        buffer.push(stamped(*[stamp for at, stamp in arrivals if round(at * 20) == tick]), now_ns)
        out += ((buffer.pop(now_ns).time_ns - EPOCH) / SECOND).round(3).tolist()
    return out


def no_jump():
    pytest.fail("the buffer followed a jump back")


def test_the_window_puts_messages_back_in_order():
    arrivals = [(0.1, 0.1), (0.15, 0.05), (0.2, 0.2), (0.25, 0.15)]
    assert feed(ReorderBuffer(SECOND // 5, no_jump), arrivals, 1) == [0.05, 0.1, 0.15, 0.2]


@pytest.mark.parametrize(("wild", "cause"), [(1e8, "future"), (10, "future"), (-1.79e9, "late")])
def test_wild_stamps_are_dropped_and_counted(wild, cause):
    buffer, good = ReorderBuffer(SECOND // 10, no_jump), [(n / 4, n / 4) for n in range(1, 9)]
    out = feed(buffer, good + [(0.6, wild)] * 5, 3)
    assert (out, +buffer.problems) == ([stamp for _, stamp in good], {cause: 5})


@pytest.mark.parametrize(("before", "resets"), [(1e8, 1), (50, 1), (-50, 0), (-1.79e9, 0)])
def test_a_lasting_jump_is_followed_and_nothing_after_it_is_lost(before, resets):
    good, jumps = [(n / 4, n / 4) for n in range(1, 9)], []
    out = feed(ReorderBuffer(0, lambda: jumps.append(1)), [(0.05, before), *good], 3)
    assert (out[1:], len(jumps)) == ([stamp for _, stamp in good], resets)


def test_a_silence_is_no_jump():
    assert feed(ReorderBuffer(0, no_jump), [(0.1, 0.1), (20, 20)], 21) == [0.1, 20]


@pytest.mark.parametrize("name", ["m_ekf", "ekf"])
@pytest.mark.parametrize("end", [sys.maxsize, 10**30, float("inf")])
def test_time_may_pass_to_its_very_end(name, end):
    tracker = Tracker(SITE, TrackerSettings(filter=name))
    tracker.update(GOOD)
    assert len(tracker.current(end)) == 1
    assert tracker.advance(end)["state"][-1] == TrackState.ENDED
    assert not len(tracker.advance(-end))
    assert len(tracker.update(GOOD).reports) == GOOD.size


@pytest.mark.parametrize("stamp", [sys.maxsize, -sys.maxsize - 1])
def test_a_stamp_at_the_end_of_time_is_counted(stamp):
    tracker = Tracker(SITE)
    wild = GOOD.between(0, 1)._replace(time_ns=[stamp])
    reports = tracker.update(
        Transmissions.join([GOOD.between(0, 9), wild, GOOD.between(9, 60)])
    ).reports
    assert (len(reports), tracker.problems()) == (60, {"malformed": 1})


def test_ctrl_c_is_heard_in_the_middle_of_a_long_batch(monkeypatch):
    tracker = Tracker(SITE)
    run = tracker._loop

    def interrupted(*arguments):
        run(*arguments)
        raise KeyboardInterrupt

    monkeypatch.setattr(tracker, "_loop", interrupted)
    with pytest.raises(KeyboardInterrupt):
        tracker.update(hear(SITE, straight(np.arange(50_000) / 2, velocity=(0, 0, 0))))
    assert 0 < tracker.stations()[0].receptions < 50_000


@pytest.mark.parametrize("name", ["m_ekf", "ekf"])
def test_a_pair_fed_track_starts_with_its_own_weights(name):
    """Another aircraft, with its first two paths blocked, is heard before every pair."""
    site, truth, delays = flight_in_a_room(0.0, 60)
    other = straight(np.arange(60) / 300 - 1e-3, (1, -1, 1), (0, 0, 0), address=7)
    batch = merged(hear(site, truth, delays), hear(site, other, [3, 5, 0, 0, 0, 0, 0, 0]))
    reports, weights = Tracker(site, TrackerSettings(filter=name)).update(batch)
    first = reports["transmission"][reports["address"] == 0xABC123][0]
    assert weights[batch.bounds[first] : batch.bounds[first + 1]].min() > 0.9
    assert not weights[: batch.bounds[first]][
        np.repeat(batch.address, np.diff(batch.bounds))[: batch.bounds[first]] != 7
    ].any()


@pytest.mark.parametrize("gap", [1.7, 3, 5, 12])
@pytest.mark.parametrize("start", [3, 6.5, 9])
def test_after_a_gap_a_pair_fed_track_is_confirmed_only_where_it_is(start, gap):
    site, truth, delays = flight_in_a_room(np.array([0, 0, 0.9, 0, 0, 0, 0, 0]), 8000)
    since = (truth["time_ns"] - EPOCH) * 1e-9 - start
    rows = errors(site, hear(site, truth, delays).take((since < 0) | (since > gap)), truth)
    assert np.linalg.norm(confirmed(rows)["error"], axis=1).max() < 10 * site.range_sigma
    assert set(rows["state"][rows["age"] > start + gap + 3]) == {TrackState.CONFIRMED}


@pytest.mark.parametrize("flipped", [0x000100, 0x800001])
@pytest.mark.parametrize("stations", [3, 8])
@pytest.mark.parametrize("later", [0, 0.2], ids=["same instant", "in between"])
@pytest.mark.parametrize("first", [True, False], ids=["ghost first", "ghost second"])
def test_of_two_twins_only_one_is_confirmed(flipped, stations, later, first):
    truth = straight(np.arange(60) / 2 + later, address=0xABC123 ^ flipped)
    ghost = hear(SITE, truth, np.where(np.arange(8) * 3 % 8 < stations, 0, np.nan), seed=1)
    believed = set(
        confirmed(track(SITE, merged(ghost, GOOD) if first else merged(GOOD, ghost)))["address"]
    )
    assert len(believed) == 1
    assert believed == {0xABC123} or stations == 8


def test_aircraft_with_neighbouring_addresses_are_no_twins():
    other = hear(SITE, straight(np.arange(60) / 2, (100, 110, 4), address=0xABC122), seed=1)
    assert len(confirmed(track(SITE, merged(GOOD, other)))) == 2 * 59
