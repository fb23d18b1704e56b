"""Which track a transmission belongs to, under `m_ekf`.

A track that explains the transmission takes it. If none does, a fix from that transmission alone
starts a hidden rival. A rival that is heard again while the old track is not takes its place: the
old one had a wrong lock. If both go on being heard, two aircraft share the address.
"""

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.estimation import motion
from mlat_ros.estimation.first_fix import FirstFix, misfit, refine, refine_fix
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.robust import Fit, Prior
from mlat_ros.estimation.vectors import (
    added,
    distance,
    inverse,
    minus,
    quadratic,
    symmetric,
    vector,
)
from mlat_ros.tracking.assembly import assemble
from mlat_ros.tracking.book import SPARE, Book, Signal, Taken
from mlat_ros.tracking.robust_update import (
    free_fix,
    lapse,
    learn_from_fix,
    recall,
    restart,
    update,
    weigh,
)
from mlat_ros.tracking.support import recently_supported
from mlat_ros.tracking.table import close_track, is_full, next_track, open_track

GRACE_NS = 1_500_000_000
"""How long a track may go unverified before it must prove itself anew."""
RIVAL_HITS = 3
MAX_PER_ADDRESS = 4

_GATE, _STRAINED = 25.0, 1.3
# By how much of a log-likelihood a fix explains the arrivals better than a track does. Each station
# that fits is worth about 4.5, and a free position can nearly always fit one or two more.
_SLIGHT_LEAD, _FAIR_LEAD, _CLEAR_LEAD, _VAST_LEAD = 3.0, 7.0, 14.0, 28.0


@step
def in_standing(track: Record, time_ns: int) -> bool:
    return track.verified != 0 or (track.hits > 0 and time_ns - track.unsure_ns < GRACE_NS)


@step
def _agrees(track: Record, fit: Fit) -> bool:
    information = inverse(added(symmetric(track.position_covariance), fit.covariance, 1.0))
    return quadratic(information, minus(fit.position, vector(track.position))) < _GATE


@step
def _begin(
    book: Book, slot: int, heard: Heard, signal: Signal, fix: FirstFix, sound: bool
) -> Taken:
    if fix.found:
        restart(book, slot, heard, signal.time_ns, fix, sound)
        learn_from_fix(book, slot, heard, fix.fit)
    return Taken(slot, fix.found)


@step
def _place_for_fix(book: Book, first: int, signal: Signal) -> int:
    """Return the track to restart at a sound fix that no track agrees with, or `SPARE`."""
    slot, rival, count = first, SPARE, 0
    while slot != SPARE:
        track = book.tracks[slot]
        if not in_standing(track, signal.time_ns):
            return slot
        rival = slot if track.hidden else rival
        slot, count = next_track(book.tracks, slot), count + 1
    if count < MAX_PER_ADDRESS and not is_full(book):
        rival = open_track(book, signal)
        book.tracks[rival].hidden = 1
    return rival


@step
def _take_few(book: Book, slot: int, heard: Heard, signal: Signal) -> Taken:
    """Update with too few stations for a fix. Those of several transmissions can verify."""
    track, needed = book.tracks[slot], stations_needed(book.model, signal.altitude)
    if track.started:
        fit = weigh(book, slot, heard, signal)[0]
        recent = recently_supported(book.links[slot], signal.time_ns, needed)
        verified = recent and in_standing(track, signal.time_ns)
        update(book, slot, heard, heard[:0], signal.time_ns, fit, verified)
    if not track.verified:
        joined = book.joined[: assemble(book, slot, heard, signal.time_ns, needed)]
        if len(joined):
            fix, sound = free_fix(book, track, joined, signal.altitude)
            if sound and track.started and _agrees(track, fix.fit):
                track.verified, track.hits, track.doubt = 1, track.hits + 1, 0.0
            elif fix.found and (sound or not track.hits) and not in_standing(track, signal.time_ns):
                restart(book, slot, joined, signal.time_ns, fix, sound)
    return Taken(slot, track.started != 0)


@step
def _agreeing(tracks: Rows, first: int, fit: Fit) -> int:
    """Return the address's oldest track that a fix agrees with, or `SPARE`."""
    slot = first
    while slot != SPARE and not (tracks[slot].started and _agrees(tracks[slot], fit)):
        slot = next_track(tracks, slot)
    return slot


@step
def _lead_needed(track: Record, time_ns: int, sound: bool) -> float:
    """Return the lead with which a fix unseats a track."""
    strained = track.strain > _STRAINED
    if in_standing(track, time_ns):
        return _CLEAR_LEAD
    if track.hits:
        # With few direct paths, coasting beats a chance meeting of late ones.
        return _FAIR_LEAD if sound or strained else _VAST_LEAD
    return (
        _SLIGHT_LEAD if sound or strained or time_ns - track.unsure_ns < GRACE_NS else _CLEAR_LEAD
    )


