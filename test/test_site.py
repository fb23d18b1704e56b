"""Geodesy, shadows, coverage, and sites from maps."""

import dataclasses
import json

import numpy as np
import pytest
import shapely

from helpers import AIRPORT, errors, hear, ring, simulated, straight
from mlat_ros import read_site
from mlat_ros.display import triangles
from mlat_ros.site import placement
from mlat_ros.site.areas import covered, movement_area
from mlat_ros.site.coverage import coverage_at, movement_coverage
from mlat_ros.site.geodesy import Origin, earth_centred
from mlat_ros.site.model import Area, Layout
from mlat_ros.site.shadows import Shadows

ORIGIN = Origin(-33.9, 151.2)


def star(random):
    angles = np.sort(random.uniform(0, 2 * np.pi / 9, 9) + np.arange(9) * 2 * np.pi / 9)
    return random.uniform(30, 150, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def test_geodesy_round_trips_and_knows_the_ellipsoid():
    assert earth_centred(90, 0, 0) == pytest.approx([0, 0, 6_356_752.314], abs=1e-3)
    places = np.random.default_rng(0).uniform(-3e5, 3e5, (50, 3)) * (1, 1, 0.02)
    assert ORIGIN.to_local(*ORIGIN.to_geodetic(places).T) == pytest.approx(places, abs=1e-3)
    assert Origin(0, 0).to_local(0.001, 0, 0)[:2] == pytest.approx([0, 110.574], abs=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_shadows_agree_with_cutting_each_path(seed):
    random = np.random.default_rng(seed)
    outline, points = star(random), np.insert(random.uniform(-600, 600, (400, 2)), 2, 4, axis=1)
    station = np.append(400 * np.array([np.cos(seed * 1.6), np.sin(seed * 1.6)]), 30)
    # The path is below a 15 m roof for the last 11/26 of its way down from 30 m to 4 m.
    low_parts = [shapely.LineString([p[:2], p[:2] + (station - p)[:2] * 11 / 26]) for p in points]
    expected = shapely.intersects(low_parts, shapely.LinearRing(outline))
    found = Shadows(Layout(buildings=(Area("", outline, 15),))).blocked(points, station[None])
    assert expected.any()
    assert np.array_equal(found[:, 0], expected)


@pytest.mark.parametrize("seed", range(4))
def test_triangles_fill_a_concave_outline(seed):
    outline = star(np.random.default_rng(seed))
    pieces = shapely.polygons(triangles.fill([outline]))
    assert shapely.area(pieces).sum() == pytest.approx(shapely.Polygon(outline).area)


@pytest.mark.parametrize("place", [(0, 620), (-1620, 500), (90, 130), (450, -130)])
def test_predicted_errors_agree_with_simulated_ones(place):
    truth = straight(np.arange(3000) / 2, (*place, 4), (0, 0, 0))
    hidden = Shadows(AIRPORT.layout).blocked(truth["position"], AIRPORT.station_positions)
    found = errors(
        AIRPORT, hear(AIRPORT, truth, np.where(hidden, np.nan, 0)), truth, filter="taylor"
    )
    predicted = coverage_at(AIRPORT, np.array([place], float))
    assert predicted.visible[0] == (~hidden[0]).sum()
    assert np.percentile(found["horizontal"], 95) == pytest.approx(predicted.radius[0], rel=0.06)


def test_losing_one_of_three_stations_leaves_no_fix():
    coverage = coverage_at(ring(3), np.zeros((1, 2)))
    assert (coverage.share, coverage.share_after_any_loss) == (1, 0)


def test_placement_beats_even_rings_and_keeps_off_the_pavement():
    placed = placement.place_stations(AIRPORT, 6, 25.0)
    taken = shapely.union(movement_area(AIRPORT), covered(AIRPORT.layout.buildings))
    assert not shapely.intersects_xy(taken, *placed.station_positions[:, :2].T).any()
    rings = [movement_coverage(site).share for site in placement.even_rings(AIRPORT, 6, 25.0)]
    assert movement_coverage(placed).share > max(rings)


@pytest.mark.parametrize(
    ("metres", "watches", "wide_area", "antenna_height", "version"),
    [
        (7000, None, False, 5, 1),
        (7000, "airspace", True, None, 3),
        (40_000, None, True, None, 1),
        (40_000, "airport", False, 5, 3),
    ],
)
def test_a_user_may_say_what_a_site_watches(
    mlat, tmp_path, metres, watches, wide_area, antenna_height, version
):
    stations, path = tmp_path / "list.csv", tmp_path / "site.yaml"
    stations.write_text(f"id,x,y,z\na,0,0,9\nb,{metres},0,9\nc,0,{metres},9\n")
    mlat("site", "--stations", stations, "--output", path, *["--watches", watches] * bool(watches))
    site, text = read_site(path), path.read_text()
    assert (site.watches, site.wide_area) == (watches, wide_area)
    assert site.antenna_height == antenna_height
    assert (text.split("\n")[0], "watches" in text) == (f"format: {version}", bool(watches))


@pytest.mark.parametrize("given", ["map.json", "--antenna-height=4"])
def test_airspace_takes_nothing_that_is_for_an_airport(mlat, tmp_path, given):
    flags = "--stations", "list.csv", "--watches", "airspace", "--output", tmp_path / "site.yaml"
    assert "is for an airport" in mlat("site", given, *flags, status=1)


def test_the_coverage_command_writes_its_maps(mlat, tmp_path):
    printed = mlat("coverage", "--output", tmp_path)
    figures = json.loads((tmp_path / "coverage.json").read_text())
    assert f"{figures['share']:.1%} of the movement area" in printed
    assert (
        figures["share"] > min(figures["share_without"].values()) >= figures["share_after_any_loss"]
    )
    assert (tmp_path / "error.png").read_bytes().startswith(b"\x89PNG")


def square(x, y, side):
    return [(x, y), (x + side, y), (x + side, y + side), (x, y + side), (x, y)]


FEATURES = [
    ({"aeroway": "runway", "ref": "09/27", "width": "150 ft"}, [(-900, 0), (0, 0), (900, 0)]),
    ({"aeroway": "runway"}, [(1100, 0), (900, 0)]),
    ({"aeroway": "taxiway", "ref": "A"}, [(-900, 0), (-900, 200), (900, 200), (900, 4)]),
    ({"aeroway": "parking_position", "ref": "1"}, [(0, 280), (0, 200)]),
    ({"aeroway": "apron"}, square(-100, 180, 200)),
    ({"aeroway": "terminal", "name": "<b>T</b>", "building:levels": "3"}, square(-50, 400, 100)),
]


def degrees(points):
    return ORIGIN.to_geodetic(np.insert(np.array(points, float), 2, 0, axis=1))[:, [1, 0]].tolist()


def overpass(features):
    def nodes(points):
        return [{"lon": lon, "lat": lat} for lon, lat in degrees(points)]

    ways = [
        {"type": "way", "id": n, "tags": t, "geometry": nodes(p)}
        for n, (t, p) in enumerate(features)
    ]
    tags, points = features[-1]
    halves = [
        {"type": "way", "role": "outer", "geometry": nodes(part)}
        for part in (points[:3], points[2:])
    ]
    return {
        "elements": [*ways[:-1], {"type": "relation", "id": 9, "tags": tags, "members": halves}]
    }


def geojson(features):
    def geometry(points):
        closed = points[0] == points[-1]
        return {
            "type": "Polygon" if closed else "LineString",
            "coordinates": [degrees(points)] if closed else degrees(points),
        }

    return {
        "features": [
            {"type": "Feature", "properties": t, "geometry": geometry(p)} for t, p in features
        ]
    }


@pytest.fixture
def make_site(mlat, tmp_path):
    def make(document, stations="5", status=0):
        (tmp_path / "map.json").write_text(
            document if isinstance(document, str) else json.dumps(document)
        )
        if "\n" in stations:
            (tmp_path / "stations.csv").write_text(stations)
            stations = tmp_path / "stations.csv"
        printed = mlat(
            "site",
            tmp_path / "map.json",
            "--stations",
            stations,
            "--output",
            tmp_path / "s.yaml",
            status=status,
        )
        return printed if status else read_site(tmp_path / "s.yaml")

    return make


@pytest.mark.parametrize("export", [overpass, geojson])
def test_a_map_becomes_a_site_with_traffic(make_site, export):
    site = make_site(export(FEATURES))
    (runway,), (building,), (stand,) = (
        site.layout.runways,
        site.layout.buildings,
        site.layout.stands,
    )
    assert (runway.name, runway.width) == ("09/27", 45.72)
    assert np.ptp(runway.points[:, 0]) == pytest.approx(2000, abs=0.1)
    assert (building.name, building.height, len(site.station_ids)) == ("<b>T</b>", 12, 5)
    assert stand.y - runway.points[0, 1] == pytest.approx(280, abs=1)
    assert "OpenStreetMap" in site.layout.credit
    places = simulated(dataclasses.replace(site), duration=60).truth["position"][:, :2]
    assert shapely.contains_xy(movement_area(site).buffer(8), *places.T).all()


STATIONS = (
    "id,latitude,longitude,height\nA,-33.905,151.19,30\nB,-33.895,151.2,30\nC,-33.905,151.21,30\n"
)


def test_the_users_stations_are_kept_where_they_are(make_site):
    site = make_site(geojson(FEATURES), STATIONS)
    assert site.station_ids == ("A", "B", "C")
    assert site.origin.to_geodetic(site.station_positions[1]) == pytest.approx(
        [-33.895, 151.2, 30], abs=1e-4
    )


@pytest.mark.parametrize(
    ("document", "stations", "message"),
    [
        (geojson(FEATURES[2:]), "5", "map.json: the layout has no runway"),
        (
            geojson(FEATURES),
            STATIONS + "A,-33.9,151.2,9\n",
            "line 5, column id: duplicate station id 'A'",
        ),
        (geojson(FEATURES), STATIONS + "D,151.2,-33.9,9\n", "swapped"),
        (geojson(FEATURES), "2", "--stations"),
        ("[" * 100_000, "5", "nested deeper"),
        (
            '{"elements": [{"type": "way", "id": 4, "tags": {"aeroway": "runway"}}]}',
            "5",
            "out geom",
        ),
    ],
    ids=["no runway", "duplicate", "swapped", "too few", "nesting", "no geometry"],
)
def test_a_bad_map_or_list_gets_a_clear_message(make_site, document, stations, message):
    assert message in make_site(document, stations, status=1)
