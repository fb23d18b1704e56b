"""The nodes of sim.launch.xml in one process, for machines that have no `ros2 launch`."""

import argparse
import os

from mlat_ros.nodes.evaluator import EvaluatorNode
from mlat_ros.nodes.station_simulator import SimulatorNode
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import SiteNode
from mlat_ros.nodes.support.starting import start_with
from mlat_ros.nodes.tracker import TrackerNode
from mlat_ros.nodes.visualizer import VisualizerNode
from mlat_ros.storage.resources import shipped
from mlat_ros.tracking.tracker import prepare

_OVERVIEWS = "cloud", "detections", "objects"
_SUBTOPICS = "details", "poses", "sources", *_OVERVIEWS, *(f"ground_{name}" for name in _OVERVIEWS)
EKF_TOPICS = "tracks", *(f"tracks/{name}" for name in _SUBTOPICS), "stations", "site/origin"


def _nodes(options: argparse.Namespace) -> list[SiteNode]:
    def arguments(file: str, *flags: str) -> list[str]:
        words = ["--ros-args", "--params-file", str(shipped(file))]
        for name in ("params", "site", *flags):
            words += ["-p", f"{name}:='{getattr(options, name)}'"]
        return words

    remaps = ["__node:=tracker_ekf", *(f"{topic}:=ekf/{topic}" for topic in EKF_TOPICS)]
    quick = [
        SimulatorNode(arguments("sim.yaml", "duration")),
        EvaluatorNode(arguments("sim.yaml", "output")),
        VisualizerNode(arguments("sim.yaml")),
    ]
    # Side by side, and once the input has been checked.
    start_with(quick[0], lambda: prepare(quick[0].site, ["m_ekf", "ekf"]), *quick[1:])
    return [
        *quick,
        TrackerNode(arguments("tracker.yaml")),
        TrackerNode(arguments("sim.yaml") + [word for rule in remaps for word in ("-r", rule)]),
    ]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("duration", "output", "site", "params"):
        parser.add_argument(f"--{name}", default="", help="as the launch argument")
    options = parser.parse_args()
    os.environ.setdefault("RCUTILS_CONSOLE_OUTPUT_FORMAT", "[{name}] {message}")
    return run(lambda _: _nodes(options), [])
