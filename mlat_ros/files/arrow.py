"""Reads tidy blocks of a table with pyarrow, where it is installed. The result is the same."""

import contextlib
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np

from mlat_ros.files.columns import Converted, Converter, Words
from mlat_ros.files.header import Header


@functools.cache
def library() -> Any:
    try:
        import pyarrow.csv
    except ImportError:
        return None
    return pyarrow


def _numbers(array: Any, dtype: Any) -> Any:
    """Empty cells become NaN. pyarrow's own conversion would import pandas."""
    validity, data = array.buffers()
    numbers = np.frombuffer(data, dtype, len(array))
    if not array.null_count:
        return numbers
    valid = np.unpackbits(np.frombuffer(validity, np.uint8), count=len(array), bitorder="little")
    return np.where(valid, numbers, np.nan)


def _converted(array: Any, converter: Converter) -> Converted | None:
    if isinstance(converter, Words):
        which, own = (
            _numbers(array.indices, np.int32),
            converter.parse(array.dictionary.to_pylist()),
        )
        return own._replace(
            values=own.values[which], bad=None if own.bad is None else own.bad[which]
        )
    if array.type == library().string():
        own = converter.convert(array.to_pylist())
        return own if own.bad is None else None  # It may be a comment or a repeated header.
    if array.null_count and converter.plain is np.int64:
        return None
    values = converter.from_plain(_numbers(array, converter.plain))
    return None if values is None else Converted(values)


class FastReader:
    def __init__(self, header: Header, wanted: Mapping[str, Converter]) -> None:
        self._header, self._wanted = header, wanted

    def _table(self, block: bytes, whole_times: bool) -> Any:
        arrow, names, types = library(), self._header.names, {}
        for name, converter in self._wanted.items():
            plain = converter.plain if whole_times or converter.plain is not np.int64 else None
            kind = arrow.from_numpy_dtype(plain) if plain else arrow.string()
            is_words = isinstance(converter, Words)
            types[str(names.index(name))] = (
                arrow.dictionary(arrow.int32(), kind) if is_words else kind
            )
        return arrow.csv.read_csv(
            arrow.py_buffer(block),
            arrow.csv.ReadOptions(
                use_threads=False,
                block_size=len(block) + 1,
                column_names=list(map(str, range(len(names)))),
            ),
            arrow.csv.ParseOptions(
                delimiter=self._header.delimiter, quote_char=False, ignore_empty_lines=False
            ),
            arrow.csv.ConvertOptions(
                column_types=types, include_columns=list(types), null_values=[""], check_utf8=False
            ),
            memory_pool=arrow.system_memory_pool(),  # Its own keeps what it has freed.
        )

    def parsed(self, block: bytes) -> Any:
        """Return pyarrow's columns, with a row for each line, or None if the block is not tidy."""
        if library() and b'"' not in block and b"#" not in block:
            for whole_times in (True, False):
                with contextlib.suppress(library().ArrowException):
                    return self._table(block, whole_times).columns
        return None

    def converted(self, columns: Any) -> dict[str, Converted] | None:
        """Return None if some cell must be looked at more closely."""
        pairs = zip(self._wanted.items(), columns, strict=True)
        found = {name: _converted(c.chunk(0), own) for (name, own), c in pairs if c.num_chunks == 1}
        whole = {name: own for name, own in found.items() if own is not None}
        return whole if len(whole) == len(self._wanted) else None
