"""What is drawn, as plain shapes."""

import dataclasses

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, SECOND, ring, room
from mlat_ros import InputError, TrackState
from mlat_ros.base.data import REPORT
from mlat_ros.display import airport
from mlat_ros.display.canvas import FAULTY, GOOD, QUIET, Canvas, Kind, colour
from mlat_ros.display.labels import half_sizes, overlaps
from mlat_ros.display.picture import LAYERS, Picture
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.status import DataAge
from mlat_ros.display.units import UNITS
from mlat_ros.display.view import HeightModel, close_view, whole_view
from mlat_ros.site.geodesy import Origin


def airspace_of(latitude=47.0, longitude=8.0, height=0.0):
    """Return a wide area whose stations span 140 by 95 km."""
    site = ring(antenna_height=None, origin=Origin(latitude, longitude, height))
    return dataclasses.replace(site, station_positions=site.station_positions * (40, 40, 1))


def reports(places, **fields):
    rows = np.zeros(len(places), REPORT)
    rows["address"] = rows["track_id"] = np.arange(len(rows)) + 1
    rows["time_ns"], rows["position"], rows["position_covariance"] = EPOCH, places, np.eye(3) * 400
    for name, value in ({"state": TrackState.CONFIRMED, "on_ground": 1} | fields).items():
        rows[name] = value
    return rows


def showing(rows, site=AIRPORT):
    picture = Picture(site, VisualizerSettings(), 0.0)
    picture.main.take(rows, [site.station_ids[:2]] * len(rows), 0, 30e9)
    picture.truth.take(rows, [()] * len(rows), 0, 30e9)
    picture.data_age.note(EPOCH, EPOCH, 0.0)
    picture.refresh(0, 0.0)
    return picture


def blank(site=AIRPORT, close=False):
    return Canvas(close_view(site, "") if close else whole_view(site), HeightModel(site), 1.0)


def drawn(picture, layer, close=False):
    LAYERS[layer][0](picture, canvas := blank(picture.site, close))
    return canvas.frame


def texts(frame):
    return [shape.text for shape in frame.values() if shape.kind == Kind.TEXT]


def test_an_aircraft_has_its_true_size_and_no_heading_until_it_has_one():
    def extent(**fields):
        shape = drawn(showing(reports([(0, 620, 4)], **fields)), "aircraft", True)[
            "tracks aircraft", 0
        ]
        return np.ptp(shape.points[:, :2], axis=0), shape.points[shape.points[:, 1].argmax(), 0]

    size, nose = extent(heading=np.pi / 2)
    assert (size, nose) == (pytest.approx([36.8, 40]), pytest.approx(0))
    assert extent(heading_variance=np.pi**2 / 3)[0] == pytest.approx([22, 22])


@pytest.mark.parametrize("close", [False, True])
def test_at_an_airport_flying_and_taxiing_have_different_symbols(close):
    def symbol(group, **fields):
        frame = drawn(showing(reports([(0, 620, 50)], **fields)), "aircraft", close)
        assert {name for name, _ in frame} - {"tracks heights"} == {group}
        return frame[group, 0].points[:, :2] - (0, 620)

    taxiing = symbol("tracks aircraft", heading=np.pi / 2)
    flying = symbol("tracks flying", heading=np.pi / 2, on_ground=0)
    hovering = symbol("tracks flying", heading_variance=np.pi**2 / 3, on_ground=0)
    assert len({len(taxiing), len(flying), len(hovering)}) == 3
    assert flying[flying[:, 1].argmax()] == pytest.approx([0, 8 * blank(close=close).unit])


def test_a_high_aircraft_climbs_and_still_shows_on_the_map():
    picture = showing(reports([(0, 0, 3000)], on_ground=0, velocity=(60, 80, 0), callsign=b"SIM1"))
    for layer, group in (("aircraft", "tracks flying"), ("truth", "truth")):
        heights = drawn(picture, layer)[group, 0].points[:, 2]
        assert (heights.max(), heights.min() < 500) == (pytest.approx(3000, abs=25), True)
    label = drawn(picture, "labels")["tracks labels", 0]
    assert (label.text, label.points[0][2] < 500) == ("SIM1\n100 m/s 3000 m up", True)


