"""The site's place on the Earth: UTM by itself, and the topic and frames over DDS."""

import dataclasses

import numpy as np
import pyproj
import pytest

from helpers import AIRPORT, room
from ros_helpers import tf_buffer

# isort: split
from rclpy.time import Time
from sensor_msgs.msg import NavSatFix
from transforms3d.quaternions import quat2mat

from mlat_ros import write_site
from mlat_ros.base.errors import InputError
from mlat_ros.nodes.support.site_node import LATCHED
from mlat_ros.site.geodesy import Origin, utm_place

POINTS = np.array([[0, 0, 0], [2000, 0, 4], [0, -2000, 4], [-1400, 1400, 50]], float)


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone"),
    [
        (41.297, 2.078, "31N"),
        (-33.946, 151.177, "56S"),
        (60.293, 5.218, "32N"),
        (78.246, 15.466, "33N"),
        (78.9, 8.9, "31N"),
        (-16.7, 180.0, "1S"),
        (0.0, -78.01, "17N"),
    ],
)
def test_utm_has_the_zone_convergence_and_scale_that_proj_gives(latitude, longitude, zone):
    place = utm_place(Origin(latitude, longitude))
    project = pyproj.Proj(f"EPSG:{(32600 if zone[-1] == 'N' else 32700) + int(zone[:-1])}")
    factors = project.get_factors(longitude, latitude)
    assert place.zone == zone
    assert (place.easting, place.northing) == pytest.approx(project(longitude, latitude), abs=1e-3)
    assert np.degrees(place.convergence) == pytest.approx(factors.meridian_convergence, abs=1e-5)
    assert place.scale == pytest.approx(factors.meridional_scale, abs=1e-7)


def test_utm_is_refused_near_the_poles():
    with pytest.raises(InputError, match="84 degrees north"):
        utm_place(Origin(-89.9, 0.0))


def test_a_late_subscriber_gets_the_origin_and_tf_gets_nothing_unasked(graph):
    process = graph.start("tracker")
    graph.until(lambda: "is listening" in process.output)
    fixes = graph.listen(NavSatFix, "/site/origin", LATCHED)
    fix = graph.until(lambda: fixes)[0]
    assert (fix.header.frame_id, fix.status.status) == ("airport", fix.status.STATUS_FIX)
    assert (fix.latitude, fix.longitude, fix.altitude) == (45.0, 10.0, 80.0)
    graph.until(lambda: graph.node.count_subscribers("/tdoa"))  # It is announced last.
    assert graph.node.count_publishers("/tf_static") == 0


def converted(graph, buffer, frame):
    graph.until(lambda: buffer.can_transform(frame, "airport", Time()))
    found = buffer.lookup_transform(frame, "airport", Time()).transform
    shift, turn = found.translation, found.rotation
    return POINTS @ quat2mat([turn.w, turn.x, turn.y, turn.z]).T + (shift.x, shift.y, shift.z)


@pytest.mark.parametrize(
    ("origin", "code"), [(AIRPORT.origin, 32632), (Origin(-33.946, 151.177, 25.0), 32756)]
)
def test_tf_converts_to_the_earths_frame_and_to_utm_as_proj_does(graph, origin, code):
    buffer = tf_buffer(graph)
    write_site(graph.folder / "site.yaml", dataclasses.replace(AIRPORT, origin=origin))
    process = graph.start("tracker", site="site.yaml", earth_frame="earth", utm_frame="utm")
    geodetic = origin.to_geodetic(POINTS)
    earth = pyproj.Transformer.from_crs(4979, 4978).transform(*geodetic.T)
    assert converted(graph, buffer, "earth") == pytest.approx(np.transpose(earth), abs=1e-3)
    grid = np.transpose(pyproj.Transformer.from_crs(4326, code).transform(*geodetic.T[:2]))
    found, per_metre = converted(graph, buffer, "utm"), abs(utm_place(origin).scale - 1)
    gaps = np.linalg.norm(found[:, :2] - grid, axis=1)
    assert gaps == pytest.approx(per_metre * np.linalg.norm(POINTS[:, :2], axis=1), abs=0.03)
    assert found[:, 2] == pytest.approx(geodetic[:, 2], abs=0.32)
    assert f"off by {per_metre * 1e3:.2f} m for each km" in process.output


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"site": "room.yaml", "utm_frame": "utm"}, "needs an 'origin'"),
        ({"earth_frame": "airport"}, "must all differ"),
    ],
)
def test_a_frame_that_cannot_be_had_is_refused(graph, parameters, cause):
    write_site(graph.folder / "room.yaml", room())
    assert cause in graph.start("tracker", **parameters).wait(status=1)


def test_each_namespace_has_its_own_centre_and_other_names_stay(graph):
    buffer = tf_buffer(graph)
    graph.start("visualizer")
    graph.start("visualizer", "__ns:=/north")
    graph.start("visualizer", "__ns:=/south", frame_id="lebl")
    pairs = (
        ("airport", "airport_centre"),
        ("airport", "north/airport_centre"),
        ("lebl", "lebl_centre"),
    )
    graph.until(lambda: all(buffer.can_transform(*pair, Time()) for pair in pairs))
    assert buffer.all_frames_as_string().count("exists with parent") == 3
