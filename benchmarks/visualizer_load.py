"""The visualizer's CPU with 60 aircraft, two trackers and truth. See docs/speed.md.

It is watched on the topics of the shipped view. Needs ROS and the built package.
"""

import argparse
import subprocess
import sys
import time
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1] / "test"))
from isolation import isolate

isolate()

import psutil
import rclpy
from ament_index_python import get_package_prefix
from rclpy.serialization import deserialize_message
from visualization_msgs.msg import MarkerArray

from mlat_ros.display.picture import LAYERS
from mlat_ros.nodes.graph import EKF_TOPICS

WARM_UP = 35  # Seconds, by which the trails have their full length.


def start(program, site, *words):
    command = [Path(get_package_prefix("mlat_ros"), "lib/mlat_ros", program), "--ros-args", *words]
    return psutil.Popen(
        [*command, "-p", f"site:={site}", "-p", "defaults:=sim.yaml"], stderr=subprocess.DEVNULL
    )


def keeper(latest, name):
    return lambda data: latest.update({name: data})


def main(site, seconds):
    remaps = [word for topic in EKF_TOPICS for word in ("-r", f"{topic}:=ekf/{topic}")]
    traffic = ["aircraft:=45", "parked:=15", "duration:=0", "wait_for:=[tracker,tracker_ekf]"]
    processes = [
        start("visualizer", site),
        start("tracker", site),
        start("tracker", site, "-r", "__node:=tracker_ekf", *remaps),
        start("station_simulator", site, *(word for own in traffic for word in ("-p", own))),
    ]
    rclpy.init()
    node, latest = rclpy.create_node("watcher"), {}
    for name in ("site", "names", *LAYERS):
        node.create_subscription(MarkerArray, f"markers/{name}", keeper(latest, name), 1, raw=True)

    def share(seconds):
        began, used = time.monotonic(), sum(processes[0].cpu_times()[:2])
        while time.monotonic() < began + seconds:
            rclpy.spin_once(node, timeout_sec=0.1)
        return (sum(processes[0].cpu_times()[:2]) - used) / (time.monotonic() - began)

    try:
        share(WARM_UP + 10)
        print(f"visualizer: {share(seconds):.1%} of a core")
        print(
            "its status line:", deserialize_message(latest["status"], MarkerArray).markers[0].text
        )
    finally:
        for process in processes:
            process.terminate()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--site", default="")
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    main(options.site, options.seconds)
