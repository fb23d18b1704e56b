"""Maps with the flaws that real ones have, and the height of their ground."""

import dataclasses
import json
import struct

import numpy as np
import pytest
import shapely

from helpers import AIRPORT
from mlat_ros import InputError, read_site
from mlat_ros.evaluation import drawing
from mlat_ros.files.osm import read_features
from mlat_ros.site import geodesy
from mlat_ros.site.areas import movement_area, polygon
from mlat_ros.site.osm_layout import length
from mlat_ros.site.shadows import Shadows

SQUARE = np.array([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)])


def way(number, points, **tags):
    """`points` are in thousandths of a degree from 8 E, 47 N."""
    geometry = [{"lon": 8 + x / 1000, "lat": 47 + y / 1000} for x, y in np.array(points).tolist()]
    return {"type": "way", "id": number, "tags": tags, "geometry": geometry}


def relation(number, outer, inner=(), **tags):
    rings = [*(("outer", own) for own in outer), *(("inner", own) for own in inner)]
    members = [way(0, points) | {"ref": 0, "role": role} for role, points in rings]
    return {
        "type": "relation",
        "id": number,
        "tags": {"type": "multipolygon", **tags},
        "members": members,
    }


RUNWAY = way(1, [(-15, -3), (15, -3)], aeroway="runway", ele="400")


@pytest.fixture
def build(mlat, tmp_path, caplog, monkeypatch):
    """Make a site of some features, on a machine with no geoid. Return it, and what was said."""
    monkeypatch.setattr(geodesy, "GEOID_FOLDERS", (str(tmp_path),))
    monkeypatch.delenv("PROJ_DATA", raising=False)

    def run(elements, *flags, stations="id,x,y,z\nA,-900,-900,25\nB,900,-900,25\nC,0,900,25"):
        content = elements if isinstance(elements, str) else json.dumps({"elements": elements})
        (tmp_path / "map").write_text(content)
        (tmp_path / "s.csv").write_text(stations)
        caplog.clear()
        mlat(
            "site",
            tmp_path / "map",
            "--stations",
            tmp_path / "s.csv",
            "--output",
            tmp_path / "s.yaml",
            *flags,
        )
        return read_site(tmp_path / "s.yaml"), caplog.text

    return run


@pytest.mark.parametrize(
    ("feature", "count", "words"),
    [
        (
            way(2, [(0, 0), (1, 1), (1, 0), (0, 1), (0, 0)], building="shed"),
            2,
            "way 2: mended: its outline crosses",
        ),
        (way(2, SQUARE[:-1], building="yes"), 1, "way 2: mended: its outline is not closed"),
        (way(2, SQUARE[:2], building="yes"), 0, "way 2: skipped: broken polygon"),
        (
            {"type": "way", "id": 2, "tags": {"building": "yes"}, "nodes": [5]},
            0,
            "way 2: skipped: its coordinates",
        ),
        (way(2, SQUARE + 2000, building="yes"), 0, "way 2: skipped: it reaches"),
    ],
)
def test_a_broken_feature_is_mended_or_skipped_with_a_warning(build, feature, count, words):
    site, log = build([RUNWAY, feature])
    assert (len(site.layout.buildings), words in log) == (count, True)


@pytest.mark.parametrize(
    "tags",
    [
        {"aeroway": "runway", "disused": "yes"},
        {"aeroway": "apron", "abandoned": "yes"},
        {"building": "roof"},
        {"building": "yes", "parking": "underground"},
        {"building": "yes", "layer": "-1"},
        {"aeroway": "terminal", "location": "underground"},
    ],
)
def test_what_is_disused_underground_or_a_bare_roof_is_left_out(build, tags):
    hangar = way(3, SQUARE + 3, aeroway="hangar", disused="yes", layer="-1", height="9")
    layout = build([RUNWAY, way(2, SQUARE, **tags), hangar])[0].layout
    assert (len(layout.runways), len(layout.aprons), [b.height for b in layout.buildings]) == (
        1,
        0,
        [9],
    )


def test_holes_are_kept_and_a_paved_area_is_no_route(build):
    outer, inner = [(SQUARE * 3)[:3], (SQUARE * 3)[2:]], [SQUARE + 1]
    moved = [[ring + np.array([5, 0]) for ring in rings] for rings in (outer, inner)]
    site, _ = build(
        [RUNWAY, relation(2, outer, inner, building="yes"), relation(3, *moved, aeroway="taxiway")]
    )
    (building,), (pavement,) = site.layout.buildings, site.layout.pavements
    assert not site.layout.taxiways
    for area in (building, pavement):
        assert polygon(area).area == pytest.approx(
            8 / 9 * shapely.Polygon(area.points).area, rel=1e-3
        )
    grass, paved = pavement.holes[0].mean(axis=0), pavement.points.min(axis=0) + 9
    assert shapely.contains_xy(movement_area(site), *np.transpose([grass, paved])).tolist() == [
        False,
        True,
    ]
    yard, roof = (
        np.array([[*place, 5.0]])
        for place in (building.holes[0].mean(axis=0), building.points.min(axis=0) + 9)
    )
    outside = np.array([(-800.0, 0, 4)])
    assert Shadows(site.layout).blocked(outside, np.vstack([yard, roof])).tolist() == [
        [True, False]
    ]


