"""A track's weighted hypotheses, and the pool that holds them. Merging and pruning are here.

Each hypothesis is a whole filter for one account of the target: where it is, which of its paths
are blocked, and whether it flies. A settled track has only one.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.records import (
    Grid,
    Record,
    Records,
    blank,
    blank_grid,
    blanks,
    integer,
    integers,
    real,
    reals,
)
from mlat_ros.estimation.imm import Imm
from mlat_ros.estimation.vectors import Symmetric, Vector, distance, symmetric, vector
from mlat_ros.jit import step
from mlat_ros.tracking.robust.path_states import PathState

MAX_HYPOTHESES = 8
"""For one track. The arrivals at eight stations allow about that many places."""
SAME_PLACE = 16.0
"""Squared sigmas within which two estimates are of one place."""
NEGLIGIBLE = -14.0
"""Log-odds against the likeliest, below which a hypothesis is pruned."""

_SPARE_ROWS = 1024  # Beyond two for each track. They also serve the transmission at hand.
_WORKING_ROWS = 4 * MAX_HYPOTHESES  # The most that one transmission takes before it frees any.


class Hypothesis(Record):
    """All of a hypothesis but its filter and its paths."""

    log_weight = real()
    prior_cost = real()  # What its present speed and height have taken from that.
    lead = real()  # The log-odds by which it has beaten all other places, or 0 if it has not.
    branch = integer()  # The `Branch` that made it, during a transmission.
    # Of reported altitudes:
    offset = slope = variance = real()  # The `Barometer` behind its own bias state.
    altitude_ns = integer()  # When the last one was used.
    excess = real()  # By how much that exceeded its prediction, in sigmas.
    refused = real()  # The last one, if the hypothesis contradicted it.
    # Of the air and the ground:
    word = word_ns = integer()  # The transponder's last, and when a position last gave it.
    taxied = integer()  # It is known not to have been flying all along.
    lifted_ns = integer()
    precision = info_vector = count = squares = real()  # Fading sums of the information on h^2.


class Mixture(Record):
    """Some rows of the pool. They are in order of weight, the likeliest first."""

    count = integer()
    rows = integers(MAX_HYPOTHESES)
    left_out = real()  # The log-weight of the places for which there was no room.


class Belief(Mixture):
    """What `m_ekf` keeps for one track."""

    track_id = integer()  # For a newcomer, that of the address's oldest track.
    epoch = integer()  # Of the calibration that it began under.
    born_ns = heard_ns = hits = integer()
    elapsed = real()  # Seconds between its last two transmissions,
    interval = real()  # or between the two before if that is less, since the last may be a gap.
    settled_ns = integer()  # Before this it is not verified.
    measured_ns = integer()  # When enough stations last fitted to give a position.
    altitude_ns = integer()  # When it last reported one.
    precise = integer()  # Its last ellipse was small enough to confirm.
    shift = reals(3)  # What the lesser hypotheses add to the position,
    spread = reals(3, 3)  # and to its covariance.
    systematic = reals(3, 3)  # The position's error that does not average out.
    repeats = real()  # How many successive transmissions share one error.


class _Free(Record):
    count = kept_back = integer()


class Pool(NamedTuple):
    """The first three have a row for each hypothesis."""

    hypotheses: Records[Hypothesis]
    motions: Records[Imm]
    paths: Grid[PathState]
    unused: Integers
    """A stack of rows, so that the same few are used again."""
    free: _Free


def new_pool(stations: int, slots: int) -> Pool:
    size, free = 2 * slots + _SPARE_ROWS, blank(_Free)
    free.count, free.kept_back = size, slots + _WORKING_ROWS
    paths = blank_grid(PathState, size, stations)
    return Pool(
        blanks(Hypothesis, size), blanks(Imm, size), paths, np.arange(size)[::-1].copy(), free
    )


@step
def take(pool: Pool) -> int:
    pool.free.count -= 1
    return pool.unused[pool.free.count]


@step
def give_back(pool: Pool, row: int) -> None:
    pool.unused[pool.free.count] = row
    pool.free.count += 1


@step
def has_spare(pool: Pool) -> bool:
    """Tell whether a row can be spared, and still leave one for every track that may yet start."""
    return pool.free.count > pool.free.kept_back


@step
def copied(pool: Pool, parent: int) -> int:
    """Return a new row with the same hypothesis. The caller fills in its filter."""
    row = take(pool)
    pool.hypotheses[row] = pool.hypotheses[parent]
    paths, before = pool.paths[row], pool.paths[parent]
    for station in range(len(paths)):
        paths[station] = before[station]
    return row


@step
def member(mixture: Mixture, index: int) -> int:
    return mixture.rows[index]


@step
def clear(pool: Pool, mixture: Mixture) -> None:
    for index in range(mixture.count):
        give_back(pool, member(mixture, index))
    mixture.count, mixture.left_out = 0, -np.inf


@step
def move(pool: Pool, source: Mixture, target: Mixture) -> None:
    """Replace the target's hypotheses with the source's, and leave that empty."""
    clear(pool, target)
    for index in range(source.count):
        target.rows[index] = source.rows[index]
    target.count, target.left_out = source.count, source.left_out
    source.count, source.left_out = 0, -np.inf


@step
def log_sum(one: float, other: float) -> float:
    most = max(one, other)
    return most + np.log1p(np.exp(min(one, other) - most)) if most > -np.inf else most


@step
def odds(pool: Pool, mixture: Mixture, index: int) -> float:
    """Return a hypothesis's weight, against that of the likeliest."""
    best, own = pool.hypotheses[member(mixture, 0)], pool.hypotheses[member(mixture, index)]
    return np.exp(own.log_weight - best.log_weight)


