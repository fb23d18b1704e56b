"""Draws tracks and truth."""

from itertools import pairwise
from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Floats, Rows, TrackState
from mlat_ros.base.values import format_address
from mlat_ros.display.canvas import DOUBTED, Canvas, colour
from mlat_ros.display.labels import LabelPlacer, ascii_text, half_sizes, readable
from mlat_ros.display.targets import TargetSet
from mlat_ros.display.triangles import DISC, box
from mlat_ros.display.units import Units
from mlat_ros.display.view import CEILING
from mlat_ros.evaluation.errors import CHI_SQUARE_95
from mlat_ros.site.model import Site

AIRCRAFT_LENGTH = 40.0
"""Metres, as of an airliner with one aisle."""

_LONGEST_VEHICLE = 10.0  # Metres. What sensors measure as shorter is not drawn as an airliner.
_LABEL_SIZE = 10.0
_SYMBOL_SIZE = 16.0  # Thousandths of the view, for a symbol that is not to scale: 19 pixels.
_LEAST_SEEN = 8.0  # Thousandths of the view. A smaller aircraft is marked by a dot.
_LEAST_FRAME = 10.0  # Thousandths of the view, so that a detection shows within it.
_UNKNOWN_HEADING = 1.0  # rad^2.
_WIDEST_ELLIPSE = 0.15  # Of the view. A wider one would say nothing that "tentative" does not.
_FEW = 5  # Tracks that keep their paths when it is busy.
_AIRCRAFT = 0.5 * np.array(
    [
        [(1.0, 0.0), (0.7, 0.13), (0.7, -0.13)],
        [(0.7, 0.13), (-1.0, 0.0), (0.7, -0.13)],
        [(0.4, 0.0), (-0.35, 0.92), (-0.15, 0.0)],
        [(0.4, 0.0), (-0.15, 0.0), (-0.35, -0.92)],
        [(-0.6, 0.0), (-1.0, 0.38), (-1.0, -0.38)],
    ]
)
_ARROW = 0.5 * np.array([[(1, 0), (-1, 0.75), (-0.45, 0)], [(1, 0), (-0.45, 0), (-1, -0.75)]])
_CROSS = box(([-0.5, -0.12], [-0.12, -0.5]), ([0.5, 0.12], [0.12, 0.5]))
_FRAME = box(
    ([-0.5, -0.5, -0.5, 0.32], [-0.5, 0.32, -0.32, -0.32]),
    ([0.5, 0.5, -0.32, 0.5], [-0.32, 0.5, 0.32, 0.32]),
)
_ROUND = np.exp(2j * np.pi * np.arange(21) / 20)


def aircraft_length(canvas: Canvas, site: Site) -> float:
    """True size at an airport. In a room it would be absurd, and over a wide area invisible."""
    at_an_airport = not site.wide_area and np.ptp(site.bounds, axis=0).max() > 10 * AIRCRAFT_LENGTH
    return AIRCRAFT_LENGTH * canvas.scale if at_an_airport else _SYMBOL_SIZE * canvas.unit


def _stamped(outline: Floats, places: Floats, headings: Any = 0.0, sizes: Any = 1.0) -> Floats:
    """Return a copy of some triangles at each place. What is too high gets another on the map."""
    turned = (sizes * np.exp(1j * np.broadcast_to(headings, len(places))))[:, None, None]
    corners = (outline[..., 0] + 1j * outline[..., 1]) * turned
    flat = np.stack([corners.real, corners.imag, np.zeros(corners.shape)], axis=-1)
    copies, high = flat + places[:, None, None], places[:, 2] > CEILING
    return np.concatenate([copies, copies[high] * (1, 1, 0)]).reshape(-1, 3, 3)


def _frame_sizes(canvas: Canvas, reports: Rows) -> Floats:
    """Return the side of the square that stands for each track, if it gets one."""
    lengths = np.nan_to_num(reports["length"].astype(float), posinf=0.0)
    return np.maximum(lengths * canvas.scale, _LEAST_FRAME * canvas.unit)


def draw_dots(
    canvas: Canvas, targets: TargetSet, size: float, first: int = 0, lift: float = 0.0
) -> None:
    """Draw the targets from number `first` on in the cheapest way, and `lift` units too high."""
    if len(positions := targets.reports["position"][first:]):
        places, tint = canvas.heights.drawn(positions), colour(targets.tint)
        places[:, 2] += lift * canvas.unit
        canvas.dots(targets.name, places, tint, targets.level + 1, size)


