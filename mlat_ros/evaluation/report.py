"""Fills in report.html."""

from typing import Any

from mlat_ros.evaluation import drawing
from mlat_ros.evaluation.drawing import COLOURS
from mlat_ros.evaluation.gospa import CUTOFF
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.playback import basemap, detection_samples
from mlat_ros.evaluation.plots import error_distribution, error_over_time, track_map
from mlat_ros.evaluation.run import Run
from mlat_ros.evaluation.scorecard import ED117A_P95, THRESHOLDS
from mlat_ros.evaluation.statistics import WINDOW
from mlat_ros.evaluation.summary import PLACES, SETTLED, Metrics, lost_words, time_span
from mlat_ros.storage.spool import Spool

_ROOM_EXTENT = 300.0
"""Metres across, up to which positions get millimetres, and an airport's thresholds say nothing."""
_PLOT_DPI = 160  # A phone shows the small plots enlarged.


def _player(run: Run, metrics: Metrics, decimals: int, detections: Spool | None) -> dict[str, Any]:
    samples = {name: result.samples for name, result in run.results.items()}
    cuts = [own.cut_at for own in (run.samples, *samples.values()) if own.cut_at is not None]
    trackers: list[Any] = [
        {"name": n, "tracks": s.tracks(decimals), "sources": s.sources()}
        for n, s in samples.items()
    ]
    has_flights = any(any(track["flying"]) for own in trackers for track in own["tracks"])
    end = min([metrics["duration"], *cuts])
    return {
        "scenery": basemap(run.site),
        "bounds": run.bounds().ravel().tolist(),
        "truth": run.samples.tracks(decimals),
        "trackers": trackers,
        "tells_flying": has_flights or metrics["has_surface"],
        "colours": COLOURS,
        "end": end,
        "detections": detection_samples(detections, run.start_ns, end, decimals)
        if detections
        else None,
    }


def _error_plots(run: Run) -> dict[str, list[str]]:
    """Return a pair of images for the surface and one for the air, each on axes of its own."""
    results = run.results.values()
    parts = [part for part in PLACES if any(len(own.errors[part].points.rows) for own in results)]
    return {
        part: [
            drawing.embedded(drawing.png(plot(run, part), _PLOT_DPI))
            for plot in (error_over_time, error_distribution)
        ]
        for part in parts or ["on_ground"]
    }


def report_page(run: Run, metrics: Metrics, detections: Spool | None = None) -> str:
    site = run.site
    is_outdoors = site is not None and site.extent > _ROOM_EXTENT
    return drawing.page(
        "report.html",
        site,
        **metrics,
        map=drawing.embedded(drawing.png(track_map(run))),
        error_plots=_error_plots(run) if metrics["has_truth"] else {},
        player=_player(run, metrics, 1 if is_outdoors else 3, detections),
        fused=run.fused,
        cutoff=CUTOFF,
        has_scorecard=is_outdoors and any(own["scorecard"] for own in metrics["trackers"].values()),
        lost_words=lost_words,
        span=time_span(metrics),
        places=PLACES if metrics["has_surface"] else {},
        settled=SETTLED,
        settling=SETTLING_SECONDS,
        window=WINDOW,
        thresholds=THRESHOLDS,
        ed117a=ED117A_P95,
    )
