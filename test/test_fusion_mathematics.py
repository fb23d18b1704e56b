"""The body filter, the assignment and the registration, against plain statements of each."""

from itertools import permutations

import numpy as np
import pytest

from mlat_ros.calibration.registration import Registration, Residual
from mlat_ros.estimation import assignment
from mlat_ros.estimation.body import _OFFSET_WANDER, Body
from mlat_ros.site.model import Sensor

seeded = pytest.mark.parametrize("seed", range(8))


def matrices(body):
    rows = (body.pp, body.pv, body.pd), (body.pv, body.vv, body.vd), (body.pd, body.vd, body.dd)
    return np.array([body.position, body.velocity, body.offset]), np.array(rows)


@seeded
@pytest.mark.parametrize(("t", "of_middle"), [(0.7, True), (0.7, False), (-0.4, True)])
def test_the_body_filter_is_the_kalman_filter(seed, t, of_middle):
    random = np.random.default_rng(seed)
    (p, v, d, z), root = random.normal(0, 9, (4, 2)) @ (1, 1j), random.normal(0, 2, (3, 3))
    c = root @ root.T
    body = Body(0, p, v, c[0, 0], c[1, 1], c[0, 1], c[0, 2], c[1, 2], c[2, 2], d)
    x, ahead, back, q = np.array([p, v, d]), max(t, 0), min(t, 0), body.acceleration_noise
    move, noise = np.array([[1, ahead, 0], [0, 1, 0], [0, 0, 1]]), np.zeros((3, 3))
    noise[:2, :2] = q * np.array([[ahead**3 / 3, ahead**2 / 2], [ahead**2 / 2, ahead]])
    noise[2, 2] = _OFFSET_WANDER * ahead
    x, c, h = move @ x, move @ c @ move.T + noise, np.array([1, back, of_middle])
    spread = h @ c @ h - q * back**3 / 3 - _OFFSET_WANDER * back
    assert body.expected(round(t * 1e9), of_middle) == pytest.approx((h @ x, spread))
    gain = c @ h / (spread + 4)
    assert body.update(round(t * 1e9), z, 4.0, of_middle) == pytest.approx(gain[2])
    assert matrices(body)[0] == pytest.approx(x + gain * (z - h @ x))
    assert matrices(body)[1] == pytest.approx(c - np.outer(gain, h @ c))


@seeded
@pytest.mark.parametrize("few", [0, 1000])
def test_the_assignment_costs_least(monkeypatch, seed, few):
    monkeypatch.setattr(assignment, "_FEW_PAIRS", few)
    random = np.random.default_rng(seed)
    costs, gated = random.uniform(-9, 3, (5, 5)), random.random((5, 5)) < 0.6
    chosen = assignment.assign([(costs[n, m], 10 + n, 20 + m) for n, m in np.argwhere(gated)])
    worth = np.minimum(costs * gated, 0)
    least = min(worth[range(5), order].sum() for order in permutations(range(5)))
    assert len(set(chosen.values())) == len(chosen)
    assert sum(costs[n - 10, m - 20] for n, m in chosen.items()) == pytest.approx(least)


@seeded
@pytest.mark.parametrize("count", [4, 60])
def test_candidates_are_the_nearest_points_in_each_circle(seed, count):
    random = np.random.default_rng(seed)
    points, centres = random.uniform(0, 99, (count, 2)), random.uniform(0, 99, (9, 2))
    radii, gaps = random.uniform(5, 40, 9), np.linalg.norm(centres[:, None] - points, axis=2)
    expected = {
        (point, centre)
        for centre in range(9)
        for point in np.argsort(gaps[centre])[: assignment.MOST_CANDIDATES]
        if gaps[centre, point] <= radii[centre]
    }
    assert set(assignment.candidates(points, centres, radii)) == expected


@seeded
def test_registration_finds_a_bias_within_its_own_uncertainty(seed):
    random, place = np.random.default_rng(seed), 500 + 200j
    found = Registration([Sensor("other"), Sensor("radar", np.array([500, 200, 30]), sigma=5)])
    for second in range(200):
        point, velocity, noise = random.normal(0, (1000, 10, 2), (2, 3)).T @ (1, 1j)
        error = 4 - 3j - 0.2 * velocity + 0.002j * (point - place) + noise
        error -= found.error(1, point, velocity, only_proven=False)
        found.update(second * 10**9, 5.0, [Residual(found.jacobian(1, point, velocity), error, 4)])
    assert np.abs(np.subtract(found.biases[1], (4, -3, -0.2, 0.002)) / (1, 1, 0.06, 6e-4)).max() < 1
    assert not any(found.biases[0])