def test_aviation_units_are_knots_and_feet():
    picture = showing(reports([(0, 0, 3048)], on_ground=0, velocity=(60, 80, 0), callsign=b"SIM1"))
    canvas = Canvas(whole_view(AIRPORT), HeightModel(AIRPORT), 1.0, UNITS["aviation"])
    picture.draw_labels(canvas)
    airport.draw_names(canvas, AIRPORT, False)
    assert {"SIM1\n194 kt 10000 ft up", "1000 ft"} <= set(texts(canvas.frame))
    assert np.ptp(canvas.frame["scale", 0].points[:, 0]) == pytest.approx(304.8)


def test_truth_lies_over_its_track_and_neither_hides_under_a_roof():
    building = AIRPORT.layout.buildings[0]
    picture = showing(reports([(*building.points.mean(axis=0), 4)]))
    track, truth = (
        drawn(picture, "aircraft")["tracks aircraft", 0],
        drawn(picture, "truth")["truth", 0],
    )
    assert truth.points[:, 2].min() > track.points[:, 2].max() > building.height


@pytest.mark.parametrize("close", [False, True])
def test_labels_never_overlap_and_keep_their_places(close):
    places = np.random.default_rng(0).normal((0, 0, 4), (400, 250, 0), (60, 3))
    picture = showing(reports(places))
    frames = [drawn(picture, "labels", close) for _ in range(18)]
    for frame in frames:
        labels = [shape for shape in frame.values() if shape.kind == Kind.TEXT]
        boxes = np.column_stack(
            [[own.points[0][:2] for own in labels], half_sizes(texts(frame), labels[0].size)]
        )
        assert (len(labels) > 50, overlaps(boxes, boxes).sum()) == (True, len(labels))
    assert [s.points for s in frames[-1].values() if s.text] == [
        s.points for s in frames[-2].values() if s.text
    ]


def test_when_it_is_busy_the_noisy_layers_show_only_what_is_in_doubt():
    for count, paths, ellipses in ((10, 10, 10), (60, 3, 3)):
        states = np.where(np.arange(count) < 3, TrackState.COASTING, TrackState.CONFIRMED)
        picture = showing(reports(np.zeros((count, 3)), state=states))
        assert len(drawn(picture, "paths")["distrusted paths", 0].points) == 4 * paths
        assert len(drawn(picture, "ellipses")["tracks ellipses", 0].points) == 40 * ellipses
    assert not drawn(showing(reports([(0, 0, 4)], position_covariance=np.eye(3) * 1e6)), "ellipses")


def test_stations_are_good_only_while_they_are_known_to_be():
    def tints(real):
        picture.refresh(0, real)
        return [shape.tint for shape in drawn(picture, "stations").values() if shape.text][:3]

    picture = showing(reports([(0, 0, 4)]))
    assert tints(0) == [colour(QUIET)] * 3
    picture.note_health({"RX1": "", "RX2": "silent"}, 0.0)
    assert tints(1) == list(map(colour, (GOOD, FAULTY, QUIET)))
    picture.note_health({"RX1": "", "RX2": "silent"}, 7.0)
    assert tints(7) == list(map(colour, (QUIET, FAULTY, QUIET)))
    assert drawn(picture, "stations")["masts", 1].points[:, 2].tolist() == [
        0,
        AIRPORT.station_positions[1, 2],
    ]


