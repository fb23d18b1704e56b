"""What the tug measures: its own position, and with a lidar, the bodies around it."""

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.simulation.detections import detections, stamped
from mlat_ros.simulation.surface import STEPS, Bodies
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

POSE = np.dtype([("time_ns", "i8"), ("position", "f8", 3), ("yaw", "f8"), ("speed", "f8")])
"""The tug's true pose in the site's frame. Yaw is in radians anticlockwise from east."""
NO_POSES = np.zeros(0, POSE)

LIDAR_RANGE = 100.0
"""Metres within which a lidar's points are dense enough to make an object."""
DETECTED, FALSE_OBJECTS = 0.9, 0.1
"""The share of scans that show a body in plain view, and the mean number of false ones in each."""

_LENGTH_ERROR = 0.03  # Of the length.
_FALSE_LENGTHS = 0.3, 2.0  # Metres: spray, exhaust and birds.
_REPORT_EVERY = 2  # Steps between its reports of itself: 5 Hz, as from a GNSS receiver.


def poses_at(poses: Rows, time_ns: Integers) -> Rows:
    """Interpolate `POSE` rows as TF does. Beyond the first or the last, that one holds."""
    rows, first_ns = np.zeros(len(time_ns), POSE), poses["time_ns"][0]
    columns = *poses["position"].T, np.unwrap(poses["yaw"]), poses["speed"]
    *position, yaw, rows["speed"] = (
        np.interp(time_ns - first_ns, poses["time_ns"] - first_ns, own) for own in columns
    )
    rows["time_ns"], rows["position"], rows["yaw"] = time_ns, np.transpose(position), _wrapped(yaw)
    return rows


def in_tug_frame(rows: Rows, poses: Rows) -> Floats:
    """Return the positions of detections as the tug saw them: x ahead, y to the left, z up."""
    own = poses_at(poses, rows["time_ns"])
    offsets = rows["position"] - own["position"]
    turned = (offsets[:, 0] + 1j * offsets[:, 1]) * np.exp(-1j * own["yaw"])
    return np.column_stack([turned.real, turned.imag, offsets[:, 2]])


def _wrapped(angles: Floats) -> Floats:
    return (angles + np.pi) % (2 * np.pi) - np.pi


class Tug:
    """It is the first of the bodies. Its lidar scans at each of their steps."""

    def __init__(
        self, site: Site, lidar: int, own: int, shadows: Shadows | None, random: Generator
    ) -> None:
        """`lidar` and `own` are indices into the site's sensors."""
        self._sensors, self._lidar, self._own = site.sensors, lidar, own
        self._shadows, self._random = shadows, random

    @staticmethod
    def poses(bodies: Bodies) -> Rows:
        rows, path = stamped(bodies.seconds[:-1], POSE), bodies.middle[0]
        rows["position"], rows["yaw"] = path[:-1], _wrapped(bodies.heading[0, :-1])
        rows["speed"] = np.linalg.norm(np.diff(path, axis=0), axis=1) * STEPS
        return rows

    def reports(self, bodies: Bodies) -> Rows:
        steps = slice(0, STEPS, _REPORT_EVERY)
        places = self._random.normal(bodies.middle[0, steps], self._sensors[self._own].sigma)
        length, address = bodies.length[0], bodies.vehicles[0]
        return detections(bodies.seconds[steps], self._own, places, length, address)

    def scans(self, bodies: Bodies) -> Rows:
        """Return the lidar's objects of one second, in no order."""
        random, tug, others = self._random, bodies.middle[0, :-1], bodies.middle[1:, :-1]
        row, step = np.nonzero(np.linalg.norm(others - tug, axis=2) < LIDAR_RANGE)
        kept = random.random(len(row)) < DETECTED
        row, step = row[kept], step[kept]
        lengths = bodies.length[1:][row] * random.normal(1.0, _LENGTH_ERROR, len(row))
        false_step = np.repeat(np.arange(STEPS), random.poisson(FALSE_OBJECTS, STEPS))
        reach, turn = random.random((2, len(false_step)))
        around = LIDAR_RANGE * reach * np.exp(2j * np.pi * turn)
        false = tug[false_step] + np.column_stack([around.real, around.imag, np.zeros(len(around))])
        places, step = np.concatenate([others[row, step], false]), np.append(step, false_step)
        lengths = np.append(lengths, random.uniform(*_FALSE_LENGTHS, len(false)))
        measured = random.normal(places, self._sensors[self._lidar].sigma)
        rows = detections(bodies.seconds[step], self._lidar, measured, lengths)
        if self._shadows:
            return rows[~self._shadows.blocked(places, tug)[np.arange(len(step)), step]]
        return rows
