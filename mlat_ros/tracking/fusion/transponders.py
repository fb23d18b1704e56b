"""The multilateration's reports, on their way through the fusion.

A report that is confirmed and fine passes as it is, so no sensor can spoil it, and its target
follows it. One that is far coarser than what sensors know, or is in doubt and not far finer,
gets their estimate. While sensors carry a target, the multilateration's coasting and end are void.
"""

from mlat_ros.base.data import Report, TrackState
from mlat_ros.base.values import NEVER_NS
from mlat_ros.calibration.registration import Registration
from mlat_ros.estimation.body import Body
from mlat_ros.tracking.fusion import merging
from mlat_ros.tracking.fusion.association import ALOFT, GATE
from mlat_ros.tracking.fusion.reports import replace_estimate, sources
from mlat_ros.tracking.fusion.table import TargetTable
from mlat_ros.tracking.fusion.target import Target

_COARSER = 4.0  # Times the variance. The two share errors, so a small gain would be none.
_SETTLED_DETECTIONS = 30  # Until then, a first heading gives the offset a better prior.
_LONGEST_INTERVAL_NS = 5_500_000_000  # That of a parked transponder. More is a silence.


def _body_of(report: Report) -> Body:
    (x, y, _), (east, north, _) = report.position.tolist(), report.velocity.tolist()
    spread, speeds = report.position_covariance, report.velocity_covariance
    variances = (float(own[0, 0] + own[1, 1]) / 2 for own in (spread, speeds))
    return Body(int(report.time_ns), complex(x, y), complex(east, north), *variances)


def _target_for(table: TargetTable, report: Report, ground: float) -> Target:
    """A new track of the multilateration goes on with one that sensors have, under its id."""
    target, antenna = table.by_address.get(int(report.address)), _body_of(report)
    near = (
        [] if target or report.position[2] > ground + ALOFT else merging.bodies_at(table, antenna)
    )
    if len(near) == 1 and merging.surely_holds(near[0], antenna):
        target = near[0]
    if not target or target.transponder:
        target = Target(antenna, 0.0, 0.0, False, born_ns=antenna.time_ns)
        target.found_among = tuple(own.track_id for own in near)
    table.enter(target, int(report.address))
    table.link(target, int(report.track_id))
    return target


def _sensors_know_better(target: Target, heard: Body, is_confirmed: bool) -> bool:
    place, variance = target.body.expected(heard.time_ns)
    agrees = abs(place - heard.position) ** 2 < GATE**2 * (variance + heard.pp)
    if is_confirmed:
        return agrees and heard.pp > _COARSER * variance
    return not (agrees and variance > _COARSER * heard.pp)


def _take_measured(target: Target, report: Report) -> None:
    heard, is_confirmed = _body_of(report), bool(report.state == TrackState.CONFIRMED)
    is_first = target.heard_ns == NEVER_NS and target.sensitivity is None
    gap_ns, target.heard_ns = heard.time_ns - target.heard_ns, heard.time_ns
    target.interval_ns = gap_ns if gap_ns < _LONGEST_INTERVAL_NS else 0
    target.z = float(report.position[2])
    target.z_variance = float(report.position_covariance[2, 2])
    target.on_ground, target.is_carried = bool(report.on_ground), False
    is_supported = target.is_supported(heard.time_ns)
    if is_confirmed or not is_supported:
        target.turn_to(float(report.heading), float(report.heading_variance))
    if is_supported and not is_first and _sensors_know_better(target, heard, is_confirmed):
        replace_estimate(report, target)
        return
    target.body.follow(heard)
    if target.confirmed and report.state == TrackState.TENTATIVE:
        report.state = TrackState.COASTING  # No track goes back to being tentative.
    target.confirmed = is_confirmed or is_supported


def add_to(report: Report, target: Target) -> None:
    report.track_id, report.length = target.track_id, target.length
    report.sources = sources(target, int(report.time_ns))


def take(table: TargetTable, report: Report, registration: Registration, ground: float) -> bool:
    """Learn from a report, and complete it. Return whether it is to be passed on."""
    target, time_ns = table.by_transponder.get(int(report.track_id)), int(report.time_ns)
    if report.transmission >= 0:
        target = target or _target_for(table, report, ground)
        is_unsettled = not target.has_heading and target.detections < _SETTLED_DETECTIONS
        _take_measured(target, report)
        is_unsettled = is_unsettled and target.has_heading
        if target.sensitivity is None or not target.sightings or is_unsettled:
            target.give_offset(registration)
    if not target:
        return True
    target.is_carried |= bool(report.transmission < 0) and target.is_supported(time_ns)
    if not target.is_carried:
        add_to(report, target)
        target.reported_ns = time_ns
    if report.state == TrackState.ENDED and target.is_carried:
        table.link(target, 0)
    elif report.state == TrackState.ENDED:
        table.remove(target)
    return not target.is_carried
