"""Any recording, a piece at a time: tables, bags or folders of streams. None is held whole."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TypeVar

import numpy as np

from mlat_ros.base.data import NO_REPLIES, AirGround, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress, no_progress, stage
from mlat_ros.files.bags import BagRows, is_bag
from mlat_ros.files.grouping import ALTITUDES, ArrivalRows, DifferenceRows
from mlat_ros.files.tracks import address_cell, parse_air_ground
from mlat_ros.receivers.captures import capture_files, is_capture, parse_date, read_capture
from mlat_ros.receivers.correlator import Correlator, Observations
from mlat_ros.receivers.parts import parts_in, read_parts
from mlat_ros.site.model import Site
from mlat_ros.tables import columns, digits
from mlat_ros.tables.header import ColumnNames, parse_renames
from mlat_ros.tables.reader import Kinds, Paths, TableReader, each_file, expanded
from mlat_ros.tables.writer import write_table

READING = 0.3
"""The share of a run's time that loading its files takes."""

R = TypeVar("R", ArrivalRows, DifferenceRows, BagRows)
_MOST_WAITING = 2000  # Replies with no transmission yet.
_PIECE = 5000  # Transmissions.
_ON_GROUND_CELLS = {AirGround.AIRBORNE.value: "0", AirGround.ON_GROUND.value: "1"}


def _kinds(site: Site) -> Kinds:
    stations = columns.stations(site.station_ids)
    common: dict[str, columns.Converter] = {"station": stations, "address": columns.ADDRESSES}
    differences = {"time_ns": columns.Times(), **common, "reference": stations}
    return {
        "arrivals": {"toa_ns": columns.Times(fine=True), **common},
        "differences": differences | {"tdoa_ns": columns.Numbers()},
    }


class Recording:
    """Several tables, bags or rotated folders are read as one, whatever their order."""

    def __init__(
        self, paths: Paths, site: Site, topic: str = "", date: str = "", names: ColumnNames = ""
    ) -> None:
        self.paths, self._site, self._topic = expanded(paths), site, topic
        parse_renames(names)  # Bad ones fail at once.
        self._names, self._day_ns = names, parse_date(date)
        folders = [path for path in self.paths if is_capture(path)]
        self._parts = parts_in(self.paths)
        if folders and len(self.paths) > 1 and not self._parts:
            raise InputError(f"{folders[0]}: a folder of streams must be given by itself")
        self.correlator: Correlator | None = (
            self._fresh_correlator() if folders or self._parts else None
        )
        """The receivers, if it is a recording of those."""
        self.rows: ArrivalRows | DifferenceRows | BagRows | None = None
        """Otherwise its rows, once they are loaded."""

    def files(self) -> list[Path]:
        if self.correlator:
            folders, is_part = self._parts or self.paths, bool(self._parts)
            found = (capture_files(folder, self._site, is_part) for folder in folders)
            return [path for files in found for path in files.values()]
        return self.paths

    def _fresh_correlator(self) -> Correlator:
        self.correlator = Correlator(self._site, self._day_ns)
        return self.correlator

    def _store(self, kind: type[R], path: Path) -> R:
        self.rows = self.rows or kind(self._site)
        if not isinstance(self.rows, kind):
            raise InputError(f"{path}: not the same kind of recording as {self.paths[0]}")
        return self.rows

    def _add_table(self, path: Path, progress: Progress) -> None:
        optional: dict[str, columns.Converter] = {
            "altitude": columns.Numbers(1e6, default=np.nan),
            # No transponder reports less than -1,200 ft, so -9999 can only stand for none.
            "pressure_altitude": columns.Numbers(1e6, default=np.nan, least=-900),
            "on_ground": columns.Categories(parse_air_ground, default=AirGround.UNKNOWN),
        }
        reader = TableReader(path, _kinds(self._site), optional, self._names)
        is_arrivals = reader.header.kind == "arrivals"
        rows = self._store(ArrivalRows, path) if is_arrivals else self._store(DifferenceRows, path)
        for table in reader.blocks(progress):
            if not is_arrivals:
                same = table["station"] == table["reference"]
                table = reader.drop(table, same, "reference", "same as the station")
            rows.add(table)

    def load(self, progress: Progress = no_progress) -> None:
        """Read the files through. Streams are in order already, and are read as they are needed."""
        if self.correlator or self.rows:
            return
        for path, own in each_file(self.paths, progress):
            if is_bag(path):
                self._store(BagRows, path).add(path, self._topic, own)
            else:
                self._add_table(path, own)
        if not (self.rows and (self.rows.spool or isinstance(self.rows, BagRows))):
            raise InputError(f"{self.paths[0]}: there are no rows below the header")
        if isinstance(self.rows, ArrivalRows):
            self.rows.finish()

    def _streams(self, progress: Progress) -> Iterator[Observations]:
        if self._parts:
            pieces = read_parts(self._parts, self._day_ns, self._fresh_correlator, progress)
        else:
            pieces = read_capture(self.paths[0], self._fresh_correlator(), progress)
        waiting = NO_REPLIES
        for batch, replies in pieces:
            waiting = np.concatenate([waiting[-_MOST_WAITING:], replies])
            if batch.size:
                yield Observations(batch, waiting)
                waiting = NO_REPLIES

    def pieces(self, progress: Progress = no_progress) -> Iterator[Observations]:
        """Yield pieces in time order, each with a transmission at least."""
        reading = READING * (self.rows is None)
        self.load(stage(progress, 0, reading))
        if self.rows is None:
            yield from self._streams(progress)
            return
        done, progress = 0, stage(progress, reading, 1)
        for batch, rows in self.rows.pieces():
            for first in range(0, batch.size, _PIECE):
                piece, replies = batch.between(first, first + _PIECE), NO_REPLIES
                if isinstance(self.rows, BagRows):
                    replies = self.rows.replies_until(piece)
                yield Observations(piece, replies)
            done += rows
            progress(done, len(self.rows.spool))


