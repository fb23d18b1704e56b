"""What users can set in the simulator."""

from dataclasses import dataclass
from math import inf
from typing import NamedTuple

from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.settings import Settings, setting
from mlat_ros.base.values import parse_address, parse_number

FAULT_SIZES = {
    "silent": 0.0,
    "missurveyed": 30.0,  # Metres.
    "unstable": 15.0,  # Times the noise.
    "step": 250.0,  # Nanoseconds.
    "drift": 0.1,  # Parts in a million,
    "thermal": 1.0,  # and those by which the rate swings either way.
    "rate": 20.0,  # Megahertz.
}
"""Each kind of fault, and its size unless another is given."""

_LARGEST_FAULT = 1e10


class StationFault(NamedTuple):
    station: str
    kind: str
    start: float
    end: float
    size: float


def parse_fault(text: str) -> StationFault:
    words = text.split()
    for split in (len(words) - 2, len(words) - 3):
        kind, sized, given = words[split].partition("=") if split >= 1 else ("", "", "")
        if kind in FAULT_SIZES:
            try:
                times = [parse_number(word) for word in words[split + 1 :]] + [inf]
                size = parse_number(given) if sized else FAULT_SIZES[kind]
            except ValueError:
                break
            if not abs(size) <= _LARGEST_FAULT or (kind == "rate" and not 1 <= size <= 1000):
                limits = "1 to 1000 MHz" if kind == "rate" else f"up to {_LARGEST_FAULT:g}"
                raise InputError(
                    f"parameter 'faults': in {quoted(text)}, no {kind} is of that size ({limits})"
                )
            return StationFault(" ".join(words[:split]), kind, times[0], times[1], size)
    raise InputError(
        f"parameter 'faults': {quoted(text)} is not 'STATION KIND[=SIZE] START [END]', "
        f"where KIND is one of {', '.join(FAULT_SIZES)}"
    )


class Outage(NamedTuple):
    address: int
    start: float
    end: float


def parse_outage(text: str) -> Outage:
    try:
        address, *words = text.split()
        start, end = map(parse_number, words) if len(words) != 1 else (parse_number(*words), inf)
        if start < end:
            return Outage(parse_address(address), start, end)
    except ValueError:
        pass
    raise InputError(
        f"parameter 'outages': {quoted(text)} is not 'ADDRESS START [END]', as in '3C0003 20 50'"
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
        "Station faults, each 'STATION KIND[=SIZE] START [END]' in seconds. KIND is silent, "
        "missurveyed (by 30 m), unstable (15 times the noise), step (250 ns), drift (0.1 ppm), "
        "thermal (a swing of 1 ppm in ten minutes) or rate (a Beast counter at 20 MHz, for the "
        "whole run).",
    )
    outages: tuple[str, ...] = setting(
        (),
        "Transponders that fall silent, each 'ADDRESS START [END]' in seconds. Addresses count "
        "up from 3C0001.",
    )
    keep_clear: bool = setting(True, "Whether taxiing aircraft wait for a clear way.")
    sensors: bool = setting(
        False, "Whether to add a surface radar, a tug with a lidar, and vans with no transponder."
    )
    vans: int = setting(3, "With sensors, the vans. The first crosses a runway.", limits=(0, 200))
    spoofed_share: float = _share(
        0.0, "aircraft in Beast streams whose ADS-B states a false circle."
    )
    gnss_height_share: float = _share(
        0.0, "aircraft in Beast streams whose ADS-B positions have a GNSS height."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.greatest_delay < self.least_delay:
            raise InputError("parameter 'greatest_delay': must not be below least_delay")
        for text in self.faults:
            parse_fault(text)
        for text in self.outages:
            parse_outage(text)
