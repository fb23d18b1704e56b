"""What users can set in the tracker. The defaults scale from the site."""

from dataclasses import dataclass

from mlat_ros.base.errors import InputError
from mlat_ros.base.settings import Settings, setting

FILTERS = ("m_ekf", "ekf", "m_ekf_paper", "adaptive_ekf", "chan", "taylor", "chan_ekf")


@dataclass(frozen=True, kw_only=True)
class TrackerSettings(Settings):
    filter: str = setting("m_ekf", "The estimator.", choices=FILTERS)
    acceleration_sigma: float = setting(
        0.0,
        "The targets' typical acceleration, which scales Q. 0 derives it from the site's size.",
        "m/s^2",
        limits=(0.0, 1000.0),
        tunable=True,
    )
    antenna_height_sigma: float = setting(
        2.0,
        "The standard deviation of the targets' antenna heights about antenna_height.",
        "m",
        limits=(0.0, 100.0),
        tunable=True,
    )
    altitude_sigma: float = setting(
        30.0,
        "The standard deviation of a reported geometric altitude.",
        "m",
        limits=(0.001, 10_000.0),
        tunable=True,
    )
    confirm_hits: int = setting(
        2, "Verified transmissions that confirm a track.", limits=(2, 100), tunable=True
    )
    coast_after: float = setting(
        2.0,
        "A track coasts after this long unheard, or twice its transmission interval if longer.",
        "s",
        limits=(0.1, 3600.0),
        tunable=True,
    )
    track_timeout: float = setting(
        16.0,
        "A track ends after this long unheard. Parked aircraft transmit every 5 s.",
        "s",
        limits=(1.0, 3600.0),
        tunable=True,
    )
    max_tracks: int = setting(
        10_000,
        "At this many tracks, a new address displaces one that was heard only once.",
        limits=(1, 100_000),
    )
    set_aside_faulty: bool = setting(
        True, "Whether m_ekf leaves out the stations that it finds faulty.", tunable=True
    )
    learn_offsets: bool = setting(
        True, "Whether m_ekf learns the stations' fixed delays from the traffic."
    )
    fuse_adsb: bool = setting(
        False, "Whether ADS-B positions that agree with a track are fused, and not only compared."
    )
    clock_wander_ns: float = setting(
        0.1,
        "The clock filter's process noise: how much a station's drift changes in a second.",
        "ns/s",
        limits=(0.0001, 1000.0),
        tunable=True,
    )
    huber_threshold: float = setting(
        1.5, "m_ekf_paper's a: weights fall beyond it.", "scales", limits=(0.1, 1e6), tunable=True
    )
    rejection_threshold: float = setting(
        4.0, "m_ekf_paper's b: weights are 0 beyond it.", "scales", limits=(0.2, 1e7), tunable=True
    )
    adaptation_rate: float = setting(
        0.005,
        "The weight that adaptive_ekf gives to the newest innovation.",
        limits=(0.0, 1.0),
        tunable=True,
    )
    restart_threshold: float = setting(
        100.0,
        "ekf, m_ekf_paper and adaptive_ekf restart a track whose innovations are this large. "
        "0 is never.",
        "timing sigmas",
        limits=(0.0, 1e6),
        tunable=True,
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rejection_threshold <= self.huber_threshold:
            raise InputError("parameter 'rejection_threshold': must be above huber_threshold")
