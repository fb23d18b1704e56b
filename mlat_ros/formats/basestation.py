"""BaseStation lines, as readsb and tar1090 take them for results of multilateration."""

import math

from mlat_ros.base.data import NAMELESS, Rows
from mlat_ros.base.names import is_non_icao, name_of
from mlat_ros.base.times import format_time
from mlat_ros.base.units import FOOT, KNOT
from mlat_ros.base.values import MAX_ADDRESS, letters_and_digits
from mlat_ros.site.geodesy import Origin

_HIGHEST_FEET = 130_000  # Beyond Mode S, so no altitude.


def _field(text: bytes) -> str:
    return letters_and_digits(text.decode("ascii", "ignore"))


def lines(reports: Rows, origin: Origin) -> bytes:
    """Return a line for each `TargetReports` row that has an address, which the format needs."""
    if not len(reports := reports[reports["address"] != NAMELESS]):
        return b""
    places, axes = origin.to_geodetic(reports["position"]), origin.axes_at(reports["position"])
    rows = []
    for report, (latitude, longitude, _), own in zip(reports, places, axes, strict=True):
        stamp = format_time(report["time_ns"], ",").replace("-", "/")
        (east, north, up), on_ground = own @ report["velocity"], bool(report["ground_bit"])
        address, feet = int(report["address"]), report["pressure_altitude"] / FOOT
        name = "" if is_non_icao(address) else letters_and_digits(name_of(address)).upper()
        unofficial = "~" * (address > MAX_ADDRESS)  # As readsb marks an address that is not ICAO's.
        fields = [
            f"MSG,3,1,1,{unofficial}{address & MAX_ADDRESS:06X},1,{stamp},{stamp}",
            _field(report["callsign"]) or name,
            str(round(feet)) if abs(feet) < _HIGHEST_FEET and not on_ground else "",
            f"{math.hypot(east, north) / KNOT:.0f}",
            str(round(math.degrees(math.atan2(east, north))) % 360),
            f"{latitude:.6f},{longitude:.6f}",
            "" if on_ground or report["on_ground"] else str(round(up / FOOT * 60)),
            _field(report["squawk"]),
            f",,,{-on_ground}",  # Readers take any value in these for an alert, emergency or ident.
        ]
        rows.append(",".join(fields) + "\r\n")
    return "".join(rows).encode()
