"""The pipeline that the commands and the node share, and its sense of jumps in time."""

import dataclasses
import threading

import numpy as np
import pytest

from helpers import EPOCH, SECOND, hear, merged, ring, straight
from mlat_ros import Tracker, TrackerSettings, TrackState, write_site
from mlat_ros.base.data import AirGround
from mlat_ros.base.jumps import JUMP_NS, JumpDetector, Verdict
from mlat_ros.calibration.online import CLOCK_WAIT_NS
from mlat_ros.cli import serve
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.correlator import NO_OBSERVATIONS, Observations
from mlat_ros.simulation.receivers import SimulatedReceivers
from mlat_ros.tracking.passes import FirstPass
from mlat_ros.tracking.problems import PROBLEMS
from mlat_ros.tracking.reorder import ReorderBuffer
from receiver_helpers import on_free_ports, region, saved, traffic

SITE = ring()
GOOD = hear(SITE, straight(np.arange(40) / 2))


def test_the_reorder_buffer_keeps_each_transmission_with_its_details():
    sent, buffer = GOOD.between(0, 4), ReorderBuffer(SECOND)
    details = sent.details
    details["air_ground"] = 1, 2, 1, 2
    buffer.push(sent._replace(details=details).take(np.array([3, 0, 1])), 1)
    buffer.push(sent.between(2, 3), 2)  # It has no details.
    batch = merged(buffer.pop(3), buffer.pop(4, everything=True))
    assert batch.details["air_ground"].tolist() == [1, 2, AirGround.UNKNOWN, 2]


def verdicts(detector, *seconds):
    return [detector.judge(own * SECOND, own * SECOND).name[0] for own in seconds]


@pytest.mark.parametrize(
    ("seconds", "expected"),
    [
        ((10, 11, 12, 0, 1, 2, 3), "OOOSSJO"),
        ((10, 11, 12, 0, 1, 13, 2), "OOOSSOS"),
        ((10, 11, 9999, 12, 13, 14, 15), "OOOOOOO"),
        ((10, 11, 12, 8, 8, 8, 8), "OOOOOOO"),
    ],
    ids=["a loop", "strays", "one wild stamp", "merely late"],
)
def test_a_jump_back_takes_several_stamps_on_each_side(seconds, expected):
    assert verdicts(JumpDetector(3, JUMP_NS), *seconds) == list(expected)


@pytest.mark.parametrize(("start", "verdict"), [(11, Verdict.JUMPED_BACK), (12, Verdict.ORDINARY)])
def test_a_new_source_that_starts_any_earlier_is_a_jump(start, verdict):
    verdicts(detector := JumpDetector(3, JUMP_NS), 10, 11, 12)
    detector.note_new_source()
    assert detector.judge(start * SECOND, 20 * SECOND) == verdict


def reordered(stamps, window_ns=0):
    """Push stamps at the tenths of a second that are their keys. Return what comes of them."""
    passed = []
    buffer = ReorderBuffer(window_ns, lambda: passed.append("back"))
    for tick in range(max(stamps) + 15):
        now_ns = EPOCH + tick * SECOND // 10
        if tick in stamps:
            time_ns = np.array([EPOCH + round(stamps[tick] * SECOND)])
            buffer.push(GOOD.between(0, 1)._replace(time_ns=time_ns), now_ns)
        batch = buffer.pop(now_ns)
        passed += ((batch.time_ns - EPOCH) / SECOND).tolist()
    return passed


def test_a_straggler_does_not_hide_a_jump():
    stamps = {0: 20, 1: 18, 2: 16, 3: 16.1, 4: 16.2}
    assert reordered(stamps) == [20, 18, "back", 16, 16.1, 16.2]


def test_a_small_leap_and_two_far_strays_are_no_jump():
    assert reordered({0: 0.0, 1: 0.1, 2: 1.2, 4: 12.0, 5: 22.0}) == [0.0, 0.1, 1.2]


