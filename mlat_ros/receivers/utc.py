"""Moves a correlator's times to UTC: exactly with GPS, and otherwise by a computer's clock."""

from mlat_ros.base.times import whole_days
from mlat_ros.receivers.correlator import Correlator, Observations


def shift_to_utc(correlator: Correlator, began_ns: int) -> int:
    """Return what to add to the times of one that has just started, at about `began_ns` in UTC."""
    shift_ns = began_ns - correlator.time_ns
    return whole_days(shift_ns) if correlator.timing.by_gps else shift_ns


def shifted(piece: Observations, shift_ns: int) -> Observations:
    batch, replies = piece.transmissions, piece.replies.copy()
    replies["time_ns"] += shift_ns
    return Observations(batch._replace(time_ns=batch.time_ns + shift_ns), replies)
