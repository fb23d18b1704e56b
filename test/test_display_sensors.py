"""What sensors add to the picture."""

import numpy as np
import pytest
from test_display import blank, drawn, reports, showing, texts

from helpers import AIRPORT, EPOCH, ROOT, SECOND
from mlat_ros.base.data import DETECTION, NAMELESS
from mlat_ros.display.canvas import colour
from mlat_ros.display.picture import LAYERS, layers_of
from mlat_ros.display.sensors import MOST_DETECTIONS, SENSOR_COLOURS
from mlat_ros.simulation.sensor_list import with_sensors

SITE = with_sensors(AIRPORT)
CORNERS = 6  # Of the two triangles of a diamond.


def detections(sensors, places):
    rows = np.zeros(len(places), DETECTION)
    rows["sensor"], rows["position"] = sensors, places
    return rows


def dots(picture, now_ns):
    picture.refresh(round(now_ns), 0.0)
    picture.draw_detections(canvas := blank(SITE))
    return [shape for (group, _), shape in canvas.frame.items() if group == "detections"]


def test_only_a_site_with_sensors_has_their_layer_and_the_view_shows_it():
    assert layers_of(AIRPORT) == LAYERS
    assert layers_of(SITE).keys() - LAYERS.keys() == {"detections"}
    view = (ROOT / "config/mlat.rviz").read_text()
    for layer in layers_of(SITE):
        assert f"markers/{layer}," in view
        assert f"markers/close/{layer}," in view


def test_detections_have_their_sensors_colour_and_fade():
    picture = showing(reports([(0, 620, 4)]), SITE)
    picture.note_detections(detections([0, 1], [(0, 620, np.nan), (50, 600, 4)]), 0)
    plot, seen = dots(picture, 0)
    assert (plot.tint, seen.tint) == tuple(map(colour, SENSOR_COLOURS[:2]))
    assert plot.points[:, :2].mean(axis=0) == pytest.approx((0, 620))
    assert plot.points[0, 2] > drawn(picture, "aircraft")["tracks aircraft", 0].points[0, 2]
    assert 1 > dots(picture, 0.7 * SECOND)[0].tint[3] > dots(picture, 1.2 * SECOND)[0].tint[3]
    assert not dots(picture, 1.6 * SECOND)
    picture.note_detections(detections(0, [(0, 0, 0)]), 9 * SECOND)
    assert not dots(picture, 0), "the clock jumped back"


def test_a_flood_is_bounded_and_bad_rows_are_left_out():
    picture = showing(reports([(0, 620, 4)]), SITE)
    places = [(0, 0, np.inf), (np.nan, 0, 0), (1e300, 0, 0), (0, 0, 0), (0, 0, 0)]
    picture.note_detections(detections([0, 0, 0, -1, 3], places), 0)
    for _ in range(3):
        picture.note_detections(detections(1, np.zeros((MOST_DETECTIONS, 3))), 0)
    shapes = dots(picture, 0)
    assert [len(shape.points) for shape in shapes] == [CORNERS, CORNERS * MOST_DETECTIONS]
    assert np.isfinite(shapes[0].points).all()


def test_a_fixed_sensor_is_on_the_map_and_all_are_in_the_key():
    picture = showing(reports([(0, 620, 4)]), SITE)
    picture.draw_detections(canvas := blank(SITE))
    ring = canvas.frame["sensors", 0].points
    assert ring[:, :2].mean(axis=0) == pytest.approx(SITE.sensors[0].position[:2])
    assert texts(canvas.frame) == ["smr"]
    assert {"smr: detections", "tug: detections"} <= set(texts(drawn(picture, "status")))


def test_nameless_tracks_have_their_own_symbols_and_labels():
    places = [(0, 620, 4), (500, 620, 4), (1000, 620, 4)]
    rows = reports(places, address=[NAMELESS, NAMELESS, 0xABC123], length=[30, np.nan, 0])
    picture = showing(rows, SITE)
    frame = drawn(picture, "aircraft", close=True)
    long, unknown = frame["tracks nameless", 0].points.reshape(2, -1, 3)
    assert np.ptp(long[:, :2], axis=0) == pytest.approx([30, 30])
    assert np.ptp(unknown[:, 0]) == pytest.approx(10 * blank(close=True).unit)
    assert frame["tracks aircraft", 0].points[:, 0].min() > 900
    names = [text.split("\n")[0] for text in texts(drawn(picture, "labels"))]
    assert names == ["track 1", "track 2", "ABC123"]


@pytest.mark.parametrize(("length", "is_square"), [(7, True), (30, False), (0, False)])
def test_a_short_body_with_an_identity_is_not_drawn_as_an_airliner(length, is_square):
    frame = drawn(showing(reports([(0, 620, 4)], length=length), SITE), "aircraft", close=True)
    assert (("tracks nameless", 0) in frame) == is_square != (("tracks aircraft", 0) in frame)


@pytest.mark.parametrize(
    ("sources", "line"), [(b"", []), (b"mlat smr", ["mlat+smr"]), ("Süd é".encode()[:-1], ["Sud"])]
)
def test_a_label_says_what_feeds_its_track(sources, line):
    def lines(**fields):
        return texts(drawn(showing(reports([(0, 620, 4)], **fields)), "labels"))[0].split("\n")

    assert lines(sources=sources) == lines() + line


def test_a_nameless_track_keeps_its_trail_when_it_gains_an_identity():
    picture, lengths = showing(reports([(0, 620, 4)], address=NAMELESS), SITE), []
    for second, address in enumerate((NAMELESS, 0xABC123, 0xABC124), 1):
        row = reports([(second, 620, 4)], address=address, time_ns=EPOCH + second * SECOND)
        picture.main.take(row, [()], 0, 30e9)
        lengths.append(len(picture.main.by_id[1].trail))
    assert lengths == [2, 3, 1]
