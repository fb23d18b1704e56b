"""Opens RViz with the shipped view, fitted to the site."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import yaml

from mlat_ros.errors import InputError
from mlat_ros.files.parameters import Configuration
from mlat_ros.files.sites import read_site
from mlat_ros.nodes.arguments import given_parameters, split_arguments
from mlat_ros.nodes.markers import view_span
from mlat_ros.resources import shipped
from mlat_ros.site.model import Site

VIEW_WIDTH = 1280
"""Pixels that the shipped window leaves for the view."""


def fitted_view(site: Site, frame_id: str) -> dict[str, Any]:
    config: dict[str, Any] = yaml.safe_load(shipped("mlat.rviz").read_text(encoding="utf-8"))
    manager, span = config["Visualization Manager"], view_span(site)
    x, y = site.centre.tolist()
    manager["Global Options"]["Fixed Frame"] = frame_id
    manager["Views"]["Current"] |= {"Scale": VIEW_WIDTH / span, "X": x, "Y": y}
    for view in manager["Views"]["Saved"]:
        if "Scale" in view:
            view |= {"Scale": VIEW_WIDTH / span, "X": x, "Y": y}
        else:
            view |= {"Distance": 0.9 * span, "Near Clip Distance": span / 80}
            view["Focal Point"] |= {"X": x, "Y": y}
    return config


def main() -> int:
    try:
        for_ros, taken = split_arguments(sys.argv[1:])
        spaces = [word.removeprefix("__ns:=") for word in for_ros if word.startswith("__ns:=")]
        name = "/".join([*spaces[-1:], "visualizer"]).replace("//", "/")
        name = name if name.startswith("/") else f"/{name}"
        given = Configuration("visualizer", name, given_parameters(taken, name))
        view = fitted_view(read_site(given.values["site"]), given.values["frame_id"])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    rviz = shutil.which("rviz2")
    if not (rviz and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))):
        print("going on without RViz:", "there is no display" if rviz else "rviz2 is not installed")
        return 0
    # RViz names its own helper nodes, which a rule for all nodes would make alike.
    for_ros = [word for word in for_ros if word not in ("--ros-args", "--")]
    rules = [
        w
        for pair in zip(for_ros[::2], for_ros[1::2], strict=False)
        if "__node:=" not in pair[1]
        for w in pair
    ]
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mlat.rviz")
        path.write_text(yaml.safe_dump(view), encoding="utf-8")
        command = [
            rviz,
            "-d",
            str(path),
            "--ros-args",
            *rules,
            "-p",
            f"use_sim_time:={given.use_sim_time}",
        ]
        with subprocess.Popen(command) as process:
            for number in (signal.SIGINT, signal.SIGTERM):
                signal.signal(number, lambda number, _: process.send_signal(number))
            status = process.wait()
    return 0 if -status in (signal.SIGINT, signal.SIGTERM) else status
