"""Tables in other formats than plain CSV, in and out, and the standard streams."""

import bz2
import csv
import dataclasses
import datetime
import gzip
import io
import json
import lzma
import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, ROOT, SECOND, ring
from mlat_ros import InputError, TrackState, read_recording, read_tracks, read_truth, write_tracks
from mlat_ros.base.data import REPORT
from mlat_ros.base.names import named
from mlat_ros.cli import check
from mlat_ros.cli.main import main
from mlat_ros.files.stations import read_station_list
from mlat_ros.formats import polylines
from mlat_ros.site.geodesy import Origin
from mlat_ros.storage import spool
from mlat_ros.storage.growing import Losses, appending
from mlat_ros.storage.optional import import_optional
from mlat_ros.storage.output import check_outputs, write_file
from mlat_ros.tables import parquet

SITE = ring(4)
COLUMNS = {
    "toa_ns": [EPOCH + n // 4 * 500_000_003 + n % 4 * 1201 for n in range(12)],
    "station": [f"S{n % 4}" for n in range(12)],
    "address": ["00E123"] * 12,
    "altitude": [None] * 8 + [121.925] * 4,
}
ROWS = [list(COLUMNS), *zip(*COLUMNS.values(), strict=True)]
CSV = "".join(",".join(str(cell or "") for cell in row) + "\n" for row in ROWS).encode()
NAME = '=<b>Zoë & "co", ltd'
KML = {"": "http://www.opengis.net/kml/2.2"}


def zstd():
    try:
        return import_optional("Zstandard", "")
    except InputError:
        pytest.skip("Zstandard is not installed")


def zipped(files):
    with zipfile.ZipFile(whole := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return whole.getvalue()


def as_parquet(columns=COLUMNS, **types):
    pyarrow, writer = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    arrays = {name: pyarrow.array(own) for name, own in columns.items()}
    arrays |= {name: cast(arrays[name], pyarrow) for name, cast in types.items()}
    writer.write_table(pyarrow.table(arrays), whole := io.BytesIO(), row_group_size=5)
    return whole.getvalue()


def as_workbook(**sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(whole := io.BytesIO())
    return whole.getvalue()


SAVED = {
    "gz": lambda: gzip.compress(CSV[:99]) + gzip.compress(CSV[99:]),
    "bz2": lambda: bz2.compress(CSV),
    "xz": lambda: lzma.compress(CSV),
    "zst": lambda: zstd().compress(CSV),
    "zip": lambda: zipped({"d/": "", "d/a.csv": CSV, "__MACOSX/._a.csv": "?", "README": "?"}),
    "parquet": as_parquet,
    "parquet of timestamps and categories": lambda: as_parquet(
        toa_ns=lambda own, pyarrow: own.cast(pyarrow.timestamp("ns", "Asia/Tokyo")),
        station=lambda own, _: own.dictionary_encode(),
        address=lambda own, _: own.cast("large_string"),
    ),
    "parquet of text": lambda: as_parquet(
        **dict.fromkeys(COLUMNS, lambda own, _: own.cast("string"))
    ),
    "parquet in a zip": lambda: zipped({"a.parquet": as_parquet()}),
    "xlsx": lambda: as_workbook(day=[["Title"], [], *([str(row[0]), *row[1:]] for row in ROWS)]),
}


def saved(folder, content, name="a.dat"):
    (folder / name).write_bytes(content)
    return folder / name


def pipe_in(monkeypatch, content):
    reading, writing = os.pipe()
    with open(writing, "wb") as file:
        file.write(content)
    monkeypatch.setattr(sys, "stdin", os.fdopen(reading))


@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("how", SAVED)
def test_every_format_reads_as_the_csv_does(tmp_path, monkeypatch, caplog, how, piped):
    monkeypatch.setattr(parquet, "_ROWS", 7)
    if piped:
        pipe_in(monkeypatch, SAVED[how]())
    batch = read_recording("-" if piped else saved(tmp_path, SAVED[how]()), SITE)
    assert (batch.time_ns.tolist(), caplog.text) == (COLUMNS["toa_ns"][::4], "")
    for found, expected in zip(batch, read_recording(saved(tmp_path, CSV), SITE), strict=True):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize("how", SAVED)
def test_a_file_that_is_cut_short_is_refused(tmp_path, how):
    with pytest.raises(InputError, match=r"a\.dat: the data is damaged or cut short"):
        read_recording(saved(tmp_path, SAVED[how]()[:-30]), SITE)


def test_a_zip_of_two_tables_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"holds 2, 'a\.csv', 'b\.csv'"):
        read_recording(saved(tmp_path, zipped({"a.csv": CSV, "b.csv": CSV})), SITE)


@pytest.mark.parametrize(
    ("how", "modules", "package"),
    [
        ("parquet", ["pyarrow.parquet"], "pyarrow"),
        ("xlsx", ["openpyxl"], "openpyxl"),
        ("zst", ["compression.zstd", "backports.zstd"], "backports.zstd"),
    ],
)
def test_a_missing_library_is_named(mlat, tmp_path, monkeypatch, how, modules, package):
    path = saved(tmp_path, SAVED[how]())
    for module in modules:
        monkeypatch.setitem(sys.modules, module, None)
    for output in ["t.csv", f"t.{how}"][: 1 + (how != "xlsx")]:
        (line,) = mlat("track", path, "--output", tmp_path / output, status=1).splitlines()
        assert line.endswith(f"pip install {package}")
        assert (path.name if output == "t.csv" else output) in line


def test_parquet_names_the_row_of_a_null_and_keeps_the_others(tmp_path, caplog):
    day = datetime.datetime(2026, 6, 1, 0, 0, 0, 7)
    columns = {"time": [day, None, day, day], "address": [400005, 1, 2, 3], "x": [1.5, 2, None, 4]}
    truth = read_truth(saved(tmp_path, as_parquet(columns | {"y": [0] * 4, "z": [0] * 4})))
    assert truth["time_ns"].tolist() == [1_780_272_000_000_007_000] * 2
    assert truth["address"].tolist() == [3, 0x400005]
    for words in ("row 2, column time: the cell is empty", "row 3, column x", "holds numbers"):
        assert words in caplog.text


def test_a_float_is_a_time_only_while_it_keeps_its_digits(tmp_path):
    rest = {"address": ["A"], "x": [0], "y": [0], "z": [0]}
    truth = read_truth(saved(tmp_path, as_parquet({"time_ms": [1.78e12]} | rest)))
    assert truth["time_ns"].tolist() == [178 * 10**16]
    for content in (
        as_parquet({"time_ns": [EPOCH + 1e3]} | rest),
        as_workbook(truth=[["time_ns", *rest], [EPOCH + 1e3, "A", 0, 0, 0]]),
    ):
        with pytest.raises(InputError, match="nanoseconds are lost"):
            read_truth(saved(tmp_path, content))


def test_arrival_times_in_coarse_floats_get_a_warning(tmp_path, caplog):
    columns = {"toa_s": [time_ns / 1e9 for time_ns in COLUMNS["toa_ns"]]}
    columns |= {name: COLUMNS[name] for name in ("station", "address")}
    assert read_recording(saved(tmp_path, as_parquet(columns)), SITE).size == 3
    assert "column toa_s holds floats, in steps of 238 ns" in caplog.text


def test_addresses_and_times_that_became_floats_get_a_warning(tmp_path, caplog):
    columns = {"time_s": np.float32([1.78e9]), "address": [655361.0], "x": [0], "y": [0], "z": [0]}
    read_truth(saved(tmp_path, as_parquet(columns)))
    assert ("time_s holds floats" in caplog.text, "holds numbers" in caplog.text) == (True, True)


def test_a_workbooks_error_cell_is_no_name(tmp_path):
    rows = [["time_ns", "address", *"xyz"], *([1, name, 0, 0, 0] for name in ("A", "#N/A", "B"))]
    assert read_truth(saved(tmp_path, as_workbook(truth=rows)))["address"].tolist() == [10, 11]


def test_truth_that_is_put_on_the_ground_for_lack_of_a_height_gets_a_warning(tmp_path, caplog):
    text = b"time_s,address,x,y,z\n0,A,0,0,100\n1,A,0,0,\n2,A,0,0,300\n1,B,0,0,\n"
    assert read_truth(saved(tmp_path, text))["position"][:, 2].tolist() == [100, 200, 0, 300]
    assert "1 rows of truth have no height" in caplog.text


def test_a_workbook_gives_its_numbers_and_dates_and_names_its_other_sheets(tmp_path, caplog):
    rows = [["id", *"xyz"], [1, 1.125, 0, "30,5"], [2, 900, 0, 25], [3, 0, 900, 25]]
    stations = read_station_list(saved(tmp_path, as_workbook(new=rows, old=rows[:2])), None)[0]
    assert (stations[0].name, stations[0].coordinates) == ("1", (1.125, 0, 30.5))
    assert caplog.messages == [f"{tmp_path}/a.dat: read sheet 'new', and left out 'old'"]
    rows = [
        ["time", "address", *"xyz"],
        [datetime.datetime(1970, 1, 2, 0, 0, 1, 500_000), 12, 0, 0, 0],
    ]
    truth = read_truth(saved(tmp_path, as_workbook(truth=rows)))
    assert truth[["time_ns", "address"]].tolist() == [(86_401_500_000_000, 0x12)]


def reports():
    """Three tracks in turns: one that flies, a tag's that starts far off, and a single report."""
    rows = np.zeros(401, REPORT)
    rows["time_ns"], rows["track_id"] = EPOCH + 1 + np.arange(401) * SECOND, [1, 2] * 200 + [3]
    rows["address"] = np.array([0, 0x00E123, named(NAME), 0x00E123])[rows["track_id"]]
    rows["position"] = np.outer(np.arange(401), [1.5, -2, 0.25])
    rows["state"], rows["on_ground"] = TrackState.CONFIRMED, rows["track_id"] > 1
    rows["state"][[1, 400]], rows["callsign"][4], rows["squawk"][4] = 0, b"SWR12", b"0712"
    return rows


@pytest.mark.parametrize(
    ("name", "start"),
    [
        ("t.csv.GZ", b"\x1f\x8b"),
        ("t.csv.bz2", b"BZh"),
        ("t.csv.xz", b"\xfd7zXZ"),
        ("t.csv.zst", b"\x28\xb5\x2f\xfd"),
        ("t.csv.zip", b"PK"),
        ("t.parquet", b"PAR1"),
        ("t.parquet.zip", b"PK"),
        ("t.tsv", b"time_ns\taddress"),
        ("t.txt", b"time_ns,address"),
    ],
)
def test_an_output_is_what_its_name_says_and_reads_back(tmp_path, monkeypatch, name, start):
    if "zst" in name:
        zstd()
    if "parquet" in name:
        pytest.importorskip("pyarrow")
        monkeypatch.setattr(parquet, "_ROW_GROUP", 9000)
    for own in (name, "plain.csv"):
        write_tracks(tmp_path / own, np.array_split(reports(), 9), AIRPORT)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert read_tracks(tmp_path / name).tobytes() == read_tracks(tmp_path / "plain.csv").tobytes()


@pytest.mark.parametrize("count", [0, 5])
def test_parquet_has_the_columns_of_the_csv_with_their_types(tmp_path, count):
    reader = pytest.importorskip("pyarrow.parquet")
    for name in ("t.csv", "t.parquet"):
        write_tracks(tmp_path / name, reports()[:count], AIRPORT)
    found = reader.ParquetFile(tmp_path / "t.parquet").read().to_pydict()
    assert list(found) == next(csv.reader((tmp_path / "t.csv").read_text().splitlines()))
    assert found["time_ns"] == reports()["time_ns"][:count].tolist()
    assert found["address"] == ["00E123", NAME, "00E123", NAME, "00E123"][:count]
    assert found["squawk"] == [None, None, None, None, "0712"][:count]


@pytest.mark.parametrize(("suffix", "module"), [("gz", gzip), ("bz2", bz2), ("xz", lzma)])
def test_growing_and_binary_files_are_compressed_too(tmp_path, suffix, module):
    with appending(path := tmp_path / f"live.{suffix}", "bytes", Losses()) as write:
        for piece in (b"one", b"", b"two"):
            write(piece)
        assert module.decompress(path.read_bytes()) == b"onetwo"
    write_file(path, b"\x14\x00")
    assert module.decompress(path.read_bytes()) == b"\x14\x00"


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *(("track missing.csv", name) for name in ("t.xlsx", "t.JSON.gz", "t.tar.gz", "t.kmz")),
        ("track missing.csv", "t.parquet.gz.zst"),
        *(("live --site missing.yaml", name) for name in ("t.parquet", "t.kml", "t.csv.zip")),
    ],
)
def test_a_format_that_cannot_be_written_is_refused_first(mlat, tmp_path, command, name):
    (line,) = mlat(*command.split(), "--output", tmp_path / name, status=1).splitlines()
    assert f"{name}: " in line
    assert "end the name in .csv" in line
    assert not list(tmp_path.iterdir())


