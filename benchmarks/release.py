"""Times another checkout's tracker on a saved scene: release.py FOLDER. speed.py starts it."""

import sys
import time
from pathlib import Path

import numpy as np

from mlat_ros import Tracker, Transmissions, read_site


def seconds_for(site, batch):
    start, tracker = time.process_time(), Tracker(site)
    for first in range(0, batch.size, 2000):
        tracker.update(batch.between(first, first + 2000))
    return time.process_time() - start


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    site, batch = (
        read_site(folder / "site.yaml"),
        Transmissions(*np.load(folder / "batch.npz").values()),
    )
    seconds_for(site, batch)
    for _ in sys.stdin:
        print(min(seconds_for(site, batch) for _ in range(3)), flush=True)
