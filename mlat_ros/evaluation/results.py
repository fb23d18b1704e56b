"""What a run leaves in its output folder: tracks, metrics and a report."""

import dataclasses
import json
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlat_ros.base.data import Rows
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.metrics import SETTLING_SECONDS, WINDOW, Evaluation, evaluate
from mlat_ros.evaluation.scorecard import ED117A_P95, THRESHOLDS
from mlat_ros.files.output import write_text
from mlat_ros.files.tracks import write_tracks
from mlat_ros.site.model import Site

FORMAT = 1


def track_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """The first tracker gets tracks.csv, and each other one a file with its name."""
    safe = [re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") for name in names]
    return [folder / (f"tracks_{name}.csv" if i else "tracks.csv") for i, name in enumerate(safe)]


def score_files(folder: Path) -> list[Path]:
    return [folder / "metrics.json", folder / "report.html"]


def write_all_tracks(folder: Path, reports: Mapping[str, Rows], site: Site) -> None:
    for path, rows in zip(track_files(folder, reports), reports.values(), strict=True):
        write_tracks(path, rows, site)


def write_scores(
    folder: Path,
    reports: Mapping[str, Rows],
    truth: Rows,
    site: Site | None,
    health: HealthLog | None = None,
) -> dict[str, Evaluation]:
    """Evaluate each tracker, and write metrics.json and report.html."""
    from mlat_ros.evaluation import drawing, plots  # Matplotlib takes half a second to import.

    results = {name: evaluate(rows, truth, site) for name, rows in reports.items()}
    times = [rows["time_ns"] for rows in (truth, *reports.values()) if len(rows)]
    start_ns, end_ns = (int(times[0].min()), int(times[0].max())) if times else (0, 0)
    metrics: dict[str, Any] = {
        "format": FORMAT,
        "site": site.name if site else None,
        "duration": (end_ns - start_ns) * 1e-9,
        "trackers": {name: result.metrics for name, result in results.items()},
        "stations": [_plain(status) for status in health.latest] if health else [],
        "alarms": [_plain(alarm) for alarm in health.alarms] if health else [],
    }
    metrics_path, report_path = score_files(folder)
    write_text(metrics_path, json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    figures = {
        "map": plots.track_map(results, truth, site),
        "time": plots.error_over_time(results, start_ns),
        "distribution": plots.error_distribution(results),
    }
    html = drawing.page(
        "report.html",
        **metrics,
        images={name: drawing.embedded(drawing.png(figure)) for name, figure in figures.items()},
        credit=site.layout.credit if site else "",
        start_ns=start_ns,
        window=WINDOW,
        settling=SETTLING_SECONDS,
        thresholds=THRESHOLDS,
        ed117a=ED117A_P95,
    )
    write_text(report_path, html)
    return results


def _plain(item: Any) -> dict[str, Any]:
    fields = dataclasses.asdict(item)
    return {key: getattr(value, "name", "").lower() or value for key, value in fields.items()}


def summary(results: Mapping[str, Evaluation]) -> Sequence[str]:
    """Return a line for each tracker, for a terminal."""
    line = "{name}: RMSE {rmse:.3g} m (3-D {rmse_3d:.3g}), 95% {p95:.3g} m, max {max:.4g} m"
    line += ", {count} reports"
    return [
        line.format(name=name, **result.metrics)
        if len(result.errors)
        else f"{name}: no report has truth"
        for name, result in results.items()
    ]
