"""Fixed-interval smoothing: every report of a recording, computed from all of it.

The recording is tracked forward and backward in time. A doubt among hypotheses that one pass has
at some moment, the other has mostly settled by then. Each transmission gets the likelihood of the
pass that is sure of it, and those are smoothed. All is on disk but a few minutes at a time.
"""

import numpy as np

from mlat_ros.base.data import (
    Booleans,
    Floats,
    Integers,
    Rows,
    TrackState,
    Transmissions,
    run_starts,
)
from mlat_ros.base.progress import Progress, no_progress, stage
from mlat_ros.base.records import Records, as_records, blanks
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation.records import Kinematics, Model
from mlat_ros.estimation.smoothing import Observation, smooth
from mlat_ros.storage.spool import Spool, joined
from mlat_ros.storage.tape import Tape
from mlat_ros.tracking.passes import Explained, FirstPass, LaterPass
from mlat_ros.tracking.robust import estimate

_WINDOW_NS = 240 * NANOSECONDS
_MARGIN_NS = 40 * NANOSECONDS  # Data that is further off is too old to improve an estimate.
# Times the sum of their variances: the squared distance up to which two estimates agree, and those
# beyond which they contradict each other, and beyond which successive ones are a jump.
_AGREEING, _SAME_PLACE, _JUMP = 3.0, 9.0, 25.0
_ELSEWHERE, _NEARBY = 24.0, 2.0  # Timing sigmas: 50 m and 4 m at an airport.
_PROOF_SECONDS = 8.0  # Further from when it is trusted, a track may be elsewhere.
_CLOSER = 0.25  # Of the forward pass's variance, below which the backward pass is preferred.


class Smoother:
    """Improves the reports of a first pass. Their rows and ids stay those that a live run gives."""

    def __init__(
        self, first: FirstPass, batches: Tape[Transmissions], progress: Progress = no_progress
    ) -> None:
        """`first` has tracked the batches, which are in time order and not empty."""
        later = first.successors()
        forward, firsts, windows = _forward(later[0], batches, stage(progress, 0, 0.3))
        backward = _backward(later[1], batches, firsts, stage(progress, 0.3, 0.6))
        self._better, self._done = Spool(Explained.dtype, key=Explained.transmission), 0
        self._elsewhere = _ELSEWHERE * first.site.range_sigma
        for number, start in enumerate(sorted(windows)):
            span = start - _MARGIN_NS, start + _WINDOW_NS + _MARGIN_NS
            ahead, behind = (
                as_records(Explained, own.between(*span)) for own in (forward, backward)
            )
            rows = _smoothed(ahead, behind, later[0].model)
            since_ns = rows[Explained.time_ns] - start
            self._better.add(rows[(since_ns >= 0) & (since_ns < _WINDOW_NS)])
            stage(progress, 0.6, 1)(number + 1, len(windows))

    def improve(self, reports: Rows, size: int) -> Rows:
        """Improve the reports that the next batch caused, which had `size` transmissions."""
        better = self._better.between(self._done, self._done + size)
        numbers = reports[Explained.transmission], better[Explained.transmission] - self._done
        _, own, other = np.intersect1d(*numbers, return_indices=True)
        better, self._done = better[other], self._done + size
        live = reports[own]
        # What the live run confirmed is only doubted, and not moved, if it is now elsewhere.
        limit = np.maximum(_SAME_PLACE * (_spread(live) + _spread(better)), self._elsewhere**2)
        confirmed = live[Explained.state] == TrackState.CONFIRMED
        disputed = confirmed & (_squared_gap(live, better) > limit)
        for name in (*(Kinematics.dtype.names or ()), Explained.on_ground):
            reports[name][own[~disputed]] = better[name][~disputed]
        reports[Explained.state][own[disputed]] = TrackState.COASTING
        return reports


