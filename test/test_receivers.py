"""From the bytes of Mode S receivers to transmissions on one clock, and on to tracks."""

import dataclasses
import gzip
from collections import Counter

import numpy as np
import pytest

from helpers import SECOND
from mlat_ros import InputError, TrackState, read_site, read_tracks, read_truth
from mlat_ros.base.times import DAY_NS
from mlat_ros.evaluation.errors import match
from mlat_ros.formats import beast, mode_s, mode_s_encoding
from mlat_ros.receivers.correlator import MOST_PENDING, Correlator
from mlat_ros.receivers.status import receiver_statuses
from receiver_helpers import (
    LIAR,
    QUIET,
    heard_by_all,
    joined,
    read,
    region,
    restamped,
    split,
    streams,
    timing_error,
    tracked,
    traffic,
    with_second,
)

GPS, COUNTERS = region(), region("12mhz")
CLEAN, COUNTED, TRUTH = streams(GPS), streams(COUNTERS), traffic(GPS)[1]


def same(one, other):
    return all(np.array_equal(a, b, equal_nan=True) for a, b in zip(one, other, strict=True))


def test_published_frames_have_the_parity_that_we_compute():
    assert beast.parity(bytes.fromhex("8D4840D6202CC371C32CE0")) == 0x576098
    assert (
        mode_s_encoding.identification(0x4840D6, "KLM1023").hex() == "8d4840d6202cc371c32ce0576098"
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_library_decodes_what_the_simulator_sends(seed):
    random = np.random.default_rng(seed)
    for place in random.uniform((-80, -180), (80, 180), (30, 2)).tolist():
        metres, squawk = random.uniform(1, 12e3), f"{random.integers(1, 4096):04o}"
        even, odd = (mode_s_encoding.position(7, *place, metres, n).hex() for n in range(2))
        assert mode_s.position_of_pair(even, odd) == pytest.approx(place, abs=3e-4)
        surface = mode_s_encoding.position(7, *place, np.nan, 1).hex()
        assert mode_s.position_near(surface, tuple(place)) == pytest.approx(place, abs=1e-4)
        feet = mode_s.content(mode_s_encoding.altitude_reply(7, metres).hex())["altitude"]
        assert feet * 0.3048 == pytest.approx(metres, abs=4)
        assert mode_s.content(mode_s_encoding.identity_reply(7, squawk).hex())["squawk"] == squawk


@pytest.mark.parametrize("clocks", ["gps", "12mhz", "mixed"])
@pytest.mark.parametrize("stated", [True, False])
def test_every_kind_of_clock_is_told_and_synchronised(tmp_path, clocks, stated):
    site = region(clocks)
    given = site if stated else dataclasses.replace(site, station_clocks={})
    batch, statuses = read(tmp_path, given, streams(site))
    assert [own.clock for own in statuses] == list(site.station_clocks.values())
    assert not any(own.cause for own in statuses)
    error, share = timing_error(site, batch, TRUTH)
    assert (error < 17, share > 0.99) == (True, True)


def as_text(stream):
    return b"".join(b"@%012X%s;\r\n" % (s, data.hex().encode()) for _, s, data in split(stream))


def among(extra):
    return lambda stream: b"".join(beast.encode(*own) + extra(*own) for own in split(stream))


def rebroadcast(kind, stamp, _):
    body = bytes.fromhex("92ABCDEF58C382D690C8AC")
    return beast.encode(beast.LONG, stamp + 9, body + beast.parity(body).to_bytes(3, "big"))


HARMLESS = {
    "AVR text": as_text,
    "gzip": gzip.compress,
    "a bad escape": among(lambda *_: b"\x1a\x33\x01\x1a\x07"),
    "garbage": among(lambda *_: b"HTTP/1.1 400\r\n"),
    "results fed back": among(lambda k, _, data: beast.encode(k, 0xFF004D4C4154, data)),
    "Mode A/C and heartbeats": among(
        lambda _, s, __: beast.encode(beast.MODE_AC, s * (s & 1), b"\0\0")
    ),
    "rebroadcasts": among(rebroadcast),
    "every frame twice": among(beast.encode),
    "corrupt frames": among(lambda k, s, data: beast.encode(k, s, data[:2] + b"\x99" + data[3:])),
    "a cut-off end": lambda stream: stream + stream[:9],
}


@pytest.mark.parametrize("name", HARMLESS)
def test_what_receivers_really_send_gives_the_same_transmissions(tmp_path, name):
    clean = read(tmp_path / "clean", GPS, CLEAN)[0]
    assert same(read(tmp_path / "real", GPS, list(map(HARMLESS[name], CLEAN)))[0], clean)


@pytest.mark.parametrize("encoding", [bytes, as_text])
def test_a_read_may_end_anywhere(encoding):
    stream = joined([[beast.LONG, 0x1A1A1A + n, bytes([0x1A, n] * 7)] for n in range(20, 30)])
    whole = beast.Unframer(Counter()).frames(stream)
    assert len(whole) == 10
    for size in (1, 2, 3, 7, 23):
        unframer, data = beast.Unframer(problems := Counter()), encoding(stream)
        parts = [unframer.frames(data[at : at + size]) for at in range(0, len(data), size)]
        assert (np.concatenate(parts).tolist(), problems.total()) == (whole.tolist(), 0)


@pytest.mark.parametrize(
    "change",
    [
        lambda stamp, done, _: stamp - 10**11 * (done > 0.3),
        lambda stamp, done, _: stamp + 600 * (done > 0.3),
        lambda stamp, done, _: stamp + 12_000_000 * (done > 0.3),
    ],
    ids=["a restart", "a step of 50 µs", "a step of a second"],
)
def test_a_counter_that_jumps_is_synchronised_again(tmp_path, change):
    batch, statuses = read(tmp_path, COUNTERS, with_second(COUNTED, restamped(change)))
    error, share = timing_error(COUNTERS, batch, TRUTH, after=25)
    assert (error < 17, share > 0.99, statuses[1].restarts > 0) == (True, True, True)


@pytest.mark.parametrize(
    ("change", "cause"),
    [(lambda stamp, _, n: stamp + 10**12 * (n % 2), "jump to and fro"), (lambda *_: 0, "no times")],
)
def test_a_useless_receiver_is_named_and_disturbs_no_other(tmp_path, change, cause):
    batch, statuses = read(tmp_path, COUNTERS, with_second(COUNTED, restamped(change)))
    assert [cause in own.cause for own in statuses] == [False, True, False, False, False]
    error, share = timing_error(COUNTERS, batch, TRUTH)
    assert (error < 17, share > 0.79) == (True, True)


def test_midnight_is_crossed_though_a_stamp_from_before_it_comes_after(tmp_path):
    start_ns = DAY_NS - 20 * SECOND + 10**6
    own = split((contents := streams(GPS, start_ns=start_ns))[1])
    first = next(n for n, frame in enumerate(own) if frame[1] >> 30 == 0)
    own[first - 1], own[first] = own[first], own[first - 1]
    batch = read(tmp_path, GPS, with_second(contents, lambda _: joined(own)), 3 * DAY_NS)[0]
    truth = traffic(GPS, start_ns=start_ns + 3 * DAY_NS)[1]
    assert timing_error(GPS, batch, truth)[1] == 1


def test_surface_positions_are_read_across_the_greenwich_meridian():
    frame = mode_s_encoding.position(7, 51.5, -0.004, np.nan, 0).hex()
    assert mode_s.position_near(frame, (51.5, 0.01)) == pytest.approx((51.5, -0.004), abs=1e-4)


def test_an_address_from_the_parity_must_have_been_verified_in_the_last_minute(tmp_path):
    reply = mode_s_encoding.altitude_reply(9, 900)
    timed = [
        (1, reply),
        (2, mode_s_encoding.all_call(7)),
        (30, mode_s_encoding.all_call(9)),
        (40, reply),
    ]
    timed += [(70, mode_s_encoding.all_call(7)), (100, reply)]
    batch = read(tmp_path, GPS, heard_by_all(GPS, *((t * SECOND, f) for t, f in timed)))[0]
    assert (batch.time_ns // SECOND).tolist() == [2, 30, 40, 70]


def test_identical_frames_close_together_stay_apart(tmp_path):
    timed = [(SECOND + n * 136_000, mode_s_encoding.all_call(9)) for n in range(3)]
    batch = read(tmp_path, GPS, heard_by_all(GPS, *timed))[0]
    assert batch.tdoa * 1e9 == pytest.approx(np.tile(np.arange(5) * 1000, 3))


@pytest.mark.parametrize("seed", range(6))
def test_damaged_streams_never_raise_or_invent_aircraft(tmp_path, seed):
    random, site, contents = np.random.default_rng(seed), (GPS, COUNTERS)[seed % 2], []
    for stream in (CLEAN, COUNTED)[seed % 2]:
        data = np.frombuffer(as_text(stream) if seed > 3 else stream, np.uint8).copy()
        count = len(data) // (30 if seed in (2, 3) else 300)
        data[random.integers(len(data), size=count)] = random.choice(
            [26, 26, 0, 255, 51, 59, 65], count
        )
        contents.append(random.bytes(500) + data.tobytes())
    batch = read(
        tmp_path, dataclasses.replace(site, station_clocks={}) if seed < 2 else site, contents
    )[0]
    assert set(batch.address) == set(TRUTH["address"])


def test_streams_too_busy_for_one_step_lose_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr("mlat_ros.receivers.correlator.MOST_PENDING", 300)
    monkeypatch.setattr("mlat_ros.receivers.captures._CHUNK", 500)
    batch, statuses = read(tmp_path, GPS, CLEAN)
    assert (len(batch.station), [own.problems for own in statuses]) == (5 * len(TRUTH), [{}] * 5)


def test_a_flood_of_frames_takes_bounded_memory():
    correlator, burst = (
        Correlator(GPS),
        beast.encode(beast.SHORT, 5 << 30, mode_s_encoding.all_call(9)) * 30_000,
    )
    for _ in range(5):
        correlator.feed(0, burst)
    own = correlator.receivers[0]
    assert (len(own.pending), own.stream.problems["overflow"]) == (MOST_PENDING, 90_000)
    assert "sends too much" in receiver_statuses(correlator)[0].cause


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_an_aircraft_that_lies_is_flagged_and_tracked_where_it_is(mlat, tmp_path, flags):
    reports = tracked(mlat, tmp_path, COUNTERS, streams(COUNTERS, lie=800), *flags)
    assert set(reports["address"][reports["adsb_disagrees"] > 0]) == {LIAR}
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], TRUTH, COUNTERS)
    assert len(rows) > 0.75 * len(TRUTH)
    assert np.percentile(rows["horizontal"], 95) < 60
    last = {own["address"]: (own["callsign"], own["squawk"]) for own in reports}
    assert (last[LIAR], last[QUIET]) == ((b"SIM1", b"1001"), (b"SIM2", b"1002"))