@step
def _drop(pool: Pool, mixture: Mixture, index: int) -> None:
    give_back(pool, member(mixture, index))
    mixture.count -= 1
    for later in range(index, mixture.count):
        mixture.rows[later] = mixture.rows[later + 1]


@step
def _are_alike(pool: Pool, row: int, twin: int) -> bool:
    """Each must be in the other's ellipses: a vague one says less than a precise one in it."""
    one, other = pool.motions[row], pool.motions[twin]
    gap = distance(vector(one.velocity), vector(other.velocity))
    for own, far in ((one, other), (other, one)):
        spread, speeds = symmetric(own.position_covariance), symmetric(own.velocity_covariance)
        if own.axes != far.axes or separation(own, vector(far.position), spread) >= SAME_PLACE:
            return False
        if gap**2 >= SAME_PLACE * (2 * (speeds[0] + speeds[3] + speeds[5]) + 1):
            return False
    return True


@step
def insert(pool: Pool, mixture: Mixture, row: int) -> None:
    """Add a hypothesis in the order of weight, or merge it with one that is alike.

    The heavier of two such keeps its state, and takes both weights and the greater lead.
    """
    own, motion = pool.hypotheses[row], pool.motions[row]
    if not np.isfinite(own.log_weight + motion.position[0] + motion.position_covariance[0, 0]):
        give_back(pool, row)
        return
    for index in range(mixture.count):
        twin = member(mixture, index)
        if _are_alike(pool, twin, row):
            total = log_sum(own.log_weight, pool.hypotheses[twin].log_weight)
            lead = max(own.lead, pool.hypotheses[twin].lead)
            if pool.hypotheses[twin].log_weight > own.log_weight:
                mixture.rows[index], row = row, twin
            _drop(pool, mixture, index)
            own = pool.hypotheses[row]
            own.log_weight, own.lead = total, lead
            break
    index = mixture.count
    while index and pool.hypotheses[member(mixture, index - 1)].log_weight < own.log_weight:
        index -= 1
    if mixture.count == MAX_HYPOTHESES:
        lightest = row if index == mixture.count else member(mixture, mixture.count - 1)
        mixture.left_out = log_sum(mixture.left_out, pool.hypotheses[lightest].log_weight)
        give_back(pool, lightest)
        if lightest == row:
            return
        mixture.count -= 1
    for later in range(mixture.count, index, -1):
        mixture.rows[later] = mixture.rows[later - 1]
    mixture.rows[index] = row
    mixture.count += 1


@step
def separation(motion: Imm, position: Vector, covariance: Symmetric) -> float:
    """Return the squared horizontal distance to another estimate, in the sigmas of both."""
    own = motion.position_covariance
    xx, xy, yy = own[0, 0] + covariance[0], own[0, 1] + covariance[1], own[1, 1] + covariance[3]
    x, y = position[0] - motion.position[0], position[1] - motion.position[1]
    return (x * x * yy - 2 * x * y * xy + y * y * xx) / (xx * yy - xy * xy)


@step
def apart(pool: Pool, one: int, other: int) -> float:
    """Return the `separation` of two rows."""
    motion = pool.motions[other]
    return separation(
        pool.motions[one], vector(motion.position), symmetric(motion.position_covariance)
    )


@step
def sort(pool: Pool, mixture: Mixture) -> None:
    """Restore the order after weights have changed."""
    for last in range(1, mixture.count):
        for index in range(last, 0, -1):
            one, other = member(mixture, index - 1), member(mixture, index)
            if pool.hypotheses[one].log_weight < pool.hypotheses[other].log_weight:
                mixture.rows[index - 1], mixture.rows[index] = other, one


@step
def prune(pool: Pool, mixture: Mixture) -> None:
    """Give the likeliest a log-weight of 0, and drop those that are too far behind it."""
    best = pool.hypotheses[member(mixture, 0)].log_weight
    for index in range(mixture.count - 1, -1, -1):
        own = pool.hypotheses[member(mixture, index)]
        own.log_weight -= best
        if own.log_weight < NEGLIGIBLE:
            _drop(pool, mixture, index)
