"""Writes a table in the format that its name promises."""

import csv
import io
from collections.abc import Collection, Iterator
from pathlib import Path

from mlat_ros.base.errors import InputError
from mlat_ros.storage.compression import ZIP, compression_named, content_suffix
from mlat_ros.storage.optional import import_optional
from mlat_ros.storage.output import check_appendable, replacing, write_file
from mlat_ros.tables.parquet import write_parquet

TABLES = (".csv", ".tsv", ".parquet")
MAPS = (".geojson", ".kml")

_OTHERS = (
    ".7z .arrow .ast .avro .bag .beast .br .czml .db .db3 .duckdb .feather .fgb .geoparquet .gml "
    ".gpkg .gpx .h5 .hdf5 .htm .html .json .jsonl .kmz .lz4 .lzma .mat .mcap .nc .ndjson .npy .npz "
    ".ods .orc .parq .pdf .pickle .pkl .png .pq .rar .shp .sqlite .svg .tar .tgz .topojson .xls "
    ".xlsb .xlsm .xlsx .xml .yaml .yml"
)
"""Suffixes that promise something other than CSV. Any that is not known, such as .txt, gets CSV."""


def output_format(path: Path, offered: Collection[str]) -> str:
    """Return the one of the offered suffixes that a name asks for, or refuse the name."""
    suffix = content_suffix(path)
    if suffix in offered:
        if suffix == ".parquet":
            import_optional("Parquet", path)
        return suffix
    if suffix in (*TABLES, *MAPS, *_OTHERS.split(), ZIP) or compression_named(Path(path.stem)):
        raise InputError(
            f"{path}: cannot be written as {suffix}; end the name in {' or '.join(offered)}"
        )
    return ".csv"


def check_growing(path: Path) -> None:
    """Refuse a name for a table that is written as a run goes, unless it asks for CSV."""
    output_format(path, [".csv"])
    check_appendable(path)


def _with_tabs(lines: bytes) -> bytes:
    if b'"' not in lines:
        return lines.replace(b",", b"\t")
    text, rows = io.StringIO(), csv.reader(io.StringIO(lines.decode()))
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(rows)
    return text.getvalue().encode()


def write_table(path: Path, text: Iterator[bytes]) -> None:
    """Write a table that is given as its header and then whole lines of CSV."""
    suffix = output_format(path, TABLES)
    if suffix == ".parquet":
        with replacing(path) as file:
            write_parquet(file, path, text)
    else:
        write_file(path, map(_with_tabs, text) if suffix == ".tsv" else text)
