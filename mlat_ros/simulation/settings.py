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


def _share(default: float, of: str, most: float = 1.0) -> float:
    return setting(default, f"The share of {of}", limits=(0.0, most))


@dataclass(frozen=True, kw_only=True)
class SimulatorSettings(Settings):
    duration: float = setting(
        120.0, "How long to simulate. For the node, 0 means until Ctrl-C.", "s", limits=(0.0, 1e6)
    )
    seed: int = setting(1, "The same seed gives the same run.", limits=(0, 2**31))
    scenario: str = setting(
        "airport",
        "airport: aircraft taxi, hold, take off and land. paper: random acceleration on a runway.",
        choices=("airport", "paper"),
    )
    aircraft: int = setting(8, "Moving aircraft at any time.", limits=(0, 20_000))
    parked: int = setting(2, "Aircraft that stay parked, and transmit every 5 s.", limits=(0, 5000))
    flight: bool = setting(True, "Whether aircraft fly in and out, or stay on the ground.")
    go_around_share: float = _share(0.1, "approaches that end in a go-around.")
    helicopter_share: float = _share(0.08, "aircraft that are helicopters.")
    overflight_share: float = _share(0.08, "aircraft that only pass overhead.")
    pressure_share: float = _share(0.5, "transmissions in flight that carry a pressure altitude.")
    pressure_bias: float = setting(
        -60.0,
        "Pressure altitude minus height, at the ground. It grows by 2% of the height.",
        "m",
        limits=(-2000.0, 2000.0),
    )
    interval: float = setting(
        0.5, "Mean time between an aircraft's transmissions.", "s", limits=(0.001, 10.0)
    )
    noise_scale: float = setting(
        1.0, "Timing noise, as a multiple of the site's timing_sigma_ns.", limits=(0.0, 1000.0)
    )
    missed_share: float = _share(0.05, "receptions that are lost at random.")
    garbled_share: float = _share(0.002, "receptions that are up to 280 timing sigmas off.")
    nlos_ns: float = setting(
        5.0, "The paper's NLOS bias, N_L. A TDOA gains 0.5 to 1 times it.", "ns", limits=(0.0, 1e6)
    )
    nlos_share: float = _share(0.1, "TDOAs that get that bias, drawn for each transmission.")
    blocked_share: float = _share(0.1, "paths with a lasting NLOS bias, buildings aside.", 0.95)
    blocked_duration: float = setting(
        10.0, "How long such a path stays blocked, on average.", "s", limits=(1.0, 1e6)
    )
    least_delay: float = setting(
        7.0, "The smallest NLOS bias of a blocked path.", "timing sigmas", limits=(0.0, 1e4)
    )
    greatest_delay: float = setting(
        95.0, "The largest NLOS bias of a blocked path.", "timing sigmas", limits=(0.0, 1e4)
    )
    delay_wander: float = _share(0.0, "its size by which an NLOS bias changes in a second.")
    building_shadows: bool = setting(True, "Whether the site's buildings block paths.")
    shadow_loss_share: float = _share(0.3, "receptions behind a building that are lost.")
    clock_offset_ns: float = setting(
        0.0, "The largest initial offset of a station's clock.", "ns", limits=(0.0, 20_000.0)
    )
    clock_drift_ns: float = setting(
        0.0, "The largest drift of a station's clock.", "ns/s", limits=(0.0, 200_000.0)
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
