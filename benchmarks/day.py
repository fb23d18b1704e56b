"""A whole day from file to file: time and memory. See docs/speed.md.

Twelve simulated minutes are repeated with new addresses. It needs about 5 GB in the temporary folder.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

from scenes import airport, traffic

from mlat_ros import Tracker, write_site
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.tracks import write_truth
from mlat_ros.tables import arrow

SECONDS, TARGETS, IN_A_DAY = 720, 22, 120


def repeated(run, times):
    for number in range(times):
        later_ns, other = number * SECONDS * 10**9, number % 16 * 4096
        batch, truth = run.transmissions, run.truth.copy()
        truth["time_ns"] += later_ns
        truth["address"] += other
        yield batch._replace(time_ns=batch.time_ns + later_ns, address=batch.address + other), truth


def mlat(*arguments):
    """Return the command's seconds on the clock and of CPU, and its peak memory in MB."""
    measure = "import resource as r, subprocess as s, sys; s.run(sys.argv[1:], check=True, stdout=s.DEVNULL, stderr=s.DEVNULL); u = r.getrusage(r.RUSAGE_CHILDREN); print(u.ru_utime + u.ru_stime, u.ru_maxrss / 1024)"
    command = [
        sys.executable,
        "-c",
        measure,
        sys.executable,
        "-m",
        "mlat_ros",
        *map(str, arguments),
    ]
    began, output = time.monotonic(), subprocess.check_output(command)
    return time.monotonic() - began, *map(float, output.split())


def tracking_alone(run, times):
    tracker, total = Tracker(airport()), 0.0
    for batch, _ in repeated(run, times):
        began = time.process_time()
        tracker.update(batch)
        total += time.process_time() - began
    return total


def main(share, folder):
    run, site = traffic(TARGETS, SECONDS), folder / "site.yaml"
    arrivals, truth, tracks = (folder / f"{name}.csv" for name in ("arrivals", "truth", "tracks"))
    write_site(site, airport())
    print("pyarrow is", "installed" if arrow.import_pyarrow() else "not installed")
    print(
        "| Recording | Receptions | Tracking alone | `mlat track` | Ratio | Of CPU | Memory | `mlat evaluate` | Memory |"
    )
    for times in (max(round(IN_A_DAY * share / 20), 1), round(IN_A_DAY * share)):
        write_arrivals(arrivals, (batch for batch, _ in repeated(run, times)), airport())
        write_truth(truth, (own for _, own in repeated(run, times)))
        alone = tracking_alone(run, times)
        seconds, cpu, memory = mlat("track", arrivals, "--site", site, "--output", tracks)
        scoring, _, its_memory = mlat(
            "evaluate", tracks, "--truth", truth, "--site", site, "--output", folder
        )
        print(
            f"| {times * SECONDS / 3600:g} h | {times * len(run.transmissions.station):,} | {alone:.1f} s | {seconds:.1f} s "
            f"| {seconds / alone:.2f} | {cpu / alone:.2f} | {memory:.0f} MB | {scoring:.0f} s | {its_memory:.0f} MB |",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=1.0)
    parser.add_argument("--keep", type=Path, help="a folder to leave the files in")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as passing:
        main(options.days, options.keep or Path(passing))
