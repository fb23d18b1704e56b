"""The hypothesis that a second aircraft uses an address.

Transmissions that fit none of an address's tracks are followed as a newcomer, which is not
reported. If a track goes on being heard between them, the newcomer gets a track of its own. If the
oldest has fallen silent with no reason, it was at the wrong place, and the newcomer takes it over.
"""

from mlat_ros.estimation.motion_models import HOLDING
from mlat_ros.estimation.records import Model
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.common.track_table import (
    NO_TRACK,
    OVERDUE_INTERVALS,
    USUAL_INTERVAL,
    TrackTable,
    count_tracks,
    is_full,
    open_track,
)
from mlat_ros.tracking.robust import hypotheses, path_states
from mlat_ros.tracking.robust.branching import PARKED_PROBABILITY
from mlat_ros.tracking.robust.hypotheses import Belief
from mlat_ros.tracking.robust.state import MAX_PER_ADDRESS, RobustState

SHARED_ADDRESS_COST = 6.0
"""Log-odds against a transmission being from an aircraft that has no track on its address."""

_HITS = 3  # That prove a newcomer. Two may be one accident of the delays, heard twice.
_ALWAYS_MEETING = 3  # Arrivals.
_LONGEST_GAP_NS = 12_000_000_000  # A parked newcomer may miss one transmission.
_BUSY_NS = 1_500_000_000  # A third aircraft waits this long, or they would displace each other.
_SETTLED_NS = 8_000_000_000  # By then ADS-B has shown the stations' fixed delays.
_PATIENCE_NS = 2_000_000_000  # After this it does not wait for a slow track to be heard again.


@step
def is_gone(memory: RobustState, table: TrackTable, first: int, header: MeasurementHeader) -> bool:
    newcomer = memory.newcomers[first]
    current = newcomer.track_id == table.tracks[first].track_id and newcomer.epoch == header.epoch
    return not current or header.time_ns - newcomer.heard_ns > _LONGEST_GAP_NS


@step
def has_room(memory: RobustState, first: int, time_ns: int) -> bool:
    newcomer = memory.newcomers[first]
    busy = newcomer.count > 0 and time_ns - newcomer.heard_ns < _BUSY_NS
    return hypotheses.has_spare(memory.pool) and not busy


@step
def _fits(memory: RobustState, newcomer: Belief) -> bool:
    """Garbled times also meet somewhere, but only three at a time."""
    paths = memory.pool.paths[hypotheses.member(newcomer, 0)]
    direct, rejected = path_states.count_heard(paths, newcomer.heard_ns)
    return direct > _ALWAYS_MEETING or not rejected


@step
def _may_be_quiet(memory: RobustState, model: Model, belief: Belief, newcomer: Belief) -> bool:
    """Tell whether a track that has fallen silent is probably right all the same.

    A transponder slows down when it stops, and over a wide area any may go unheard. But a track
    that had only just begun there more probably rested on a station's delay that is now corrected.
    """
    if not belief.count:
        return False
    pool, row = memory.pool, hypotheses.member(belief, 0)
    motion, other = pool.motions[row], pool.motions[hypotheses.member(newcomer, 0)]
    stands = motion.probability[HOLDING] > PARKED_PROBABILITY
    is_settled = belief.heard_ns - belief.born_ns > _SETTLED_NS
    has_reason = is_settled if model.wide_area else stands or motion.axes != other.axes
    return pool.hypotheses[row].lead > 0 and has_reason


@step
def promote(
    memory: RobustState, table: TrackTable, model: Model, first: int, header: MeasurementHeader
) -> int:
    """Give the newcomer a track, if that is due. Return its slot or `NO_TRACK`."""
    newcomer, oldest = memory.newcomers[first], table.tracks[first]
    quiet, proven = (
        _may_be_quiet(memory, model, memory.beliefs[first], newcomer),
        newcomer.hits >= _HITS,
    )
    alongside = quiet or oldest.heard_ns > newcomer.born_ns
    silence = (header.time_ns - oldest.heard_ns) * 1e-9
    overdue = silence > OVERDUE_INTERVALS * max(memory.beliefs[first].interval, USUAL_INTERVAL)
    as_good = newcomer.hits >= memory.beliefs[first].hits or not oldest.confirmed
    waited = header.time_ns - newcomer.born_ns > _PATIENCE_NS
    if not alongside and overdue and (proven or as_good):
        slot = first
    elif proven and _fits(memory, newcomer) and (alongside or waited):
        if count_tracks(table, header.address) == MAX_PER_ADDRESS or is_full(table):
            return NO_TRACK
        slot = open_track(table, header.address, header.time_ns)
    else:
        return NO_TRACK
    hypotheses.clear(memory.pool, memory.beliefs[slot])
    memory.beliefs[slot] = newcomer
    newcomer.count = 0
    return slot
