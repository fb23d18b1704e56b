"""All tracks as `vision_msgs/Detection3DArray`, where that package is installed."""

from typing import Any

from mlat_ros.base.data import Rows, TrackState
from mlat_ros.base.values import format_address
from mlat_ros.nodes.conversions.messages import covariances, pose_of

try:
    from vision_msgs import msg as vision
except ImportError:
    vision = None

TYPE = vision and vision.Detection3DArray


def detection_array(tracks: Rows, stamped: Any) -> Any:
    """A box has no size, since that is not measured."""
    array = TYPE(header=stamped)
    for track, covariance in zip(tracks, covariances(tracks)[0], strict=True):
        result = vision.ObjectHypothesisWithPose()
        result.hypothesis.class_id = "transponder"
        result.hypothesis.score = 1.0 if track["state"] == TrackState.CONFIRMED else 0.5
        result.pose.pose, result.pose.covariance = pose_of(track), covariance.ravel()
        name = format_address(int(track["address"]))
        name += f"/{track['track_id']}" * bool(track["duplicate_address"])
        array.detections.append(vision.Detection3D(header=stamped, id=name, results=[result]))
        array.detections[-1].bbox.center = result.pose.pose
    return array
