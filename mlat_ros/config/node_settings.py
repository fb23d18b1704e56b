"""The settings that only nodes have, and which settings each node takes.

They are declared apart from the nodes, so that the command can check a parameter file without ROS.
"""

from dataclasses import dataclass

from mlat_ros.base.errors import InputError
from mlat_ros.base.settings import Settings, setting
from mlat_ros.base.values import parse_endpoint
from mlat_ros.config.sensor_topics import SIMULATED, sensor_topics, with_topics
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.export.settings import ExportSettings
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.simulation.sensor_list import with_sensors
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.site.model import Site
from mlat_ros.tracking.settings import TrackerSettings


@dataclass(frozen=True, kw_only=True)
class CommonSettings(Settings):
    site: str = setting("", "The site file. Empty means the example airport.")
    frame_id: str = setting("airport", "The name of the site's east-north-up frame.")
    params: str = setting("", "A parameter file. Values given after it override it.")
    defaults: tuple[str, ...] = setting((), "Shipped files in config/ that are read first.")


@dataclass(frozen=True, kw_only=True)
class TrackerNodeSettings(Settings):
    reorder_window: float = setting(
        0.1,
        "How long transmissions are held to sort them by time. It adds latency.",
        "s",
        limits=(0.0, 3.0),
        tunable=True,
    )
    max_lag: float = setting(
        1.0,
        "Under overload, messages that have queued this long are dropped and counted.",
        "s",
        limits=(0.05, 3600.0),
        tunable=True,
    )
    follow: tuple[str, ...] = setting(
        (),
        "Addresses that each get Odometry and NavSatFix. Write a tag as name:TAG.",
        addresses=True,
        tunable=True,
    )
    publish_tf: bool = setting(
        True,
        "Whether followed addresses get TF frames. Turn it off if another node publishes them.",
        tunable=True,
    )
    child_frame_id: str = setting(
        "", "That frame's name, with {address} replaced. Empty means aircraft_{address}."
    )
    overview_rate: float = setting(
        5.0,
        "How often all tracks are published as clouds, poses and detections.",
        "Hz",
        limits=(0.1, 50.0),
        tunable=True,
    )
    predict_to_now: bool = setting(
        False,
        "Whether those are predicted to the present, past the reorder window and any latency.",
        tunable=True,
    )
    earth_frame: str = setting(
        "", "A name, such as earth, for an Earth-centred TF parent of the site's frame."
    )
    utm_frame: str = setting("", "A name, such as utm, for a TF frame of the site's UTM zone.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if len(self.follow) > 1 and self.child_frame_id and "{address}" not in self.child_frame_id:
            raise InputError("parameter 'child_frame_id': to follow several, put {address} in it")


@dataclass(frozen=True, kw_only=True)
class FusionSettings(Settings):
    """The tracker fuses these sensors, and the nodes that show them must know them too."""

    fuse: tuple[str, ...] = setting(
        (),
        "Topics of sensors to fuse, each 'TOPIC [id=NAME] [sigma=M] [latency=S] "
        "[starts_tracks=false] [address=ADDRESS] [max_rate=N]'.",
    )
    detections_udp: str = setting("", "The host:port at which to listen for CAT010, to fuse it.")
    simulated_sensors: bool = setting(False, "Whether to fuse the simulator's sensors.")

    def __post_init__(self) -> None:
        super().__post_init__()
        try:
            if self.detections_udp:
                parse_endpoint(self.detections_udp)
        except ValueError as error:
            raise InputError(f"parameter 'detections_udp': {error}") from None

    @property
    def topics(self) -> tuple[str, ...]:
        return SIMULATED * self.simulated_sensors + self.fuse

    @property
    def is_on(self) -> bool:
        return bool(self.topics or self.detections_udp)

    def added_to(self, site: Site) -> Site:
        site = with_sensors(site) if self.simulated_sensors else site
        return with_topics(site, sensor_topics(self.topics, site))


@dataclass(frozen=True, kw_only=True)
class SourceSettings(Settings):
    speed: float = setting(
        1.0,
        "The multiple of real time. Anything but 1 needs use_sim_time on every node.",
        limits=(0.01, 1000.0),
        tunable=True,
    )
    publish_clock: bool = setting(
        True, "Whether to drive /clock when use_sim_time is on. Otherwise /clock is followed."
    )
    wait_for: tuple[str, ...] = setting((), "Nodes that must subscribe before the first message.")
    wait_timeout: float = setting(
        180.0,
        "How long to wait for those nodes. One that is compiling is always waited for.",
        "s",
        limits=(0.0, 3600.0),
    )


@dataclass(frozen=True, kw_only=True)
class ReplaySettings(Settings):
    recording: str = setting("", "A table, a bag, a pattern for several, or a folder of streams.")
    date: str = setting("", "The UTC day, as YYYY-MM-DD, on which GPS streams and CAT010 begin.")
    detections: tuple[str, ...] = setting((), "Tables of detections, or recordings of CAT010.")
    truth: str = setting("", "An optional table of true positions.")
    columns: str = setting("", "The tables' own column names, as THEIRS=OURS,...")
    topic: str = setting("", "The topic to read from a bag that has several.")
    loop: bool = setting(False, "Whether to start again at the end.")


@dataclass(frozen=True, kw_only=True)
class EvaluatorSettings(Settings):
    output: str = setting("output", "The folder for tracks.csv, metrics.json and report.html.")
    trackers: tuple[str, ...] = setting(
        ("tracks",), "Topics of the trackers to compare. The first is the main one."
    )
    print_interval: float = setting(
        2.0, "How often to print the errors. 0 is never.", "s", limits=(0.0, 3600.0), tunable=True
    )


NODE_SETTINGS: dict[str, tuple[type[Settings], ...]] = {
    "station_simulator": (CommonSettings, SimulatorSettings, SourceSettings),
    "replay": (CommonSettings, ReplaySettings, SourceSettings),
    "receivers": (CommonSettings, ReceiverSettings),
    "tracker": (CommonSettings, TrackerSettings, TrackerNodeSettings, FusionSettings),
    "exporter": (CommonSettings, ExportSettings),
    "evaluator": (CommonSettings, EvaluatorSettings, FusionSettings),
    "visualizer": (CommonSettings, VisualizerSettings, FusionSettings),
}
