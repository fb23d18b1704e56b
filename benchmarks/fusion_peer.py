"""The fusion against Stone Soup's global-nearest-neighbour tracker, on the same detections.

Each is scored on all the tracks that it shows at each scan, coasting ones too. `--tune` searches
for Stone Soup's settings in each scene, on seeds of its own. Ours are the defaults.
"""

import datetime
import functools
import sys
import time
from typing import NamedTuple

import numpy as np
from stonesoup.dataassociator.neighbour import GNNWith2DAssignment
from stonesoup.dataassociator.tree import DetectionKDTreeGNN2D
from stonesoup.deleter.time import UpdateTimeDeleter
from stonesoup.hypothesiser.distance import DistanceHypothesiser
from stonesoup.initiator.simple import MultiMeasurementInitiator
from stonesoup.measures import Mahalanobis
from stonesoup.models.measurement.linear import LinearGaussian
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.tracker.simple import MultiTargetTracker
from stonesoup.types.detection import Detection
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import KalmanUpdater

from mlat_ros import Site, TrackerSettings
from mlat_ros.base.data import DETECTION, NAMELESS, REPORT
from mlat_ros.evaluation.gospa import gospa
from mlat_ros.site.model import Sensor
from mlat_ros.tracking.fusion.association import plane
from mlat_ros.tracking.fusion.fusion import Fusion

TUNING_SEEDS, SEEDS = range(2), range(9000, 9008)
STEP, START = 0.1, 1000  # Seconds.
ACCELERATION, SIDEWAYS, TURN_RATE = 1.5, 2.0, 0.5  # m/s², m/s² and rad/s, at most.
DETECTED = 0.9
MOST_FOR_PEER = 300  # Vehicles, beyond which Stone Soup would take minutes.


class Scene(NamedTuple):
    period: float
    sigma: float
    cutoff: float
    """GOSPA's, in metres."""
    side: float
    """Of the square that holds it all."""
    seconds: int
    top_speed: float
    vehicles: int
    fixed: int
    """Things that never move, and are detected as vehicles are."""
    stray: float
    """The mean number of random returns in a scan."""


class Peer(NamedTuple):
    acceleration: float
    """m²/s³."""
    gate: float
    speed_sigma: float
    hits: int
    """That confirm a track."""
    tentative_misses: int
    """Scans in a row that a track may miss, before it is confirmed"""
    misses: int
    """and after."""


RADAR = Scene(1.0, 5.0, 50.0, 800.0, 120, 15.0, 10, 5, 3.0)
LIDAR = Scene(0.1, 0.2, 5.0, 150.0, 40, 8.0, 4, 2, 1.0)
SCENES = {
    "Radar": (RADAR._replace(fixed=0), Peer(4, 4, 8, 3, 1, 2)),
    "Radar, fixed clutter": (RADAR, Peer(2, 4, 8, 3, 1, 2)),
    "Lidar": (LIDAR._replace(fixed=0), Peer(1, 4, 4, 2, 0, 3)),
    "Lidar, fixed clutter": (LIDAR, Peer(1, 4, 4, 2, 0, 3)),
}
TRIED = {
    "hits": (2, 3, 4, 5, 6, 8),
    "misses": (1, 2, 3, 4, 6, 9),
    "tentative_misses": (0, 1, 2, 3),
    "gate": (2.5, 3, 3.5, 4, 5, 6, 8),
    "acceleration": (0.125, 0.25, 0.5, 1, 2, 4, 8),
    "speed_sigma": (1, 2, 4, 6, 8, 12, 20),
}


def anywhere(scene, random, count):
    return random.uniform(-scene.side / 2, scene.side / 2, (count, 2)) @ (1, 1j)


