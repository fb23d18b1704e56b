"""Sensors in a site, tables of detections, and tracks that sensors fed."""

import dataclasses
import json

import numpy as np
import pytest

from helpers import EPOCH, ROOT, SECOND
from mlat_ros.base.data import DETECTION, NAMELESS, REPORT, TrackState, is_measured
from mlat_ros.base.errors import InputError
from mlat_ros.base.names import named
from mlat_ros.files.detections import read_detections, spool_detections, write_detections
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.files.tracks import read_tracks, write_tracks
from mlat_ros.storage import spool

STORED = ROOT / "test/stored/3"
SITE = read_site(STORED / "site.yaml")
SITE_TEXT = (STORED / "site.yaml").read_text()
TABLE = (STORED / "detections.csv").read_text()


def saved(folder, text, name="file.csv", encoding="utf-8"):
    (folder / name).write_text(text, encoding)
    return folder / name


def test_the_stored_files_of_format_3_still_open():
    smr, mast, tug = SITE.sensors
    assert (smr.id, smr.sigma, smr.sac, smr.sic, smr.starts_tracks) == ("smr", 10, 0, 7, True)
    assert SITE.origin.to_geodetic(smr.position) == pytest.approx([45.001, 10.02, 130])
    assert (mast.position.tolist(), mast.latency, mast.starts_tracks) == ([40, -30, 8], 0.2, False)
    assert (tug.position, tug.sac) == (None, None)
    rows, problems = read_detections(STORED / "detections.csv", SITE)
    assert (rows["sensor"].tolist(), problems) == ([0, 1, 2, 0], {})
    assert rows["address"].tolist() == [NAMELESS, NAMELESS, named("TUG 7"), 0x3C0001]
    assert rows["id"][[0, 2, 3]].tolist() == [3313, -1, 3313]
    assert rows["id"][1] >= 2**62
    np.testing.assert_equal(rows["position"][:2], [[700, -90.5, np.nan], [45.2, -21, 1.1]])
    np.testing.assert_equal(rows["sigma"], [np.nan, 0.2, 1.5, np.nan])
    np.testing.assert_equal(rows["length"], [38, 4.5, np.nan, 37])
    tracks = read_tracks(STORED / "tracks.csv")[["address", "sources"]]
    assert tracks.tolist() == [(0x3C0001, b"mlat smr"), (NAMELESS, b"mast")]


def test_sensors_are_written_as_they_were_given(tmp_path):
    write_site(tmp_path / "site.yaml", dataclasses.replace(SITE, watches=None))
    text = (tmp_path / "site.yaml").read_text()
    assert text.startswith("format: 3\n")
    assert text.partition("sensors:")[2] == SITE_TEXT.partition("sensors:")[2]
    write_site(tmp_path / "site.yaml", dataclasses.replace(SITE, watches=None, sensors=()))
    assert (tmp_path / "site.yaml").read_text().startswith("format: 1\n")


@pytest.mark.parametrize(
    ("sensor", "cause"),
    [
        ("{id: MLAT, sigma: 1}", "reserved"),
        ("{id: tug lidar, sigma: 1}", "one word"),
        ("{id: " + "é" * 17 + ", sigma: 1}", "longer than 32 bytes"),
        ("{id: tug, sigma: 1}", "duplicate sensor id"),
        ("{id: a}", "'sigma' is missing"),
        ("{id: a, sigma: 0}", "outside"),
        ("{id: a, sigma: 1, x: 1, y: 2}", "'z' is missing"),
        ("{id: a, sigma: 1, sac: 1}", "both 'sac' and 'sic'"),
        ("{id: a, sigma: 1, sac: 256, sic: 1}", "0 to 255"),
        ("{id: a, sigma: 1, sac: 0x00, sic: 7}", "'smr' has the same sac and sic"),
        ("{id: a, sigma: 1, starts_tracks: maybe}", "not true or false"),
        ("{id: a, sigma: 1, latitude: 10, longitude: 45, height: 9}", "sensor 'a' .* swapped"),
        ("AirSquitter", "expected keys"),
    ],
)
def test_a_bad_sensor_is_refused_from_format_3_on(tmp_path, caplog, sensor, cause):
    text = f"{SITE_TEXT}  - {sensor}\n"
    with pytest.raises(InputError, match=f"site.yaml: line 14.*{cause}"):
        read_site(saved(tmp_path, text, "site.yaml"))
    assert read_site(saved(tmp_path, text.replace("format: 3", ""), "site.yaml")).sensors == ()
    assert "line 14" in caplog.text


def test_an_older_site_may_have_a_key_that_looks_like_sensors(tmp_path):
    text = SITE_TEXT.replace("format: 3", "format: 1").replace("sensors:", "sensor:")
    assert read_site(saved(tmp_path, text, "site.yaml")).sensors == ()