@pytest.mark.parametrize("stray", [{}, {3: 60.0}], ids=["alone", "with a far stray"])
def test_a_held_leap_does_not_cut_the_window_short(stray):
    assert reordered({0: 0.0, 1: 0.7, 7: 0.55} | stray, 3 * SECOND // 10) == [0.0, 0.55, 0.7]


def test_a_leap_does_not_link_an_earlier_far_stray_to_the_feed():
    assert reordered({0: 0.0, 1: 5.0, 2: 2.5}) == [0.0, 2.5]


def test_after_a_leap_the_feeds_time_runs_from_when_it_came():
    buffer = ReorderBuffer(0)
    for at, stamp in ((0, 0), (1, 3)):
        time_ns = np.array([EPOCH + stamp * SECOND])
        buffer.push(GOOD.between(0, 1)._replace(time_ns=time_ns), EPOCH + at * SECOND)
    assert buffer.pop(EPOCH + 2 * SECOND).size == 2
    assert buffer.feed_time(EPOCH + 2 * SECOND) == EPOCH + 4 * SECOND


def test_a_reset_ends_the_tracks_and_keeps_the_counts():
    sent, causes = [], []
    pipeline = Pipeline(Tracker(SITE), lambda rows, *_: sent.append(rows), None, causes.append)
    pipeline.track(merged(GOOD, GOOD.between(5, 6)))
    assert pipeline.reset("asked to") == 1
    pipeline.track(merged(GOOD.between(0, 10), GOOD.between(5, 6)))
    first, ended, second = sent
    assert (causes, pipeline.skipped()) == (["asked to"], {"repeated": 2})
    assert ended[["state", "time_ns"]].tolist() == [(TrackState.ENDED, GOOD.time_ns[-1])]
    assert np.array_equal(first["position"][:10], second["position"])
    assert set(first["track_id"]).isdisjoint(second["track_id"])


def test_smoothing_in_pieces_gives_each_its_own_reports_and_weights():
    sent, first = [], FirstPass(SITE, TrackerSettings())
    pipeline = Pipeline(FirstPass(SITE, TrackerSettings()), lambda *own: sent.append(own))
    pieces = [
        Observations(GOOD.between(n, n + 7), NO_OBSERVATIONS.replies) for n in range(0, 40, 7)
    ]
    reports = np.concatenate(list(pipeline.smooth(pieces, None)))
    [whole] = Pipeline(first, lambda *_: None).smooth([Observations(GOOD, pieces[0].replies)], None)
    assert np.array_equal(reports["position"], whole["position"])
    assert len(sent) == len(pieces)
    for rows, batch, weights in sent:
        assert np.array_equal(rows["time_ns"], batch.time_ns[rows["transmission"]])
        assert len(weights) == len(batch.station)


@pytest.mark.parametrize("seed", range(10))
def test_the_reorder_buffer_passes_a_shuffled_feed_in_order_and_counts_each_stray(seed):
    random, buffer, passed = np.random.default_rng(seed), ReorderBuffer(SECOND // 10), []
    good = EPOCH + np.arange(200) * SECOND // 50
    received = good + random.integers(0, SECOND // 20, len(good))
    strays = dict(zip(range(20, 140, 20), random.choice([-1e4, -5, 1, 2.5, 60], 6), strict=True))
    for tick, now_ns in enumerate(range(EPOCH, EPOCH + 5 * SECOND, SECOND // 40)):
        stamps = good[(received <= now_ns) & (received > now_ns - SECOND // 40)].tolist()
        stamps += [now_ns + int(strays[tick] * SECOND)] if tick in strays else []
        batch = GOOD.between(0, len(stamps))._replace(time_ns=random.permutation(stamps))
        buffer.push(batch, now_ns)
        passed += buffer.pop(now_ns).time_ns.tolist()
    ahead = sum(seconds > 0 for seconds in strays.values())
    assert passed == good.tolist()
    assert (buffer.problems["future"], buffer.problems["late"]) == (ahead, len(strays) - ahead)


def test_live_reports_what_the_tracker_skipped_as_track_does(mlat, tmp_path, caplog):
    pytest.importorskip("rs1090")
    site, folder = on_free_ports(region("gps")), tmp_path / "in"
    # Live, the receivers' delays are learned poll by poll, which moves a stamp by nanoseconds.
    # So the one transmission that comes just as the wait ends is left out: it may fall either way.
    run = traffic(site, seconds=10)[0]
    since_ns = run.transmissions.time_ns - run.transmissions.time_ns[0]
    heard = run.transmissions.take(since_ns != CLOCK_WAIT_NS)
    saved(folder, site, SimulatedReceivers(site, 0).streams(run._replace(transmissions=heard)))
    line = f"skipped {(since_ns < CLOCK_WAIT_NS).sum()} {PROBLEMS['no_clocks']}"
    # Traffic first waits for a reference transponder, and this one is never heard.
    site = dataclasses.replace(site, reference_transponders={0xFFF001: np.zeros(3)})
    write_site(folder / "site.yaml", site)
    (tmp_path / "p.yaml").write_text("receiver_delay: 2")
    flags = ["--site", folder / "site.yaml", "--params", tmp_path / "p.yaml"]
    mlat("track", folder, "--output", tmp_path / "t.csv", *flags)
    assert caplog.messages.count(line) == 1
    arguments = (folder, site, 10, (ready := threading.Event()).set)
    threading.Thread(target=serve.play, args=arguments, daemon=True).start()
    assert ready.wait(60)
    mlat("live", "--duration", 6, *flags)
    assert caplog.messages.count(line) == 2


def test_the_command_names_its_own_flag_for_unknown_columns(mlat, tmp_path):
    (tmp_path / "a.csv").write_text("rx,stamp,address\nS0,1,3C0001\n")
    printed = mlat("track", tmp_path / "a.csv", "--output", tmp_path / "t.csv", status=1)
    assert "; --columns renames them" in printed