def test_a_sixth_of_one_receivers_stamps_may_jitter(mlat, tmp_path):
    jitter = restamped(lambda stamp, _, n: stamp + (n % 6 == 0) * (n * 37 % 200 - 100))
    reports = tracked(mlat, tmp_path, COUNTERS, with_second(COUNTED, jitter))
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], TRUTH, COUNTERS)
    assert (len(rows) > 0.75 * len(TRUTH), rows["horizontal"].max() < 150) == (True, True)


def test_three_receivers_confirm_a_place_that_has_no_mirror_image(mlat, tmp_path):
    reports = tracked(mlat, tmp_path, GPS, [b"", *CLEAN[1:4], b""])
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], TRUTH, GPS)
    assert (len(rows) > 0.8 * len(TRUTH), rows["horizontal"].max() < 150) == (True, True)


@pytest.mark.parametrize(("clocks", "limit"), [("gps", 2), ("mixed", 12)])
def test_a_simulated_airport_is_tracked_from_its_streams(mlat, tmp_path, clocks, limit):
    mlat("simulate", "--beast", clocks, "--duration", 60, "--output", tmp_path)
    site = read_site(tmp_path / "site.yaml")
    mlat("track", tmp_path, "--site", tmp_path / "site.yaml", "--output", tmp_path / "t.csv")
    truth, reports = read_truth(tmp_path / "truth.csv", site), read_tracks(tmp_path / "t.csv")
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], truth, site)
    assert len(rows) > 0.6 * len(truth)
    assert np.median(rows["horizontal"]) < limit


