"""Draws the sensors, and what they have lately detected."""

import numpy as np

from mlat_ros.base.data import NO_DETECTIONS, Floats, Rows
from mlat_ros.display.canvas import Canvas, colour
from mlat_ros.display.labels import readable, text_boxes
from mlat_ros.display.view import CEILING
from mlat_ros.site.model import Site

SENSOR_COLOURS = ("#ff9ad5", "#ffe9a8", "#5ff2d0", "#a9a4ff")
FADING = (1.0, 0.55, 0.25)
"""The opacity of a detection in each step of its life."""
FADE_STEP_NS = 500_000_000
"""Three steps outlast the scan of a surface radar, so that a plot stays until the next."""
MOST_DETECTIONS = 1500
"""Of each sensor, the newest. It bounds what a flood costs."""

_FARTHEST = 1e7  # Metres. RViz's single precision makes nothing of what lies beyond.
_DOT_SIZE, _NAME_SIZE, _RING_RADIUS = 4.0, 10.0, 10.0  # Thousandths of the view.
_NAME_ABOVE = 17.0  # The same. A station on the same mast has its name below.
_LEVEL = 19  # Above tracks and truth, whose symbols are larger.
_RING = np.exp(2j * np.pi * (np.arange(12)[:, None] + (0, 1)) / 12)


class RecentDetections:
    """They age from when they came, since each sensor has a latency of its own."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.rows, self._came_ns = NO_DETECTIONS, np.zeros(0, np.int64)
        self.steps = self._came_ns
        """For each of `rows`, an index into `FADING`, as of `refresh`."""

    def note(self, rows: Rows, now_ns: int) -> None:
        """Leave out those of unknown sensors, and those with no place."""
        count, places = len(self._site.sensors), rows["position"]
        rows = rows[(np.abs(places[:, :2]) < _FARTHEST).all(axis=1)]
        came_ns = np.append(self._came_ns, np.full(len(rows), now_ns))
        rows = np.concatenate([self.rows, rows])
        kept = np.zeros(len(rows), bool)
        for sensor in range(count):
            kept[np.flatnonzero(rows["sensor"] == sensor)[-MOST_DETECTIONS:]] = True
        self.rows, self._came_ns = rows[kept], came_ns[kept]
        self.refresh(now_ns)

    def refresh(self, now_ns: int) -> None:
        steps = (now_ns - self._came_ns) // FADE_STEP_NS
        kept = (steps >= 0) & (steps < len(FADING))
        self.rows, self._came_ns, self.steps = self.rows[kept], self._came_ns[kept], steps[kept]


def sensor_key(site: Site) -> list[tuple[str, str]]:
    """Return each sensor's name and colour."""
    names = (readable(own.id, f"sensor {n}")[:40] for n, own in enumerate(site.sensors, 1))
    return [(name, SENSOR_COLOURS[n % len(SENSOR_COLOURS)]) for n, name in enumerate(names)]


def _fixed(site: Site) -> list[tuple[str, str, Floats]]:
    """Return the name, the colour and the place of each sensor that has one."""
    pairs = zip(sensor_key(site), site.sensors, strict=True)
    return [(*key, own.position) for key, own in pairs if own.position is not None]


def sensor_boxes(canvas: Canvas, site: Site) -> Floats:
    """Return the boxes that other labels must keep clear of."""
    fixed = _fixed(site)
    middles = [place[:2] + np.array([0, _NAME_ABOVE * canvas.unit]) for *_, place in fixed]
    return text_boxes([name for name, *_ in fixed], middles, _NAME_SIZE * canvas.unit)


def draw_sensors(canvas: Canvas, site: Site) -> None:
    """A sensor that stands still is a ring."""
    ring = _RING_RADIUS * canvas.unit * np.stack([_RING.real, _RING.imag, 0 * _RING.real], axis=2)
    for number, (name, tint, place) in enumerate(_fixed(site)):
        x, y, z = canvas.heights.drawn(place)[0]
        top = np.array([x, y, min(z, CEILING)])
        canvas.lines("sensors", ring + top, colour(tint), 6, 1.5, number)
        above = (x, y + _NAME_ABOVE * canvas.unit, max(top[2], canvas.heights.sky))
        canvas.text("sensor names", number, name, above, colour(tint), _NAME_SIZE)


def draw_detections(canvas: Canvas, recent: RecentDetections, site: Site) -> None:
    """One with no height is drawn at that of the tracks on the ground."""
    positions = recent.rows["position"].copy()
    positions[~(np.abs(positions[:, 2]) < _FARTHEST), 2] = site.nominal_height
    places = canvas.heights.drawn(positions)
    for sensor, (_, tint) in enumerate(sensor_key(site)):
        for step, alpha in enumerate(FADING):
            own = places[(recent.rows["sensor"] == sensor) & (recent.steps == step)]
            number, level = sensor * len(FADING) + step, _LEVEL - step / len(FADING)
            canvas.dots("detections", own, colour(tint, alpha), level, _DOT_SIZE, number)
