"""How far a track is believed, and what to do with a transmission: one state machine.

`decide` is pure. docs/filter.md draws it, and a test holds the drawing to the code.
Odds are natural logarithms throughout.
"""

from enum import IntEnum
from typing import NamedTuple

from mlat_ros.base.jit import step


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
    """The same, and note the fix as a rival for the address."""
    SPLIT = 5
    """Begin a second track at the fix: two aircraft share the address."""


class Fix(IntEnum):
    """Where the transmission alone points."""

    UNSOUGHT = 0
    NOWHERE = 1
    NEAR = 2
    ELSEWHERE = 3


class Rival(IntEnum):
    """What a fix elsewhere means, given the earlier ones."""

    UNPROVEN = 0
    REPLACES = 1
    COEXISTS = 2


class Standing(NamedTuple):
    trust: Trust
    score: float
    """The odds that the track is at the right place, as a running mean over transmissions."""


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
    fix: Fix
    fix_odds: float
    """The odds that the fix is right, and no chance meeting of late arrivals."""
    lead: float
    """The log-likelihood by which the fix explains the arrivals better than the track does."""
    rival: Rival


class Decision(NamedTuple):
    action: Action
    standing: Standing


MOST_ODDS = 8.0
"""No transmission counts for more, for or against: the model of the paths is not that good."""

# The lead with which a fix unseats a track. A station that fits is worth about 4.5, and a free
# position can nearly always fit one or two more than a track that is right.
_SLIGHT_LEAD, _FAIR_LEAD, _CLEAR_LEAD = 3.0, 8.0, 12.0
_AFTER_A_MOVE = -0.5  # The most that a score is then: one more sound fix makes up for it.


@step
def trust_numbered(number: int) -> Trust:
    """Compiled code cannot call `Trust(number)`."""
    return (Trust.NEW, Trust.GUESSED, Trust.TRUSTED, Trust.LOST)[number]


@step
def _scored(standing: Standing, evidence: Evidence, odds: float) -> float:
    """A mean and not a sum, since delays last: the next transmission repeats the same accident."""
    return standing.score + evidence.share * (
        min(max(odds, -MOST_ODDS), MOST_ODDS) - standing.score
    )


@step
def _start(standing: Standing, evidence: Evidence) -> Decision:
    if evidence.fix == Fix.NOWHERE:
        return Decision(Action.SKIP, standing)
    score = min(max(evidence.fix_odds, -MOST_ODDS), MOST_ODDS)
    return Decision(Action.RESTART, Standing(Trust.TRUSTED if score >= 0 else Trust.GUESSED, score))


@step
def _defend(standing: Standing, evidence: Evidence) -> Decision:
    """A trusted track stays so for as long as its own paths support it."""
    action, odds = Action.UPDATE, evidence.support
    if evidence.fix == Fix.ELSEWHERE and evidence.lead >= _CLEAR_LEAD:
        if evidence.fix_odds >= 0:
            if evidence.rival == Rival.UNPROVEN:
                return Decision(Action.CHALLENGE, standing)
            action = Action.RESTART if evidence.rival == Rival.REPLACES else Action.SPLIT
            return Decision(action, standing)
        action, odds = Action.SKIP, -MOST_ODDS
    elif evidence.fix == Fix.NEAR and evidence.fix_odds >= 0:
        odds = max(odds, evidence.fix_odds)
    score = _scored(standing, evidence, odds)
    return Decision(action, Standing(Trust.TRUSTED if score >= 0 else Trust.LOST, score))


@step
def _unseats(evidence: Evidence, guessed: bool) -> bool:
    if guessed:
        return evidence.lead >= (_SLIGHT_LEAD if evidence.fix_odds >= 0 else _FAIR_LEAD)
    # With few direct paths, coasting beats a chance meeting of late ones.
    return evidence.lead >= _CLEAR_LEAD and evidence.fix_odds >= 0


@step
def _prove(standing: Standing, evidence: Evidence) -> Decision:
    """Any other track is trusted once fixes, which owe it nothing, have been sound for a while."""
    guessed = standing.trust == Trust.GUESSED or evidence.loose or evidence.refuted
    unproven = Trust.GUESSED if guessed else Trust.LOST
    if evidence.fix == Fix.NOWHERE:
        return Decision(Action.UPDATE, Standing(unproven, _scored(standing, evidence, -MOST_ODDS)))
    score = _scored(standing, evidence, evidence.fix_odds)
    sound = evidence.fix_odds >= 0 and score >= 0
    if evidence.fix == Fix.NEAR:
        return Decision(Action.UPDATE, Standing(Trust.TRUSTED if sound else unproven, score))
    if not _unseats(evidence, guessed):
        return Decision(Action.UPDATE, Standing(unproven, score))
    # The score was earned at another place, so the next transmission must bear this one out.
    return Decision(Action.RESTART, Standing(Trust.GUESSED, min(score, _AFTER_A_MOVE)))


@step
def decide(standing: Standing, evidence: Evidence) -> Decision:
    """Return what to do with a transmission, and the track's standing after that."""
    trusted = standing.trust == Trust.TRUSTED and not evidence.refuted
    if trusted and evidence.conclusive:
        score = _scored(standing, evidence, MOST_ODDS)
        return Decision(Action.UPDATE, Standing(Trust.TRUSTED, score))
    if evidence.fix == Fix.UNSOUGHT:
        return Decision(Action.SEARCH, standing)
    if standing.trust == Trust.NEW:
        return _start(standing, evidence)
    if trusted and not evidence.loose:
        return _defend(standing, evidence)
    return _prove(standing, evidence)