def test_geojson_has_a_line_for_each_track(tmp_path, monkeypatch):
    monkeypatch.setattr(spool, "BLOCK_BYTES", 4000)
    write_tracks(tmp_path / "t.geojson", np.array_split(rows := reports(), 7), AIRPORT)
    flight, tag, single = json.loads((tmp_path / "t.geojson").read_text())["features"]
    places = AIRPORT.origin.to_geodetic(rows["position"])[:, [1, 0, 2]]
    for feature, kind, expected in (
        (flight, "LineString", places[:400:2]),
        (tag, "LineString", places[3::2]),
        (single, "Point", places[400]),
    ):
        assert (feature["type"], feature["geometry"]["type"]) == ("Feature", kind)
        assert (np.abs(feature["geometry"]["coordinates"] - expected) < [1e-8, 1e-8, 1e-3]).all()
    assert flight["properties"] == {
        "name": "SWR12",
        "address": "00E123",
        "track_id": 1,
        "callsign": "SWR12",
        "squawk": "0712",
        "confirmed": True,
        "on_ground": False,
        "start": "2026-09-21T14:13:20.000Z",
        "end": "2026-09-21T14:19:58.000Z",
    }
    assert (tag["properties"]["name"], single["properties"]["confirmed"]) == (NAME, False)


