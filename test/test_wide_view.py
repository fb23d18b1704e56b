"""The picture of a wide area: its fit to the traffic, its trails, rings and graticule."""

import dataclasses

import numpy as np
import pytest
from test_display import airspace_of, blank, drawn, reports, showing, texts

from helpers import AIRPORT, EPOCH, SECOND
from mlat_ros import TrackState
from mlat_ros.display import airport, fit, grid
from mlat_ros.display.canvas import Canvas, Kind
from mlat_ros.display.picture import LAYERS
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.units import UNITS
from mlat_ros.display.view import HeightModel, View, whole_view

SITE = airspace_of()
OUTSIDE = np.array([(-170e3, 20e3, 9e3), (160e3, 110e3, 9e3), (0, -100e3, 9e3)])


def flying(places, **fields):
    return reports(np.reshape(places, (-1, 3)), on_ground=0, **fields)


def fitted(rows):
    (traffic := fit.TrafficFit(SITE, 0.0)).update(rows, 0.0)
    return traffic


def middles(shape):
    """Return the ends of lines that are drawn as strips."""
    corners = shape.points.reshape(-1, 6, 3)
    return np.concatenate([corners[:, 0] + corners[:, 5], corners[:, 1] + corners[:, 2]]) / 2


def test_the_view_takes_in_the_traffic_and_keeps_the_stations():
    assert not whole_view(SITE).holds(OUTSIDE).any()
    view = fitted(flying(OUTSIDE)).view
    assert view.holds(np.vstack([OUTSIDE, SITE.station_positions]), framed=True).all()
    assert view.span < 1.4 * np.ptp(OUTSIDE[:, 0])
    assert fitted(flying([])).view == fitted(flying([(0, 0, 9e3)])).view == whole_view(SITE)


@pytest.mark.parametrize(
    ("places", "fields"),
    [
        ([(500e3, 0, 9e3)], {}),
        ([(3000e3, 0, 9e3)] * 3, {}),
        ([(400e3, 0, 9e3)] * 3, {"state": TrackState.COASTING}),
        (
            [(400e3, 0, 9e3)] * 3,
            {"state": TrackState.TENTATIVE, "position_covariance": np.eye(3) * 1e8},
        ),
    ],
    ids=["alone", "beyond the horizon", "coasting", "vague"],
)
def test_strays_do_not_move_the_view(places, fields):
    for others in (flying([]), flying(OUTSIDE)):
        assert (
            fitted(np.concatenate([others, flying(places, **fields)])).view == fitted(others).view
        )


def test_a_lone_aircraft_in_usual_range_is_no_stray_once_it_is_confirmed():
    place = np.array([(200e3, 0, 9e3)])
    assert fitted(flying(place)).view.holds(place).all()
    assert fitted(flying(place, state=TrackState.TENTATIVE)).view == whole_view(SITE)


def test_heavy_traffic_may_have_more_strays():
    rows = flying([(0, 0, 9e3)] * 100 + [(500e3, 0, 9e3)] * 3)
    assert fitted(rows).view == whole_view(SITE)


def test_single_fixes_are_traffic_too():
    assert fitted(flying(OUTSIDE, state=TrackState.TENTATIVE)).view.holds(OUTSIDE).all()


def test_the_view_follows_a_lone_aircraft_out_in_few_steps():
    traffic, views = fit.TrafficFit(SITE, 0.0), set()
    for second in range(0, 1000, 2):
        traffic.update(rows := flying([(250.0 * second, 0, 9e3)]), second)
        assert traffic.view.holds(rows["position"]).all()
        views.add(traffic.view)
    assert len(views) <= 13


def test_the_view_stands_still_through_noise_and_gaps_and_zooms_in_late():
    traffic, random = fitted(flying(OUTSIDE)), np.random.default_rng(0)
    first = traffic.view
    for second in range(0, 3600, 10):
        present = OUTSIDE[: 3 * (second % 500 < 100)]
        traffic.update(flying(present + random.normal(0, 1000, present.shape)), second)
        assert traffic.view == first
    for second in range(3600, 4900, 10):
        traffic.update(flying([]), second)
    assert traffic.view == whole_view(SITE)


def test_the_view_does_not_zoom_in_for_a_small_gain():
    traffic = fitted(flying(OUTSIDE))
    first = traffic.view
    for second in range(0, 2000, 100):
        traffic.update(flying(0.9 * OUTSIDE), second)
    assert traffic.view == first


def test_the_antimeridian_is_drawn_as_any_other_meridian():
    def names(longitude):
        site = airspace_of(-17.0, longitude)
        grid.draw_graticule(canvas := blank(site), site)
        return np.sort([own.points[0] for own in canvas.frame.values() if own.text], axis=0)

    assert names(179.9) == pytest.approx(names(9.9), abs=100)


def test_the_shrunk_picture_is_before_the_camera_and_tells_what_is_not():
    picture, camera = showing(flying([*OUTSIDE, (900e3, 0, 9e3)]), SITE), whole_view(SITE)
    canvas = Canvas(picture.fit.view, HeightModel(SITE), 1.0)
    picture.draw_status(canvas)
    picture.draw_aircraft(canvas)
    fit.draw_names(canvas, SITE)
    frame = fit.shrunk(canvas, camera)
    assert camera.holds(frame["tracks aircraft", 0].points).mean() == 3 / 4
    status, usual = frame["status", 0], drawn(picture, "status")["status", 0]
    assert (", 1 off screen" in status.text, ", 4 off screen" in usual.text) == (True, True)
    assert (*status.points[0], status.size) == pytest.approx((*usual.points[0], usual.size))
    metres = np.ptp(middles(frame["scale", 0])[:, 0]) * float(frame["scale", 2].text.split()[-1])
    assert (frame["scale", 1].text, metres) == ("50 km", pytest.approx(50e3, rel=0.01))