def test_bad_folders_and_dates_get_clear_messages(mlat, tmp_path):
    with pytest.raises(InputError, match="no stream holds a timed Mode S frame"):
        read(tmp_path, GPS, [b"hello"] * 5)
    words = ("track", tmp_path, "--output", tmp_path / "t.csv")
    assert "YYYY-MM-DD" in mlat(*words, "--date", "19.12.2026", status=1)
    assert "named after a station" in mlat(*words, status=1)


def test_a_site_is_made_from_a_station_list_alone(mlat, tmp_path, caplog):
    rows = ["id;latitude;longitude;height;clock;beast", "a;47,0;8,0;400;GPS;127.0.0.1:30005"]
    rows += ["b;47,5;8,1;500;12 MHz;", "c;47,1;8,9;450;;[::1]:30005"]
    (tmp_path / "list.csv").write_text("\n".join(rows))
    words = ("site", "--stations", tmp_path / "list.csv", "--output", tmp_path / "site.yaml")
    mlat(*words)
    site = read_site(tmp_path / "site.yaml")
    assert (site.wide_area, site.station_clocks) == (True, {"a": "gps", "b": "12mhz"})
    assert site.station_feeds == {"a": "127.0.0.1:30005", "c": "[::1]:30005"}
    (tmp_path / "list.csv").write_text("\n".join(rows).replace(":30005", "", 1))
    mlat(*words)  # The first release ignored this column, so a bad cell in it may only warn.
    assert "line 2, column beast: '127.0.0.1' is not host:port" in caplog.text
    assert read_site(tmp_path / "site.yaml").station_feeds == {"c": "[::1]:30005"}
