"""What Mode S frames say, as the library rs1090 decodes it."""

import functools
import math
import re
from typing import Any

from mlat_ros.base.errors import InputError
from mlat_ros.base.units import FOOT

Place = tuple[float, float]  # Latitude and longitude.
_D2, _REFLECTION_FEET = 4, 125_500  # Flipping Gillham code's top bit turns h into this minus h.


@functools.cache
def import_rs1090() -> Any:
    try:
        import rs1090
    except ImportError:
        raise InputError("reading Mode S frames needs an extra: pip install rs1090") from None
    return rs1090


def _decoded(*arguments: Any, **options: Any) -> Any:
    decode = import_rs1090().decode
    try:
        return decode(*arguments, **options)
    except BaseException as error:  # A panic in its Rust is no `Exception`.
        if isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        return None


@functools.lru_cache(maxsize=8192)
def content(frame: str) -> dict[str, Any]:
    """Return the fields of a frame in hex, or none if it cannot be decoded."""
    return _decoded(frame) or {}


def _feet(code: int) -> int | None:
    return (_decoded(f"{4 << 51 | code << 24:014x}") or {}).get("altitude") if code else None


@functools.cache
def altitude_of(code: int) -> float:
    """Return the metres in a 13-bit altitude field, or NaN."""
    if (feet := _feet(code)) is not None:
        return feet * FOOT
    reflected = _feet(code ^ _D2)  # The library decodes no Gillham code below 0 ft.
    return math.nan if reflected is None else (_REFLECTION_FEET - reflected) * FOOT


def callsign_of(frame: str) -> str:
    """Return the callsign in an ADS-B identification or in Comm-B register 2,0, if it is valid."""
    fields = content(frame)
    callsign = (fields.get("bds20") or fields).get("callsign") or ""
    return callsign.replace(" ", "") if re.fullmatch("[A-Z0-9 ]*", callsign) else ""


@functools.cache
def squawk_of(code: int) -> str:
    """Return the four digits in a 13-bit identity field."""
    return str((_decoded(f"{5 << 51 | code << 24:014x}") or {}).get("squawk", "")) if code else ""


def _place(fields: Any) -> Place | None:
    place: Any = tuple(map((fields or {}).get, ("latitude", "longitude")))
    return None if None in place else place


def position_near(frame: str, reference: Place) -> Place | None:
    """Decode a position within 300 km of a latitude and longitude, or 80 km on the surface."""
    return _place(_decoded(frame, reference=reference))


def position_of_pair(earlier: str, frame: str) -> Place | None:
    """Decode an airborne position anywhere, from an even and an odd frame."""
    return _place((_decoded([earlier, frame], [1.0, 2.0]) or [None])[-1])