def _forward(
    tracker: LaterPass, batches: Tape[Transmissions], progress: Progress
) -> tuple[Spool, list[int], set[int]]:
    """Also return the number of each batch's first transmission, and when each window starts."""
    spool, firsts, windows = Spool(Explained.dtype), [0], set()
    for batch in batches:
        rows = tracker.explain(batch)
        rows[Explained.transmission] += firsts[-1]
        spool.add(rows)
        windows.update(np.unique(rows[Explained.time_ns] // _WINDOW_NS * _WINDOW_NS).tolist())
        firsts.append(firsts[-1] + batch.size)
        progress(len(firsts) - 1, len(batches))
    return spool, firsts, windows


def _backward(
    tracker: LaterPass, batches: Tape[Transmissions], firsts: list[int], progress: Progress
) -> Spool:
    spool = Spool(Explained.dtype)
    for index in reversed(range(len(batches))):
        batch = batches[index]
        if index == len(batches) - 1:
            first_ns, last_ns = batches[0].time_ns[0], batch.time_ns[-1]
        mirrored = batch.take(np.arange(batch.size)[::-1])
        rows = tracker.explain(mirrored._replace(time_ns=last_ns - mirrored.time_ns + first_ns))
        numbers = batch.size - 1 - rows[Explained.transmission]
        rows[Explained.time_ns] = batch.time_ns[numbers]
        rows[Explained.transmission] = numbers + firsts[index]
        rows[Explained.velocity] *= -1
        spool.add(rows)
        progress(len(batches) - index, len(batches))
    return spool


def _spread(rows: Rows) -> Floats:
    covariance = rows[Explained.position_covariance]
    return covariance[:, 0, 0] + covariance[:, 1, 1]


def _runs(rows: Records[Explained]) -> Integers:
    """Number the runs of each track between its restarts. The rows are one pass's, in its order."""
    order = np.argsort(rows[Explained.track_id], kind="stable")
    starts = (rows[Explained.restarted][order] > 0) | run_starts(rows[Explained.track_id][order])
    return np.cumsum(starts, dtype=np.int64)[np.argsort(order)]


def _trusted_within(rows: Records[Explained]) -> tuple[Floats, Floats]:
    """Return the seconds since each row's run was last trusted, and until it next is."""
    order = np.argsort(runs := _runs(rows), kind="stable")
    own, place, number = rows[order], runs[order], np.arange(len(rows))
    trusted, times_ns, waits = own[Explained.trusted] > 0, own[Explained.time_ns], []
    last = np.maximum.accumulate(np.where(trusted, number, 0))
    following = np.minimum.accumulate(np.where(trusted, number, len(rows) - 1)[::-1])[::-1]
    for other in (last, following):
        found = trusted[other] & (place[other] == place)
        waits.append(np.where(found, np.abs(times_ns[other] - times_ns) * 1e-9, np.inf))
    return waits[0][np.argsort(order)], waits[1][np.argsort(order)]


def _squared_gap(one: Rows, other: Rows) -> Floats:
    return ((one[Explained.position] - other[Explained.position])[:, :2] ** 2).sum(axis=1)


def _surer(
    forward: Records[Explained], backward: Records[Explained], model: Model
) -> tuple[Records[Explained], Booleans]:
    """Return each row from the surer pass, under the forward pass's id, and which are usable."""
    forward = forward[np.argsort(forward[Explained.transmission])]
    backward = backward[np.argsort(-backward[Explained.transmission])]
    numbers = forward[Explained.transmission], backward[Explained.transmission]
    _, own, other = np.intersect1d(*numbers, return_indices=True)
    rows, ahead, behind = forward.copy(), forward[own], backward[other]
    (since, until), (since_behind, until_behind) = map(_trusted_within, (forward, backward))
    usable, guessed = until < _PROOF_SECONDS, np.isinf(since[own])
    # A wide ellipse mostly stands for other places, so it does not make two estimates agree.
    spreads = np.minimum([_spread(ahead), _spread(behind)], (_NEARBY * model.sigma) ** 2)
    agree = _squared_gap(ahead, behind) <= _AGREEING * spreads.sum(axis=0)
    # Late arrivals can fool one pass, so it overrules the other only if the two ever agree.
    runs = _runs(backward)[other]
    met = np.isin(runs, runs[agree & (ahead[Explained.trusted] > 0)])
    overrules = guessed & met & (np.minimum(since_behind, until_behind)[other] < _PROOF_SECONDS)
    # A pass that has just started is linearised far from the truth.
    closer = _spread(behind) < _CLOSER * _spread(ahead)
    closer &= ahead[Explained.axes] == behind[Explained.axes]
    surer = agree & (until_behind[other] < _PROOF_SECONDS) & (closer | ~usable[own])
    surer |= overrules & ((closer & (behind[Explained.trusted] > 0)) | ~usable[own])
    rows[own[surer]], usable[own[surer]] = behind[surer], True
    rows[Explained.track_id] = forward[Explained.track_id]
    return rows, usable


def _smoothed(
    forward: Records[Explained], backward: Records[Explained], model: Model
) -> Records[Explained]:
    """Return the rows that can be improved. Where no pass is sure, the live run's stand."""
    rows, usable = _surer(forward, backward, model)
    order, parts = np.lexsort((rows[Explained.transmission], rows[Explained.track_id])), [rows[:0]]
    for track in np.split(order, np.flatnonzero(np.diff(rows[Explained.track_id][order])) + 1):
        for stretch in _stretches(rows[track], usable[track], model) if usable[track].any() else ():
            parts.append(_smoothed_stretch(rows[track[stretch]], usable[track[stretch]], model))
    return as_records(Explained, joined(parts, Explained.dtype))


def _stretches(rows: Records[Explained], usable: Booleans, model: Model) -> list[Integers]:
    """Split a track where it takes off, lands or jumps. Leave out what is unusable at its ends."""
    kept = np.flatnonzero(usable)
    own, seconds = rows[kept], np.diff(rows[Explained.time_ns][kept]) * 1e-9
    velocity, spread = own[Explained.velocity][:, :2], _spread(own)
    way = np.diff(own[Explained.position][:, :2], axis=0)
    miss = way - (velocity[1:] + velocity[:-1]) / 2 * seconds[:, None]
    speeds = np.trace(own[Explained.velocity_covariance], axis1=1, axis2=2)
    variance = spread[1:] + spread[:-1] + (speeds[1:] + speeds[:-1]) * seconds**2
    variance += (model.acceleration * seconds**2) ** 2 + model.sigma**2
    cuts = ((miss**2).sum(axis=1) > _JUMP * variance) | (np.diff(own[Explained.axes]) != 0)
    return [np.arange(part[0], part[-1] + 1) for part in np.split(kept, np.flatnonzero(cuts) + 1)]


def _smoothed_stretch(
    rows: Records[Explained], usable: Booleans, model: Model
) -> Records[Explained]:
    """Where the smoother is less sure than one pass was, as in a long shadow, that pass stands."""
    observations, axes = blanks(Observation, len(rows)), int(rows[Explained.axes][-1])
    observations[Observation.time_ns] = rows[Explained.time_ns]
    observations[Observation.point] = rows[Explained.point]
    observations[Observation.information] = rows[Explained.information] * usable[:, None, None]
    observations[Observation.info_vector] = rows[Explained.info_vector] * usable[:, None]
    found, better = smooth(observations, model, axes), rows.copy()
    widening = rows[Explained.repeats][:, None, None] * found.position_covariance
    lasting = rows[Explained.lasting][:, :axes, :axes] * usable[:, None, None]
    lasting += np.eye(axes) * estimate.unseen_variance(model)
    across = model.across_line[:axes]
    mirrored = 2 * (found.position @ across - model.line_offset) ** 2  # As in `estimate.py`.
    lasting += mirrored[:, None, None] * np.outer(across, across)
    better[Explained.position][:, :axes], better[Explained.velocity][:, :axes] = found[:2]
    better[Explained.position_covariance][:, :axes, :axes] = widening + lasting
    better[Explained.velocity_covariance][:, :axes, :axes] = found.velocity_covariance
    surer = _spread(better) <= _spread(rows)
    # Across a gap it only interpolates, which beats what a pass measured only if it refutes that.
    surer &= usable | (_squared_gap(better, rows) > _AGREEING * _spread(better))
    # Errors that many transmissions share do not average out, whichever way time runs.
    shared = rows[Explained.repeats] > 1
    better[Explained.position_covariance][shared] = rows[Explained.position_covariance][shared]
    rows[surer] = better[surer]
    return rows
