"""Real nodes as separate processes, and a probe that talks to them over DDS."""

import json
import os
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

rclpy = pytest.importorskip("rclpy", reason="ROS is not installed; ./test.sh sets it up")
msg = pytest.importorskip("mlat_ros.msg", reason="the package is not built; ./test.sh builds it")

from ament_index_python import get_package_prefix
from diagnostic_msgs.msg import DiagnosticArray
from rcl_interfaces.srv import ListParameters
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor

from helpers import AIRPORT
from mlat_ros.base.data import REPORT
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.nodes.conversions.messages import tdoa_array

PROGRAMS = Path(get_package_prefix("mlat_ros"), "lib/mlat_ros")
PATIENCE = 120
"""Seconds before a wait fails. No test depends on how fast the machine is."""


def rows_of(tracks):
    """Return reports from messages as rclpy has decoded them."""
    reports = np.zeros(len(tracks), REPORT)
    for report, track in zip(reports, tracks, strict=True):
        p, v, q = track.pose.pose.position, track.twist.twist.linear, track.pose.pose.orientation
        pose = np.reshape(track.pose.covariance, (6, 6))
        for name in ("address", "track_id", "state", "duplicate_address"):
            report[name] = getattr(track, name)
        report["time_ns"], report["transmission"] = stamp_ns(track.stamp), bool(track.stations) - 1
        report["position"], report["velocity"] = (p.x, p.y, p.z), (v.x, v.y, v.z)
        report["position_covariance"], report["heading_variance"] = pose[:3, :3], pose[5, 5]
        report["heading"] = 2 * np.arctan2(q.z, q.w)
    return reports


class Process:
    def __init__(self, command, log, cwd):
        self.log = log
        with log.open("w") as file:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=file, stderr=file, cwd=cwd, start_new_session=True
            )

    @property
    def output(self):
        return self.log.read_text()

    def wait(self, status=0):
        assert self.popen.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        assert status or "has died" not in self.output, self.output
        return self.output

    def interrupt(self):
        """Press Ctrl-C, which a terminal sends to the whole group, and expect a clean end."""
        assert self.popen.poll() is None, self.output
        os.killpg(self.popen.pid, signal.SIGINT)
        return self.wait()

    def kill(self):
        if self.popen.poll() is None:
            for child in psutil.Process(self.popen.pid).children(recursive=True):
                child.kill()
            self.popen.kill()
            self.popen.wait()


class Graph:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        self.context = rclpy.Context()
        rclpy.init(
            context=self.context, args=[], signal_handler_options=rclpy.SignalHandlerOptions.NO
        )
        self.node = rclpy.create_node("probe", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def run(self, *command):
        self.processes.append(
            Process(command, self.folder / f"{len(self.processes)}.log", self.folder)
        )
        return self.processes[-1]

    def start(self, program, *remaps, **parameters):
        words = [word for rule in remaps for word in ("-r", rule)]
        words += [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
        return self.run(PROGRAMS / program, "--ros-args", *words)

    def until(self, condition, meanwhile=None):
        """Spin until the condition holds, doing `meanwhile` ten times a second."""
        deadline, done_at = time.monotonic() + PATIENCE, 0
        while not (result := condition()):
            assert time.monotonic() < deadline, "\n".join(p.output for p in self.processes)
            assert not any("Traceback" in p.output for p in self.processes), [
                p.output for p in self.processes
            ]
            if meanwhile and time.monotonic() > done_at + 0.1:
                meanwhile()
                done_at = time.monotonic()
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def listen(self, kind, topic, qos=2000, wait=True):
        """Return the list that a topic's messages will be added to, once it has a publisher."""
        messages = []
        subscription = self.node.create_subscription(kind, topic, lambda m: messages.append(m), qos)
        self.until(lambda: not wait or subscription.get_publisher_count())
        return messages

    def publisher(self, kind, topic, qos=2000):
        publisher = self.node.create_publisher(kind, topic, qos)
        self.until(publisher.get_subscription_count)
        return publisher

    def call(self, kind, name, **fields):
        client = self.node.create_client(kind, name)
        # A server drops its answers to a client that it has not discovered. It discovers them in
        # order, so a later client, which is harmless to repeat, shows when the first is known.
        later = self.node.create_client(
            ListParameters, name.rpartition("/")[0] + "/list_parameters"
        )
        tries = []
        self.until(
            lambda: client.service_is_ready() and any(own.done() for own in tries),
            lambda: tries.append(later.call_async(ListParameters.Request())),
        )
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        return future.result()


class TrackerProbe:
    """Feeds one tracker node, and keeps what it says."""

    def __init__(self, graph, tdoa="/tdoa", tracks="/tracks", qos=2000):
        self.graph, self.arrays = graph, graph.listen(msg.TrackArray, tracks)
        self.tdoa = graph.publisher(msg.TdoaArray, tdoa, qos)
        self.diagnostics = graph.listen(DiagnosticArray, "/diagnostics")
        graph.until(lambda: self.diagnostics)  # Sent only once the tracker has discovered us.

    def send(self, batch):
        self.tdoa.publish(tdoa_array(batch, AIRPORT, "airport"))

    def reports(self):
        return rows_of([track for array in self.arrays for track in array.tracks])

    def measured(self, count):
        """Wait for this many reports of transmissions, and return all such."""
        self.graph.until(
            lambda: sum(bool(t.stations) for a in self.arrays for t in a.tracks) >= count
        )
        reports = self.reports()
        assert len(reports) == sum(len(array.tracks) for array in self.arrays), (
            "a NaN was published"
        )
        return reports[reports["transmission"] >= 0]

    @property
    def status(self):
        return self.diagnostics[-1].status[0]

    def count(self, name):
        return int(next(pair.value for pair in self.status.values if pair.key == name))


def metrics(folder):
    assert "<html" in (folder / "report.html").read_text()
    return json.loads((folder / "metrics.json").read_text())["trackers"]


def same_tracks(folder):
    return (folder / "out/tracks.csv").read_text() == (folder / "expected.csv").read_text()


def positive_definite(flat):
    matrix = np.reshape(flat, (round(len(flat) ** 0.5), -1))
    return (
        np.allclose(matrix, matrix.T)
        and np.linalg.eigvalsh(matrix).min() > 1e-9
        and matrix.max() < 1e4
    )


def tf_buffer(graph):
    """Return a real tf2 buffer that the probe fills. It forgets nothing during a test."""
    tf2_ros = pytest.importorskip("tf2_ros", reason="the ROS wheels have no tf2")
    buffer = tf2_ros.Buffer(Duration(seconds=3600))
    graph.tf_listener = tf2_ros.TransformListener(buffer, graph.node, qos=2000)
    return buffer
