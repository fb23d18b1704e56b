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
from release import seconds_for
from scenes import airport, traffic

from mlat_ros import write_site
from mlat_ros.files.recordings import write_arrivals

ROUNDS = 7


def best_of(repeats, work, clock=time.process_time):
    times = []
    for _ in range(repeats):
        start = clock()
        work()
        times.append(clock() - start)
    return min(times)


def in_memory(batch):
    return min(seconds_for(airport(), batch) for _ in range(3))


def start_commit(commit, batch, folder):
    """Start a commit of this repository. It times the batch for each line sent."""
    here = Path(__file__).parent
    archive = subprocess.run(
        ["git", "archive", commit], cwd=here.parent, check=True, capture_output=True
    )
    subprocess.run(["tar", "x", "-C", folder], input=archive.stdout, check=True)
    write_site(folder / "site.yaml", airport())
    np.savez(folder / "batch.npz", *batch)
    command, pipes = [sys.executable, here / "release.py", folder], {"stdin": -1, "stdout": -1}
    return subprocess.Popen(
        command, env=os.environ | {"PYTHONPATH": str(folder)}, text=True, bufsize=1, **pipes
    )


def spread(values, digits):
    return "{1:.{0}f} ({2:.{0}f} to {3:.{0}f})".format(digits, *np.percentile(values, [50, 0, 100]))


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


def main(against="HEAD"):
    """`against` is a commit whose tracker is timed in the same rounds."""
    run, longer, more = (
        traffic(200, 60),
        traffic(200, 600).transmissions,
        traffic(2000, 60).transmissions,
    )
    batch, (rows, starts) = run.transmissions, peers.prepare(airport(), run)
    one, other = peers.filterpy_ekf(rows[:2000], starts), peers.stone_soup_ekf(rows[:2000], starts)
    assert all(np.allclose(one[address], other[address], atol=0.01) for address in one)
    with (
        tempfile.TemporaryDirectory() as folder,
        start_commit(against, batch, Path(folder)) as release,
    ):
        rounds = []
        for _ in range(ROUNDS):  # In turn, since a shared machine's speed varies.
            print(file=release.stdin)
            old = float(release.stdout.readline())
            rounds.append(
                (in_memory(batch), old, best_of(1, lambda: peers.filterpy_ekf(rows, starts)))
            )
    ours, old, filterpy = np.array(rounds).T
    print(f"m_ekf takes {spread(ours / batch.size * 1e6, 1)} us")
    print(
        f"commit {against} takes {spread(old / ours, 2)} times that, FilterPy {spread(filterpy / ours, 1)}"
    )
    ours, filterpy = np.median(ours), np.median(filterpy)
    stone_soup = best_of(1, lambda: peers.stone_soup_ekf(rows, starts))
    with tempfile.TemporaryDirectory() as folder:
        short, long = (file_to_file(own, Path(folder)) for own in (batch, longer))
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
    for name, own in (("targets", more), ("recording", longer)):
        print(
            f"10 times the {name} ({own.size} transmissions): {in_memory(own) / ours:.1f} times the time"
        )


if __name__ == "__main__":
    main(*sys.argv[1:])
