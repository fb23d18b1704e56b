"""How far a track is believed, and what to do with a transmission: one state machine.

`decide` is pure. docs/filter.md draws it, and a test holds the drawing to the code.
Odds are natural logarithms throughout.
"""

from enum import IntEnum
from typing import NamedTuple

from mlat_ros.base.records import Record, integer, real, reals
from mlat_ros.jit import step


class Trust(IntEnum):
    NEW = 0
    """It has no position."""
    GUESSED = 1
    """It has a position that the stations have not borne out."""
    TRUSTED = 2
    LOST = 3
    """It was trusted, and goes on with too little support, but nothing against it."""


class Action(IntEnum):
    SEARCH = 0
    """Find where the transmission alone points, and ask again."""
    UPDATE = 1
    """Correct the track with the solution near its prediction."""
    RESTART = 2
    """Begin anew at the fix."""
    SKIP = 3
    """Leave the track as predicted."""
    CHALLENGE = 4
    """The same, and note the fix as a challenger for the address."""
    SPLIT = 5
    """Begin a second track at the fix: two aircraft share the address."""


class FixLocation(IntEnum):
    """Where the transmission alone points."""

    UNSOUGHT = 0
    NOWHERE = 1
    NEAR = 2
    ELSEWHERE = 3


class Challenge(IntEnum):
    """What a fix elsewhere means, given the earlier ones."""

    UNPROVEN = 0
    REPLACES = 1
    COEXISTS = 2


class Status(NamedTuple):
    trust: Trust
    score: float
    """The odds that the track is at the right place, as a running mean over transmissions."""


class Quality(Record):
    """What is kept of a track's status from one transmission to the next."""

    trust = integer()  # With the next, a `Status`.
    score = real()
    epoch = integer()  # Of the calibration that it began under.
    judged_ns = integer()  # When the score last took in evidence.
    trusted_ns = integer()  # The last update while trusted,
    interval = real()  # and the seconds from the one before.
    guess_variance = real()  # How far off a guessed position may be.
    systematic = reals(3, 3)  # The position's error that does not average out.
    repeats = real()  # How many successive transmissions share one error.


class Evidence(NamedTuple):
    share: float
    """How much of the running mean this transmission makes up."""
    support: float
    """The odds that a right track is still right, from the paths that were clear and still fit."""
    conclusive: bool
    """So many arrivals fit the track that no search could find a better place."""
    loose: bool
    """The prediction is so wide that late arrivals would fit it too."""
    refuted: bool
    """A station has been too early for the track twice in a row, which no delay explains."""
    fix: FixLocation
    fix_odds: float
    """The odds that the fix is right, and no chance meeting of late arrivals."""
    llr: float
    """The log-likelihood ratio of the arrivals: at the fix, against at the track."""
    challenger: Challenge


class Decision(NamedTuple):
    action: Action
    status: Status


MOST_ODDS = 8.0
"""No transmission counts for more, for or against: the model of the paths is not that good."""

# The log-likelihood ratio at which a fix unseats a track. A station that fits is worth about 4.5,
# and a free position can nearly always fit one or two more than a track that is right.
_SLIGHT_LLR, _FAIR_LLR, _CLEAR_LLR = 3.0, 8.0, 12.0
_AFTER_A_MOVE = -0.5  # The most that a score is then: one more sound fix makes up for it.


@step
def trust_numbered(number: int) -> Trust:
    """Compiled code cannot call `Trust(number)`."""
    return (Trust.NEW, Trust.GUESSED, Trust.TRUSTED, Trust.LOST)[number]


@step
def _scored(status: Status, evidence: Evidence, odds: float) -> float:
    """A mean and not a sum, since delays last: the next transmission repeats the same accident."""
    return status.score + evidence.share * (min(max(odds, -MOST_ODDS), MOST_ODDS) - status.score)


@step
def _start(status: Status, evidence: Evidence) -> Decision:
    if evidence.fix == FixLocation.NOWHERE:
        return Decision(Action.SKIP, status)
    score = min(max(evidence.fix_odds, -MOST_ODDS), MOST_ODDS)
    return Decision(Action.RESTART, Status(Trust.TRUSTED if score >= 0 else Trust.GUESSED, score))


@step
def _defend(status: Status, evidence: Evidence) -> Decision:
    """A trusted track stays so for as long as its own paths support it."""
    action, odds = Action.UPDATE, evidence.support
    if evidence.fix == FixLocation.ELSEWHERE and evidence.llr >= _CLEAR_LLR:
        if evidence.fix_odds >= 0:
            if evidence.challenger == Challenge.UNPROVEN:
                return Decision(Action.CHALLENGE, status)
            action = Action.RESTART if evidence.challenger == Challenge.REPLACES else Action.SPLIT
            return Decision(action, status)
        action, odds = Action.SKIP, -MOST_ODDS
    elif evidence.fix == FixLocation.NEAR and evidence.fix_odds >= 0:
        odds = max(odds, evidence.fix_odds)
    score = _scored(status, evidence, odds)
    return Decision(action, Status(Trust.TRUSTED if score >= 0 else Trust.LOST, score))


@step
def _unseats(evidence: Evidence, guessed: bool) -> bool:
    if guessed:
        return evidence.llr >= (_SLIGHT_LLR if evidence.fix_odds >= 0 else _FAIR_LLR)
    # With few direct paths, coasting beats a chance meeting of late ones.
    return evidence.llr >= _CLEAR_LLR and evidence.fix_odds >= 0


@step
def _prove(status: Status, evidence: Evidence) -> Decision:
    """Any other track is trusted once fixes, which owe it nothing, have been sound for a while."""
    guessed = status.trust == Trust.GUESSED or evidence.loose or evidence.refuted
    unproven = Trust.GUESSED if guessed else Trust.LOST
    if evidence.fix == FixLocation.NOWHERE:
        return Decision(Action.UPDATE, Status(unproven, _scored(status, evidence, -MOST_ODDS)))
    score = _scored(status, evidence, evidence.fix_odds)
    sound = evidence.fix_odds >= 0 and score >= 0
    if evidence.fix == FixLocation.NEAR:
        return Decision(Action.UPDATE, Status(Trust.TRUSTED if sound else unproven, score))
    if not _unseats(evidence, guessed):
        return Decision(Action.UPDATE, Status(unproven, score))
    # The score was earned at another place, so the next transmission must bear this one out.
    return Decision(Action.RESTART, Status(Trust.GUESSED, min(score, _AFTER_A_MOVE)))


@step
def decide(status: Status, evidence: Evidence) -> Decision:
    """Return what to do with a transmission, and the track's standing after that."""
    trusted = status.trust == Trust.TRUSTED and not evidence.refuted
    if trusted and evidence.conclusive:
        score = _scored(status, evidence, MOST_ODDS)
        return Decision(Action.UPDATE, Status(Trust.TRUSTED, score))
    if evidence.fix == FixLocation.UNSOUGHT:
        return Decision(Action.SEARCH, status)
    if status.trust == Trust.NEW:
        return _start(status, evidence)
    if trusted and not evidence.loose:
        return _defend(status, evidence)
    return _prove(status, evidence)