def read_recording(
    path: Paths, site: Site, *, topic: str = "", progress: Progress | None = None, columns: str = ""
) -> Transmissions:
    """Read tables of arrivals or differences, bags or a folder of streams, whole and in order."""
    pieces = Recording(path, site, topic, names=columns).pieces(progress or no_progress)
    return Transmissions.join([piece.transmissions for piece in pieces]).in_time_order()


def _arrival_lines(batch: Transmissions, site: Site, with_on_ground: bool) -> bytes:
    owner = batch.owners
    earliest = np.minimum.reduceat(batch.tdoa, batch.bounds[:-1])[owner]
    heights = batch.altitude if site.wide_area else batch.pressure_altitude
    toa_ns = batch.time_ns[owner] + np.rint((batch.tdoa - earliest) * 1e9).astype(np.int64)
    stated = [batch.details["air_ground"]] if with_on_ground else []
    flags = (digits.texts(own, lambda word: _ON_GROUND_CELLS.get(word, "")) for own in stated)
    return digits.lines(
        digits.integers(toa_ns),
        digits.texts(batch.station, lambda index: columns.to_text_cell(site.station_ids[index])),
        [words[owner] for words in digits.texts(batch.address, address_cell)],
        [words[owner] for words in digits.texts(heights, lambda h: f"{h:.1f}" if h == h else "")],
        *([words[owner] for words in own] for own in flags),
    )


def write_arrivals(path: Path, batches: Iterable[Transmissions], site: Site) -> None:
    """Write transmissions that are stamped with their earliest arrival.

    The table has the column `on_ground` if the first of them has details.
    """
    filled = (own for own in batches if own.size)
    first = list(islice(filled, 1))
    stated = any(own.has_details for own in first)
    header = f"toa_ns,station,address,{ALTITUDES[not site.wide_area]}{',on_ground' * stated}\n"
    lines = (_arrival_lines(own, site, stated) for own in chain(first, filled))
    write_table(path, chain([header.encode()], lines))
