"""Finds a table's header, and what its columns are to us."""

import csv
import re
from collections.abc import Collection, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.times import UNITS

MAX_TITLE_LINES = 50

ColumnNames = str | Sequence[str]
"""THEIRS=OURS pairs as the user gave them."""
Renames = Sequence[tuple[str, str]]
"""Pairs of a file's own column name and ours, either way round."""

_FAMILIES = {"toa": (*UNITS, ""), "time": (*UNITS, ""), "tdoa": (*UNITS, "m")}
"""The units that a column's name may end in. If a file has several, the first counts."""
_SPELLINGS = {
    f"{stem}_ns": [f"{stem}_{unit}".rstrip("_") for unit in units]
    for stem, units in _FAMILIES.items()
}
_OURS = {name for names in _SPELLINGS.values() for name in names}
_OURS |= {"station", "address", "reference", "altitude", "pressure_altitude"}
_OURS |= {"id", "clock", "beast", "x", "y", "z", "latitude", "longitude", "height"}
_OURS |= {"vx", "vy", "vz", "var_x", "cov_xy", "var_y", "state", "track_id"}
_OURS |= {"duplicate_address", "on_ground", "callsign", "squawk", "adsb_disagrees"}
_OF_DETECTIONS = {"sensor", "sigma", "length"}
"""Ours only in a table of detections. In arrivals, `sensor` is a common name for the station."""
_UNIT = re.compile(r"\s*[(\[](m|ns|us|ms|s|deg|°|utc)[)\]]$")
_TIME_UNIT = re.compile(r"[(\[](us|ms|s|utc)[)\]]\s*$", re.IGNORECASE)
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}


class Header(NamedTuple):
    kind: str
    delimiter: str
    line: int
    """0 in a file that has rows and no lines."""
    written: list[str]
    """The columns' names in the file, as `column_name` tidies them."""
    names: list[str]
    """Ours, where we know them. A time's ends in _ns, whatever its unit."""
    units: dict[str, str]

    def place(self, line: int, column: str) -> str:
        written = self.written[self.names.index(column)]
        return f"{'line' if self.line else 'row'} {line}, column {written}"


def column_name(cell: str) -> str:
    name = cell.strip(" \t\u00a0\"'#").lower().replace("\u00b5", "u").replace("\u03bc", "u")
    if unit := _UNIT.search(name):
        name = name[: unit.start()]
        if unit[1] in _FAMILIES.get(name, ("ns",)) and not name.endswith("ns"):
            name += f"_{unit[1]}"
    name = re.sub(r"[\s_-]+", "_", name)
    return _ALIASES.get(name, name)


def parse_renames(text: ColumnNames) -> Renames:
    """Read THEIRS=OURS pairs, with commas between them."""
    pairs = []
    items = (text if isinstance(text, str) else ",".join(text or ())).split(",")
    for item in filter(str.strip, items):
        one, equals, other = map(column_name, item.partition("="))
        if not (equals and one and other):
            raise InputError(f"columns: {quoted(item)} is not THEIRS=OURS, as in rx=station")
        if not {one, other} & (_OURS | _OF_DETECTIONS):
            hint = suggestion(other, _OURS) or suggestion(one, _OURS)
            raise InputError(f"columns: {quoted(item)} names no column of ours{hint}")
        pairs.append((one, other))
    return pairs


def _ours(written: list[str], renames: Renames, ours: set[str]) -> tuple[list[str], dict[str, str]]:
    given = {b: a for a, b in renames if a in ours and (b not in ours or a not in written)}
    given |= {a: b for a, b in renames if b in ours and a in written}
    given = {theirs: ours for theirs, ours in given.items() if theirs in written}
    # A column that is named by hand displaces those that could be taken for the same.
    chosen = set(given.values())
    displaced = chosen.union(*(own for own in _SPELLINGS.values() if chosen & set(own)))
    names, units = [given.get(n, "" if n in displaced else n) for n in written], {}
    for canonical, spellings in _SPELLINGS.items():
        if best := next((name for name in spellings if name in names), None):
            units[canonical] = best.partition("_")[2]
            names = [canonical if name == best else name for name in names]
    return names, units


def _without_doubles(written: list[str], cells: list[str]) -> list[str]:
    """Of the columns x and x (ms), only the first counts."""
    pairs = [(name, _TIME_UNIT.search(cell)) for name, cell in zip(written, cells, strict=True)]
    bare = {name for name, unit in pairs if not unit}
    return ["" if unit and name in bare else name for name, unit in pairs]


def find_header(
    lines: Sequence[str], path: Path, kinds: Mapping[str, Collection[str]], renames: Renames
) -> Header:
    """Return the first line that has the columns of one of `kinds`.

    Labels such as Time,Address,X,Y,Z give way to names in nanoseconds that follow before any row.
    """
    best, nearest, labels = (0, 2), "", None
    ours = _OURS
    if any("sensor" in required for required in kinds.values()):
        # One --columns serves all tables, and sensor=station is meant for the arrivals.
        ours = (_OURS | _OF_DETECTIONS) - {"station", "reference", *_SPELLINGS["toa_ns"]}
    for number, line in enumerate(lines[: MAX_TITLE_LINES + 1], 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            written = [column_name(cell) for cell in cells]
            names, units = _ours(_without_doubles(written, cells), renames, ours)
            lacks = {kind: [n for n in kinds[kind] if n not in names] for kind in kinds}
            if whole := [kind for kind, missing in lacks.items() if not missing]:
                in_ns = [k for k in whole if all(units.get(n, "ns") == "ns" for n in kinds[k])]
                header = Header((in_ns or whole)[0], delimiter, number, written, names, units)
                if in_ns:
                    return header
                labels = labels or header
            kind = min(lacks, key=lambda kind: len(lacks[kind]) / len(kinds[kind]))
            words = len(cells) * all(name[0].isalpha() for name in written if name)
            if (score := (len(kinds[kind]) - len(lacks[kind]), words)) > best:
                found = ", ".join(quoted(cell.strip()) for cell in cells[:30])
                best, missing = score, ", ".join(lacks[kind])
                nearest = f"line {number}: the header lacks {missing}; it has {found}"
        if labels and number > labels.line and re.search(r"\d", line):
            break
    if labels:
        return labels
    if not nearest:
        beyond = f" within the limit of {MAX_TITLE_LINES} lines of title"
        nearest = "line 1: no header" + beyond * (len(lines) > MAX_TITLE_LINES + 1)
    expected = " or ".join(",".join(required) for required in kinds.values())
    # The option is a flag, a keyword argument or a ROS parameter, depending on the caller.
    hint = "; the option 'columns' renames them, as THEIRS=OURS" * (best != (0, 2))
    raise InputError(f"{path}: {nearest}; expected columns {expected}{hint}")