def test_the_status_line_is_loud_when_data_is_missing_or_late():
    data_age = DataAge(0.0)
    assert data_age.alarm(13) == "NO DATA YET, after 13 s"
    data_age.note(EPOCH, EPOCH + SECOND // 5, 10)
    assert (data_age.alarm(11), data_age.words(11)) == ("", "data of 14:13:20 UTC, 1.2 s old")
    assert data_age.alarm(70) == "NO DATA for 60 s"
    data_age.note(EPOCH, EPOCH + 45 * SECOND, 70)
    assert data_age.alarm(70) == "DATA 45 s LATE"
    data_age.note(EPOCH, EPOCH + 45 * SECOND, 70, speed=100)
    assert not data_age.alarm(70)
    counter = DataAge(0.0)
    for stamp, clock, alarm in ((5, 0, ""), (9, 4, ""), (10, 50, "DATA 45 s LATE")):
        counter.note(stamp * SECOND, EPOCH + clock * SECOND, clock)
        assert counter.alarm(clock) == alarm


def test_a_start_is_no_alarm_for_as_long_as_a_node_says_that_it_is_busy():
    data_age = DataAge(0.0)
    assert (data_age.alarm(3), data_age.notice(3)) == ("", "Starting")
    data_age.note_starting("compiling: 40%", 60)
    assert (data_age.alarm(61), data_age.notice(61)) == ("", "Starting: compiling: 40%")
    assert (data_age.alarm(75), data_age.notice(75)) == ("NO DATA YET, after 75 s", "")


def test_the_legend_leads_with_the_surface_in_plain_numbers():
    picture = showing(reports([(0, 0, 4)]))
    picture.main.source, picture.rmse = "ekf", {"ekf": {"in_the_air": 7071.2, "on_ground": 44.04}}
    assert "ekf: RMSE 44.0 m on the surface and 7071 m in the air" in texts(
        drawn(picture, "status")
    )


def test_an_alarm_is_within_any_close_view():
    picture = showing(reports([(0, 0, 4)]))
    assert texts(drawn(picture, "status"))[0].startswith("1 track, 1 confirmed")
    picture.refresh(0, 60.0)
    places = np.array(
        [
            s.points[0][:2]
            for s in drawn(picture, "status", True).values()
            if s.text == "NO DATA for 60 s"
        ]
    )
    for corner in AIRPORT.bounds:
        assert np.abs(places - corner).max(axis=1).min() <= close_view(AIRPORT, "").span / 2


def test_the_map_has_heights_names_a_scale_and_a_key():
    airport.draw_layout(canvas := blank(), AIRPORT)
    assert canvas.frame["buildings", 0].points[:, 2].max() == pytest.approx(
        max(b.height for b in AIRPORT.layout.buildings), abs=1.1
    )
    airport.draw_names(canvas := blank(close=True), AIRPORT, True)
    assert {"A2", AIRPORT.layout.stands[0].name, "100 m"} <= set(texts(canvas.frame))
    assert np.ptp(canvas.frame["scale", 0].points[:, 0]) == pytest.approx(100)
    airport.draw_coverage(canvas := blank(), AIRPORT)
    assert "within 7.5 m" in texts(canvas.frame)


@pytest.mark.parametrize(
    "site",
    [
        room(),
        dataclasses.replace(
            AIRPORT,
            antenna_height=1604.0,
            station_positions=AIRPORT.station_positions + np.array([0, 0, 1600]),
        ),
    ],
    ids=["room", "high"],
)
def test_every_layer_stays_under_the_map_views_ceiling(site):
    for rows in (reports(site.at_nominal_height(np.ones((2, 2)))), reports(np.zeros((0, 3)))):
        picture = showing(rows, site)
        heights = [
            np.array(s.points)[:, 2] for layer in LAYERS for s in drawn(picture, layer).values()
        ]
        assert 0 <= np.concatenate(heights).min() <= np.concatenate(heights).max() < 100


def test_the_close_view_looks_at_a_name_or_a_place():
    stand = AIRPORT.layout.stands[3]
    assert close_view(AIRPORT, stand.name)[:2] == (stand.x, stand.y)
    assert close_view(AIRPORT, "-20, 7.5")[:2] == (-20, 7.5)
    with pytest.raises(InputError, match="neither X,Y nor a name"):
        close_view(AIRPORT, "nowhere")