def draw_aircraft(canvas: Canvas, targets: TargetSet, reports: Rows, site: Site, tint: str) -> None:
    """Targets beyond `reports` are dots. One that has not moved has no heading, and is a disc.

    What flies over an airport is an arrowhead, or with no heading a cross. A nameless track
    is a hollow square, and so is a short body on the ground.
    """
    share = 1.0 if targets.is_main else 0.8
    length, symbol = aircraft_length(canvas, site) * share, _SYMBOL_SIZE * canvas.unit * share
    flying = (reports["on_ground"] == 0) & site.has_surface
    places = canvas.heights.drawn(reports["position"])
    sure = reports["state"] == TrackState.CONFIRMED
    headings, headed = reports["heading"], reports["heading_variance"] < _UNKNOWN_HEADING
    is_short = (reports["length"] > 0) & (reports["length"] < _LONGEST_VEHICLE) & ~flying
    framed = (reports["address"] == NAMELESS) | is_short
    for number, (alike, alpha) in enumerate(((sure, 1.0), (~sure, 0.5))):
        group, shade = f"{targets.name} aircraft", colour(tint, alpha)
        own, up = alike & ~flying & ~framed, alike & flying & ~framed
        if (boxed := alike & framed).any():
            turns, sizes = np.where(headed, headings, 0.0), _frame_sizes(canvas, reports[boxed])
            frames = _stamped(_FRAME, places[boxed], turns[boxed], sizes)
            canvas.triangles(f"{targets.name} nameless", frames, shade, targets.level, number)
        if up.any():
            arrows = _stamped(_ARROW * symbol, places[up & headed], headings[up & headed])
            both = np.concatenate([arrows, _stamped(_CROSS * symbol, places[up & ~headed])])
            canvas.triangles(f"{targets.name} flying", both, shade, targets.level, number)
        if length < _LEAST_SEEN * canvas.unit:
            width = _LEAST_SEEN / (2 - targets.is_main)
            canvas.dots(group, places[own], shade, targets.level, width, number)
        elif own.any():
            planes = _stamped(_AIRCRAFT * length, places[own & headed], headings[own & headed])
            discs = _stamped(DISC * 0.55 * length, places[own & ~headed])
            canvas.triangles(group, np.concatenate([planes, discs]), shade, targets.level, number)
    aloft = places[(reports["on_ground"] == 0) & (places[:, 2] > length / 4), None]
    stalks = np.hstack([aloft * (1, 1, 0), aloft])
    canvas.lines(f"{targets.name} heights", stalks, colour(tint, 0.5), 0, 0.8)
    draw_dots(canvas, targets, 6.0 if targets.is_main else 4.0, len(reports))


def _name(address: int, track_id: int) -> str:
    if address == NAMELESS:
        return f"track {track_id}"
    return readable(format_address(address), f"{address:X}")[:24]


def _words(report: Any, height: float, units: Units) -> str:
    address, callsign, squawk, state, duplicate, disagrees, *rest = report
    on_ground, (vx, vy, _), track_id, sources = rest
    name = callsign.decode() or _name(address, track_id)
    notes = [TrackState(state).name.lower()] * (state != TrackState.CONFIRMED)
    notes += ["duplicate"] * duplicate + ["ADS-B disagrees"] * disagrees
    motion = units.motion((vx * vx + vy * vy) ** 0.5, None if on_ground else height)
    feeds = "+".join(sources.decode(errors="ignore").split())
    lines = (
        f"{name} {squawk.decode()}".strip(),
        motion,
        feeds and ascii_text(feeds),
        " ".join(notes),
    )
    return "\n".join(filter(None, lines))


