"""Draws the stations, in the colour of what is known of them."""

from collections.abc import Mapping

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.display.canvas import FAULTY, GOOD, QUIET, Canvas, colour
from mlat_ros.display.labels import ascii_text, readable, text_boxes
from mlat_ros.display.view import CEILING
from mlat_ros.site.model import Site

Health = Mapping[str, str]
"""For each station that is known to be heard or faulty, its fault or nothing."""

_TOP = np.array([(-6.0, -4.2, 0), (6.0, -4.2, 0), (0.0, 6.6, 0)])
_NAME_SIZE = 10.0


def _names(site: Site, health: Health) -> list[str]:
    names = [readable(name, f"#{number}")[:40] for number, name in enumerate(site.station_ids, 1)]
    faults = (health.get(name) for name in site.station_ids)
    return [f"{n}: {ascii_text(f)}" if f else n for n, f in zip(names, faults, strict=True)]


def station_boxes(canvas: Canvas, site: Site, health: Health) -> Floats:
    """Return the boxes that other labels must keep clear of."""
    middles = site.station_positions[:, :2] - (0, 6 * canvas.unit)
    boxes = text_boxes(_names(site, health), middles, _NAME_SIZE * canvas.unit)
    boxes[:, 3] += 7 * canvas.unit
    return boxes


def draw_stations(canvas: Canvas, site: Site, health: Health) -> None:
    """Red is faulty and green is heard. Grey is a station of which nothing is known."""
    tops = canvas.heights.drawn(site.station_positions)
    tops[:, 2] = np.minimum(tops[:, 2], CEILING)
    tints = [FAULTY if health.get(n) else GOOD if n in health else QUIET for n in site.station_ids]
    for number, tint in enumerate((GOOD, FAULTY, QUIET)):
        own = tops[np.array(tints) == tint, None]
        canvas.triangles("stations", own + _TOP * canvas.unit, colour(tint), 6, number)
        canvas.lines("masts", np.hstack([own * (1, 1, 0), own]), colour(tint), 0, 1.2, number)
    for number, (words, top) in enumerate(zip(_names(site, health), tops, strict=True)):
        place = (top[0], top[1] - 13 * canvas.unit, max(top[2], canvas.heights.sky))
        canvas.text("station names", number, words, place, colour(tints[number]), _NAME_SIZE)
