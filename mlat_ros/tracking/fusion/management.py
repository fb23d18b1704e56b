"""When a target that sensors see starts, is confirmed, coasts and ends."""

import math

from mlat_ros.base.data import NAMELESS, TrackState
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation.body import Body
from mlat_ros.site.model import Site
from mlat_ros.tracking.fusion.channels import Channel, Detection
from mlat_ros.tracking.fusion.target import Target
from mlat_ros.tracking.fusion.update import note_height, note_sighting
from mlat_ros.tracking.settings import TrackerSettings

_SPEED_SIGMA = 25.0  # m/s, of a thing that has been seen once.
_ANTENNA_VARIANCE, _UNKNOWN_HEIGHT = 4.0, 1e4  # m².
_CONFIRMING_SCORE = 12.0
_APART_NS = 2 * NANOSECONDS  # For which it must not have seemed a part of another.
_CONFIRMING_HITS, _YOUNG = 4, 8  # Detections.
# To have moved is to be further from where it began than each of these: stated sigmas, lengths of
# the body, and metres. Real clutter wanders more than it scatters from scan to scan.
_MOVED_SIGMAS, _MOVED_LENGTHS, _LEAST_MOVE = 2.0, 0.5, 1.5
# It must also be these true sigmas from its mean place, and from its second detection, since the
# first may be a stray plot that has led to a piece of clutter.
_FROM_MEAN = 3.5
_MISSED_SCANS = 2.5  # After which a target coasts, or ends if it was never confirmed.
_LEAVING_SCANS, _LEAVING_SECONDS = 10.5, 1.5  # After which a moving, nameless one has gone.


def _seen_once(detection: Detection, point: complex, channel: Channel) -> Body:
    return Body(detection.time_ns, point, 0j, channel.noise(detection), _SPEED_SIGMA**2)


def started(detection: Detection, point: complex, channel: Channel, site: Site) -> Target:
    """Return a tentative target at a detection's `point`, which has the sensor's bias removed."""
    body = _seen_once(detection, point, channel)
    z, variance = site.antenna_height, _ANTENNA_VARIANCE
    if z is None:
        z, variance = float(site.station_positions[:, 2].mean()), _UNKNOWN_HEIGHT
    target = Target(body, z, variance, site.has_surface, address=detection.address)
    target.origin, target.born_ns = point, detection.time_ns
    note_height(target, detection, site)
    note_sighting(target, detection, channel)
    return target


def start_again(target: Target, detection: Detection, channel: Channel, site: Site) -> bool:
    """Put a target where it says that it is, if nothing else knows of it. Return whether so."""
    now_ns = detection.time_ns
    if target.is_heard(now_ns) or target.seen_by(now_ns) or not channel.sensor.starts_tracks:
        return False
    target.body.follow(_seen_once(detection, detection.point, channel))
    note_height(target, detection, site)
    note_sighting(target, detection, channel)
    return True


def _has_moved(target: Target, detection: Detection, channel: Channel) -> bool:
    sigma, place = detection.variance**0.5, target.body.position
    needed = max(_MOVED_SIGMAS * sigma, _MOVED_LENGTHS * target.length, _LEAST_MOVE)
    gaps = abs(place - target.mean), abs(detection.point - target.second) / math.sqrt(2)
    is_clear = min(gaps) > _FROM_MEAN * sigma * channel.scatter**0.5
    return is_clear and abs(place - target.origin) > needed


def try_to_confirm(target: Target, detection: Detection, channel: Channel) -> None:
    """What never moves is clutter, unless it says who it is.

    Clutter that is missed in one scan may take a stray plot, so what has stood must move twice.
    """
    target.moved = (target.moved + 1) * _has_moved(target, detection, channel)
    is_proven = target.moved > (target.detections > _YOUNG) and target.hits >= _CONFIRMING_HITS
    is_proven = is_proven and target.score > _CONFIRMING_SCORE
    is_apart = detection.time_ns - target.accompanied_ns > _APART_NS
    target.confirmed = detection.address != NAMELESS or (is_proven and is_apart)


def state_when_unseen(target: Target, now_ns: int, settings: TrackerSettings) -> TrackState | None:
    """Return `ENDED`, `COASTING`, or None while its detections keep coming."""
    if target.seen_by(now_ns, _MISSED_SCANS):
        return None
    unseen = (now_ns - target.detected_ns) / NANOSECONDS
    has_left = target.body.is_moving and target.address == NAMELESS
    has_left = has_left and unseen > _LEAVING_SECONDS and not target.seen_by(now_ns, _LEAVING_SCANS)
    is_over = has_left or unseen > settings.track_timeout
    return TrackState.ENDED if is_over or not target.track_id else TrackState.COASTING
