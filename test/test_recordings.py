"""Accuracy on recordings that may not be shipped. docs/accuracy.md says what they are."""

import runpy

import numpy as np
import pytest

from helpers import AIRPORT, ROOT
from mlat_ros.receivers.aircraft import AircraftStates
from mlat_ros.receivers.stream import Stream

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
    share, median, p95, worst, in_ellipse, wrong = script["score_wide_area"]()
    assert share >= 0.97
    assert median <= 52
    assert p95 <= 285
    assert worst <= 2000
    assert in_ellipse >= 0.9
    assert wrong <= 4


@pytest.mark.parametrize("name", ["clear", "sporadic", "shadowed", "sparse", "clocks"])
def test_smoothing_takes_off_two_fifths_of_the_error(name):
    share = 0.7 if name == "shadowed" else 0.6  # There, one aircraft is metres off for 20 s.
    found = script["score_smoothed"](f"surface/{name}")
    assert found["smoothed"] <= share * script["score"](f"surface/{name}")["rmse"]
    assert found["smoothed in_ellipse"] >= 0.9


@pytest.mark.parametrize(("name", "limit"), [("apron", 1.2), ("echoing", 1.0), ("sloping", 1.0)])
def test_field_conditions_are_met(name, limit):
    found = script["score"](f"field/{name}")
    assert found["ratio"] <= limit
    assert 0.92 <= found["in_ellipse"] <= 0.99
    assert not found["wrong"] + found["alarms"]


def test_cables_are_learned():
    found = script["score"]("field/cabled")
    assert found["after 90 s"] <= 1.2 * 0.99
    assert found["in_ellipse"] >= 0.9
    assert not found["wrong"] + found["alarms"]


@pytest.mark.parametrize("altitudes", [True, False])
def test_flights_are_tracked(altitudes):
    found = script["score_flying"](altitudes)
    assert (found["wrong"], found["tracks each"]) == (0, 1)
    assert found["reported"] >= 0.99
    assert found["in_ellipse"] >= 0.9
    assert found["ground"] <= 0.9
    assert not altitudes or (found["air"] <= 1.3 * 5.6 and found["height"] <= 1.5 * 8.5)


@pytest.mark.parametrize("name", ["clear", "spikes", "metal"])
def test_a_real_flight_is_not_confirmed_at_a_wrong_place_after_a_gap(name):
    assert script["after_gaps"](f"uwb/{name}", [12, 25, 40, 51.85])[0] <= 1.5
    assert script["score"](f"uwb/{name}")["in_ellipse"] >= 0.9


@pytest.mark.parametrize(
    ("name", "figure", "limit", "covered", "flagged"),
    [
        ("airport", "rmse", 1.5, 0.99, 0),
        ("bangladesh", "median", 46, 0.9, 0),
        ("cheap", "median", 55, 0.9, 1),
    ],
)
def test_streams_of_receivers_are_tracked(name, figure, limit, covered, flagged):
    found = runpy.run_path(str(ROOT / "benchmarks/receivers.py"))["score"](name)
    assert found[figure] <= limit
    assert (found["covered"] >= covered, found["flagged"]) == (True, flagged)
    assert found["p95"] < 298


def test_real_messages_at_three_receivers_confirm_no_mirror_image(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    real = runpy.run_path(str(ROOT / "benchmarks/mirrors.py"))["real"]
    errors, confirmed = real("szczecin", "arrivals.csv.gz")
    assert errors[confirmed].max() < 5000
    assert confirmed.mean() >= 0.7


@pytest.mark.parametrize(("name", "count"), [("ulss7", 11), ("traffic_dump1090", 3)])
def test_real_captures_hold_no_invented_aircraft(name, count):
    data = (script["FOLDER"] / f"receivers/single/{name}.beast").read_bytes()
    frames = np.concatenate(Stream(0, "").read(data, last=True))
    kept = set(frames["address"][AircraftStates(AIRPORT).verify(frames)])
    assert (len(kept), kept) == (count, set(frames["address"][frames["sure"] > 0]))
