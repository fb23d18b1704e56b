"""Mode S frames, as a transponder would send them."""

import math

from mlat_ros.base.units import FOOT
from mlat_ros.files.beast import parity

_ZONES, _CPR = 15, 2**17


def _framed(body: int, size: int, overlay: int = 0) -> bytes:
    data = body.to_bytes(size, "big")
    return data + (parity(data) ^ overlay).to_bytes(3, "big")


def _squitter(address: int, content: int) -> bytes:
    return _framed(0x8D << 80 | address << 56 | content, 11)


def _altitude_bits(metres: float) -> int:
    """Return twelve bits, in steps of 25 ft."""
    steps = min(max(round((metres / FOOT + 1000) / 25), 0), 2047)
    return steps >> 4 << 5 | 16 | steps & 15


def all_call(address: int) -> bytes:
    return _framed(0x5D << 24 | address, 4)


def altitude_reply(address: int, metres: float) -> bytes:
    bits = _altitude_bits(metres)
    return _framed(4 << 27 | bits >> 6 << 7 | bits & 63, 4, address)


def identity_reply(address: int, squawk: str) -> bytes:
    a, b, c, d = map(int, squawk)
    first = sum((c >> n & 1) << 12 - 2 * n | (a >> n & 1) << 11 - 2 * n for n in range(3))
    second = sum((b >> n & 1) << 5 - 2 * n | (d >> n & 1) << 4 - 2 * n for n in range(3))
    return _framed(5 << 27 | first | second, 4, address)


def identification(address: int, callsign: str) -> bytes:
    letters = sum((ord(c) & 63) << 42 - 6 * n for n, c in enumerate(callsign.ljust(8)))
    return _squitter(address, 4 << 51 | letters)


def altitude_gap(address: int, metres: float) -> bytes:
    """Return a velocity frame that gives only the geometric minus the pressure altitude."""
    steps = min(round(abs(metres) / FOOT / 25) + 1, 126)
    return _squitter(address, 19 << 51 | 1 << 48 | (metres < 0) << 7 | steps)


def _longitude_zones(latitude: float) -> int:
    cosine = 1 - (1 - math.cos(math.pi / (2 * _ZONES))) / math.cos(math.radians(latitude)) ** 2
    return min(int(2 * math.pi / math.acos(cosine)), 59) if cosine > -1 else 1


def position(address: int, latitude: float, longitude: float, metres: float, odd: int) -> bytes:
    """Return an airborne position, or with NaN for the pressure altitude a surface one."""
    span = 90.0 if math.isnan(metres) else 360.0
    zone = span / (4 * _ZONES - odd)
    north = round(latitude / zone * _CPR)
    zone = span / max(_longitude_zones(north * zone / _CPR) - odd, 1)
    place = odd << 34 | north % _CPR << 17 | round(longitude / zone * _CPR) % _CPR
    kind = 6 << 51 if math.isnan(metres) else 11 << 51 | _altitude_bits(metres) << 36
    return _squitter(address, kind | place)
