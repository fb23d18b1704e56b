"""A run's figures in plain numbers and a few lines, for people to read."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from mlat_ros.base.times import format_time
from mlat_ros.evaluation.metrics import SETTLING_SECONDS

Metrics = Mapping[str, Any]
PLACES = {"on_ground": "on the surface", "in_the_air": "in the air"}
"""The parts of a tracker's metrics that lead at a site with a surface, and their names."""
SETTLED = f"after each target's first {SETTLING_SECONDS:g} s"


def format_number(value: float) -> str:
    """Return at least three digits, down to thousandths, and never an exponent: 1.34, 7071."""
    size = abs(float(f"{value:.3g}"))
    return f"{value:.{sum(size < limit for limit in (1, 10, 100))}f}"


def format_metres(value: float | None) -> str:
    """Return "1.34 m" or "7071 m", and "-" for a figure that is not known."""
    return "-" if value is None or math.isnan(value) else f"{format_number(value)} m"


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}" + "s" * (count != 1)


def rmse_words(rmse: Mapping[str, float], has_surface: bool) -> str:
    """Word the RMSE of some of the `PLACES`, or else of "all". With no surface there is one."""
    parts = (format_metres(rmse[k]) + f" {PLACES[k]}" * has_surface for k in PLACES if k in rmse)
    return f"RMSE {' and '.join(parts) or format_metres(rmse.get('all')) + ' overall'}"


def lost_words(name: str, lost: Mapping[str, int]) -> str:
    causes = {
        "transmissions": f"transmissions never reached {name} or were dropped by it",
        "reports": f"reports of {name} never reached the evaluator",
        "replies": "replies never reached the evaluator",
        "truth": "true positions never reached the evaluator",
    }
    return "; ".join(f"{count} {causes[kind]}" for kind, count in lost.items() if count)


def _headline(name: str, own: Metrics, has_surface: bool) -> str:
    rmse = {place: own[place]["rmse"] for place in PLACES if own[place]["count"]}
    return f"{name}: {rmse_words(rmse, has_surface)}{',' * has_surface} {SETTLED}"


def _overall(name: str, own: Metrics) -> str:
    if not own["count"]:
        return f"{name}: no {'named ' * ('fusion' in own)}report has truth"
    keys = "rmse", "rmse_3d", "median", "p95", "max"
    rmse, rmse_3d, median, p95, worst = (format_metres(own[key]) for key in keys)
    line = f"RMSE {rmse} (3-D {rmse_3d}), median {median}, 95% {p95}, max {worst}"
    if missed := own["targets"] - own["targets_tracked"]:
        line += f"; {missed} of {_counted(own['targets'], 'target')} {'had no named track' if 'fusion' in own else 'never tracked'}"
    return f"{name} overall, {_counted(own['count'], 'report')}: {line}"


def _unscored(name: str, own: Metrics) -> str:
    if not own["reports"]:
        return f"{name}: no {'named ' * ('fusion' in own)}reports"
    return (
        f"{name}: {_counted(own['tracks'], 'track')}, {_counted(own['reports'], 'report')}, "
        f"{own['confirmed_share']:.1%} confirmed"
    )


def _fused(name: str, own: Metrics) -> list[str]:
    line = f"{name}: {_counted(own['nameless_tracks'], 'nameless track')} confirmed"
    if not own["seconds"]:
        return [line]
    whole, *parts = (
        format_metres(own[key]) for key in ("gospa", "localisation", "missed", "false")
    )
    return [
        f"{line}, GOSPA {whole} (localisation {parts[0]}, missed {parts[1]}, false {parts[2]})",
        f"{name} swaps of identity: {_counted(own['track_changes'], 'change')} of a target's "
        f"track, {_counted(own['on_other_target'], 'named track')} on another target",
    ]


def time_span(metrics: Metrics) -> str:
    return f"{metrics['duration']:.0f} s from {format_time(metrics['start_ns'])} UTC"


def summary(metrics: Metrics) -> Sequence[str]:
    """Return lines for a terminal: each tracker's settled RMSE, and then its overall figures."""
    trackers, has_surface = metrics["trackers"].items(), metrics["has_surface"]
    fused = [line for n, own in trackers if "fusion" in own for line in _fused(n, own["fusion"])]
    if not metrics["has_truth"]:
        closing = f"{time_span(metrics)}. There is no truth, so no error was measured."
        return [*(_unscored(name, own) for name, own in trackers), *fused, closing]
    leading = [_headline(n, own, has_surface) for n, own in trackers if own["settled"]["count"]]
    return leading + [_overall(name, own) for name, own in trackers] + fused