def drive(scene, random):
    """Yield the places of the vehicles that are present at each scan.

    Each steers for one random goal after another, so their ways cross, and stops once for a tenth
    of the run or two. Half start from rest. A third come late, and a third leave early.
    """
    count, seconds = scene.vehicles, scene.seconds
    comes = seconds * random.uniform(0, 0.4, count) * (random.random(count) < 1 / 3)
    leaves = seconds * np.where(random.random(count) < 1 / 3, random.uniform(0.6, 1, count), 1)
    stops = comes + seconds * random.uniform(0.15, 0.5, count)
    goes_on = stops + seconds * random.uniform(0.1, 0.2, count)
    cruise = scene.top_speed * random.uniform(0.4, 1, count)
    place, goal = anywhere(scene, random, count), anywhere(scene, random, count)
    speed, heading = cruise * (random.random(count) < 0.5), np.angle(goal - place)
    for step in range(round(seconds / STEP)):
        now = step * STEP
        present = (now >= comes) & (now < leaves)
        if step % round(scene.period / STEP) == 0:
            yield place[present]
        arrived = np.abs(goal - place) < scene.top_speed**2 / SIDEWAYS
        goal[arrived] = anywhere(scene, random, arrived.sum())
        wanted = cruise * ((now < stops) | (now > goes_on))
        speed += np.clip(wanted - speed, -ACCELERATION * STEP, ACCELERATION * STEP) * present
        most = STEP * np.minimum(SIDEWAYS / np.maximum(speed, 1e-9), TURN_RATE) * (speed > 0.5)
        heading += np.clip(np.angle((goal - place) / np.exp(1j * heading)), -most, most) * present
        place = place + speed * np.exp(1j * heading) * STEP * present


def simulate(scene, seed):
    """Return the truth and the detections of each scan, as rows of x and y."""
    random = np.random.default_rng(seed)
    truth, fixed, scans = list(drive(scene, random)), anywhere(scene, random, scene.fixed), []
    for places in truth:
        seen = np.append(places, fixed)
        seen = seen[random.random(len(seen)) < DETECTED]
        seen += random.normal(0, scene.sigma, (len(seen), 2)) @ (1, 1j)
        stray = anywhere(scene, random, random.poisson(scene.stray))
        scans.append(plane(random.permutation(np.append(seen, stray))))
    return list(map(plane, truth)), scans


def ours(scene, scans):
    """Return the places of the tracks at each scan, and the CPU time of the tracking."""
    site = Site(
        station_ids=("A", "B", "C"),
        station_positions=np.eye(3) * (scene.side, scene.side, 20),
        antenna_height=2.0,
        sensors=(Sensor("sensor", sigma=scene.sigma),),
    )
    fusion, none, shown, spent = Fusion(site, TrackerSettings()), np.zeros(0, REPORT), [], 0.0
    for number, scan in enumerate(scans):
        time_ns, rows = round((START + number * scene.period) * 1e9), np.zeros(len(scan), DETECTION)
        rows[:] = time_ns, 0, np.nan, np.nan, np.nan, NAMELESS, -1
        rows["position"][:, :2] = scan
        began = time.process_time()
        fusion.queue.push(rows, None)
        fusion.update(none, time_ns)
        spent += time.process_time() - began
        shown.append(fusion.current(none, time_ns)["position"][:, :2])
    return shown, spent


def stone_soup(scene, scans, peer, tree=False):
    """As `ours`. Its k-d tree changes no track, and is faster in all but small scenes."""
    sensor = LinearGaussian(4, (0, 2), np.eye(2) * scene.sigma**2)
    motion = CombinedLinearGaussianTransitionModel([ConstantVelocity(peer.acceleration)] * 2)
    predictor, updater = KalmanPredictor(motion), KalmanUpdater(sensor)
    gate = DistanceHypothesiser(predictor, updater, Mahalanobis(), missed_distance=peer.gate)
    associator = GNNWith2DAssignment(gate)
    if tree:
        # Its radius is a multiple of the variance. This one always holds the whole gate.
        associator = DetectionKDTreeGNN2D(
            gate, predictor, updater, max_distance_covariance_multiplier=peer.gate / scene.sigma
        )
    early, late = (
        UpdateTimeDeleter(datetime.timedelta(seconds=(misses + 0.5) * scene.period))
        for misses in (peer.tentative_misses, peer.misses)
    )
    prior = GaussianState(np.zeros(4), np.diag([0, peer.speed_sigma**2] * 2))
    initiator = MultiMeasurementInitiator(prior, early, associator, updater, sensor, peer.hits)
    epoch, feed = datetime.datetime(2020, 1, 1), []
    for number, scan in enumerate(scans):
        now = epoch + datetime.timedelta(seconds=number * scene.period)
        feed.append((now, {Detection(own, now, measurement_model=sensor) for own in scan}))
    tracker = iter(MultiTargetTracker(initiator, late, feed, associator, updater))
    shown, spent = [], 0.0
    for _ in scans:
        began = time.process_time()
        _, tracks = next(tracker)
        spent += time.process_time() - began
        shown.append(np.reshape([np.ravel(own.state_vector)[::2] for own in tracks], (-1, 2)))
    return shown, spent


