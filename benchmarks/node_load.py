"""The tracker node under load, beside a node that only receives and publishes. See docs/speed.md.

Both hear the same messages in the same run. Needs ROS and the built package.
"""

import argparse
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))
from isolation import isolate

if "--relay" not in sys.argv:  # That one is our child, and joins our domain.
    isolate()

import numpy as np
import psutil
import rclpy
from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.serialization import deserialize_message, serialize_message
from scenes import airport, traffic

from mlat_ros import write_site
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import TdoaArray, Track, TrackArray
from mlat_ros.nodes.conversions.messages import tdoa_array

PERIOD_NS = 20_000_000


def relay():
    """The yardstick. It does not even fill its tracks in, but sends the same ones every time."""
    rclpy.init()
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(TrackArray, "relayed", 2000)
    blanks = [
        Track(stations=list(airport(8).station_ids) * 2, weights=[1.0] * 16) for _ in range(2000)
    ]

    def echo(message):
        publisher.publish(TrackArray(tracks=blanks[: len(message.transmissions)]))

    node.create_subscription(TdoaArray, "tdoa", echo, 2000)
    rclpy.spin(node)


def serialised(batch):
    """Return when each message is due, and the message. Made ahead, so that sending is cheap."""
    due_ns = np.arange(batch.time_ns[0], batch.time_ns[-1] + PERIOD_NS, PERIOD_NS) + PERIOD_NS
    ends = np.searchsorted(batch.time_ns, due_ns)
    return [
        (int(due), serialize_message(tdoa_array(batch.between(first, last), airport(), "airport")))
        for due, first, last in zip(due_ns, [0, *ends], ends, strict=False)
        if last > first
    ]


def play(messages, processes):
    """Return when each message left, what came back and when, memory, and the last diagnostics."""
    rclpy.init()
    node, answers, statuses, sent, memory = rclpy.create_node("load"), [], [], [], []
    node.create_subscription(
        TrackArray,
        "tracks",
        lambda data, info: answers.append((info["received_timestamp"], data)),
        2000,
        raw=True,
    )
    node.create_subscription(TrackArray, "relayed", lambda _: None, 2000, raw=True)
    node.create_subscription(
        DiagnosticArray, "/diagnostics", lambda m: statuses.append(m.status[0]), 10
    )
    publisher, executor = (
        node.create_publisher(TdoaArray, "tdoa", 2000),
        rclpy.get_global_executor(),
    )
    executor.add_node(node)

    def spin_until(moment):
        while (left := moment - time.monotonic()) > 0:
            executor.spin_once(timeout_sec=left)

    deadline = time.monotonic() + 180
    while publisher.get_subscription_count() < 2 or not statuses:
        assert time.monotonic() < deadline, "the nodes did not start"
        spin_until(time.monotonic() + 1)
    start, before = time.monotonic(), [sum(process.cpu_times()[:2]) for process in processes]
    for number, (due_ns, data) in enumerate(messages):
        spin_until(start + (due_ns - messages[0][0]) * 1e-9)
        sent.append(time.time_ns())
        publisher.publish(data)
        if number % 50 == 0:
            memory.append(processes[0].memory_info().rss / 2**20)
    seconds = time.monotonic() - start
    shares = [
        (sum(p.cpu_times()[:2]) - used) / seconds for p, used in zip(processes, before, strict=True)
    ]
    spin_until(time.monotonic() + 4)
    return (
        np.array(sent),
        answers,
        memory,
        shares,
        {pair.key: int(pair.value) for pair in statuses[-1].values},
    )


def main(targets, seconds):
    batch = traffic(targets, seconds).transmissions
    messages = serialised(batch)
    with tempfile.TemporaryDirectory() as folder:
        write_site(site := Path(folder, "site.yaml"), airport())
        tracker = [
            Path(get_package_prefix("mlat_ros"), "lib/mlat_ros/tracker"),
            "--ros-args",
            "-p",
            f"site:={site}",
        ]
        processes = [
            psutil.Popen(c, stderr=subprocess.DEVNULL)
            for c in (tracker, [sys.executable, __file__, "--relay"])
        ]
        try:
            sent, answers, memory, (ours, yardstick), counts = play(messages, processes)
        finally:
            for process in processes:
                process.send_signal(signal.SIGTERM)
    due_ns, latencies = np.array([due for due, _ in messages]), []
    for arrived, data in answers:
        stamps = [
            stamp_ns(t.stamp) for t in deserialize_message(data, TrackArray).tracks if t.stations
        ]
        latencies += ((arrived - sent[np.searchsorted(due_ns, stamps, "right")]) * 1e-6).tolist()
    print(
        f"sent {batch.size}, reports received {len(latencies)}, tracker's counts",
        {k: v for k, v in counts.items() if v},
    )
    print(f"CPU: tracker {ours:.1%}, yardstick {yardstick:.1%}, ratio {ours / yardstick:.2f}")
    print("latency: median {:.0f} ms, 99% {:.0f} ms".format(*np.percentile(latencies, [50, 99])))
    print(
        f"memory: {memory[len(memory) // 10]:.1f} MB after a tenth of the run, {memory[-1]:.1f} MB at its end"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--targets", type=int, default=500)
    parser.add_argument("--seconds", type=int, default=300)
    parser.add_argument("--relay", action="store_true", help=argparse.SUPPRESS)
    options = parser.parse_args()
    relay() if options.relay else main(options.targets, options.seconds)