@step
def _take_doubtful(
    book: Book, first: int, best: int, heard: Heard, aside: Heard, signal: Signal
) -> Taken:
    """No track is clearly right, so ask where the transmission alone points."""
    model, track, time_ns = book.model, book.tracks[best], signal.time_ns
    fix, sound = free_fix(book, track, heard, signal.altitude)
    if not track.started:
        return _begin(book, best, heard, signal, fix, sound)
    slot, verified = _agreeing(book.tracks, first, fix.fit) if sound else SPARE, True
    if slot == SPARE or book.tracks[slot].hidden:
        fit, backing = weigh(book, best, heard, signal)
        standing = in_standing(track, time_ns)
        lead = misfit(heard, model, fit) - misfit(heard, model, fix.fit) if fix.found else 0.0
        if lead < _lead_needed(track, time_ns, sound):
            proven = track.confirmed != 0 or track.credit >= 0
            verified = standing and proven and backing.sufficient
            early_again = backing.early and track.strain > min(backing.early, 2) + 0.4
            near = distance(fix.fit.position, fit.position) < model.delay_scale
            if not (lead >= _FAIR_LEAD and early_again and near):
                update(book, best, heard, aside, time_ns, fit, verified)
                return Taken(best, True)
            # A late station has drawn the track a little way off, and the others say so.
            motion.widen(track, minus(fix.fit.position, vector(track.position)))
            slot = best
        else:
            lapse(track, time_ns)
            if standing and not sound:
                return Taken(best, False)
    if slot == SPARE:
        slot = _place_for_fix(book, first, signal) if sound else best
        if slot == SPARE:
            return Taken(best, False)
        refine_fix(heard, model, signal.altitude, fix.fit)  # Brings back its weights.
        return _begin(book, slot, heard, signal, fix, sound)
    track = book.tracks[slot]
    information = inverse(symmetric(track.position_covariance))
    prior = Prior(vector(track.position), information, signal.altitude)
    recall(book.links[slot], heard, model, time_ns)
    fit = refine(heard, model, prior, fix.fit.position, fix.fit.emission)
    update(book, slot, heard, aside, time_ns, fit, verified)
    return Taken(slot, True)


@step
def take(book: Book, first: int, heard: Heard, aside: Heard, signal: Signal) -> Taken:
    """Give a transmission to one of its address's tracks, of which `first` is the oldest."""
    if (
        len(heard) < stations_needed(book.model, signal.altitude)
        and next_track(book.tracks, first) == SPARE
    ):
        return _take_few(book, first, heard, signal)
    best, most, slot = first, -1, first
    while slot != SPARE:
        track = book.tracks[slot]
        if track.started:
            fit, backing = weigh(book, slot, heard, signal)
            if not track.hidden:
                # One early arrival is a garbled time. Several within seconds may be a sign.
                track.strain = 0.8 * track.strain + min(backing.early, 2)
                suspicious = backing.early and track.strain > _STRAINED
                trusted = track.confirmed and in_standing(track, signal.time_ns)
                if trusted and backing.convincing and not suspicious:
                    track.credit = max(track.credit, 0.0)
                    update(book, slot, heard, aside, signal.time_ns, fit, True)
                    return Taken(slot, True)
                if backing.accepted > most:
                    best, most = slot, backing.accepted
        slot = next_track(book.tracks, slot)
    if len(heard) < stations_needed(book.model, signal.altitude):
        return _take_few(book, best, heard, signal)
    return _take_doubtful(book, first, best, heard, aside, signal)


@step
def settle_rival(book: Book, first: int, slot: int) -> tuple[int, float]:
    """Promote a rival that has earned it. Return the track to report, and the doubt about it."""
    rival, shown, unheard, other = book.tracks[slot], SPARE, SPARE, first
    if rival.hits < RIVAL_HITS:
        rival.challenge_ns = rival.heard_ns
    while other != SPARE:
        if not book.tracks[other].hidden:
            shown = other
            unheard = other if book.tracks[other].verified_ns < rival.challenge_ns else unheard
        other = next_track(book.tracks, other)
    if unheard == SPARE:
        rival.hidden = shown != SPARE and rival.hits < RIVAL_HITS
    else:
        shown, old = unheard, book.tracks[unheard]
        overdue = (rival.heard_ns - old.verified_ns) * 1e-9 > 2.2 * old.interval
        if rival.hits >= RIVAL_HITS and overdue:
            rival.hidden, rival.track_id, rival.reported = 0, old.track_id, old.reported
            close_track(book, unheard)
    if not rival.hidden:
        return slot, 0.0
    return shown, distance(vector(rival.position), vector(book.tracks[shown].position)) ** 2
