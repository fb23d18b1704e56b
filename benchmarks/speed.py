"""CPU time for each transmission, beside FilterPy and Stone Soup. See docs/speed.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # Idle threads would be charged to the peers.

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import peers
from scenes import airport, traffic

from mlat_ros import Tracker, write_site
from mlat_ros.files.recordings import write_arrivals


def best_of(repeats, work, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def in_memory(batch):
    def work():
        tracker = Tracker(airport())
        for first in range(0, batch.size, 2000):
            tracker.update(batch.between(first, first + 2000))

    return best_of(5, work)


def file_to_file(batch, folder):
    def children():
        return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])

    write_site(folder / "site.yaml", airport())
    write_arrivals(folder / "arrivals.csv", [batch], airport())
    words = [
        "track",
        folder / "arrivals.csv",
        "--site",
        folder / "site.yaml",
        "--output",
        folder / "t.csv",
    ]
    command = [sys.executable, "-m", "mlat_ros", *words]
    return best_of(3, lambda: subprocess.run(command, check=True, capture_output=True), children)


def main():
    run, longer, more = (
        traffic(200, 60),
        traffic(200, 600).transmissions,
        traffic(2000, 60).transmissions,
    )
    batch, (rows, starts) = run.transmissions, peers.prepare(airport(), run)
    one, other = peers.filterpy_ekf(rows[:2000], starts), peers.stone_soup_ekf(rows[:2000], starts)
    assert all(np.allclose(one[address], other[address], atol=0.01) for address in one)
    ours = in_memory(batch)
    filterpy = best_of(3, lambda: peers.filterpy_ekf(rows, starts))
    stone_soup = best_of(1, lambda: peers.stone_soup_ekf(rows, starts))
    with tempfile.TemporaryDirectory() as folder:
        short, long = (file_to_file(heard, Path(folder)) for heard in (batch, longer))
    added = (long - short) / (longer.size - batch.size) * batch.size
    print(f"{batch.size} transmissions, {1 - run.direct.mean():.0%} of paths not direct")
    for name, seconds in {
        "m_ekf": ours,
        "mlat track, added": added,
        "FilterPy": filterpy,
        "Stone Soup": stone_soup,
    }.items():
        ratios = f"FilterPy takes {filterpy / seconds:.1f} times that, Stone Soup {stone_soup / seconds:.0f}"
        print(f"{name:18} {seconds / batch.size * 1e6:6.1f} us; {ratios}")
    print(f"mlat track starts in {short - added:.1f} s")
    for name, heard in (("targets", more), ("recording", longer)):
        print(
            f"10 times the {name} ({heard.size} transmissions): {in_memory(heard) / ours:.1f} times the time"
        )


if __name__ == "__main__":
    main()
