"""The Cramér-Rao bound on one transmission's position error, over a site."""

import functools
from dataclasses import dataclass

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.site.areas import movement_area, sample
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

REQUIRED_RADIUS = 7.5
"""Metres at 95%: the ED-117 threshold."""

BAND_COLOURS = ("#4393c3", "#92c5de", "#d1e5f0", "#fddbc7", "#f4a582", "#d6604d")
"""For radii below, between and above `bands`."""

_SAMPLES = 10_000


def bands(site: Site) -> Floats:
    """Return where a map changes colour. At an airport, blue turns red at the threshold."""
    middle = REQUIRED_RADIUS if 0.5 < site.range_sigma < 10 else 3.5 * site.range_sigma
    return middle * np.array([0.4, 2 / 3, 1.0, 1.6, 10 / 3])


def moments(site: Site, points: Floats, stations: Floats, visible: Booleans) -> Floats:
    """Return each station's terms of the Fisher information, which add up over stations.

    The axes are term, station and point. With u the unit vector from station to point, the terms
    are 1, x, y, xx, xy and yy of u, then z, xz, yz and zz if the height is estimated.
    """
    rays = points[None] - stations[:, None]
    x, y, z = np.moveaxis(rays / np.maximum(np.linalg.norm(rays, axis=2), 1e-9)[..., None], 2, 0)
    terms = [np.ones_like(x), x, y, x * x, x * y, y * y]
    if not (site.has_surface or site.wide_area):
        terms += [z, x * z, y * z, z * z]
    return np.stack(terms) * visible.T


def bound_variances(total: Floats, sigma: float) -> tuple[Floats, Floats]:
    """Return the variances along the error ellipse's minor and major axes; inf with no fix."""
    count, x, y, xx, xy, yy = total[:6]
    with np.errstate(divide="ignore", invalid="ignore"):
        # Removing the unknown time of emission centres the directions.
        xx, xy, yy = xx - x * x / count, xy - x * y / count, yy - y * y / count
        if len(total) > 6:
            z, xz, yz, zz = total[6:]
            xz, yz, zz = xz - x * z / count, yz - y * z / count, zz - z * z / count + 1e-12
            xx, xy, yy = xx - xz * xz / zz, xy - xz * yz / zz, yy - yz * yz / zz
        middle, half_gap = (xx + yy) / 2, np.sqrt((xx - yy) ** 2 / 4 + xy * xy)
        fixed = (count > (3.5 if len(total) > 6 else 2.5)) & (middle - half_gap > 1e-9)
        minor, major = sigma**2 / (middle + half_gap), sigma**2 / (middle - half_gap)
    return np.where(fixed, minor, np.inf), np.where(fixed, major, np.inf)


@functools.cache
def _radius_table() -> tuple[Floats, Floats]:
    """Tabulate the circle that holds 95% of a normal distribution, by its ratio of variances."""
    ratios, radii = np.linspace(0, 1, 41), np.linspace(1.9, 2.5, 121)
    angles = (np.arange(90) + 0.5) * np.pi / 180
    spreads = np.cos(angles) ** 2 + ratios[:, None, None] * np.sin(angles) ** 2
    inside = 1 - np.exp(-(radii[:, None] ** 2) / (2 * spreads)).mean(axis=2)
    return ratios, np.array([np.interp(0.95, shares, radii) for shares in inside])


def radius_95(total: Floats, sigma: float) -> Floats:
    minor, major = bound_variances(total, sigma)
    ratio = np.divide(minor, major, out=np.zeros_like(minor), where=np.isfinite(major))
    return np.sqrt(major) * np.interp(ratio, *_radius_table())


@dataclass(frozen=True)
class Coverage:
    """What to expect at some points. Radii hold 95% of the errors, and are inf with no fix."""

    visible: Integers
    rmse: Floats
    radius: Floats
    radius_after_loss: Floats
    """With whichever station this point can least spare lost."""
    meets_without: Floats
    """For each station, the share of points that meet `REQUIRED_RADIUS` without it."""

    @property
    def share(self) -> float:
        return float(np.mean(self.radius <= REQUIRED_RADIUS))

    @property
    def share_after_any_loss(self) -> float:
        return float(np.mean(self.radius_after_loss <= REQUIRED_RADIUS))


def coverage_at(site: Site, points: Floats) -> Coverage:
    """Predict the errors at (x, y) points. A station that a building hides counts for nothing."""
    shadows, stations, sigma = Shadows(site.layout), site.station_positions, site.range_sigma
    parts, meets = [], np.zeros(len(stations))
    chunks = 1 + len(points) * len(stations) // 10**6
    for chunk in np.array_split(site.at_nominal_height(points), chunks):
        visible = ~shadows.blocked(chunk, stations) & site.within_horizon(chunk)
        terms = moments(site, chunk, stations, visible)
        total = terms.sum(axis=1)
        without = radius_95(total[:, None] - terms, sigma)
        meets += (without <= REQUIRED_RADIUS).sum(axis=1)
        rmse = np.sqrt(np.add(*bound_variances(total, sigma)))
        parts.append((visible.sum(axis=1), rmse, radius_95(total, sigma), without.max(axis=0)))
    counts, rmse, radius, worst = (np.concatenate(column) for column in zip(*parts, strict=True))
    return Coverage(counts, rmse, radius, worst, meets / len(points))


def movement_coverage(site: Site) -> Coverage:
    """Predict the errors over the movement area."""
    return coverage_at(site, sample(movement_area(site), _SAMPLES))


def coverage_grid(site: Site, cells: int) -> tuple[Floats, Floats, Coverage]:
    """Return the x and y of square cells, `cells` along the longer side, and rows of coverage."""
    low, high = site.bounds
    size = (high - low).max() * 1.06 / cells
    counts = np.ceil((high - low + 0.06 * (high - low).max()) / size)
    middle = (low + high) / 2
    x, y = (middle[i] + size * (np.arange(counts[i]) - (counts[i] - 1) / 2) for i in (0, 1))
    return x, y, coverage_at(site, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
