#!/usr/bin/env python3
"""Labels a lidar's objects with callsigns: label_lidar.py [--ros-args -r lidar/objects:=TOPIC]

It publishes each `Detection3DArray` again on `lidar/labelled`. An object that lies on a track with
an identity gets its callsign, or else its address, as `id`. The lidar need not be fused.
"""

import contextlib
from collections import deque

import numpy as np
import rclpy
import tf2_ros
from rclpy.executors import ExternalShutdownException
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.time import Time
from scipy.optimize import linear_sum_assignment
from transforms3d.quaternions import quat2mat
from vision_msgs.msg import Detection3DArray

from mlat_ros.msg import Track, TrackedObjectArray

MARGIN = 5.0  # Metres. An antenna lies within half a length of the body's middle, plus this.
PATIENCE = 5  # Scans for which one may wait for its transform.


def xyz(point):
    return np.array([point.x, point.y, point.z])


def seconds(stamp):
    return stamp.sec + stamp.nanosec * 1e-9


class LabelLidar(Node):
    def __init__(self):
        super().__init__("label_lidar")
        self.tracks, self.waiting, self.buffer = None, deque(maxlen=PATIENCE), tf2_ros.Buffer()
        self.listener = tf2_ros.TransformListener(self.buffer, self)
        self.publisher = self.create_publisher(Detection3DArray, "lidar/labelled", 10)
        self.create_subscription(TrackedObjectArray, "tracks/ground_objects", self.on_tracks, 1)
        self.create_subscription(
            Detection3DArray, "lidar/objects", self.on_scan, qos_profile_sensor_data
        )

    def on_tracks(self, tracks):
        self.tracks = tracks

    def on_scan(self, scan):
        self.waiting.append(scan)
        while self.tracks and self.waiting:
            frames = self.tracks.header.frame_id, self.waiting[0].header.frame_id
            time = Time.from_msg(self.waiting[0].header.stamp)
            try:
                transform = self.buffer.lookup_transform(*frames, time).transform
            except tf2_ros.TransformException as error:
                if len(self.waiting) == PATIENCE:
                    self.get_logger().warning(f"dropping scans: {error}", throttle_duration_sec=5)
                return
            self.publisher.publish(self.labelled(self.waiting.popleft(), transform))

    def labelled(self, scan, transform):
        known = [own for own in self.tracks.objects if own.address != Track.NAMELESS]
        if not (known and scan.detections):
            return scan
        turn = quat2mat([transform.rotation.w, *xyz(transform.rotation)])
        boxes = [own.bbox for own in scan.detections]
        seen = np.array([turn @ xyz(own.center.position) for own in boxes])
        seen += xyz(transform.translation)
        age = seconds(scan.header.stamp) - seconds(self.tracks.header.stamp)
        places = np.array(
            [xyz(own.pose.pose.position) + age * xyz(own.twist.twist.linear) for own in known]
        )
        reach = np.array([[max(own.size.x, own.size.y) / 2 + MARGIN] for own in boxes])
        costs = np.fmin(np.linalg.norm(seen[:, None, :2] - places[:, :2], axis=2) / reach, 1.0)
        for box, track in zip(*linear_sum_assignment(costs), strict=True):
            if costs[box, track] < 1.0:
                scan.detections[box].id = known[track].callsign or known[track].id
        return scan


def main():
    rclpy.init()
    with contextlib.suppress(KeyboardInterrupt, ExternalShutdownException):
        rclpy.spin(LabelLidar())


if __name__ == "__main__":
    main()
