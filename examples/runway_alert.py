#!/usr/bin/env python3
"""Warns when a track enters a runway: runway_alert.py [site.yaml]

It reads the objects on the ground, so overflights raise no alert. Where sensors are fused, those
include vehicles with no transponder.
"""

import contextlib
import sys

import rclpy
import shapely
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.utilities import remove_ros_args

from mlat_ros import read_site
from mlat_ros.msg import Track, TrackedObjectArray


class RunwayAlert(Node):
    def __init__(self, site):
        super().__init__("runway_alert")
        self.runways = [
            (way.name, shapely.LineString(way.points).buffer(way.width / 2, cap_style="flat"))
            for way in site.layout.runways
        ]
        self.occupants = set()
        self.create_subscription(TrackedObjectArray, "tracks/ground_objects", self.on_objects, 10)

    def on_objects(self, array):
        occupants = set()
        for own in array.objects:
            place = own.pose.pose.position
            who = own.id + " (no transponder)" * (own.address == Track.NAMELESS)
            for name, shape in self.runways:
                if shapely.contains_xy(shape, place.x, place.y):
                    occupants.add((name, own.id))
                    if (name, own.id) not in self.occupants:
                        self.get_logger().warning(f"{who} entered runway {name}")
        self.occupants = occupants


def main():
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(RunwayAlert(read_site(*remove_ros_args(sys.argv)[1:])))


if __name__ == "__main__":
    main()
