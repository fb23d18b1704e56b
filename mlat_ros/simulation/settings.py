"""What users can set in the simulator."""

from dataclasses import dataclass
from typing import NamedTuple

from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.settings import Settings, setting
from mlat_ros.base.values import parse_number

FAULT_KINDS = ("silent", "missurveyed", "unstable", "step")


class StationFault(NamedTuple):
    station: str
    kind: str
    start: float
    end: float


def parse_fault(text: str) -> StationFault:
    words = text.split()
    for split in (len(words) - 2, len(words) - 3):
        if split >= 1 and words[split] in FAULT_KINDS:
            try:
                times = [parse_number(word) for word in words[split + 1 :]] + [float("inf")]
            except ValueError:
                break
            return StationFault(" ".join(words[:split]), words[split], times[0], times[1])
    raise InputError(
        f"parameter 'faults': {quoted(text)} is not 'STATION KIND START [END]', "
        f"where KIND is one of {', '.join(FAULT_KINDS)}"
    )


_SHARE = (0.0, 1.0)


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Settings):
    duration: float = setting(
        120.0, "How long to simulate. For the node, 0 means until Ctrl-C.", "s", limits=(0.0, 1e6)
    )
    seed: int = setting(1, "The same seed gives the same run.", limits=(0, 2**31))
    scenario: str = setting(
        "airport",
        "airport: taxi, hold, take off and land. paper: random acceleration on a runway.",
        choices=("airport", "paper"),
    )
    aircraft: int = setting(8, "Aircraft under way at any time.", limits=(0, 20_000))
    parked: int = setting(2, "Aircraft that stay parked, and transmit every 5 s.", limits=(0, 5000))
    flight: bool = setting(
        True, "Whether aircraft fly in and out. Otherwise they stay on the ground."
    )
    go_around_share: float = setting(
        0.1, "Arrivals that climb away instead of landing.", limits=_SHARE
    )
    helicopter_share: float = setting(0.08, "Aircraft that are helicopters.", limits=_SHARE)
    overflight_share: float = setting(0.08, "Aircraft that pass overhead.", limits=_SHARE)
    pressure_share: float = setting(
        0.5, "Transmissions in flight that have a pressure altitude.", limits=_SHARE
    )
    pressure_bias: float = setting(
        -60.0,
        "Pressure altitude minus height at the ground. It gains 2% of the height.",
        "m",
        limits=(-2000.0, 2000.0),
    )
    interval: float = setting(
        0.5, "Mean time between an aircraft's transmissions.", "s", limits=(0.001, 10.0)
    )
    noise_scale: float = setting(
        1.0, "Timing noise, as a multiple of the site's timing_sigma_ns.", limits=(0.0, 1000.0)
    )
    missed_share: float = setting(0.05, "Receptions that are lost at random.", limits=_SHARE)
    garbled_share: float = setting(
        0.002,
        "Receptions with a time that is up to 280 timing sigmas early or late.",
        limits=_SHARE,
    )
    nlos_ns: float = setting(
        5.0,
        "The paper's N_L: a difference is longer by this times a draw from 0.5 to 1.",
        "ns",
        limits=(0.0, 1e6),
    )
    nlos_share: float = setting(
        0.1, "Differences that get the paper's delay, drawn anew each time.", limits=_SHARE
    )
    blocked_share: float = setting(
        0.1, "Paths that lasting obstacles delay, apart from buildings.", limits=(0.0, 0.95)
    )
    blocked_duration: float = setting(
        10.0, "How long such an obstacle lasts on average.", "s", limits=(1.0, 1e6)
    )
    least_delay: float = setting(
        7.0, "The shortest delay of a blocked path.", "timing sigmas", limits=(0.0, 1e4)
    )
    greatest_delay: float = setting(
        95.0, "The longest delay of a blocked path.", "timing sigmas", limits=(0.0, 1e4)
    )
    delay_wander: float = setting(
        0.0, "By what share of itself such a delay changes in a second.", limits=_SHARE
    )
    building_shadows: bool = setting(True, "Whether the site's buildings block paths.")
    shadow_loss_share: float = setting(
        0.3, "Receptions behind a building that are lost rather than delayed.", limits=_SHARE
    )
    clock_offset_ns: float = setting(
        0.0, "Each station's clock starts off by up to this.", "ns", limits=(0.0, 20_000.0)
    )
    clock_drift_ns: float = setting(
        0.0, "Each station's clock drifts by up to this.", "ns/s", limits=(0.0, 200_000.0)
    )
    faults: tuple[str, ...] = setting(
        (),
        "Station faults, each 'STATION KIND START [END]' in seconds. KIND is silent, "
        "missurveyed (by 30 m), unstable (15 times the noise) or step (250 ns).",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.greatest_delay < self.least_delay:
            raise InputError("parameter 'greatest_delay': must not be below least_delay")
        for text in self.faults:
            parse_fault(text)