def test_xml_gives_the_site_that_json_gives(build, tmp_path):
    ways, nodes = [RUNWAY, way(2, SQUARE, building="yes", name="Zürich <A>")], {}
    xml = ""
    for own in ways:
        refs = [nodes.setdefault((p["lon"], p["lat"]), len(nodes) + 1) for p in own["geometry"]]
        xml += f"<way id='{own['id']}'>" + "".join(f"<nd ref='{ref}'/>" for ref in refs)
        xml += (
            "".join(f"<tag k='{k}' v='{v.replace('<', '&lt;')}'/>" for k, v in own["tags"].items())
            + "</way>"
        )
    xml += (
        "<way id='9' action='delete'><nd ref='1'/><nd ref='3'/><tag k='aeroway' v='runway'/></way>"
    )
    xml += "".join(f"<node id='{n}' lon='{lon}' lat='{lat}'/>" for (lon, lat), n in nodes.items())
    build(ways)
    expected = (tmp_path / "s.yaml").read_text()
    build(f"<?xml version='1.0' encoding='UTF-8'?>\n<osm>{xml}</osm>")
    assert (tmp_path / "s.yaml").read_text() == expected
    for wrong, words in ((f"<osm>{xml}", "not valid XML"), ("<!DOCTYPE html><html/>", "HTML")):
        (tmp_path / "map").write_text(wrong)
        with pytest.raises(InputError, match=words):
            read_features(tmp_path / "map")


def test_a_far_receiver_gets_a_warning(build):
    stations = "id,lat,lon,height\nA,47.01,8,430\nB,46.99,8.01,430\nC,46.99,7.99,430\nD,33,-16,430"
    site, log = build([RUNWAY], stations=stations)
    assert len(site.station_ids) == 4
    assert "line 5, column id: 'D' is 2538 km from the airport" in log


@pytest.mark.parametrize(
    ("written", "metres"),
    [
        ("-3.4", -3.4),
        ("\u22124 m", -4),
        ("0", 0),
        ("1,416 ft", 431.6),
        ("1416'", 431.6),
        ("12,5", 12.5),
        ("1 416", 1416),
        ("432;433", 432),
        ("high", None),
    ],
)
def test_lengths_are_read_as_mappers_write_them(written, metres):
    assert length(written) == metres


def test_the_aerodromes_elevation_wins_and_the_command_says_which_it_took(build):
    field = {
        "type": "relation",
        "id": 5,
        "tags": {"aeroway": "aerodrome", "icao": "XXXX", "ele": "-4"},
    }
    strip = way(2, [(0, 5), (3, 5)], aeroway="runway", ele="380")
    site, log = build([strip, RUNWAY, way(4, SQUARE, aeroway="aerodrome", ele="9"), field])
    assert (site.origin.height, "aerodrome (relation 5)" in log, "--geoid" in log) == (
        -4,
        True,
        True,
    )
    site, log = build([strip, RUNWAY], "--geoid", 47)
    assert (site.origin.height, "runway (way 1)" in log) == (447, True)
    site, log = build([RUNWAY | {"tags": {"aeroway": "runway"}}])
    assert (site.origin.height, "height of 0 m" in log) == (0, True)


@pytest.mark.parametrize(
    ("height", "words"), [(472, "447 m above WGS 84"), (425, "as above the sea too")]
)
def test_a_grid_on_the_machine_gives_the_seas_height(build, tmp_path, height, words):
    (tmp_path / "egm96_15.gtx").write_bytes(struct.pack(">4d2i9f", 46, 7, 1, 1, 3, 3, *[47.0] * 9))
    rows = "".join(
        f"\n{n},{lat},{lon},{height}"
        for n, lat, lon in (("A", 47.001, 8), ("B", 46.999, 8.001), ("C", 47, 7.99))
    )
    site, log = build([RUNWAY], stations="id,lat,lon,height" + rows)
    assert (site.station_positions[:, 2], words in log) == (pytest.approx([25] * 3, abs=0.1), True)


def test_a_name_that_no_font_has_gets_a_number_and_a_key(monkeypatch):
    monkeypatch.setattr(drawing, "_installed", list)
    drawing.font_for.cache_clear()
    site = dataclasses.replace(AIRPORT, station_ids=("北塔", "Вышка", *AIRPORT.station_ids[2:]))
    _, axes = drawing.new_map(site)
    drawing.draw_site(axes, site)
    assert [label.get_text() for label in axes.texts[:3]] == ["#1", "Вышка", "RX3"]
    assert "#1 is 北塔." in drawing.page("base.html", site)
    drawing.font_for.cache_clear()
