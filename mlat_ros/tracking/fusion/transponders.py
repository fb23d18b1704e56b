"""The multilateration's reports, on their way through the fusion.

A report that is confirmed and fine passes as it is, so no sensor can spoil it, and its target
follows it. One that is far coarser than what sensors know, or is in doubt and contradicts them,
gets their estimate.
"""

from mlat_ros.base.data import Report, TrackState
from mlat_ros.estimation.body import Body
from mlat_ros.tracking.fusion.association import GATE
from mlat_ros.tracking.fusion.target import Target

_COARSER = 4.0  # Times the variance. The two share errors, so a small gain would be none.
_LONGEST_INTERVAL_NS = 5_500_000_000  # That of a parked transponder. More is a silence.


def body_of(report: Report) -> Body:
    (x, y, _), (east, north, _) = report.position.tolist(), report.velocity.tolist()
    spread, speeds = report.position_covariance, report.velocity_covariance
    variances = (float(own[0, 0] + own[1, 1]) / 2 for own in (spread, speeds))
    return Body(int(report.time_ns), complex(x, y), complex(east, north), *variances)


def _sensors_know_better(target: Target, heard: Body, is_confirmed: bool) -> bool:
    place, variance = target.body.expected(heard.time_ns)
    agrees = abs(place - heard.position) ** 2 < GATE**2 * (variance + heard.pp)
    return heard.pp > _COARSER * variance if agrees else not is_confirmed


def take_measured(target: Target, report: Report) -> None:
    """Take a report that a transmission caused, and mend it if sensors know better."""
    heard, is_confirmed = body_of(report), report.state == TrackState.CONFIRMED
    gap_ns, target.heard_ns = heard.time_ns - target.heard_ns, heard.time_ns
    target.interval_ns = gap_ns if gap_ns < _LONGEST_INTERVAL_NS else 0
    target.z, target.z_variance = float(report.position[2]), report.position_covariance[2, 2]
    target.on_ground, target.is_carried = bool(report.on_ground), False
    is_supported = target.is_supported(heard.time_ns)
    if is_supported and _sensors_know_better(target, heard, is_confirmed):
        if is_confirmed:
            target.turn_to(float(report.heading), float(report.heading_variance))
        target.store_estimate(report, heard.time_ns)
        report.state = TrackState.CONFIRMED
    else:
        target.body.follow(heard)
        target.turn_to(float(report.heading), float(report.heading_variance))
        if target.confirmed and report.state == TrackState.TENTATIVE:
            report.state = TrackState.COASTING  # No track goes back to being tentative.
        target.confirmed = is_confirmed or is_supported
