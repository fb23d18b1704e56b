"""What users can set in the RViz picture."""

from dataclasses import dataclass

from mlat_ros.base.settings import Settings, setting
from mlat_ros.display.units import UNITS
from mlat_ros.site.model import Site

_TRAIL, _WIDE_TRAIL = 30.0, 300.0  # Seconds in which a target crosses about a tenth of the view.


@dataclass(frozen=True, kw_only=True)
class VisualizerSettings(Settings):
    trackers: tuple[str, ...] = setting(
        ("tracks",), "Topics of the trackers to compare. The first is the main one."
    )
    trail_duration: float = setting(
        -1.0,
        f"The length of trails. If negative: {_TRAIL:g}, or over a wide area {_WIDE_TRAIL:g}.",
        "s",
        limits=(-1.0, 3600.0),
        tunable=True,
    )
    symbol_scale: float = setting(
        1.0, "Enlarges or shrinks symbols, lines and labels.", limits=(0.01, 100.0), tunable=True
    )
    units: str = setting(
        "metric",
        "The units of labels and scales. aviation means knots, feet and nautical miles.",
        choices=tuple(UNITS),
        tunable=True,
    )
    max_drawn: int = setting(
        100, "Tracks beyond this many are drawn only as dots.", limits=(0, 10_000), tunable=True
    )
    busy_above: int = setting(
        20,
        "With more tracks, trails are shorter, and only unconfirmed tracks get ellipses and paths.",
        limits=(0, 10_000),
        tunable=True,
    )
    focus: str = setting(
        "",
        "The centre of the close view: a name on the map, or X,Y. Empty means the stands.",
        tunable=True,
    )
    view: str = setting("map", "The view that RViz opens with.", choices=("map", "close", "3d"))
    fit_traffic: bool = setting(
        True, "Whether RViz opens a wide area fitted to its traffic, and not to its stations."
    )

    def trail_ns(self, site: Site) -> float:
        usual = _WIDE_TRAIL if site.wide_area else _TRAIL
        return 1e9 * (usual if self.trail_duration < 0 else self.trail_duration)
