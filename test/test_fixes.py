"""The methods that the paper compares, and its benchmark."""

import csv

import numpy as np
import pytest

from helpers import errors, hear, ring, rmse, room, site_of, straight, track
from mlat_ros.paper import experiments, figures
from mlat_ros.site.coverage import coverage_at
from mlat_ros.tracking.settings import FILTERS

single = pytest.mark.parametrize("name", ["chan", "taylor"])


@single
@pytest.mark.parametrize("site", [ring(), ring(4), room()], ids=["8 stations", "4 stations", "3-D"])
def test_without_noise_the_fix_is_the_truth(name, site):
    truth = straight(range(60))
    places = np.random.default_rng(2).uniform(-0.25, 0.25, (60, 2)) * site.extent
    truth["position"] = site.at_nominal_height(np.vstack([(0, 0), places[1:]]))
    found = track(site, hear(site, truth, noise=0), filter=name)["position"]
    assert found == pytest.approx(truth["position"], abs=1e-4)


@single
@pytest.mark.parametrize("place", [(0, 0), (900, -400), (-1500, 300), (2500, 1500)])
def test_with_small_noise_the_fix_meets_the_cramer_rao_bound(name, place):
    site, truth = ring(), straight(np.arange(2000) / 2, (*place, 4), (0, 0, 0))
    bound = coverage_at(site, np.array([place], float)).rmse[0]
    assert rmse(errors(site, hear(site, truth), truth, filter=name)) == pytest.approx(
        bound, rel=0.1
    )


@single
@pytest.mark.parametrize(
    "places",
    [[(x, 0, 10) for x in range(0, 2500, 500)], [(0, 0, 10)] * 3 + [(900, 0, 10)] * 2],
    ids=["in a line", "at two places"],
)
def test_degenerate_geometry_gives_no_fix(name, places):
    site = site_of(places, antenna_height=4.0)
    assert not len(track(site, hear(site, straight(range(20), (700, 400, 4))), filter=name))


@pytest.mark.parametrize("name", FILTERS)
def test_every_filter_follows_a_clean_target(name):
    site, truth = ring(), straight(np.arange(120) / 2)
    reports = track(site, hear(site, truth), filter=name)
    assert np.abs(reports["position"] - truth["position"])[10:].max() < 6
    if name not in ("chan", "taylor"):
        assert reports["velocity"][20:].mean(axis=0) == pytest.approx([8, 3, 0], abs=0.2)


def test_the_adaptive_filter_learns_a_noisy_station():
    site, truth = ring(), straight(np.arange(300) / 2)
    delays = np.zeros((300, 8))
    delays[:, 2] = np.random.default_rng(5).normal(0, 40, 300)
    adaptive, plain = (
        errors(site, hear(site, truth, delays), truth, filter=f) for f in ("adaptive_ekf", "ekf")
    )
    assert rmse(adaptive) < rmse(plain) / 2


def test_conditions_share_their_draws():
    calm, delayed = (experiments.measure(experiments.Condition(10, n), 2, ["chan"]) for n in (0, 1))
    assert np.array_equal(calm.truth, delayed.truth)
    assert np.abs(calm.errors["chan"] - delayed.errors["chan"]).max() < 1.5
    assert experiments.rmse(calm.errors["chan"]).mean() == pytest.approx(calm.bound, rel=0.1)


def test_the_benchmark_writes_every_figure(mlat, tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "NOISE_SWEEP", figures.NOISE_SWEEP[:1])
    monkeypatch.setattr(figures, "NLOS_SWEEP", [figures.STATED, figures.NLOS_SWEEP[-2]])
    mlat("benchmark", "paper", "--runs", 2, "--output", tmp_path)
    assert sorted(path.name for path in tmp_path.iterdir()) == sorted(figures.FILES)
    assert (tmp_path / "report.html").read_text().count("data:image/png") == 4
    rows = list(csv.DictReader((tmp_path / "fig9.csv").read_text().splitlines()))
    quarter = {row["method"]: float(row["rmse"]) for row in rows if row["nlos_share"] == "0.25"}
    assert set(quarter) == set(FILTERS)
    assert quarter["m_ekf"] < quarter["ekf"] / 3
    assert all(float(row["low"]) <= float(row["rmse"]) <= float(row["high"]) for row in rows)
