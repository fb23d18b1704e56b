"""Targets that have a name, such as a tag's, in place of a transponder's address.

The name's number is a hash of it, beyond the 24 bits of real addresses. So every file and every
process arrives at the same number, and a process that has met the name can give it back.

An address that is not ICAO's has the name ~ABCDEF, as readsb writes it. Its number needs no hash.
"""

import hashlib
import re
import unicodedata

from mlat_ros.base.errors import quoted

NON_ICAO = 0x3F000000
"""Added to the 24 bits of an address that is not ICAO's."""
FIRST_NAMED, LAST_NAMED = NON_ICAO, (1 << 31) - 1
MAX_NAME = 64
PREFIX = "name:"
"""Marks a name in a setting, where a slip in an address should not pass for one."""

_FIRST_HASHED, _MOST = 1 << 30, 200_000
_names: dict[int, str] = {}


def named(name: str) -> int:
    """Return the number that stands for a name, and remember the name."""
    name = unicodedata.normalize("NFC", " ".join(name.split()))
    if re.fullmatch("~[0-9A-Fa-f]{6}", name):
        return NON_ICAO + int(name[1:], 16)
    controls = any(unicodedata.category(letter) in ("Cc", "Cs") for letter in name)
    if controls or not 0 < len(name) <= MAX_NAME:
        raise ValueError(f"{quoted(name)} is not a name of up to {MAX_NAME} printable characters")
    number = _FIRST_HASHED | int.from_bytes(hashlib.sha256(name.encode()).digest()[:4], "big") >> 2
    if number not in _names and len(_names) >= _MOST:
        raise ValueError(f"{quoted(name)} is beyond the limit of {_MOST} names")
    if _names.setdefault(number, name) != name:
        raise ValueError(f"{quoted(name)} clashes with {quoted(_names[number])}; rename one")
    return number


def name_of(address: int) -> str:
    """Return the name behind a number, or nothing."""
    return f"~{address - NON_ICAO:06X}" if is_non_icao(address) else _names.get(address, "")


def is_non_icao(address: int) -> bool:
    return NON_ICAO <= address < _FIRST_HASHED
