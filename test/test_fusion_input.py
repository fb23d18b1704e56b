"""Detections that are late, bad or too many, and the commands that take them."""

import dataclasses
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest
from fusion_helpers import (
    LIDAR,
    RADAR,
    SENSORS,
    SITE,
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

from helpers import EPOCH, SECOND
from mlat_ros import TrackState, read_tracks, write_site
from mlat_ros.base.data import NAMELESS
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_endpoint
from mlat_ros.files.detections import write_detections
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.formats.cat010_detections import cat010_blocks
from mlat_ros.receivers.radar import RadarFeed
from mlat_ros.tracking.fusion.channels import MOST_IN_SCAN
from receiver_helpers import free_addresses, on_free_ports, region

VAN, AIRCRAFT = line(-300 + 0j), line(600j)


def live(own, feeds, seconds):
    """Hand over each feed's rows so many seconds after their time."""
    parts = []
    for now_ns in range(EPOCH, EPOCH + seconds * SECOND, SECOND // 10):
        for rows, delay in feeds:
            ages = now_ns - rows["time_ns"] - round(delay * SECOND)
            own.detect(rows[(ages >= 0) & (ages < SECOND // 10)], now_ns)
        parts.append(own.advance(now_ns))
    return np.concatenate(parts)


def test_a_slow_sensor_delays_no_report_and_is_still_used():
    lidar = seen(VAN, 0, 20, LIDAR)
    reports = during(live(pipeline(), [(seen(VAN, 0, 20), 0.8), (lidar, 0)], 20), 5, 20)
    assert (len(reports), len(tracks(reports)), reports["sources"][-1]) == (150, 1, b"smr lidar")
    assert gaps(reports, VAN).max() < 1.5


def test_the_track_of_a_rapid_sensor_that_is_always_late_does_not_coast():
    reports = live(pipeline(), [(seen(VAN, 0, 20, LIDAR), 0.8)], 20)
    assert (len(tracks(reports)), set(reports["state"])) == (1, {TrackState.CONFIRMED})


@pytest.mark.parametrize(("delay", "words"), [(1.5, "later than its latency"), (-8, "the future")])
def test_a_sensor_with_a_wrong_clock_is_named(delay, words):
    own = pipeline()
    assert not len(live(own, [(seen(VAN, 9, 20), delay)], 15))
    assert words in own.sensors(own.time_ns)[RADAR].cause


def test_a_stalled_sensor_is_named():
    own = pipeline()
    live(own, [(seen(VAN, 0, 5, LIDAR), 0)], 15)
    causes = [status.cause for status in own.sensors(own.time_ns)[:2]]
    assert causes == ["no detections yet", "it has detected nothing for 10 s"]


def test_a_sensor_that_understates_its_noise_is_named_and_allowed_for():
    own = pipeline()
    reports = fused([seen(VAN, 0, 120, LIDAR, noise=4)], own=own)
    assert "times as much as its sigma says" in own.sensors()[LIDAR].cause
    assert len(tracks(during(reports, 80, 120))) == 1


def test_a_sensor_whose_detections_fit_nothing_is_named():
    fused(
        [seen(line(500 * n), 0, 100, seed=n, noise=12) for n in range(4)], own=(own := pipeline())
    )
    assert "is its sigma too small" in own.sensors()[RADAR].cause


def test_bad_numbers_are_counted_and_change_no_track():
    good, bad, own = seen(VAN, 0, 20), seen(VAN, 0, 20), pipeline()
    bad["position"][:15, 0], bad["time_ns"][15:] = [np.nan, np.inf, 1e300] * 5, 2**63 - 1
    odd = good.copy()
    odd["sigma"], odd["length"], odd["position"][:, 2] = [-1, 0] * 10, -np.inf, np.inf
    assert np.array_equal(fused([bad, odd], own=own), fused([good]))
    assert own.sensors()[RADAR].problems == {"malformed": 20}


@pytest.mark.parametrize(
    ("column", "value", "cause"), [("sigma", 3e4, "vague"), ("time_ns", 0, "unstamped")]
)
def test_a_diverged_or_unstamped_position_is_named(column, value, cause):
    (own := pipeline()).detect(seen(VAN, 0, 2, **{column: value}), EPOCH)
    assert own.sensors()[RADAR].problems == {cause: 2}


def test_a_flood_is_bounded_and_leaves_the_multilateration_as_it_was():
    flood, own = np.repeat(seen(AIRCRAFT, 5, 8), 3000), pipeline(max_tracks=300)
    flood["position"][:, :2] += np.random.default_rng(0).uniform(-200, 200, (len(flood), 2))
    batch = heard(AIRCRAFT, (0, 15))
    reports, alone = fused([flood], [batch], own=own), fused([], [batch])
    assert np.array_equal(reports["position"][reports["transmission"] >= 0], alone["position"])
    problems = own.sensors()[RADAR].problems
    assert (problems["flood"], problems["track_limit"] > 0) == (3 * (3000 - MOST_IN_SCAN), True)


def test_after_a_jump_back_in_time_sensors_are_fused_again():
    own = pipeline()
    fused([seen(VAN, 1000, 1010)], own=own)
    ended = own.track(heard(AIRCRAFT, (0, 1)))
    reports = fused([seen(VAN, 1, 10)], [heard(AIRCRAFT, (1, 10))], own=own)
    assert ended[["address", "state"]][0].tolist() == (NAMELESS, TrackState.ENDED)
    assert seconds_of(reports[reports["address"] == NAMELESS]).max() == pytest.approx(9.1)


@pytest.fixture
def files(tmp_path):
    write_site(tmp_path / "site.yaml", SITE)
    write_arrivals(tmp_path / "arrivals.csv", [heard(AIRCRAFT, (0, 20))], SITE)
    return "track", tmp_path / "arrivals.csv", "--site", tmp_path / "site.yaml"


@pytest.mark.parametrize("more", [(), ("--smooth",)])
def test_the_command_fuses_a_table_and_cat010(mlat, tmp_path, files, more):
    write_detections(tmp_path / "a.ast", seen(AIRCRAFT, 0, 30), SITE)
    write_detections(tmp_path / "b.csv", seen(VAN, 0, 30, LIDAR), SITE)
    flags = "--detections", tmp_path / "a.ast", "--detections", tmp_path / "b.csv", *more
    mlat(*files, *flags, "--date", "2026-09-21", "--output", tmp_path / "t.csv")
    late = during(read_tracks(tmp_path / "t.csv"), 25, 30)
    assert set(late[["address", "sources"]].tolist()) == {(0xABC123, b"smr"), (NAMELESS, b"lidar")}


def test_a_smoothed_track_is_handed_back_after_a_long_silence(mlat, tmp_path, files):
    write_arrivals(tmp_path / "arrivals.csv", [heard(AIRCRAFT, (0, 20), (50, 60))], SITE)
    write_detections(tmp_path / "a.csv", seen(AIRCRAFT, 0, 60), SITE)
    mlat(*files, "--detections", tmp_path / "a.csv", "--smooth", "--output", tmp_path / "t.csv")
    assert tracks(read_tracks(tmp_path / "t.csv")) == {(0xABC123, 1)}


def test_detections_of_another_day_are_pointed_out(mlat, tmp_path, files, caplog):
    write_detections(tmp_path / "a.ast", seen(AIRCRAFT, 0, 30), SITE)
    flags = "--detections", tmp_path / "a.ast", "--date", "2026-09-20"
    mlat(*files, *flags, "--output", tmp_path / "t.csv")
    assert "no detection was of a transponder's track" in caplog.text


def test_without_detections_the_sites_sensors_change_nothing(mlat, tmp_path, files):
    mlat(*files, "--output", tmp_path / "with.csv")
    write_site(tmp_path / "site.yaml", dataclasses.replace(SITE, sensors=()))
    mlat(*files, "--output", tmp_path / "without.csv")
    assert (tmp_path / "with.csv").read_bytes() == (tmp_path / "without.csv").read_bytes()


def test_the_demo_tracks_its_vans(mlat, tmp_path):
    assert "GOSPA" in mlat("demo", "--sensors", "--duration", 40, "--output", tmp_path)
    assert NAMELESS in read_tracks(tmp_path / "tracks.csv")["address"]
    assert "m_ekf had no named track of" in (tmp_path / "report.html").read_text()


def test_a_radar_feed_counts_what_is_broken():
    (address,) = free_addresses(1)
    with RadarFeed(SITE, address) as feed, socket.socket(type=socket.SOCK_DGRAM) as sender:
        for block in (b"\x0a\x00\x09nonsense", *cat010_blocks(seen(VAN, 0, 3), SITE)):
            sender.sendto(block, parse_endpoint(address))
        assert (len(feed.poll(EPOCH)), "skipped" in feed.sentences()[0]) == (3, True)
        with pytest.raises(InputError, match="cannot listen there for CAT010"):
            RadarFeed(SITE, address)


def test_live_tracks_a_radar_though_no_receiver_is_there(mlat, tmp_path):
    site = dataclasses.replace(on_free_ports(region()), sensors=SENSORS[:1])
    write_site(tmp_path / "site.yaml", site)
    pipeline()  # Compiled, so that the time is spent listening.
    (address,), done, began = free_addresses(1), threading.Event(), time.time()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            while not done.wait(0.1):
                rows = seen(line(velocity=25), now := time.time() - began, now + 0.01)
                rows["time_ns"] += round(began * 1e9) - EPOCH
                sender.sendto(cat010_blocks(rows, site)[0], parse_endpoint(address))

    threading.Thread(target=send, daemon=True).start()
    words = "live", "--site", tmp_path / "site.yaml", "--detections-udp", address, "--duration"
    try:
        assert "by smr" in mlat(*words, 5, "--output", tmp_path / "t.csv")
    finally:
        done.set()
    assert set(read_tracks(tmp_path / "t.csv")["address"]) == {NAMELESS}


def test_tracking_without_sensors_loads_none_of_their_solvers():
    code = "import sys, mlat_ros.cli.track, mlat_ros.cli.live; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy.spatial", "scipy.optimize", "shapely"} & set(loaded)
