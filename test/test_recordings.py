"""Accuracy on recordings that may not be shipped. docs/accuracy.md says what they are."""

import runpy

import numpy as np
import pytest

from helpers import ROOT

script = runpy.run_path(str(ROOT / "benchmarks/recordings.py"))
pytestmark = pytest.mark.skipif(
    not script["FOLDER"].is_dir(), reason="the recordings are not shipped; set MLAT_RECORDINGS"
)


@pytest.mark.parametrize(
    ("name", "limit"),
    [("clear", 1.02), ("sporadic", 1.15), ("shadowed", 1.15), ("sparse", 1.15), ("clocks", 1.3)],
)
def test_surface_traffic_is_tracked_as_well_as_by_the_oracle(name, limit):
    found = script["score"](f"surface/{name}")
    assert found["ratio"] <= limit
    assert found["reported"] >= 0.995
    assert found["prompt"] >= 0.95
    assert found["worst_confirmed"] <= 50
    assert 0.9 <= found["in_ellipse"] <= 0.99
    assert not found["alarms"]


def test_real_flights_beat_the_cauchy_baseline():
    ratios = [script["score"](f"uwb/{name}")["ratio"] for name in ("clear", "spikes", "metal")]
    assert max(ratios) <= 1.25
    assert np.mean(ratios) <= 0.9


def test_real_mode_s_messages_are_located():
    share, median, p95, worst = script["score_wide_area"]()
    assert share >= 0.97
    assert median <= 52
    assert p95 <= 285
    assert worst <= 2000
