"""Opens RViz with the shipped view, fitted to the site."""

import contextlib
import copy
import os
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import yaml

from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import handle_stops
from mlat_ros.config.parameters import Configuration, parameters_for, split_arguments
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.view import close_view, whole_view
from mlat_ros.site.model import Site
from mlat_ros.storage.resources import shipped

VIEW_WIDTH = 1200
"""Pixels that the shipped window leaves for the view."""

_WIDEST_TILTED = 45_000.0  # Metres of view. RViz draws nothing over 100 km from its camera.
_LONGEST_EXIT = 8.0  # Seconds. After 10, `ros2 launch` kills this process, which would orphan RViz.


def _tick(display: dict[str, Any], shown: bool) -> None:
    display |= {"Enabled": shown, "Value": shown}


def _add_wide_area(displays: list[dict[str, Any]], fitted: bool) -> None:
    """Tick the rings and the graticule, and add a group with every layer fitted to the traffic."""
    layout, coverage, whole, close = displays
    for display in whole["Displays"] + close["Displays"]:
        _tick(display, True)
    layers = copy.deepcopy([layout, coverage, *whole["Displays"]])
    for topic in (layer["Topic"] for layer in layers):
        topic["Value"] = topic["Value"].replace("markers/", "markers/fitted/")
    displays.insert(2, whole | {"Name": "All traffic", "Displays": layers})
    _tick(displays[2], fitted)
    if fitted:
        _tick(layout, False)
        _tick(whole, False)


def fitted_view(site: Site, frame_id: str, settings: VisualizerSettings) -> dict[str, Any]:
    config: dict[str, Any] = yaml.safe_load(shipped("mlat.rviz").read_text(encoding="utf-8"))
    manager = config["Visualization Manager"]
    whole = whole_view(site)
    near = close_view(site, settings.focus)
    manager["Global Options"]["Fixed Frame"] = frame_id
    views = dict(zip(("map", "close", "tower", "3d"), manager["Views"]["Saved"], strict=True))
    for flat, tilted, (x, y, span) in (("map", "tower", whole), ("close", "3d", near)):
        views[flat] |= {"Scale": VIEW_WIDTH / span, "X": x, "Y": y}
        seen = min(span, _WIDEST_TILTED)
        views[tilted] |= {"Distance": 1.2 * seen, "Near Clip Distance": seen / 40}
        views[tilted]["Focal Point"] |= {"X": x, "Y": y}
    is_close = settings.view != "map"
    manager["Views"]["Current"] = copy.deepcopy(views[settings.view]) | {"Name": "Current View"}
    for group, shown in zip(manager["Displays"][-2:], (not is_close, is_close), strict=True):
        _tick(group, shown)
        if not site.sensors:
            group["Displays"] = [own for own in group["Displays"] if own["Name"] != "Detections"]
    if site.wide_area:
        _add_wide_area(manager["Displays"], settings.fit_traffic and not is_close)
    expanded = [f"/{group['Name']}1" for group in manager["Displays"][2:] if group["Enabled"]]
    config["Panels"][0]["Property Tree Widget"]["Expanded"] = expanded
    return config


def rviz_setup(arguments: Sequence[str]) -> tuple[dict[str, Any], list[str]]:
    """Return the view, and RViz's own ROS arguments, for this program's command line."""
    for_ros, taken = split_arguments(arguments)
    rules = dict(word.partition(":=")[::2] for word in for_ros if ":=" in word)
    # The name is not passed on: RViz has several nodes, which one rule would make alike.
    name = f"{rules.get('__ns', '').rstrip('/')}/{rules.pop('__node', 'viewer')}"
    configuration = Configuration("visualizer", name, parameters_for(taken, name))
    words = [word for rule in rules.items() for word in ("-r", ":=".join(rule))]
    words += ["-p", f"use_sim_time:={str(configuration.use_sim_time).lower()}"]
    frame_id, settings = configuration.values["frame_id"], configuration.get(VisualizerSettings)
    return fitted_view(configuration.sensed_site, frame_id, settings), words


def _supervise(command: Sequence[str]) -> int:
    """Run RViz, and pass on exactly one SIGINT: it may crash on a second.

    A terminal signals the whole process group, and `ros2 launch` may add a signal of its own. So
    RViz gets a session of its own, where only this process reaches it.
    """
    signals: list[int] = []
    handle_stops(lambda number, _: signals.append(number), signal.SIGQUIT)
    with subprocess.Popen(command, start_new_session=True) as process:
        while not signals:
            with contextlib.suppress(subprocess.TimeoutExpired):
                return process.wait(0.1)
        process.send_signal(signal.SIGINT)
        try:
            status = process.wait(_LONGEST_EXIT)
        except subprocess.TimeoutExpired:
            print(f"RViz did not close within {_LONGEST_EXIT:g} s, so it was killed", flush=True)
            process.kill()
            return 0
    return 0 if status == -signal.SIGINT else status


def main() -> int:
    try:
        view, words = rviz_setup(sys.argv[1:])
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    rviz = shutil.which("rviz2")
    if not (rviz and (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))):
        print("going on without RViz:", "there is no display" if rviz else "rviz2 is not installed")
        return 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "mlat.rviz")
        path.write_text(yaml.safe_dump(view), encoding="utf-8")
        return _supervise([rviz, "-d", str(path), "--ros-args", *words])
