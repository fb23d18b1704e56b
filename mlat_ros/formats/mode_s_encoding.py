"""Mode S frames, as a transponder would send them."""

import math

from mlat_ros.base.names import is_non_icao
from mlat_ros.base.units import FOOT
from mlat_ros.base.values import MAX_ADDRESS
from mlat_ros.formats.beast import parity

_ZONES, _CPR = 15, 2**17


def _framed(body: int, size: int, overlay: int = 0) -> bytes:
    data = body.to_bytes(size, "big")
    return data + (parity(data) ^ overlay).to_bytes(3, "big")


def _squitter(address: int, content: int, on_ground: bool = False) -> bytes:
    start = 0x91 if is_non_icao(address) else 0x8D - on_ground  # DF18, or DF17 with its CA.
    return _framed(start << 80 | (address & MAX_ADDRESS) << 56 | content, 11)


def _altitude_bits(metres: float) -> int:
    """Return twelve bits, in steps of 25 ft."""
    steps = min(max(round((metres / FOOT + 1000) / 25), 0), 2047)
    return steps >> 4 << 5 | 16 | steps & 15


def six_bit_characters(callsign: str) -> int:
    return sum((ord(c) & 63) << 42 - 6 * n for n, c in enumerate(callsign.ljust(8)))


def all_call(address: int, on_ground: bool = False) -> bytes:
    return _framed((0x5D - on_ground) << 24 | address, 4)


def altitude_reply(address: int, metres: float) -> bytes:
    bits = _altitude_bits(metres)
    return _framed(4 << 27 | bits >> 6 << 7 | bits & 63, 4, address)


def identity_reply(address: int, squawk: str, on_ground: bool = False, callsign: str = "") -> bytes:
    """Return DF5, or with a callsign DF21 with Comm-B register 2,0."""
    a, b, c, d = map(int, squawk)
    first = sum((c >> n & 1) << 12 - 2 * n | (a >> n & 1) << 11 - 2 * n for n in range(3))
    second = sum((b >> n & 1) << 5 - 2 * n | (d >> n & 1) << 4 - 2 * n for n in range(3))
    fields = on_ground << 24 | first | second
    if callsign:
        register = 0x20 << 48 | six_bit_characters(callsign)
        return _framed((21 << 27 | fields) << 56 | register, 11, address)
    return _framed(5 << 27 | fields, 4, address)


def identification(address: int, callsign: str, on_ground: bool = False) -> bytes:
    return _squitter(address, 4 << 51 | six_bit_characters(callsign), on_ground)


def altitude_gap(address: int, metres: float) -> bytes:
    """Return a velocity frame that gives only the geometric minus the pressure altitude."""
    steps = min(round(abs(metres) / FOOT / 25) + 1, 126)
    return _squitter(address, 19 << 51 | 1 << 48 | (metres < 0) << 7 | steps)


def _longitude_zones(latitude: float) -> int:
    cosine = 1 - (1 - math.cos(math.pi / (2 * _ZONES))) / math.cos(math.radians(latitude)) ** 2
    return min(int(2 * math.pi / math.acos(cosine)), 59) if cosine > -1 else 1


def position(
    address: int, latitude: float, longitude: float, metres: float, odd: int, by_gnss: bool = False
) -> bytes:
    """Return an airborne position, or with NaN for the pressure altitude a surface one."""
    span = 90.0 if math.isnan(metres) else 360.0
    zone = span / (4 * _ZONES - odd)
    north = round(latitude / zone * _CPR)
    zone = span / max(_longitude_zones(north * zone / _CPR) - odd, 1)
    place = odd << 34 | north % _CPR << 17 | round(longitude / zone * _CPR) % _CPR
    kind = (
        6 << 51
        if math.isnan(metres)
        else (20 if by_gnss else 11) << 51 | _altitude_bits(metres) << 36
    )
    return _squitter(address, kind | place, math.isnan(metres))
