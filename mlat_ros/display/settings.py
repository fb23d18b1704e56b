"""What users can set in the RViz picture."""

from dataclasses import dataclass

from mlat_ros.base.settings import Settings, setting


@dataclass(frozen=True, kw_only=True)
class VisualizerSettings(Settings):
    trackers: tuple[str, ...] = setting(
        ("tracks",), "Topics of the trackers to compare. The first is the main one."
    )
    trail_duration: float = setting(
        30.0, "The length of trails.", "s", limits=(0.0, 3600.0), tunable=True
    )
    symbol_scale: float = setting(
        1.0, "Enlarges or shrinks symbols, lines and labels.", limits=(0.01, 100.0), tunable=True
    )
    max_drawn: int = setting(
        100, "How many tracks of each tracker are drawn in full.", limits=(0, 10_000), tunable=True
    )
    busy_above: int = setting(
        20,
        "With more tracks than this, the noisy layers show only what is in doubt.",
        limits=(0, 10_000),
        tunable=True,
    )
    focus: str = setting(
        "",
        "Where the close view looks: a name on the map, or X,Y. Empty is amid the stands.",
        tunable=True,
    )
    view: str = setting("map", "The view that RViz opens with.", choices=("map", "close", "3d"))
