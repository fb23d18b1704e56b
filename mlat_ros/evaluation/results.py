"""What a run leaves in its output folder: tracks, metrics and a report."""

import dataclasses
import json
import logging
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.base.times import format_time
from mlat_ros.base.values import format_address
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.fusion import is_fused
from mlat_ros.evaluation.run import Run
from mlat_ros.files.tracks import write_tracks
from mlat_ros.site.model import Site
from mlat_ros.storage.output import write_file
from mlat_ros.storage.spool import Spool

FORMAT = 1

Losses = Mapping[str, Mapping[str, int]]
"""For each tracker that lost any, how many `transmissions`, `reports`, `replies` and `truth`."""

_log = logging.getLogger(__name__)


def track_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """The first tracker gets tracks.csv, and each other one a file with its name."""
    safe = [re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") for name in names]
    return [folder / (f"tracks_{name}.csv" if i else "tracks.csv") for i, name in enumerate(safe)]


def score_files(folder: Path) -> list[Path]:
    return [folder / "metrics.json", folder / "report.html"]


def write_spooled_tracks(path: Path, spool: Spool, site: Site | None) -> None:
    write_tracks(path, spool.pieces(), site, with_sources=is_fused(spool.pieces()))


def write_all_tracks(folder: Path, reports: Mapping[str, Spool], site: Site) -> None:
    for path, spool in zip(track_files(folder, reports), reports.values(), strict=True):
        write_spooled_tracks(path, spool, site)


def _extent(spool: Spool) -> str:
    first = dict.fromkeys(next(spool.pieces())["address"].tolist())
    addresses = (format_address(address) or "none" for address in first)
    return (
        f"{format_time(spool.first)} to {format_time(spool.last)} UTC (time_ns "
        f"{spool.first} to {spool.last}; addresses {', '.join(list(addresses)[:3])})"
    )


def why_unscored(name: str, reports: Spool, truth: Spool) -> str:
    if not len(reports):
        return f"{name} has no reports"
    advice = "that they name their targets alike"
    if reports.first > truth.last or truth.first > reports.last:
        advice = "the unit and the zero of their times"
    return (
        f"no report of {name} has truth: the tracks run from {_extent(reports)}, and the truth "
        f"from {_extent(truth)}; check {advice}"
    )


def _has_figures(own: Mapping[str, Any], has_truth: bool) -> bool:
    fusion = own.get("fusion", {})
    if has_truth:
        return bool(own["count"] or fusion.get("found_seconds") or fusion.get("false_seconds"))
    return bool(own["reports"] or fusion.get("nameless_reports"))


def write_scores(
    folder: Path,
    spools: Mapping[str, Spool],
    truth: Spool,
    site: Site | None,
    health: HealthLog | None = None,
    losses: Losses | None = None,
    progress: Progress = no_progress,
    must_meet: bool = False,
    detections: Spool | None = None,
) -> dict[str, Any]:
    """Evaluate each tracker, and write metrics.json and report.html. Return the metrics.

    The truth may be empty. With `must_meet`, fail if no tracker has anything to show.
    `detections` are only shown, in the player.
    """
    from mlat_ros.evaluation.report import report_page  # Matplotlib takes 0.5 s to import.

    run = Run(spools, truth, site, progress)
    trackers = {name: result.scorer.metrics() for name, result in run.results.items()}
    unscored = [
        why_unscored(name, spools[name], truth)
        for name, own in trackers.items()
        if not _has_figures(own, bool(len(truth)))
    ]
    # Against truth, having tracked nothing is a result too.
    is_blank = len(truth) and not any(map(len, spools.values()))
    if must_meet and len(unscored) == len(spools) and not is_blank:
        raise InputError(unscored[0])
    for cause in unscored:
        _log.warning("%s", cause)
    metrics: dict[str, Any] = {
        "format": FORMAT,
        "site": site.name if site else None,
        "has_surface": bool(site and site.has_surface),
        "has_truth": bool(len(truth)),
        "start_ns": run.start_ns,
        "duration": (run.end_ns - run.start_ns) * 1e-9,
        "trackers": trackers,
        "stations": [_as_json(status) for status in health.latest] if health else [],
        "alarms": [_as_json(alarm) for alarm in health.alarms] if health else [],
        "losses": losses or {},
    }
    metrics_path, report_path = score_files(folder)
    write_file(metrics_path, json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    write_file(report_path, report_page(run, metrics, detections))
    return metrics


def _as_json(item: Any) -> dict[str, Any]:
    fields = dataclasses.asdict(item)
    return {key: getattr(value, "name", "").lower() or value for key, value in fields.items()}
