"""Tests never join a ROS graph that is not their own."""

import os

import pytest

import isolation


def test_a_domain_that_another_test_process_has_claimed_is_refused():
    with pytest.raises(RuntimeError, match="in use"):
        isolation.claim_domain([int(os.environ["ROS_DOMAIN_ID"])])


def test_a_domain_with_a_running_node_is_seen_to_be_in_use(graph):
    assert isolation.has_nodes(int(os.environ["ROS_DOMAIN_ID"]))


def test_the_users_own_domain_is_passed_over_even_if_it_is_idle(monkeypatch):
    monkeypatch.setattr(os, "environ", {"ROS_DOMAIN_ID": "101", "ROS_STATIC_PEERS": "robot"})
    monkeypatch.setattr(isolation, "claim_domain", next)
    for _ in ("pytest", "its worker"):
        isolation.isolate()
        assert (os.environ["ROS_DOMAIN_ID"], "ROS_STATIC_PEERS" in os.environ) == ("100", False)