def test_an_airport_is_not_fitted_and_airspace_has_no_ground():
    assert showing(flying(OUTSIDE / 20)).fit.view == whole_view(AIRPORT)
    for site in (AIRPORT, SITE):
        airport.draw_layout(canvas := blank(site), site)
        assert (("ground", 0) in canvas.frame) == (site is AIRPORT)


def test_trails_last_five_minutes_unless_they_are_set():
    picture = showing(flying([]), SITE)
    for second in range(0, 400, 5):
        rows = flying([(200.0 * second, 0, 9e3)], time_ns=EPOCH + second * SECOND)
        picture.main.take(rows, [()], 0, picture.settings.trail_ns(SITE))
    picture.refresh(0, 0.0)
    assert np.ptp(drawn(picture, "trails")["tracks trails", 0].points[:, 0]) > 55e3
    assert VisualizerSettings().trail_ns(AIRPORT) == 30e9
    assert VisualizerSettings(trail_duration=0).trail_ns(SITE) == 0


def test_a_low_aircraft_is_under_the_map_views_ceiling():
    picture = showing(flying([(0, 0, 399)]), SITE)
    shapes = [shape for layer in LAYERS for shape in drawn(picture, layer).values()]
    assert max(np.array(shape.points)[:, 2].max() for shape in shapes) < 500


@pytest.mark.parametrize(("height", "words"), [(10_000.0, "10000"), (-95.2, "-95")])
def test_a_label_gives_the_height_above_the_ellipsoid(height, words):
    site = airspace_of(height=1500.0)
    picture = showing(flying(site.origin.to_local(47.5, 9.0, height)), site)
    assert texts(drawn(picture, "labels"))[0].endswith(f" {words} m up")


@pytest.mark.parametrize(
    ("units", "name", "step"), [("metric", "km", 20e3), ("aviation", "NM", 18520)]
)
def test_rings_are_at_the_ranges_that_they_name(units, name, step):
    site = dataclasses.replace(SITE, origin=None, station_positions=SITE.station_positions + 7e3)
    canvas = Canvas(whole_view(site), HeightModel(site), 1.0, UNITS[units])
    grid.draw_graticule(canvas, site)
    assert not canvas.frame
    grid.draw_rings(canvas, site)
    steps = np.linalg.norm(middles(canvas.frame["rings", 0])[:, :2] - site.centre, axis=1) / step
    assert steps == pytest.approx(steps.round(), abs=0.01)
    names = [shape for shape in canvas.frame.values() if shape.text]
    assert len(names) == 4
    for shape in names:
        metres = np.linalg.norm(shape.points[0][:2] - site.centre)
        assert shape.text == f"{metres / UNITS[units].long.size:.0f} {name}"
        assert metres < canvas.view.span / 2


@pytest.mark.parametrize(
    ("latitude", "longitude", "span", "some"),
    [
        (47.0, 8.0, 400e3, {"47N", "8E"}),
        (0.0, 0.0, 200e3, {"0", "0.5S", "0.5W"}),
        (-17.0, 179.9, 400e3, {"17S", "179E", "180", "179W"}),
        (78.2, -179.0, 400e3, {"78N", "175E", "180", "175W"}),
        (89.5, 20.0, 400e3, {"89N", "180", "30E", "90W"}),
        (-90.0, 0.0, 400e3, {"89S", "180", "0"}),
        (50.0, 10.0, 9000e3, {"40N", "0"}),
    ],
)
def test_the_graticule_is_where_it_says_anywhere_on_earth(latitude, longitude, span, some):
    site = airspace_of(latitude, longitude)
    grid.draw_graticule(canvas := Canvas(View(0, 0, span), HeightModel(site), 1.0), site)
    assert some <= set(texts(canvas.frame))
    points = canvas.frame["graticule", 0].points
    assert (np.isfinite(points).all(), len(points) < 8000) == (True, True)
    for shape in canvas.frame.values():
        if shape.kind == Kind.TEXT and shape.text != "0":
            value = float(shape.text.rstrip("NSEW")) * (-1 if shape.text[-1] in "SW" else 1)
            whole = np.linspace(-90, 90, 20_000)
            angles = (value, 2 * whole) if shape.text[-1] in "NS" else (whole, value)
            line = site.origin.to_local(*angles, 0.0)[:, :2]
            assert np.linalg.norm(line - shape.points[0][:2], axis=1).min() < span / 300


def test_a_rings_name_gives_way_to_a_station():
    grid.draw_rings(canvas := blank(SITE), SITE)
    name, stations = canvas.frame["rings names", 0], SITE.station_positions.copy()
    stations[1, :2] = name.points[0][:2]
    site = dataclasses.replace(SITE, station_positions=stations)
    grid.draw_rings(canvas := blank(site), site)
    assert (name.text, texts(canvas.frame)[0]) == ("20 km", "40 km")
