"""`mlat calibrate` on receivers/cheap, with every receiver listed 300 m off. See docs/network.md."""

import dataclasses
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from receivers import FOLDER

from mlat_ros import read_site, write_site

OFF = 300.0

if __name__ == "__main__":
    true = read_site((folder := FOLDER / "receivers/cheap") / "site.yaml")
    axes = true.origin.axes_at(true.station_positions)[:, :2]
    for seed in range(5000, 5005):
        bearings = np.random.default_rng(seed).uniform(0, 2 * np.pi, len(axes))
        moves = OFF * np.einsum("as,sak->sk", [np.sin(bearings), np.cos(bearings)], axes)
        with tempfile.TemporaryDirectory() as own:
            listed, found = Path(own, "listed.yaml"), Path(own, "found.yaml")
            places = true.station_positions + moves
            write_site(listed, dataclasses.replace(true, station_positions=places))
            words = ["calibrate", folder, "--site", listed, "--output", found]
            subprocess.run([sys.executable, "-m", "mlat_ros", *words], check=True)
            misses = read_site(found).station_positions - true.station_positions
        print("Metres from their places:", *np.rint(np.linalg.norm(misses, axis=1)), flush=True)
