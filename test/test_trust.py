"""The state machine by itself, and its drawing in the manual."""

import itertools
import re

import pytest

from helpers import ROOT
from mlat_ros.tracking.robust.trust import (
    MOST_ODDS,
    Action,
    Evidence,
    Fix,
    Rival,
    Standing,
    Trust,
    decide,
)

EITHER = (False, True)
EVIDENCE = [
    Evidence(*values)
    for values in itertools.product(
        (0.0, 0.2, 1.0), (-9, 2), EITHER, EITHER, EITHER, Fix, (-3, 3), (0, 5, 40), Rival
    )
]
STANDINGS = [Standing(Trust.NEW, 0.0), Standing(Trust.TRUSTED, 0.5), Standing(Trust.TRUSTED, 8.0)]
STANDINGS += [Standing(trust, s) for trust in (Trust.GUESSED, Trust.LOST) for s in (-8.0, -0.5)]
STEPS = [(s, e, decide(s, e)) for s in STANDINGS for e in EVIDENCE]


def test_the_manual_draws_exactly_the_transitions_that_the_code_makes():
    drawn = set()
    for start, end, label in re.findall(
        r"(\w+) --> (\w+): (.*)", (ROOT / "docs/filter.md").read_text()
    ):
        drawn |= {(start, action, end) for action in re.findall(r"[A-Z]{4,}", label)}
    made = {
        (standing.trust.name, decision.action.name, decision.standing.trust.name)
        for standing, _, decision in STEPS
        if decision.action != Action.SEARCH
    }
    assert drawn == made


def test_a_search_changes_nothing_and_is_asked_for_once():
    searches = [step for step in STEPS if step[2].action == Action.SEARCH]
    assert {evidence.fix for _, evidence, _ in searches} == {Fix.UNSOUGHT}
    assert all(standing == decision.standing for standing, _, decision in searches)


def test_trust_is_gained_only_by_a_sound_fix_and_held_only_on_good_odds():
    for before, evidence, (_, after) in STEPS:
        assert abs(after.score) <= MOST_ODDS
        if after.trust == Trust.TRUSTED:
            assert after.score >= 0
            if before.trust != Trust.TRUSTED:
                assert evidence.fix in (Fix.NEAR, Fix.ELSEWHERE)
                assert evidence.fix_odds >= 0


def test_a_track_that_was_ever_trusted_moves_only_to_a_sound_fix_with_a_clear_lead():
    moves = [e for s, e, d in STEPS if d.action == Action.RESTART and s.trust >= Trust.TRUSTED]
    assert {(evidence.fix, evidence.fix_odds, evidence.lead) for evidence in moves} == {
        (Fix.ELSEWHERE, 3, 40)
    }


@pytest.mark.parametrize(
    ("young", "fix_odds", "lead", "action"),
    [
        (True, -3, 5, Action.RESTART),
        (False, 3, 5, Action.RESTART),
        (False, -3, 5, Action.UPDATE),
        (False, -3, 40, Action.RESTART),
        (True, 3, 0, Action.UPDATE),
    ],
)
def test_a_guess_gives_way_easily_only_while_young_or_to_a_sound_fix(young, fix_odds, lead, action):
    evidence = Evidence(0.2, 0, False, False, young, Fix.ELSEWHERE, fix_odds, lead, Rival.UNPROVEN)
    assert decide(Standing(Trust.GUESSED, -2.0), evidence).action == action