def draw_labels(
    canvas: Canvas, targets: TargetSet, placer: LabelPlacer, fixed: Floats, site: Site, tint: str
) -> int:
    """Return how many found no room. Those that are fastest are placed first."""
    reports, length = targets.drawn, aircraft_length(canvas, site)
    reports = reports[np.argsort(-(np.abs(reports["velocity"]).sum(axis=1) // 20), kind="stable")]
    places = canvas.heights.drawn(reports["position"])
    fields = ["address", "callsign", "squawk", "state", "duplicate_address", "adsb_disagrees"]
    rows = reports[[*fields, "on_ground", "velocity", "track_id", "sources"]].tolist()
    # Over a wide area the picture's ground is at the origin's height, which may be a mountain's.
    ups = (site.geodetic(reports["position"]) if site.wide_area else places)[:, 2].tolist()
    texts = [_words(row, up, canvas.units) for row, up in zip(rows, ups, strict=True)]
    height = _LABEL_SIZE * canvas.unit
    halves = half_sizes(texts, height)
    sizes = 0.45 * np.where(reports["on_ground"], length, _SYMBOL_SIZE * canvas.unit)
    sizes = np.where(reports["address"] == NAMELESS, _frame_sizes(canvas, reports) / 2, sizes)
    marks = np.column_stack([places[:, :2], sizes, sizes])
    middles = placer.place(reports["track_id"].tolist(), marks, halves, fixed, height)
    shown = np.flatnonzero(~np.isnan(middles[:, 0]))
    places[:, 2] = np.maximum(np.minimum(places[:, 2], CEILING), canvas.heights.sky)
    at, shade = np.column_stack([middles, places[:, 2]]), colour(tint)
    for number, index in enumerate(shown.tolist()):
        canvas.text(f"{targets.name} labels", number, texts[index], at[index], shade, _LABEL_SIZE)
    at[:, :2] = np.clip(places[:, :2], middles - halves, middles + halves)
    leaders = np.stack([canvas.heights.drawn(reports["position"]), at], axis=1)[shown]
    leaders[:, :, 2] = np.minimum(leaders[:, :, 2], CEILING)
    canvas.lines(f"{targets.name} leaders", leaders, colour(tint, 0.6), targets.level - 1, 0.8)
    return len(targets.reports) - len(shown)


def draw_trails(canvas: Canvas, targets: TargetSet, width: float, busy: bool = False) -> None:
    """When it is busy they are half as long, with fewer bends."""
    ends: list[list[float]] = []
    for target in list(targets.by_id.values())[: len(targets.drawn)]:
        trail = [place for _, place in target.trail]
        trail = [*(trail[len(trail) // 2 : -1 : 5] if busy else trail), target.position]
        ends += [place for pair in pairwise(trail) for place in pair]
    pairs = canvas.heights.drawn(np.array(ends), over_roofs=False).reshape(-1, 2, 3)
    pairs = np.concatenate([pairs, pairs[pairs[:, :, 2].max(axis=1) > CEILING] * (1, 1, 0)])
    tint = colour(targets.tint, 0.7)
    canvas.lines(f"{targets.name} trails", pairs, tint, targets.level - 6, width)


def draw_ellipses(canvas: Canvas, targets: TargetSet, reports: Rows) -> None:
    """Outline 95% of each report's error, unless that is too small or too large to be seen."""
    variances, axes = np.linalg.eigh(reports["position_covariance"][:, :2, :2])
    radii = np.sqrt(CHI_SQUARE_95 * np.maximum(variances, 0.0))
    seen = (radii[:, 1] > 2 * canvas.unit) & (radii[:, 1] < _WIDEST_ELLIPSE / 2 * canvas.view.span)
    rims = (axes * radii[:, None])[seen] @ np.array([_ROUND.real, _ROUND.imag])
    rims = rims.transpose(0, 2, 1) + reports["position"][seen, None, :2]
    pairs = np.stack([rims[:, :-1], rims[:, 1:]], axis=2)
    canvas.lines(f"{targets.name} ellipses", pairs, colour(targets.tint, 0.6), 7, 0.8)


def draw_paths(canvas: Canvas, targets: TargetSet, site: Site, busy: bool) -> None:
    """Join tracks to the stations that they distrust. When it is busy, only the worst few."""
    pairs = zip(targets.by_id.values(), targets.drawn["state"], strict=False)
    shown = [target for target, state in pairs if not busy or state != TrackState.CONFIRMED]
    ends = [
        (target.position[:2], site.station_positions[site.station_index[name], :2])
        for target in shown[: _FEW if busy else None]
        for name in target.downweighted
        if name in site.station_index
    ]
    canvas.lines("distrusted paths", np.array(ends), colour(DOUBTED, 0.25), 6, 0.8)
