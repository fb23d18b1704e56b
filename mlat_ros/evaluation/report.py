"""Fills in report.html."""

from collections.abc import Mapping
from typing import Any

from mlat_ros.evaluation import drawing, plots
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.playback import scenery
from mlat_ros.evaluation.run import Run
from mlat_ros.evaluation.scorecard import ED117A_P95, THRESHOLDS
from mlat_ros.evaluation.summary import PLACES, SETTLED, lost_words, time_span
from mlat_ros.evaluation.tally import WINDOW

_ROOM_EXTENT = 300.0
"""Metres across, up to which positions get millimetres, and an airport's thresholds say nothing."""
_PLOT_DPI = 160  # A phone shows the small plots enlarged.


def _player(run: Run, metrics: Mapping[str, Any], decimals: int) -> dict[str, Any]:
    films = {name: result.samples for name, result in run.results.items()}
    cuts = [
        samples.cut_at for samples in (run.samples, *films.values()) if samples.cut_at is not None
    ]
    trackers: list[dict[str, Any]] = [
        {"name": name, "tracks": samples.tracks(decimals)} for name, samples in films.items()
    ]
    has_flights = any(any(track["flying"]) for own in trackers for track in own["tracks"])
    return {
        "scenery": scenery(run.site),
        "bounds": run.bounds().ravel().tolist(),
        "truth": run.samples.tracks(decimals),
        "trackers": trackers,
        "tells_flying": has_flights or metrics["has_surface"],
        "colours": drawing.COLOURS,
        "end": min([metrics["duration"], *cuts]),
    }


def _error_plots(run: Run) -> dict[str, list[str]]:
    """Return a pair of images for the surface and one for the air, each on axes of its own."""
    results = run.results.values()
    parts = [part for part in PLACES if any(len(own.errors[part].points.rows) for own in results)]
    return {
        part: [
            drawing.embedded(drawing.png(plot(run, part), _PLOT_DPI))
            for plot in (plots.error_over_time, plots.error_distribution)
        ]
        for part in parts or ["on_ground"]
    }


def report_page(run: Run, metrics: Mapping[str, Any]) -> str:
    site = run.site
    is_outdoors = site is not None and site.extent > _ROOM_EXTENT
    return drawing.page(
        "report.html",
        **metrics,
        map=drawing.embedded(drawing.png(plots.track_map(run))),
        error_plots=_error_plots(run) if metrics["has_truth"] else {},
        player=_player(run, metrics, 1 if is_outdoors else 3),
        has_scorecard=is_outdoors and any(own["scorecard"] for own in metrics["trackers"].values()),
        stand_ins=drawing.stand_ins(site),
        credit=site.layout.credit if site else "",
        lost_words=lost_words,
        span=time_span(metrics),
        places=PLACES if metrics["has_surface"] else {},
        settled=SETTLED,
        settling=SETTLING_SECONDS,
        window=WINDOW,
        thresholds=THRESHOLDS,
        ed117a=ED117A_P95,
    )
