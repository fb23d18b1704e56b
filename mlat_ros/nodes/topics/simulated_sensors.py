"""The simulated tug on ROS: its frame, its lidar's objects in that frame, and its own position."""

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Pose, PoseArray, TransformStamped
from nav_msgs.msg import Odometry

from mlat_ros.base.data import NO_DETECTIONS, Floats, Rows, split_runs
from mlat_ros.config.sensor_topics import SIMULATED_LIDAR, SIMULATED_TUG
from mlat_ros.nodes.conversions.boxes import vision
from mlat_ros.nodes.conversions.messages import header, set_xyz
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.topics import transforms
from mlat_ros.simulation.sensor_list import TUG, sensor_indices, with_sensors
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.simulation.tug import NO_POSES, in_tug_frame

_HEIGHT = 2.0  # Metres of a box, which the simulation leaves open.


def _pose(position: Floats, yaw: float = 0.0) -> Pose:
    pose = Pose()
    set_xyz(pose.position, position.tolist())
    pose.orientation.z, pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return pose


class TugPublisher:
    """With no vision_msgs the objects are poses, and with no tf2_ros, in the site's frame."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self._sensors = node, sensor_indices(node.site)
        self._variance = with_sensors(node.site).sensors[self._sensors.tug].sigma ** 2
        self._tf, self._frame = transforms.broadcaster(node), transforms.in_namespace(node, TUG.id)
        kind = vision.Detection3DArray if vision else PoseArray
        self._objects = node.create_publisher(kind, SIMULATED_LIDAR, STREAM)
        self._odometry = node.create_publisher(Odometry, SIMULATED_TUG, STREAM)
        self.clear()

    def clear(self) -> None:
        self._rows, self._poses = NO_DETECTIONS, NO_POSES

    def add(self, second: Simulation) -> Rows:
        """Keep what the tug measured, and return the other detections."""
        is_own = np.isin(second.detections["sensor"], (self._sensors.lidar, self._sensors.tug))
        self._rows = np.concatenate([self._rows, second.detections[is_own]])
        self._poses = np.concatenate([self._poses, second.poses])
        return second.detections[~is_own]

    def publish(self, until_ns: int) -> None:
        """The tug measures only at the times of its poses. A scan that saw nothing goes out too."""
        is_due = self._poses["time_ns"] <= until_ns
        poses, self._poses = self._poses[is_due], self._poses[~is_due]
        for pose in split_runs(poses, poses["time_ns"]):
            is_due = self._rows["time_ns"] <= (time_ns := int(pose["time_ns"][0]))
            rows, self._rows = self._rows[is_due], self._rows[~is_due]
            seen = rows[rows["sensor"] == self._sensors.lidar]
            if self._tf:
                self._tf.sendTransform(self._transform(pose[0]))
                seen["position"] = in_tug_frame(seen, pose)
            stamped = header(time_ns, self._frame if self._tf else self._node.frame_id)
            self._objects.publish(_objects(seen, stamped))
            for own in rows[rows["sensor"] == self._sensors.tug]:
                self._odometry.publish(self._own_position(own, pose[0]))

    def _transform(self, pose: Any) -> TransformStamped:
        stamped = self._node.header(pose["time_ns"])
        message = TransformStamped(header=stamped, child_frame_id=self._frame)
        set_xyz(message.transform.translation, pose["position"])
        message.transform.rotation = _pose(pose["position"], pose["yaw"]).orientation
        return message

    def _own_position(self, row: Any, pose: Any) -> Odometry:
        message = Odometry(header=self._node.header(row["time_ns"]), child_frame_id=self._frame)
        message.pose.pose = _pose(row["position"], pose["yaw"])
        message.pose.covariance[[0, 7, 14]] = self._variance
        message.twist.twist.linear.x = float(pose["speed"])
        return message


def _objects(rows: Rows, stamped: Any) -> Any:
    poses = list(map(_pose, rows["position"]))
    if not vision:
        return PoseArray(header=stamped, poses=poses)
    array = vision.Detection3DArray(header=stamped)
    for pose, length in zip(poses, rows["length"].tolist(), strict=True):
        array.detections.append(box := vision.Detection3D(header=stamped))
        box.bbox.center = pose
        set_xyz(box.bbox.size, (length, length, _HEIGHT))
    return array
