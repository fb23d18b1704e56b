"""Replays a recording many times while the nodes are paused and the machine is busy.

Each run must write exactly the tracks of `mlat track`. It needs ROS and the package sourced:

    python benchmarks/replay_stress.py RECORDING --site site.yaml --runs 30
"""

import argparse
import json
import os
import random
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ament_index_python import get_package_prefix

sys.path.append(str(Path(__file__).parents[1] / "test"))
from isolation import isolate

isolate()
PROGRAMS = Path(get_package_prefix("mlat_ros"), "lib/mlat_ros")
PAUSE, CYCLE = 3.0, 7.0  # Seconds.


def start(program, folder, **parameters):
    words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    with (folder / f"{program}.log").open("w") as log:
        return subprocess.Popen(
            [PROGRAMS / program, "--ros-args", *words], stdout=log, stderr=subprocess.STDOUT
        )


def pause_now_and_then(paused, replay, phase, deadline):
    wait = phase
    while time.monotonic() < deadline:
        try:
            return replay.wait(wait)
        except subprocess.TimeoutExpired:
            paused.send_signal(signal.SIGSTOP)
            time.sleep(PAUSE)
            paused.send_signal(signal.SIGCONT)
            wait = CYCLE - PAUSE
    return None


def run(options, folder, paused, phase, expected):
    shared = {"site": options.site, "use_sim_time": True}
    own = {
        "recording": options.recording,
        "speed": options.speed,
        "wait_for": "[tracker,evaluator]",
    }
    own |= {"truth": options.truth} if options.truth else {}
    nodes = {
        "replay": start("replay", folder, **own, **shared),
        "tracker": start("tracker", folder, **shared),
        "evaluator": start("evaluator", folder, output=folder, **shared),
    }
    try:
        deadline = time.monotonic() + options.timeout
        if pause_now_and_then(nodes[paused], nodes["replay"], phase, deadline) is None:
            return "hung"
        for node in nodes.values():
            node.send_signal(signal.SIGINT)
        if failed := [name for name, node in nodes.items() if node.wait(options.timeout)]:
            return f"failed: {', '.join(failed)}"
    finally:
        for node in nodes.values():
            node.kill()
    if losses := json.loads((folder / "metrics.json").read_text())["losses"]:
        return f"lost {losses}"
    return "equal" if (folder / "tracks.csv").read_bytes() == expected else "differs"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("--site", required=True)
    parser.add_argument("--truth")
    parser.add_argument("--runs", type=int, default=30)
    parser.add_argument("--speed", type=float, default=20.0)
    parser.add_argument("--load", type=int, default=os.cpu_count(), help="busy processes")
    parser.add_argument(
        "--pause", default="tracker", help="nodes to pause, in turn from run to run"
    )
    parser.add_argument("--timeout", type=float, default=300.0, help="seconds for a run")
    options = parser.parse_args()
    work, names = Path(tempfile.mkdtemp(prefix="replay_stress_")), options.pause.split(",")
    track = ["track", options.recording, "--site", options.site, "--output", work / "expected.csv"]
    subprocess.run([PROGRAMS / "mlat", *track], check=True, capture_output=True)
    expected, equal = (work / "expected.csv").read_bytes(), 0
    load = [subprocess.Popen([sys.executable, "-c", "while 1: pass"]) for _ in range(options.load)]
    try:
        for number in range(options.runs):
            (folder := work / str(number)).mkdir()
            began, paused = time.monotonic(), names[number % len(names)]
            outcome = run(options, folder, paused, random.uniform(0, CYCLE), expected)
            equal += outcome == "equal"
            print(
                f"{number}: {paused} paused, {time.monotonic() - began:.0f} s, {outcome}",
                flush=True,
            )
    finally:
        for process in load:
            process.kill()
    print(f"{equal} of {options.runs} runs equal mlat track. The logs are in {work}")
    return equal != options.runs


if __name__ == "__main__":
    sys.exit(main())
