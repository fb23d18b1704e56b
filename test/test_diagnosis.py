"""A run that went wrong says so, and names the likely cause."""

import dataclasses
import re

import numpy as np
import pytest

from helpers import AIRPORT, flight_in_a_room, hear, ring, simulated, site_of, straight
from mlat_ros import write_site
from mlat_ros.diagnostics.diagnosis import TOO_FEW, UNKNOWN, likely_cause
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.tracks import write_truth
from mlat_ros.site.geodesy import Origin

HEARD = simulated(duration=15, nlos_share=0, blocked_share=0).transmissions


def moved(places, site=AIRPORT, **more):
    return dataclasses.replace(site, station_positions=places, **more)


def swapped():
    longitude, latitude, height = AIRPORT.origin.to_geodetic(AIRPORT.station_positions).T
    origin = Origin(AIRPORT.origin.longitude, AIRPORT.origin.latitude, AIRPORT.origin.height)
    return moved(origin.to_local(latitude, longitude, height), origin=origin)


@pytest.mark.parametrize(
    ("batch", "site", "words"),
    [
        (HEARD._replace(tdoa=-HEARD.tdoa), AIRPORT, "wrong sign"),
        (HEARD._replace(tdoa=HEARD.tdoa * 1e9), AIRPORT, "1,000,000,000 times too large"),
        (HEARD._replace(tdoa=HEARD.tdoa / 1e3), AIRPORT, "1,000 times too small"),
        (HEARD._replace(tdoa=HEARD.tdoa * AIRPORT.signal_speed), AIRPORT, "in metres"),
        (HEARD._replace(time_ns=HEARD.time_ns * 0), AIRPORT, "all zero"),
        (HEARD, moved(AIRPORT.station_positions / 0.3048), "coordinates are in feet"),
        (HEARD, moved(AIRPORT.station_positions + np.array([0, 0, 900])), "another datum"),
        (HEARD, swapped(), "latitude and longitude are swapped"),
        (
            simulated(duration=15, noise_scale=100).transmissions,
            AIRPORT,
            "noisier than timing_sigma_ns",
        ),
        (
            HEARD._replace(tdoa=np.random.default_rng(0).normal(0, 2e-5, len(HEARD.tdoa))),
            AIRPORT,
            UNKNOWN,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_usual_input_errors_are_named(batch, site, words):
    assert words in likely_cause(batch, site)


def test_one_of_few_stations_with_x_and_y_swapped_is_named():
    site = ring(5)
    places = site.station_positions.copy()
    places[1, :2] = places[1, 1::-1]
    assert "station S1" in likely_cause(
        hear(site, straight(np.arange(30) / 2)), moved(places, site)
    )


THREE = site_of(
    [(-15e3, 6e3, 20), (19e3, 7e3, 40), (-1e3, -8e3, 0)],
    timing_sigma_ns=50.0,
    origin=Origin(53.5, 14.6, 0),
)


def heard_by_three(east, north):
    truth = straight(np.arange(40) / 2, (east, north, 9e3), (200, 50, 0))
    return hear(THREE, truth)._replace(altitude=THREE.geodetic(truth["position"])[:, 2])


@pytest.mark.parametrize("place", [(-60e3, -40e3), (-60e3, 15e3), (-30e3, -40e3)])
def test_correct_input_that_fits_two_positions_is_blamed_on_no_mistake(place):
    assert likely_cause(heard_by_three(*place), THREE) == TOO_FEW


def test_three_stations_still_show_a_gross_mistake():
    batch = heard_by_three(-30e3, 15e3)
    assert "1,000 times too large" in likely_cause(batch._replace(tdoa=batch.tdoa * 1e3), THREE)


def test_of_two_corrections_that_fit_alike_neither_is_named():
    batch = heard_by_three(-30e3, -40e3)
    assert likely_cause(batch._replace(altitude=batch.altitude / 0.3048), THREE) == UNKNOWN


def test_two_units_that_fit_alike_are_both_named():
    site, truth, delays = flight_in_a_room(0.0, 300)
    batch = hear(site, truth, delays)
    cause = likely_cause(batch._replace(tdoa=batch.tdoa * site.signal_speed), site)
    assert "too large, or the differences are in metres" in cause


@pytest.mark.parametrize("seed", [0, 5])
def test_a_correction_that_confirms_by_rejecting_a_station_is_not_named(seed):
    site, errors = ring(4), np.random.default_rng(seed).normal(0, 300, (4, 3)) * (1, 1, 0)
    batch = hear(site, straight(np.arange(40) / 2))
    assert "survey" in likely_cause(batch, moved(site.station_positions + errors, site))


@pytest.fixture
def track_log(mlat, tmp_path, caplog):
    def track(site=AIRPORT, change=lambda text: text):
        write_arrivals(path := tmp_path / "a.csv", [HEARD], AIRPORT)
        path.write_text(change(path.read_text()))
        write_site(tmp_path / "s.yaml", site or AIRPORT)
        mlat(
            "track",
            path,
            *["--site", tmp_path / "s.yaml"] * bool(site),
            "--output",
            tmp_path / "t.csv",
        )
        return caplog.text

    return track


def test_a_sound_run_gives_its_totals_and_no_warning(track_log):
    text = track_log()
    assert "targets: 10; reports confirmed: 9" in text
    assert "stations heard: 8 of 8, faulty: 0" in text
    assert "WARNING" not in text


def test_the_example_airport_is_never_used_in_silence(track_log):
    assert "the example airport was used" in track_log(None)


def test_targets_that_hover_betray_the_stations_heights(track_log):
    text = track_log(moved((AIRPORT.station_positions + np.array([0, 0, 410])) / (1, 1, 0.3048)))
    assert "warning: " in text
    assert "another datum" in text


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            lambda text: re.sub(r"(?m)^(\d+)(\d{9}),", r"\1.\2,", text),
            "1,000,000,000 times too small",
        ),
        (lambda text: re.sub(r"(?m)^(\d+),", r"\g<1>123,", text), "1,000 times too large"),
    ],
    ids=["seconds", "picoseconds"],
)
def test_arrivals_in_another_unit_are_named(track_log, change, words):
    assert f"the times are {words}" in track_log(change=change)


@pytest.mark.parametrize(
    ("shift", "words"), [((10**12, 0), "unit and the zero"), ((0, 1), "name their targets")]
)
def test_tracks_that_never_meet_their_truth_fail_with_both_spans(mlat, tmp_path, shift, words):
    truth = straight([0, 1])
    write_truth(tmp_path / "tracks.csv", truth)
    truth["time_ns"] += shift[0]
    truth["address"] += shift[1]
    write_truth(tmp_path / "truth.csv", truth)
    text = mlat(
        "evaluate",
        tmp_path / "tracks.csv",
        "--truth",
        tmp_path / "truth.csv",
        "--output",
        tmp_path / "out",
        status=1,
    )
    assert (
        text.count("UTC"),
        "14:13:20.000 to 2026-09-21 14:13:21.000" in text,
        words in text,
    ) == (2, True, True)
    assert not list((tmp_path / "out").iterdir())