def test_geojson_cuts_a_line_at_the_antimeridian(tmp_path):
    site = dataclasses.replace(AIRPORT, origin=Origin(-17, 179.999))
    write_tracks(tmp_path / "t.geojson", reports(), site)
    geometry = json.loads((tmp_path / "t.geojson").read_text())["features"][0]["geometry"]
    west, east = map(np.array, geometry["coordinates"])
    assert (geometry["type"], len(west) + len(east)) == ("MultiLineString", 202)
    assert (west[-1, 0], east[0, 0], west[-1, 1]) == (180, -180, east[0, 1])
    assert west[-2, 1] > west[-1, 1] > east[1, 1]


@pytest.mark.parametrize("geoid", [None, (40.0, "grid")])
def test_kml_keeps_names_as_text_and_heights_above_the_sea(tmp_path, monkeypatch, caplog, geoid):
    monkeypatch.setattr(polylines, "geoid_height", lambda *_: geoid)
    write_tracks(tmp_path / "t.kml", reports(), AIRPORT)
    marks = ElementTree.parse(tmp_path / "t.kml").findall("Document/Placemark", KML)
    assert [mark.findtext("name", "", KML) for mark in marks] == ["SWR12", NAME, "00E123"]
    modes = [mark.findtext("LineString/altitudeMode", "", KML) for mark in marks]
    assert modes == ["absolute", "clampToGround", ""]
    points = marks[0].findtext("LineString/coordinates", "", KML).split()
    height = AIRPORT.origin.height - (40 if geoid else 0)
    assert (len(points), list(map(float, points[0].split(",")))) == (200, [10, 45, height])
    assert ("above WGS 84" in caplog.text) == (geoid is None)


