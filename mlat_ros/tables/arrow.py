"""Reads tidy blocks of a table with pyarrow, where it is installed. The result is the same."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlat_ros.tables.columns import Categories, Column, Converted, Converter
from mlat_ros.tables.header import Header

_NULLS = ["", "nan", "NaN", "NA"]


@functools.cache
def import_pyarrow() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow


def compute() -> Any:
    import pyarrow.compute

    return pyarrow.compute


def one_block(lines: bytes, names: list[str]) -> Any:
    """Return the options to read lines that have no header, in one piece and in this thread."""
    options = import_pyarrow().csv.ReadOptions
    return options(use_threads=False, block_size=len(lines) + 1, column_names=names)


def _numbers(array: Any, dtype: Any) -> Any:
    """Empty cells become NaN. pyarrow's own conversion would import pandas."""
    (validity, data), first, end = array.buffers(), array.offset, array.offset + len(array)
    numbers = np.frombuffer(data, dtype, end)[first:]
    if not array.null_count:
        return numbers
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")
    return np.where(valid[first:], numbers, np.nan)


def words(array: Any, converter: Converter) -> Converted:
    """Convert a dictionary array of text, whose words are in the order of their first use."""
    which, own = _numbers(array.indices, np.int32), converter.parse(array.dictionary.to_pylist())
    return own._replace(values=own.values[which], bad=None if own.bad is None else own.bad[which])


def converted(array: Any, converter: Converter) -> Converted | None:
    """Convert an array of the converter's plain type. None means that some cell needs a look."""
    if array.null_count and converter.numeric_type is np.int64:
        return None
    numbers = _numbers(array, converter.numeric_type)
    if np.isnan(numbers).sum() > array.null_count:  # pyarrow takes nan(1), and Python does not.
        return None
    values = converter.from_numbers(numbers)
    return None if values is None else Converted(values)


def _column(array: Any, converter: Converter) -> Column | None:
    if isinstance(converter, Categories):
        return words(array, converter)
    if array.type == import_pyarrow().string():
        return array.to_pylist()
    if converter.numeric_type is np.int64 and (_numbers(array, np.int64) < 0).any():
        return None  # pyarrow wraps 0xFFFFFFFFFFFFFFFF round to -1.
    return converted(array, converter)


class FastReader:
    def __init__(self, header: Header, wanted: Mapping[str, Converter]) -> None:
        self._header, self._wanted = header, wanted

    def _table(self, block: bytes, whole_times: bool) -> Any:
        arrow, names, types = import_pyarrow(), self._header.names, {}
        # Only between commas is 1.210 sure to have a decimal point.
        typed = [np.int64] * whole_times + [np.float64] * (self._header.delimiter == ",")
        for name, converter in self._wanted.items():
            is_typed = converter.numeric_type in typed
            kind = arrow.from_numpy_dtype(converter.numeric_type) if is_typed else arrow.string()
            if isinstance(converter, Categories):
                kind = arrow.dictionary(arrow.int32(), kind)
            types[str(names.index(name))] = kind
        return arrow.csv.read_csv(
            arrow.py_buffer(block),
            one_block(block, list(map(str, range(len(names))))),
            arrow.csv.ParseOptions(
                delimiter=self._header.delimiter, quote_char=False, ignore_empty_lines=False
            ),
            arrow.csv.ConvertOptions(
                column_types=types,
                include_columns=list(types),
                null_values=_NULLS,
                check_utf8=False,
            ),
            memory_pool=arrow.system_memory_pool(),  # Its own keeps what it has freed.
        )

    def parsed(self, block: bytes) -> Any:
        """Return pyarrow's columns, with a row for each line, or None if the block is not tidy."""
        if import_pyarrow() and b'"' not in block and b"#" not in block:
            for whole_times in (True, False):
                with contextlib.suppress(import_pyarrow().ArrowException):
                    return self._table(block, whole_times).columns
        return None

    def converted(self, columns: Any) -> dict[str, Column] | None:
        """Return None if some cell must be looked at more closely."""
        pairs = zip(self._wanted.items(), columns, strict=True)
        found = {name: _column(c.chunk(0), own) for (name, own), c in pairs if c.num_chunks == 1}
        whole = {name: own for name, own in found.items() if own is not None}
        return whole if len(whole) == len(self._wanted) else None
