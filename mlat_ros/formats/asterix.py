"""ASTERIX CAT020 reports and CAT019 status, as the library libasterix encodes them."""

import logging
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Booleans, Rows, TrackState
from mlat_ros.base.errors import InputError
from mlat_ros.base.names import name_of
from mlat_ros.base.units import FOOT
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS, letters_and_digits
from mlat_ros.formats.mode_s_encoding import six_bit_characters
from mlat_ros.site.geodesy import Origin, geoid_height
from mlat_ros.site.model import Site

LARGEST_BLOCK = 1400
"""Bytes, so that a block is one Ethernet frame."""

_TICKS = 128  # Of the time of day in a second.
_START_OF_CYCLE, _PERIODIC_STATUS = 1, 2
_OPERATIONAL, _DEGRADED, _NOGO = range(3)
_MOST_STATIONS = 255
_FLIGHT_LEVEL = 100 * FOOT

_log = logging.getLogger(__name__)


def _scaled(value: float, unit: float, bits: int, signed: bool = True) -> int:
    """Return a value in units as a field holds it, or the nearest that it can hold."""
    low, high = (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) if signed else (0, 2**bits - 1)
    return round(min(max(value / unit, low), high)) % 2**bits


def _time_of_day(time_ns: int) -> int:
    return (time_ns * _TICKS + NANOSECONDS // 2) // NANOSECONDS % (86_400 * _TICKS)


def _characters(callsign: bytes) -> int:
    """Return eight characters of six bits. Any but a capital or a digit becomes a space."""
    return six_bit_characters(re.sub("[^A-Z0-9]", " ", callsign.decode("latin-1")))


def _contributors(receivers: Booleans) -> list[int]:
    """Return the bytes of I020/400, whose last bit is the first station."""
    return list(np.packbits(receivers[:_MOST_STATIONS], bitorder="little")[::-1].tobytes())


def _reference_point(origin: Origin) -> dict[str, Any]:
    """Return I019/600, 610 and 620. The last two add up to the origin's height above WGS 84."""
    if (geoid := geoid_height(origin.latitude, origin.longitude)) is None:
        _log.warning(
            "no geoid grid was found, so ASTERIX gives the site's height above WGS 84 as that "
            "above the sea, with an undulation of 0; install proj-data to tell them apart"
        )
    undulation = round(geoid[0]) if geoid else 0
    return {
        "600": tuple(_scaled(a, 180 / 2**30, 32) for a in (origin.latitude, origin.longitude)),
        "610": _scaled(origin.height - undulation, 0.25, 16),
        "620": _scaled(undulation, 1, 8),
    }


class Encoder:
    def __init__(self, site: Site, sac: int, sic: int) -> None:
        try:
            from asterix import generated
        except ImportError:
            raise InputError("writing ASTERIX needs an extra: pip install libasterix") from None
        self._reports: Any = generated.Cat_020_1_10
        self._status: Any = generated.Cat_019_1_3
        self._site, self._source = site, (sac, sic)
        self._reference = _reference_point(site.origin) if site.origin else {}

    def reports(self, reports: Rows, numbers: Sequence[int]) -> list[bytes]:
        """Return data blocks of `TargetReports` rows. `numbers` are 12-bit track numbers."""
        origin, blocks = self._site.origin, [b""]
        places = origin.to_geodetic(reports["position"]).tolist() if origin else None
        for index, (report, number) in enumerate(zip(reports, numbers, strict=True)):
            items = self._items(report, number, places[index] if places else None)
            record = self._reports.cv_record.create(items).unparse().to_bytes()
            if len(blocks[-1]) + len(record) + 3 > LARGEST_BLOCK:
                blocks.append(b"")
            blocks[-1] += record
        return [b"\x14" + (len(body) + 3).to_bytes(2, "big") + body for body in blocks if body]

    def _items(self, report: Any, number: int, place: list[float] | None) -> dict[str, Any]:
        state, ground_bit = report["state"], int(report["ground_bit"])
        (x, y, z), (vx, vy, _) = report["position"].tolist(), report["velocity"].tolist()
        (xx, xy, _), (_, yy, _), (_, _, zz) = report["position_covariance"].tolist()
        correlation = min(max(xy / (xx * yy) ** 0.5, -1.0), 1.0) if min(xx, yy) > 1e-30 else 0.0
        sigmas = [_scaled(max(v, 0.0) ** 0.5, 0.25, 16, signed=False) for v in (xx, yy)]
        ended, coasting = int(state == TrackState.ENDED), int(state != TrackState.CONFIRMED)
        address = int(report["address"])
        # Systems in service set MS to 1 for Mode S, though some decoders say otherwise.
        # A nameless track has OT, for another technology, and no transponder to set a ground bit.
        mode_s = int(address != NAMELESS)
        technology = (0, mode_s, 0, 0, 0, 0, 1 - mode_s, None)
        items: dict[str, Any] = {
            "010": self._source,
            "020": (technology, (0, 0, 0, ground_bit & mode_s, 0, 0, 0, None)),
            "140": _time_of_day(int(report["time_ns"])),
            "042": (_scaled(x, 0.5, 24), _scaled(y, 0.5, 24)),
            "161": (0, number),
            "170": ((0, ended, coasting, 3, 0, 1, None),),  # Of unknown climb, and smoothed.
            "202": (_scaled(vx, 0.25, 16), _scaled(vy, 0.25, 16)),
            "500": {"SDP": (*sigmas, _scaled(correlation, 0.25, 16))},
        }
        if place:
            items["041"] = tuple(_scaled(angle, 180 / 2**25, 32) for angle in place[:2])
        if not math.isnan(altitude := float(report["pressure_altitude"])):
            items["090"] = (0, 0, _scaled(altitude / _FLIGHT_LEVEL, 0.25, 14))
        if report["receivers"].any():
            items["400"] = _contributors(report["receivers"])
        if not (ground_bit or report["on_ground"]):  # On the ground, z is assumed or a poor guess.
            items["110"] = _scaled(z / FOOT, 6.25, 16)
            items["500"]["SDH"] = _scaled(max(zz, 0.0) ** 0.5, 0.5, 16, signed=False)
            if place:
                items["105"] = _scaled(place[2] / FOOT, 6.25, 16)
        if (squawk := bytes(report["squawk"])) and not squawk.strip(b"01234567"):
            items["070"] = (0, 0, 1, 0, int(squawk, 8))  # Not from this very transmission.
        if NAMELESS < address <= MAX_ADDRESS:  # Readers take it to be ICAO's.
            items["220"] = address
        if report["callsign"]:
            items["245"] = (2, 0, _characters(bytes(report["callsign"])))  # From the transponder.
        elif name := letters_and_digits(name_of(address)).upper():
            items["245"] = (0, 0, _characters(name.encode()))  # Not from a transponder.
        return items

    def cycle(self, time_ns: int) -> bytes:
        return self._status_block(_START_OF_CYCLE, time_ns, {})

    def status(self, time_ns: int, online: Sequence[bool], good: Sequence[bool]) -> bytes:
        """Return the system's status. Stations are numbered from 1, in the site's order."""
        sound = int(np.sum(np.logical_and(online, good)))
        state = _OPERATIONAL if sound == len(good) else _DEGRADED if sound >= 3 else _NOGO
        stations = enumerate(list(zip(online, good, strict=True))[:_MOST_STATIONS], 1)
        sensors = [(number, 0, 1, 0, 0, int(well), int(up), 0) for number, (up, well) in stations]
        items: dict[str, Any] = {"550": (state, 0, 0, 0, 0), "552": sensors}
        return self._status_block(_PERIODIC_STATUS, time_ns, items | self._reference)

    def _status_block(self, kind: int, time_ns: int, items: dict[str, Any]) -> bytes:
        items = {"010": self._source, "000": kind, "140": _time_of_day(time_ns)} | items
        return self._status.create([self._status.cv_record.create(items)]).unparse().to_bytes()
