"""The state machine by itself, and its drawing in the manual."""

import itertools
import re

import pytest

from helpers import ROOT
from mlat_ros.tracking.robust.trust import (
    MOST_ODDS,
    Action,
    Challenge,
    Evidence,
    FixLocation,
    Status,
    Trust,
    decide,
)

EITHER = (False, True)
EVIDENCE = [
    Evidence(*values)
    for values in itertools.product(
        (0.0, 0.2, 1.0),
        (-9, 2),
        EITHER,
        EITHER,
        EITHER,
        FixLocation,
        (-3, 3),
        (0, 5, 9, 40),
        Challenge,
    )
]
STATUSES = [Status(Trust.NEW, 0.0), Status(Trust.TRUSTED, 0.5), Status(Trust.TRUSTED, 8.0)]
STATUSES += [Status(trust, s) for trust in (Trust.GUESSED, Trust.LOST) for s in (-8.0, -0.5)]
STEPS = [(s, e, decide(s, e)) for s in STATUSES for e in EVIDENCE]


def test_the_manual_draws_exactly_the_transitions_that_the_code_makes():
    drawn = set()
    for start, end, label in re.findall(
        r"(\w+) --> (\w+): (.*)", (ROOT / "docs/filter.md").read_text()
    ):
        drawn |= {(start, action, end) for action in re.findall(r"[A-Z]{4,}", label)}
    made = {
        (status.trust.name, decision.action.name, decision.status.trust.name)
        for status, _, decision in STEPS
        if decision.action != Action.SEARCH
    }
    assert drawn == made


def test_a_search_changes_nothing_and_is_asked_for_once():
    searches = [step for step in STEPS if step[2].action == Action.SEARCH]
    assert {evidence.fix for _, evidence, _ in searches} == {FixLocation.UNSOUGHT}
    assert all(status == decision.status for status, _, decision in searches)


def test_trust_is_gained_only_by_a_sound_fix_and_held_only_on_good_odds():
    for before, evidence, (_, after) in STEPS:
        assert abs(after.score) <= MOST_ODDS
        if after.trust == Trust.TRUSTED:
            assert after.score >= 0
            if before.trust != Trust.TRUSTED:
                assert evidence.fix in (FixLocation.NEAR, FixLocation.ELSEWHERE)
                assert evidence.fix_odds >= 0


def test_a_track_with_nothing_against_it_moves_only_to_a_sound_fix_with_a_clear_likelihood_ratio():
    held = [(e, d) for s, e, d in STEPS if s.trust >= Trust.TRUSTED and not (e.loose or e.refuted)]
    moves = {
        (e.fix, e.fix_odds, e.llr) for e, decision in held if decision.action == Action.RESTART
    }
    assert moves == {(FixLocation.ELSEWHERE, 3, 40)}


@pytest.mark.parametrize(
    ("trust", "loose", "refuted"),
    [(Trust.GUESSED, False, False), (Trust.LOST, True, False), (Trust.LOST, False, True)],
)
@pytest.mark.parametrize(
    ("fix_odds", "llr", "moves"), [(3, 0, False), (3, 5, True), (-3, 5, False), (-3, 9, True)]
)
def test_a_guess_gives_way_more_easily_and_is_still_a_guess(
    trust, loose, refuted, fix_odds, llr, moves
):
    evidence = Evidence(
        1.0, 0, False, loose, refuted, FixLocation.ELSEWHERE, fix_odds, llr, Challenge.UNPROVEN
    )
    action, status = decide(Status(trust, -2.0), evidence)
    assert (action == Action.RESTART, status.trust) == (moves, Trust.GUESSED)
