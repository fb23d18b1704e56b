"""Pairs reports with the truth."""

from collections.abc import Iterable, Iterator

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers, Rows
from mlat_ros.site.model import Site

LONGEST_GAP_NS = 10_000_000_000
"""Truth is interpolated across gaps up to this long."""
SAME_MOMENT_NS = 5_000_000
"""Elsewhere it must be this close, which covers the signal's flight to the first station."""

ERROR = np.dtype(
    [
        ("time_ns", "i8"),
        ("address", "i8"),
        ("state", "i8"),
        ("age", "f8"),  # Seconds since the target's first truth.
        ("truth", "f8", 3),
        ("error", "f8", 3),  # East, north and up at the target.
        ("horizontal", "f8"),
        ("sigma", "f8"),  # The report's own, along the long axis of its ellipse.
        ("in_ellipse", "f8"),  # 1 or 0; NaN if the report has no covariance.
    ]
)
CHI_SQUARE_95 = 5.991

Starts = dict[int, tuple[int, list[float]]]
"""By address, the time and the position of its first truth."""


def is_aloft(points: Floats, site: Site | None) -> Booleans:
    """Without a site, no height is known to be in the air."""
    return site.is_aloft(points) if site else np.zeros(len(points), bool)


def by_address(rows: Rows) -> Iterator[tuple[int, Integers]]:
    """Yield each address with its rows' indices, in time order."""
    order = np.lexsort((rows["time_ns"], rows["address"]))
    addresses, starts = np.unique(rows["address"][order], return_index=True)
    yield from zip(addresses.tolist(), np.split(order, starts[1:]), strict=False)


def first_truths(pieces: Iterable[Rows]) -> Starts:
    """The pieces follow each other in time."""
    starts: Starts = {}
    for truth in pieces:
        for address, own in by_address(truth):
            first = truth[own[0]]
            starts.setdefault(address, (int(first["time_ns"]), first["position"].tolist()))
    return starts


def truth_at(
    times_ns: Integers, path_ns: Integers, path: Floats, longest_gap_ns: int = LONGEST_GAP_NS
) -> Floats:
    """Return one target's positions at some times, and NaN where they are not known."""
    after = np.minimum(np.searchsorted(path_ns, times_ns), len(path_ns) - 1)
    before = np.maximum(after - 1, 0)
    ahead, behind = path_ns[after] - times_ns, times_ns - path_ns[before]
    between = (ahead >= 0) & (behind >= 0) & (ahead + behind <= longest_gap_ns)
    nearer = np.abs(ahead) <= np.abs(behind)
    share = np.where(between, behind / np.maximum(ahead + behind, 1), nearer)
    positions = path[before] + share[:, None] * (path[after] - path[before])
    positions[~between & (np.minimum(np.abs(ahead), np.abs(behind)) > SAME_MOMENT_NS)] = np.nan
    return positions


def paired(reports: Rows, truth: Rows, site: Site | None, starts: Starts) -> Rows:
    """Return an `ERROR` row for each report, with NaN where there is no truth."""
    rows = np.zeros(len(reports), ERROR)
    for name in ("time_ns", "address", "state"):
        rows[name] = reports[name]
    rows["truth"] = np.nan
    paths = dict(by_address(truth))
    for address, own in by_address(reports):
        if address in paths:
            times_ns, path = reports["time_ns"][own], truth[paths[address]]
            rows["truth"][own] = truth_at(times_ns, path["time_ns"], path["position"])
            rows["age"][own] = (times_ns - starts[address][0]) * 1e-9
    error = reports["position"] - rows["truth"]
    x, y, c = error[:, 0], error[:, 1], reports["position_covariance"]
    area = c[:, 0, 0] * c[:, 1, 1] - c[:, 0, 1] ** 2
    spread = x * x * c[:, 1, 1] - 2 * x * y * c[:, 0, 1] + y * y * c[:, 0, 0]
    rows["in_ellipse"] = np.where(area > 0, spread <= CHI_SQUARE_95 * area, np.nan)
    rows["error"] = error
    middle = (c[:, 0, 0] + c[:, 1, 1]) / 2
    rows["sigma"] = np.sqrt(np.abs(middle + np.hypot(c[:, 0, 0] - middle, c[:, 0, 1])))
    if site and site.origin and site.wide_area and (known := ~np.isnan(x)).any():
        axes = site.origin.axes_at(rows["truth"][known])
        rows["error"][known] = np.einsum("nij,nj->ni", axes, error[known])
    rows["horizontal"] = np.hypot(rows["error"][:, 0], rows["error"][:, 1])
    return rows


def with_truth(rows: Rows) -> Rows:
    """Return the `ERROR` rows that have truth, in time order."""
    rows = rows[~np.isnan(rows["horizontal"])]
    return rows[np.argsort(rows["time_ns"], kind="stable")]


def match(reports: Rows, truth: Rows, site: Site | None, starts: Starts | None = None) -> Rows:
    return with_truth(paired(reports, truth, site, starts or first_truths([truth])))
