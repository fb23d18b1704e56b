"""16 receivers at 1,500 frames a second each: from files, and then live. See docs/receivers.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import contextlib
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from receivers import tracked
from scenes import airport

from mlat_ros import SimulatorSettings, write_site
from mlat_ros.receivers.captures import file_name
from mlat_ros.simulation.receivers import SimulatedReceivers, as_receivers
from mlat_ros.simulation.simulator import Simulator

MLAT = [sys.executable, "-m", "mlat_ros"]


def record(folder, site, seconds):
    settings = SimulatorSettings(
        duration=seconds, aircraft=400, interval=0.24, parked=0, building_shadows=False
    )
    receivers, frames = SimulatedReceivers(site, 0), 0
    with contextlib.ExitStack() as stack:
        files = [stack.enter_context((folder / file_name(n)).open("wb")) for n in site.station_ids]
        for second in Simulator(site, settings).seconds():
            frames += len(second.transmissions.station)
            for file, stream in zip(files, receivers.streams(second), strict=True):
                file.write(stream)
    write_site(folder / "site.yaml", site)
    return frames


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=300)
    seconds, site = parser.parse_args().seconds, as_receivers(airport(16), "gps")
    with tempfile.TemporaryDirectory() as name:
        frames = record(folder := Path(name), site, seconds)
        reports, _, rate = tracked(folder, site)
        print(
            f"{frames / 16 / seconds:.0f} frames a second each; from files {rate:.0f} a second",
            flush=True,
        )
        with subprocess.Popen([*MLAT, "serve", folder], stdout=subprocess.PIPE) as server:
            server.stdout.readline()
            words = [
                "live",
                "--site",
                folder / "site.yaml",
                "--output",
                folder / "live.csv",
                "--duration",
                str(seconds + 8),
            ]
            live = psutil.Popen(
                [*MLAT, *words], stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
            )
            samples = []
            while live.poll() is None:
                with contextlib.suppress(psutil.Error):
                    samples.append((live.memory_info().rss / 1e6, sum(live.cpu_times()[:2])))
                time.sleep(1)
            server.terminate()
        memory, cpu = np.array(samples[len(samples) // 5 : -12]).T
        print(*re.findall(r".*skipped.*", live.stderr.read()), sep="\n")
        with (folder / "live.csv").open() as file:
            print(
                f"{sum(1 for _ in file) - 1} reports live, {(reports['transmission'] >= 0).sum()} from files"
            )
        print(
            f"{memory[0]:.0f} MB after a fifth of the run, {memory[-1]:.0f} MB at its end; {(cpu[-1] - cpu[0]) / len(cpu):.0%} of a core"
        )


if __name__ == "__main__":
    main()