def test_a_map_needs_an_origin_before_anything_is_tracked(tmp_path):
    with pytest.raises(InputError, match=r"t\.kml: .*needs an 'origin'"):
        write_tracks(tmp_path / "t.kml", map(pytest.fail, ["it began to track"]), SITE)


def test_standard_output_gets_the_file_and_nothing_else(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    for output in ("site.yaml", "-"):
        capfd.readouterr()
        pipe_in(monkeypatch, b"id,x,y,z\nA,0,0,9\nB,900,0,9\nC,0,900,9\n")
        assert main(["site", "--stations", "-", "--output", output]) == 0
    printed = capfd.readouterr()
    assert (printed.out, os.listdir()) == ((tmp_path / "site.yaml").read_text(), ["site.yaml"])
    assert "3 stations" in printed.err
    with pytest.raises(InputError, match="only once"):
        read_truth("-")
    with pytest.raises(InputError, match="give a folder"):
        check_outputs([Path("-/report.html")])


@pytest.mark.parametrize("error", [MemoryError(), RuntimeError("can't start new thread")])
def test_running_out_of_memory_gets_one_line(mlat, monkeypatch, error):
    def exhaust(_options):
        raise error

    monkeypatch.setattr(check, "check", exhaust)
    (line,) = mlat("check", status=1).splitlines()
    assert line.startswith("mlat: error: out of memory")


@pytest.mark.parametrize(
    ("before", "status", "content"), [(signal.SIG_DFL, 130, "old"), (signal.SIG_IGN, 0, "new")]
)
def test_a_hangup_removes_the_part_file_unless_under_nohup(
    mlat, tmp_path, monkeypatch, request, before, status, content
):
    def pieces():
        yield "new"
        assert signal.getsignal(signal.SIGHUP) != signal.SIG_DFL
        signal.raise_signal(signal.SIGHUP)

    outer = signal.signal(signal.SIGHUP, before)
    request.addfinalizer(lambda: signal.signal(signal.SIGHUP, outer))
    monkeypatch.setattr(check, "check", lambda _: write_file(saved(tmp_path, b"old"), pieces()))
    mlat("check", status=status)
    assert [path.read_text() for path in tmp_path.iterdir()] == [content]
    assert signal.getsignal(signal.SIGHUP) == before


@pytest.mark.parametrize("command", ["site --stations - --output -", "--version"])
def test_a_closed_pipe_ends_the_command_quietly(tmp_path, command):
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        done = subprocess.run(
            [sys.executable, "-m", "mlat_ros", *command.split()],
            input=b"id,x,y,z\nA,0,0,9\nB,900,0,9\nC,0,900,9\n",
            stdout=pipe,
            stderr=subprocess.PIPE,
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(ROOT), "PYTHONUNBUFFERED": ""},
        )
    assert (done.returncode, done.stderr) == (141, b"")
