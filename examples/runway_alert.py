#!/usr/bin/env python3
"""Warns when a track enters a runway: runway_alert.py [site.yaml]

It reads the cloud of tracks on the ground, so it needs none of our messages, and overflights raise
no alert.
"""

import contextlib
import sys

import numpy as np
import rclpy
import shapely
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.utilities import remove_ros_args
from sensor_msgs.msg import PointCloud2

from mlat_ros import read_site

POINT = np.dtype(
    [("position", "<f4", 3), ("velocity", "<f4", 3), ("address", "<u4"), ("state", "<u4")]
)


class RunwayAlert(Node):
    def __init__(self, site):
        super().__init__("runway_alert")
        self.runways = [
            (way.name, shapely.LineString(way.points).buffer(way.width / 2, cap_style="flat"))
            for way in site.layout.runways
        ]
        self.occupants = set()
        self.create_subscription(PointCloud2, "tracks/ground_cloud", self.on_cloud, 10)

    def on_cloud(self, cloud):
        occupants = {
            (name, int(track["address"]))
            for track in np.frombuffer(cloud.data, POINT)
            for name, shape in self.runways
            if shapely.contains_xy(shape, *track["position"][:2])
        }
        for name, address in occupants - self.occupants:
            self.get_logger().warning(f"{address:06X} entered runway {name}")
        self.occupants = occupants


def main():
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(RunwayAlert(read_site(*remove_ros_args(sys.argv)[1:])))


if __name__ == "__main__":
    main()