def random_detections(count, seed=0):
    random, rows = np.random.default_rng(seed), np.zeros(count, DETECTION)
    rows["time_ns"] = EPOCH + np.arange(count) * (SECOND // 8)
    rows["sensor"] = random.integers(3, size=count)
    rows["position"] = random.uniform(-3000, 3000, (count, 3)).round(4)
    for values in (rows["sigma"], rows["length"]):
        values[:] = random.uniform(1, 60, count).round(4)
    for values in (rows["sigma"], rows["length"], rows["position"][:, 2]):
        values[random.random(count) < 0.4] = np.nan
    rows["address"] = random.choice([NAMELESS, 0x123E45, named("=tug")], count)
    rows["id"] = random.choice([-1, 0, 4095, 2**62 + 5], count)
    return rows


@pytest.mark.parametrize("name", ["a.csv", "a.tsv.gz", "a.parquet"])
def test_detections_read_back_in_time_order_and_once_each(tmp_path, monkeypatch, name):
    if "parquet" in name:
        pytest.importorskip("pyarrow")
    monkeypatch.setattr(spool, "BLOCK_BYTES", 40_000)
    rows = random_detections(2000)
    write_detections(tmp_path / name, [rows[900:], rows[:0], rows[999::-1]], SITE)
    pieces = list(spool_detections(tmp_path / name, SITE)[0].pieces())
    assert len(pieces) > 2
    assert np.concatenate(pieces).tobytes() == rows.tobytes()


def test_a_table_as_a_spreadsheet_saves_it_reads_the_same(tmp_path):
    text = TABLE.replace(",", ";").replace(".", ",").replace("smr", "SMR").replace(";;", ";#N/A;")
    text = "Radar export\n\n" + text.replace("sensor", "Radar").replace("3313", "3313,0")
    path = saved(tmp_path, text.replace("\n", "\r\n"), encoding="utf-16")
    rows, _ = read_detections(path, SITE, columns="radar=sensor")
    assert rows.tobytes() == read_detections(STORED / "detections.csv", SITE)[0].tobytes()


def test_one_list_of_renames_serves_arrivals_and_detections(tmp_path):
    arrivals = saved(tmp_path, "toa_ns,sensor,address\n1000,a,1\n1900,b,1\n2200,c,1\n")
    for names in ("sensor=station", "station=sensor"):
        assert read_recording(arrivals, SITE, columns=names).station.tolist() == [0, 1, 2]
        assert len(read_detections(STORED / "detections.csv", SITE, columns=names)[0]) == 4


@pytest.mark.parametrize("height", ["z", "altitude", "none"])
def test_latitude_and_longitude_come_into_the_frame(tmp_path, height):
    point = np.array([9000.0, -7000.0, 300.0] if height != "none" else [900.0, -700.0, 4.0])
    latitude, longitude, altitude = SITE.origin.to_geodetic(point)
    value = altitude if height == "altitude" else point[2]
    path = saved(
        tmp_path, f"time_s,sensor,lat,lon,{height}\n1,tug,{latitude},{longitude},{value}\n"
    )
    expected = [*point[:2], np.nan if height == "none" else point[2]]
    np.testing.assert_allclose(read_detections(path, SITE)[0]["position"][0], expected, atol=1e-3)
    with pytest.raises(InputError, match=r"file\.csv: .*'origin'"):
        read_detections(path, dataclasses.replace(SITE, origin=None))


def test_bad_rows_are_counted_and_a_missing_sensor_is_named(tmp_path, caplog):
    rows, problems = read_detections(saved(tmp_path, TABLE + "3,smr,nan,1\n4,,1,1\n"), SITE)
    assert (len(rows), problems) == (4, {"bad_row": 2})
    assert "line 6, column x" in caplog.text
    with pytest.raises(InputError, match=r"line 6, column sensor: .*\{id: gate, sigma: 5\}"):
        read_detections(saved(tmp_path, TABLE + "3,gate,1,1\n"), SITE)


def test_an_address_that_a_spreadsheet_spoilt_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"line 5, column address: .*spreadsheet"):
        read_detections(saved(tmp_path, TABLE.replace("3C0001", "1.23E+47")), SITE)


def fused_reports():
    reports = np.zeros(5, REPORT)
    reports["time_ns"], reports["track_id"] = EPOCH + np.arange(5) * SECOND, [1, 1, 2, 2, 2]
    reports["address"] = [0xABC123] * 2 + [NAMELESS] * 3
    reports["transmission"], reports["state"] = [0, -1, -1, -1, -1], [1, 1, 0, 1, TrackState.ENDED]
    reports["sources"] = [b"mlat", b"mlat smr", "=é".encode(), b"smr", b"smr"]
    return reports


def test_a_report_is_measured_if_a_transmission_or_a_detection_caused_it():
    reports = fused_reports()
    assert is_measured(reports).tolist() == [True] * 4 + [False]
    reports["sources"] = b""
    assert is_measured(reports).tolist() == [True] + [False] * 4


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_nameless_tracks_and_sources_read_back(tmp_path, name):
    if "parquet" in name:
        pytest.importorskip("pyarrow")
    reports, fields = fused_reports(), ["time_ns", "address", "track_id", "sources"]
    write_tracks(tmp_path / name, reports, SITE, with_sources=True)
    assert read_tracks(tmp_path / name)[fields].tolist() == reports[:4][fields].tolist()
    write_tracks(tmp_path / name, reports, SITE)
    assert set(read_tracks(tmp_path / name)["sources"].tolist()) == {b""}


def test_a_map_has_nameless_tracks_and_all_that_fed_each(tmp_path):
    write_tracks(tmp_path / "a.geojson", fused_reports(), SITE, with_sources=True)
    lines = [
        own["properties"] for own in json.loads((tmp_path / "a.geojson").read_text())["features"]
    ]
    assert [(own["name"], own["address"], own["sources"]) for own in lines] == [
        ("ABC123", "ABC123", "mlat smr"),
        ("track 2", "", "=é smr"),
    ]
    write_tracks(tmp_path / "a.kml", fused_reports(), SITE, with_sources=True)
    assert '<Data name="sources"><value>mlat smr<' in (tmp_path / "a.kml").read_text()
