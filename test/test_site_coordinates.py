"""Stations that were given by latitude and longitude are written so."""

import dataclasses

import numpy as np
import pytest
import yaml

from mlat_ros import read_site, write_site
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.placement import with_stations

SITE = """
timing_sigma_ns: 7
antenna_height: 4
origin: {latitude: 47.45, longitude: 8.55, height: 470}
stations:
  - {id: RX01, latitude: 47.4412345, longitude: 8.5301, height: 492.5}
  - {id: RX02, latitude: 47.46, longitude: 8.5412345678, height: 501}
  - {id: RX03, latitude: 47°27'N, longitude: 8°34'30"E, height: 488}
  - {id: RX04, x: 100.5, y: -900, z: 20}
reference_transponders:
  - {address: 4B0001, latitude: 47.4501, longitude: 8.5502, height: 480}
  - {address: 4B0002, x: 5, y: 6, z: 7}
"""
STATIONS = [
    {"id": "RX01", "latitude": 47.4412345, "longitude": 8.5301, "height": 492.5},
    {"id": "RX02", "latitude": 47.46, "longitude": 8.5412345678, "height": 501},
    {"id": "RX03", "latitude": 47.45, "longitude": 8.575, "height": 488},
    {"id": "RX04", "x": 100.5, "y": -900, "z": 20},
]


@pytest.fixture
def site(tmp_path):
    (tmp_path / "given.yaml").write_text(SITE, encoding="utf-8")
    return read_site(tmp_path / "given.yaml")


def rewritten(folder, site):
    """Return what is written, having checked that it reads back to a millimetre."""
    write_site(folder / "new.yaml", site)
    again = read_site(folder / "new.yaml")
    assert again.origin == site.origin
    assert np.linalg.norm(again.station_positions - site.station_positions, axis=1).max() < 1e-3
    return yaml.safe_load((folder / "new.yaml").read_text())


def test_each_position_keeps_its_form_and_its_digits(site, tmp_path):
    written = rewritten(tmp_path, site)
    assert (written["format"], written["stations"]) == (1, STATIONS)
    assert written["reference_transponders"] == yaml.safe_load(SITE)["reference_transponders"]


def test_a_moved_station_gets_its_new_latitude(site, tmp_path):
    places = site.station_positions + np.outer([0, 1, 0, 0], [0, 25, 0])
    stations = rewritten(tmp_path, dataclasses.replace(site, station_positions=places))["stations"]
    assert stations.pop(1)["latitude"] == pytest.approx(47.46 + 25 / 111_190, abs=1e-7)
    assert stations == [STATIONS[0], *STATIONS[2:]]


@pytest.mark.parametrize("origin", [None, Origin(-10.0, 179.999, 5.0)])
def test_positions_outlast_a_change_of_origin(site, tmp_path, origin):
    written = rewritten(tmp_path, dataclasses.replace(site, origin=origin))
    assert ("latitude" in written["stations"][0]) == bool(origin)


def test_placed_stations_inherit_nothing_from_those_of_the_same_name(site, tmp_path):
    written = rewritten(tmp_path, with_stations(site, np.eye(3) * 500))
    assert written["stations"][0] == {"id": "RX01", "x": 500, "y": 0, "z": 0}


def test_the_commands_keep_the_latitudes_of_a_list(mlat, tmp_path):
    rows = [STATIONS[0].keys(), *(station.values() for station in STATIONS[:3])]
    (tmp_path / "list.csv").write_text("".join(",".join(map(str, row)) + "\n" for row in rows))
    mlat("site", "--stations", tmp_path / "list.csv", "--output", tmp_path / "s.yaml")
    mlat("simulate", "--site", tmp_path / "s.yaml", "--duration", 1, "--output", tmp_path)
    for name in ("s.yaml", "site.yaml"):
        assert yaml.safe_load((tmp_path / name).read_text())["stations"] == STATIONS[:3]