def score(scene, tracker, seeds):
    """Return, for each seed, the mean of GOSPA's three parts in m², and the seconds for a scan."""
    rows = []
    for seed in seeds:
        truth, scans = simulate(scene, seed)
        shown, spent = tracker(scene, scans)
        parts = [gospa(*pair, scene.cutoff)[:3] for pair in zip(truth, shown, strict=True)]
        rows.append([*np.mean(parts, axis=0), spent / len(scans)])
    return np.array(rows)


def distance(rows):
    return rows[:, :3].sum(axis=1).mean() ** 0.5


def tune(scene, peer):
    """Step each setting up and down its list, until no step gains a hundredth."""

    @functools.cache
    def loss(own):
        return distance(score(scene, functools.partial(stone_soup, peer=own), TUNING_SEEDS))

    before = None
    while peer != before:
        before = peer
        for name, values in TRIED.items():
            at = values.index(getattr(peer, name))
            near = (peer._replace(**{name: own}) for own in values[max(at - 1, 0) : at + 2])
            if loss(best := min(near, key=loss)) < 0.99 * loss(peer):
                peer = best
    return peer, loss(peer)


def compare():
    """In scenes as small as these, Stone Soup gets the faster of its two ways on the first seed."""
    print("| Scene | Tracker | GOSPA, m | Placing, m² | Missed, m² | False, m² | ms a scan |")
    print("|---" * 7 + "|")
    for name, (scene, peer) in SCENES.items():
        ways = (functools.partial(stone_soup, peer=peer, tree=tree) for tree in (False, True))
        faster = min(ways, key=lambda way: score(scene, way, SEEDS[:1])[0, 3])
        own, other = score(scene, ours, SEEDS), score(scene, faster, SEEDS)
        for label, rows in (("Ours", own), ("Stone Soup", other)):
            *parts, seconds = rows.mean(axis=0)
            cells = (f"{cell:.2f} |" for cell in (distance(rows), *parts, seconds * 1e3))
            print(f"| {name} | {label} |", *cells)
        wins = np.sum(own[:, :3].sum(axis=1) <= other[:, :3].sum(axis=1))
        print(
            f"| {name} | Ratio | {distance(own) / distance(other):.2f},",
            f"no worse on {wins} of {len(SEEDS)} seeds | | | |",
            f"{other[:, 3].sum() / own[:, 3].sum():.1f} times as fast |",
            flush=True,
        )


def scale():
    """The radar with fixed clutter, over ever more ground. Stone Soup has its tree."""
    print("\n| Vehicles | Detections a scan | Our ms a scan | µs a detection | Stone Soup's ms |")
    print("|---" * 5 + "|")
    base, peer = SCENES["Radar, fixed clutter"]
    for count in (10, 100, 300, 1000):
        more = count / base.vehicles
        scene = base._replace(
            side=base.side * more**0.5,
            seconds=30,
            vehicles=count,
            fixed=round(base.fixed * more),
            stray=base.stray * more,
        )
        scans = simulate(scene, SEEDS[0])[1]
        seconds, size = ours(scene, scans)[1] / len(scans), np.mean(list(map(len, scans)))
        cells = [
            f"{count:,}",
            f"{size:,.0f}",
            f"{seconds * 1e3:.2f}",
            f"{seconds / size * 1e6:.0f}",
        ]
        if count <= MOST_FOR_PEER:
            other = stone_soup(scene, scans, peer, tree=True)[1] / len(scans)
            cells.append(f"{other * 1e3:.0f}, {other / seconds:.1f} times ours")
        else:
            cells.append("")
        print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    if sys.argv[1:] == ["--tune"]:
        for name, case in SCENES.items():
            print(name, *tune(*case), flush=True)
    else:
        compare()
        scale()
