"""How long live frames wait, over links and a clock that the test drives."""

from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

from helpers import SECOND
from mlat_ros.receivers import live
from mlat_ros.receivers.settings import ReceiverSettings
from receiver_helpers import joined, region, split, streams

START_NS = 1000 * SECOND


def run(monkeypatch, lags, clocks="gps", seconds=8, pace=1.0, restarts=(np.inf,) * 5):
    """Return each transmission's age and its receivers, and the count of late frames.

    A lag is a function of a frame's number and time. `pace` is the computer's clock's.
    Counters begin at zero again at the times `restarts`.
    """
    site, links, clock = region(clocks), [], SimpleNamespace(now=0.0)
    both = (streams(region(kind), seconds=seconds) for kind in (clocks, "gps"))
    for lag, restart, stream, timed in zip(lags, restarts, *both, strict=True):
        times = [(stamp >> 30) - 1000 + stamp % 2**30 * 1e-9 for _, stamp, _ in split(timed)]
        frames = list(zip(times, split(stream), strict=True))
        later = [frame for t, frame in frames if t > restart]
        for frame in reversed(later):
            frame[1] -= later[0][1] - 1
        due = [(t + lag(n, t), frame) for n, (t, frame) in enumerate(frames)]
        links.append(deque(sorted(due, key=lambda own: round(own[0], 6))))

    def connection(*_):
        link = links.pop(0)

        def take():
            count = sum(due <= clock.now for due, _ in link)
            return joined(link.popleft()[1] for _ in range(count)), False

        return SimpleNamespace(take=take, close=lambda: None)

    clock.monotonic, clock.time_ns = (
        lambda: clock.now,
        lambda: START_NS + round(clock.now * pace * SECOND),
    )
    monkeypatch.setattr(live, "Connection", connection)
    monkeypatch.setattr(live, "time", clock)
    ages, sizes = [], []
    with live.LiveReceivers(site, ReceiverSettings()) as source:
        for clock.now in np.arange(0.05, seconds, live.PERIOD + 1e-6):
            batch = source.poll().transmissions
            ages += list((clock.time_ns() - batch.time_ns) / SECOND)
            sizes += list(np.diff(batch.bounds))
    late = sum(own.stream.problems["late"] for own in source.correlator.receivers)
    return np.array(ages), np.array(sizes), late


def prompt(_number, _time):
    return 0.0


@pytest.mark.parametrize(
    ("lag", "least", "most"),
    [
        (prompt, 0.0, 0.2),
        (lambda _, time: 0.3, 0.3, 0.5),
        (lambda _, time: max(4.5 - time, 0) * (time > 4), 0.0, 0.25),
        (lambda number, _: 0.27 * (number % 2), 0.27, 0.65),
    ],
    ids=["prompt", "slow", "stalls once", "out of order"],
)
def test_frames_wait_only_as_long_as_the_slowest_link_needs(monkeypatch, lag, least, most):
    ages, sizes, late = run(monkeypatch, [prompt] * 4 + [lag])
    assert least < ages[60:].mean() < most
    assert (set(sizes), len(sizes) > 200, late) == ({5}, True, 0)


def test_a_silent_receiver_costs_the_full_wait_only_for_a_time(monkeypatch):
    monkeypatch.setattr(live, "_SILENT_NS", 4 * SECOND)
    ages, _, _ = run(monkeypatch, [prompt] * 4 + [lambda _, time: 99 * (time > 1)])
    assert 0.6 < ages[50:100].mean() < 0.8
    assert ages[-30:].mean() < 0.2


@pytest.mark.parametrize("pace", [0.95, 1.05])
def test_counters_keep_to_the_computers_clock(monkeypatch, pace):
    monkeypatch.setattr(live, "_SLEW", 0.1)
    ages, _, _ = run(monkeypatch, [prompt] * 5, "12mhz", 12, pace)
    assert 0 < ages[-50:].mean() < 0.25


@pytest.mark.parametrize("ends", [[9] * 5, [9, 12, 12, 13, 13], [12, 12, 9, 13, 13]])
def test_counters_are_dated_afresh_after_all_have_restarted(monkeypatch, ends):
    lags = [lambda _, time, end=end: 99 * (4 < time < end) for end in ends]
    ages, _, _ = run(monkeypatch, lags, "12mhz", 22, restarts=[8] * 5)
    assert 0 < ages[-50:].mean() < 0.25


def test_a_backlog_on_all_links_is_not_taken_for_a_wrong_time(monkeypatch):
    ages, _, _ = run(monkeypatch, [lambda _, time: 3.0 * (time > 3)] * 5, "12mhz", 14)
    assert 3 < ages[-50:].mean() < 3.25


def test_one_restart_during_a_backlog_leaves_the_time_alone(monkeypatch):
    lags = [lambda _, time: np.clip(15 - time, 0, 3) * (time > 3)] * 5
    ages, _, _ = run(monkeypatch, lags, "12mhz", 20, restarts=[99, 99, 99, 6, 99])
    assert 0 < ages[-50:].mean() < 0.25


def test_frames_that_waited_for_the_first_poll_put_no_report_in_the_future(monkeypatch):
    ages, _, _ = run(monkeypatch, [lambda _, time: max(1.5 - time, 0)] * 5, "12mhz")
    assert 0 < ages[-50:].mean() < 0.25
