"""What a run leaves in its output folder: tracks, metrics and a report."""

import dataclasses
import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from mlat_ros.base.data import REPORT, TRUTH, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.base.times import format_time
from mlat_ros.base.values import format_address
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.film import scenery
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.run import Run
from mlat_ros.evaluation.scorecard import ED117A_P95, THRESHOLDS
from mlat_ros.evaluation.tally import WINDOW
from mlat_ros.files.output import write_text
from mlat_ros.files.spool import Spool
from mlat_ros.files.table import Progress
from mlat_ros.files.tracks import write_tracks
from mlat_ros.site.model import Site

FORMAT = 1

Losses = Mapping[str, Mapping[str, int]]
"""For each tracker that lost any, the `transmissions` and the `reports` that never arrived."""

_log = logging.getLogger(__name__)


def track_files(folder: Path, names: Iterable[str]) -> list[Path]:
    """The first tracker gets tracks.csv, and each other one a file with its name."""
    safe = [re.sub(r"\W+", "_", name, flags=re.ASCII).strip("_") for name in names]
    return [folder / (f"tracks_{name}.csv" if i else "tracks.csv") for i, name in enumerate(safe)]


def score_files(folder: Path) -> list[Path]:
    return [folder / "metrics.json", folder / "report.html"]


def write_all_tracks(folder: Path, reports: Mapping[str, Spool], site: Site) -> None:
    for path, spool in zip(track_files(folder, reports), reports.values(), strict=True):
        write_tracks(path, spool.pieces(), site)


def _extent(spool: Spool) -> str:
    addresses = map(format_address, dict.fromkeys(next(spool.pieces())["address"].tolist()))
    return (
        f"{format_time(spool.first_ns)} to {format_time(spool.last_ns)} UTC (time_ns "
        f"{spool.first_ns} to {spool.last_ns}; addresses {', '.join(list(addresses)[:3])})"
    )


def why_unscored(name: str, reports: Spool, truth: Spool) -> str:
    if not len(reports):
        return f"{name} has no reports"
    apart = reports.first_ns > truth.last_ns or truth.first_ns > reports.last_ns
    return (
        f"no report of {name} has truth: the tracks run from {_extent(reports)}, and the truth "
        f"from {_extent(truth)}; check "
        + (
            "the unit and the zero of their times"
            if apart
            else "that they name their targets alike"
        )
    )


def write_scores(
    folder: Path,
    reports: Mapping[str, Rows | Spool],
    truth: Rows | Spool,
    site: Site | None,
    health: HealthLog | None = None,
    losses: Losses | None = None,
    progress: Progress | None = None,
    must_meet: bool = False,
) -> dict[str, Any]:
    """Evaluate each tracker, and write metrics.json and report.html. Return the metrics."""
    truth = truth if isinstance(truth, Spool) else Spool(TRUTH, [truth])
    spools = {
        name: own if isinstance(own, Spool) else Spool(REPORT, [own[own["transmission"] >= 0]])
        for name, own in reports.items()
    }
    run = Run(spools, truth, site, progress)
    trackers = {name: result.scorer.metrics() for name, result in run.results.items()}
    unscored = [
        why_unscored(n, spools[n], truth) for n in spools if len(truth) and not trackers[n]["count"]
    ]
    if must_meet and len(unscored) == len(spools):
        raise InputError(unscored[0])
    for cause in unscored:
        _log.warning("%s", cause)
    metrics: dict[str, Any] = {
        "format": FORMAT,
        "site": site.name if site else None,
        "duration": (run.end_ns - run.start_ns) * 1e-9,
        "trackers": trackers,
        "stations": [_plain(status) for status in health.latest] if health else [],
        "alarms": [_plain(alarm) for alarm in health.alarms] if health else [],
        "losses": losses or {},
    }
    metrics_path, report_path = score_files(folder)
    write_text(metrics_path, json.dumps(metrics, indent=2, allow_nan=False) + "\n")
    write_text(report_path, _page(run, site, metrics))
    return metrics


def _page(run: Run, site: Site | None, metrics: Mapping[str, Any]) -> str:
    from mlat_ros.evaluation import drawing, plots  # Matplotlib takes half a second to import.

    figures = {"map": plots.track_map(run, site), "time": plots.error_over_time(run)}
    figures["distribution"] = plots.error_distribution(run)
    films = {name: result.film for name, result in run.results.items()}
    decimals = 1 if site and site.extent > 300 else 3
    cuts = [film.cut_at for film in (run.film, *films.values()) if film.cut_at is not None]
    player = {
        "scenery": scenery(site),
        "truth": run.film.tracks(decimals),
        "trackers": [
            {"name": name, "tracks": film.tracks(decimals)} for name, film in films.items()
        ],
        "colours": drawing.COLOURS,
        "end": min([metrics["duration"], *cuts]),
    }
    return drawing.page(
        "report.html",
        **metrics,
        images={name: drawing.embedded(drawing.png(figure)) for name, figure in figures.items()},
        player=player,
        stand_ins=drawing.stand_ins(site),
        credit=site.layout.credit if site else "",
        start_ns=run.start_ns,
        window=WINDOW,
        settling=SETTLING_SECONDS,
        thresholds=THRESHOLDS,
        ed117a=ED117A_P95,
    )


def _plain(item: Any) -> dict[str, Any]:
    fields = dataclasses.asdict(item)
    return {key: getattr(value, "name", "").lower() or value for key, value in fields.items()}


def summary(metrics: Mapping[str, Any]) -> Sequence[str]:
    """Return a line for each tracker, for a terminal."""
    line = "{name}: RMSE {rmse:.3g} m (3-D {rmse_3d:.3g}), 95% {p95:.3g} m, max {max:.4g} m"
    line += ", {count} reports"
    parts = "; settled, {on_ground[rmse]:.3g} m on the ground, {in_the_air[rmse]:.3g} in the air"
    return [
        (line + parts * bool(own["on_ground"]["count"] and own["in_the_air"]["count"])).format(
            name=name, **own
        )
        if own["count"]
        else f"{name}: no report has truth"
        for name, own in metrics["trackers"].items()
    ]
