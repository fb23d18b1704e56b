"""Things that move in known ways, as a radar and the stations see them."""

import dataclasses

import numpy as np

from helpers import EPOCH, SECOND, hear, merged, ring, straight
from mlat_ros import Tracker, TrackerSettings, TrackState
from mlat_ros.base.data import DETECTION, NAMELESS, NO_REPLIES
from mlat_ros.pipeline import Pipeline
from mlat_ros.site.model import Sensor

RADAR, LIDAR, GNSS, WATCHER = range(4)
SENSORS = (
    Sensor("smr", np.array([0.0, -900, 30]), sigma=3.0, sac=0, sic=7),
    Sensor("lidar", sigma=0.2),
    Sensor("gnss", sigma=0.5),
    Sensor("watcher", sigma=3.0, starts_tracks=False),
)
SITE, ADDRESS = dataclasses.replace(ring(), sensors=SENSORS), 0xABC123


def line(start=100 + 50j, velocity=8 + 3j):
    return lambda seconds: start + velocity * seconds


def seen(path, first, end, sensor=RADAR, period=None, seed=0, noise=1.0, **columns):
    """Return detections of a path, which is a function from seconds to complex places."""
    seconds = np.arange(first, end, period or (1, 0.1, 0.2, 1)[sensor]) + 0.013
    scatter = np.random.default_rng(seed).normal(
        0, noise * SENSORS[sensor].sigma, (len(seconds), 2)
    )
    rows, places = np.zeros(len(seconds), DETECTION), path(seconds) + scatter @ (1, 1j)
    rows[:] = 0, sensor, np.nan, np.nan, np.nan, NAMELESS, -1
    rows["time_ns"] = EPOCH + np.rint(seconds * 1e9).astype(int)
    rows["position"][:, 0], rows["position"][:, 1] = places.real, places.imag
    for name, value in columns.items():
        rows[name] = value
    return rows


def heard(path, *spans, address=ADDRESS, z=4, **more):
    seconds = np.concatenate([np.arange(first, end, 0.5) for first, end in spans]) + 0.2
    truth, places = straight(seconds, (0, 0, z), (0, 0, 0), address), path(seconds)
    truth["position"][:, 0], truth["position"][:, 1] = places.real, places.imag
    return hear(SITE, truth, **more)


def pipeline(**settings):
    return Pipeline(Tracker(SITE, TrackerSettings(**settings)), lambda *_: None, fused=True)


def fused(detections, batches=(), until=0, replies=NO_REPLIES, own=None):
    own = own or pipeline()
    for rows in detections:
        own.detect(rows)
    parts = [own.track(merged(*batches), replies), *own.finish()]
    return np.concatenate([*parts, own.advance(EPOCH + until * SECOND)] if until else parts)


def seconds_of(reports):
    return (reports["time_ns"] - EPOCH) * 1e-9


def gaps(reports, path):
    return np.abs(reports["position"][:, :2] @ (1, 1j) - path(seconds_of(reports)))


def during(reports, first, end, state=TrackState.CONFIRMED):
    seconds = seconds_of(reports)
    return reports[(seconds >= first) & (seconds < end) & (reports["state"] == state)]


def tracks(reports):
    return set(reports[["address", "track_id"]].tolist())
