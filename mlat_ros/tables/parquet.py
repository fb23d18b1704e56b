"""Reads and writes Parquet through pyarrow, a batch at a time."""

import contextlib
import csv
import io
import logging
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from mlat_ros.base.times import UNITS
from mlat_ros.storage.input import InputFile
from mlat_ros.storage.optional import import_optional
from mlat_ros.tables import arrow
from mlat_ros.tables.columns import GUARDED, Categories, Column, Converted, Converter, Times
from mlat_ros.tables.header import Header

_ROWS = 32_768  # In a batch that is read.
_BUFFER = 1 << 20  # Bytes that are read of a column at once, however large its row group.
_ROW_GROUP = 8 << 20  # Bytes of CSV that are written as one row group.
_FINE_NS = {"toa_ns": 1.0, "time_ns": 1e6}  # The coarsest steps that do no harm.
_TEXT = ("address", "station", "state", "callsign", "squawk", "sensor", "sources")
_WHOLE = ("time_ns", "toa_ns", "track_id", "duplicate_address", "on_ground", "adsb_disagrees", "id")

_log = logging.getLogger(__name__)


def _as_text(array: Any) -> Any:
    """Return the cells that a CSV would have."""
    types, compute = arrow.import_pyarrow().types, arrow.compute()
    text = array.cast("string")
    if types.is_floating(array.type):  # 1.5e+12 would pass for a time that has lost its digits.
        exact_below = 2.0 ** (np.finfo(f"f{array.type.bit_width // 8}").nmant + 1)
        whole = array.cast("int64", safe=False)
        is_whole = compute.equal(compute.floor(array), array)
        is_exact = compute.and_(is_whole, compute.less(compute.abs(array), exact_below))
        text = compute.if_else(is_exact, whole.cast("string"), text)
    return text.fill_null("")


def _column(array: Any, converter: Converter) -> Column:
    types = arrow.import_pyarrow().types
    if types.is_dictionary(array.type):
        array = array.dictionary_decode()
    is_time = types.is_timestamp(array.type) or types.is_duration(array.type)
    if is_time and isinstance(converter, Times):
        array, converter = array.cast("int64"), converter.in_unit(array.type.unit)
        return arrow.converted(array, converter) or converter.convert(_as_text(array).to_pylist())
    is_float = types.is_floating(array.type) and converter.numeric_type is np.float64
    if converter.numeric_type and (is_float or types.is_integer(array.type)):
        with contextlib.suppress(arrow.import_pyarrow().ArrowInvalid):
            plain = array.cast(np.dtype(converter.numeric_type).name)
            if column := arrow.converted(plain, converter):
                return column
    if not is_time:
        with contextlib.suppress(arrow.import_pyarrow().ArrowInvalid, NotImplementedError):
            text = _as_text(array)
            if isinstance(converter, Categories):
                return arrow.words(text.dictionary_encode(), converter)
            return text.to_pylist()
    blank, bad = converter.convert([""] * len(array)).values, np.ones(len(array), bool)
    return Converted(blank, bad, f"its values of type {array.type} cannot be read")


class ParquetReader:
    def __init__(self, source: InputFile) -> None:
        self._source, parquet = source, import_optional("Parquet", source.path)
        with source.reading():
            file = source.rewound()
            self._file = parquet.ParquetFile(file, buffer_size=_BUFFER, pre_buffer=False)
            self._schema = self._file.schema_arrow
        self.share = 0.0

    def header_line(self) -> str:
        text = io.StringIO()
        csv.writer(text).writerow(" ".join(name.split()) for name in self._schema.names)
        return text.getvalue().rstrip("\r\n")

    def _check_steps(self, batch: Any, name: str, unit: str, fine_ns: float) -> None:
        """A float cannot hold the nanoseconds of a long time."""
        if unit and arrow.import_pyarrow().types.is_floating((times := batch[name]).type):
            largest = arrow.compute().max(times).as_py() or 0.0
            step = np.spacing(np.dtype(f"f{times.type.bit_width // 8}").type(largest))
            if (step_ns := float(step) * 10 ** UNITS[unit]) > fine_ns:
                _log.warning(
                    "%s: column %s holds floats, in steps of %.0f ns; store integer nanoseconds",
                    *(self._source.path, name, step_ns),
                )

    def batches(
        self, header: Header, wanted: Mapping[str, Converter]
    ) -> Iterator[tuple[dict[str, Column], int]]:
        """Yield the wanted columns, and the number of their rows."""
        fields, done = {name: self._schema.field(header.names.index(name)) for name in wanted}, 0
        types = arrow.import_pyarrow().types
        kind = fields["address"].type if "address" in fields else None
        if kind and (types.is_integer(kind) or types.is_floating(kind)):
            _log.warning(
                "%s: column %s holds numbers, whose digits were read as hex, as in a CSV; "
                "store addresses as text",
                *(self._source.path, fields["address"].name),
            )
        names = [field.name for field in fields.values()]
        with self._source.reading():
            for batch in self._file.iter_batches(_ROWS, columns=names, use_threads=False):
                for name in () if done else fields.keys() & _FINE_NS:
                    self._check_steps(batch, fields[name].name, header.units[name], _FINE_NS[name])
                done += batch.num_rows
                self.share = done / max(self._file.metadata.num_rows, 1)
                columns = {n: _column(batch[field.name], wanted[n]) for n, field in fields.items()}
                yield columns, batch.num_rows


def _row_groups(pieces: Iterable[bytes]) -> Iterator[bytes]:
    held, size = [], 0
    for piece in pieces:
        held.append(piece)
        if (size := size + len(piece)) >= _ROW_GROUP:
            yield b"".join(held)
            held, size = [], 0
    if size:
        yield b"".join(held)


def write_parquet(file: IO[bytes], path: Path, text: Iterator[bytes]) -> None:
    """Write one of our tables, given as its header and then whole lines of CSV."""
    parquet, pyarrow = import_optional("Parquet", path), arrow.import_pyarrow()
    schema = pyarrow.schema(
        (name, "string" if name in _TEXT else "int64" if name in _WHOLE else "float64")
        for name in next(text).decode().strip().split(",")
    )
    types = pyarrow.csv.ConvertOptions(
        column_types=schema, null_values=[""], strings_can_be_null=True
    )
    with parquet.ParquetWriter(file, schema) as writer:
        for lines in _row_groups(text):
            options = arrow.one_block(lines, schema.names)
            table = pyarrow.csv.read_csv(pyarrow.py_buffer(lines), options, convert_options=types)
            columns = [
                arrow.compute().replace_substring_regex(own, GUARDED, r"\1")
                if name in _TEXT and b"'" in lines
                else own
                for name, own in zip(schema.names, table.columns, strict=True)
            ]
            writer.write_table(pyarrow.Table.from_arrays(columns, schema=schema))
