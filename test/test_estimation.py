"""Each compiled step against a plain statement of the same mathematics."""

import numpy as np
import pytest
from filterpy.kalman import ExtendedKalmanFilter
from scipy.linalg import block_diag, expm
from scipy.stats import multivariate_normal

from helpers import AIRPORT, hear, ring, room, simulated, straight, track
from mlat_ros import TrackerSettings
from mlat_ros.base.records import blank, blanks
from mlat_ros.estimation import (
    bias_states,
    dense,
    ekf,
    flight,
    imm,
    m_ekf_paper,
    nlos,
    robust,
    vectors,
)
from mlat_ros.estimation.closed_form import minimal_fixes
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Arrival, Likelihood
from mlat_ros.tracking.model import new_model

seeds = pytest.mark.parametrize("seed", range(5))


def positive_definite(random, size):
    half = random.normal(size=(size, size))
    return half @ half.T + 0.1 * np.eye(size)


def received(site, position, random, noise=1.0):
    """Return a model, and one transmission as a filter sees it."""
    model = new_model(site, TrackerSettings(antenna_height_sigma=0))
    arrivals = blanks(Arrival, len(site.station_ids))
    ranges = np.linalg.norm(site.station_positions - position, axis=1)
    arrivals["receiver"], arrivals["variance"], arrivals["weight"] = (
        site.station_positions,
        site.range_sigma**2,
        1,
    )
    arrivals["toa"] = ranges + 77 + noise * site.range_sigma * random.normal(size=len(arrivals))
    return model, arrivals


def difference_model(site, position, stations):
    rays = position - site.station_positions[stations]
    ranges = np.linalg.norm(rays, axis=1)
    units = rays / ranges[:, None]
    noise = site.range_sigma**2 * (np.eye(len(stations) - 1) + 1)
    return ranges[1:] - ranges[0], (units[1:] - units[0])[:, :2], noise


@seeds
def test_small_algebra_equals_numpy(seed):
    random = np.random.default_rng(seed)
    matrix, a, large = (
        positive_definite(random, 3),
        random.normal(size=3),
        positive_definite(random, 6),
    )
    packed = vectors.symmetric(matrix)
    assert vectors.inverse(packed) == pytest.approx(vectors.symmetric(np.linalg.inv(matrix)))
    assert vectors.determinant(packed) == pytest.approx(np.linalg.det(matrix))
    assert vectors.quadratic(packed, a) == pytest.approx(a @ matrix @ a)
    assert vectors.horizontal_variances(packed) == pytest.approx(np.linalg.eigvalsh(matrix[:2, :2]))
    assert dense.inverted(large) == pytest.approx(np.linalg.inv(large))
    assert np.isnan(dense.inverted(np.ones((3, 3)))).any()


def test_ekf_agrees_with_filterpy():
    site, sigma = ring(), 1.3
    batch = hear(site, straight(np.cumsum(np.random.default_rng(1).uniform(0.3, 0.7, 80))))
    reports = track(site, batch, filter="ekf", acceleration_sigma=sigma, antenna_height_sigma=0)
    peer = ExtendedKalmanFilter(4, 7)
    peer.x = np.append(reports["position"][0, :2], [0, 0])
    peer.P = block_diag(
        reports["position_covariance"][0, :2, :2], reports["velocity_covariance"][0, :2, :2]
    )
    for number, report in enumerate(reports[1:], 1):
        t = (batch.time_ns[number] - batch.time_ns[number - 1]) * 1e-9
        peer.F = np.kron([[1, t], [0, 1]], np.eye(2))
        peer.Q = sigma**2 * np.kron([[t**4 / 4, t**3 / 2], [t**3 / 2, t**2]], np.eye(2))
        peer.predict()
        predicted, slopes, noise = difference_model(site, np.append(peer.x[:2], 4), np.arange(8))
        measured = batch.between(number, number + 1).tdoa[1:] * site.signal_speed
        peer.update(
            measured,
            lambda _, h=slopes: np.pad(h, ((0, 0), (0, 2))),
            lambda _, z=predicted: z,
            noise,
        )
        assert np.append(report["position"][:2], report["velocity"][:2]) == pytest.approx(
            peer.x, abs=1e-6
        )
        assert report["position_covariance"][:2, :2] == pytest.approx(peer.P[:2, :2], abs=1e-8)


@seeds
def test_both_regressions_with_unit_weights_equal_the_ekf(seed):
    random, site = np.random.default_rng(seed), ring()
    position = np.append(random.uniform(-900, 900, 2), 4)
    model, arrivals = received(site, position + np.append(random.normal(size=2), 0), random)
    state, prior = blank(ekf.Kalman), positive_definite(random, 4)
    ekf.start(state, model, tuple(position), (1, 0, 0, 1, 0, 1))
    state.covariance[:4, :4] = prior
    predicted, slopes, noise = difference_model(site, position, np.arange(8))
    matrix = np.pad(slopes, ((0, 0), (0, 2)))
    gain = prior @ matrix.T @ np.linalg.inv(matrix @ prior @ matrix.T + noise)
    shift = gain @ (arrivals["toa"][1:] - arrivals["toa"][0] - predicted)
    covariance = prior - gain @ matrix @ prior

    correction, spread = dense.least_squares(
        *m_ekf_paper.regression(state, arrivals, model, np.nan)
    )
    assert correction[:, 0] == pytest.approx(shift)
    assert spread == pytest.approx(covariance)

    linearise(arrivals, model, tuple(position))
    arrivals["precision"] = 1 / arrivals["noise"]
    information = vectors.symmetric(np.linalg.inv(block_diag(prior[:2, :2], 1)))
    fit = robust.regress(arrivals, model, robust.Prior(position, information, np.nan), position)[0]
    assert (fit.position - position)[:2] == pytest.approx(shift[:2])
    assert fit.covariance == pytest.approx(vectors.symmetric(block_diag(covariance[:2, :2], 1)))


def test_the_papers_filter_with_no_thresholds_is_the_ekf():
    batch = simulated(duration=10).transmissions
    paper = track(
        AIRPORT, batch, filter="m_ekf_paper", huber_threshold=1e6, rejection_threshold=2e6
    )
    assert paper["position"] == pytest.approx(
        track(AIRPORT, batch, filter="ekf")["position"], abs=1e-5
    )


@pytest.mark.parametrize(("a", "b"), [(1.5, 4), (0.5, 0.7), (3, 8)])
def test_the_redescending_weight_is_continuous_and_ends_at_b(a, b):
    c = m_ekf_paper.continuity_constant(a, b)
    weights = [
        m_ekf_paper.redescending_weight(e, a, b, c)
        for e in (a, a + 1e-9, (a + b) / 2, b - 1e-9, -b)
    ]
    assert weights[:2] == pytest.approx([1, 1], abs=1e-6)
    assert 0 < weights[2] < 1
    assert weights[3:] == pytest.approx([0, 0], abs=1e-6)


@pytest.mark.parametrize("name", ["ekf", "m_ekf"])
@seeds
def test_the_reference_station_changes_nothing(name, seed):
    batch, random = simulated(duration=30, seed=seed).transmissions, np.random.default_rng(seed)
    owner = np.repeat(np.arange(batch.size), np.diff(batch.bounds))
    order = np.lexsort((random.random(len(owner)), owner))
    tdoa = batch.tdoa[order] - batch.tdoa[order][batch.bounds[:-1]][owner]
    shuffled = batch._replace(station=batch.station[order], tdoa=tdoa)
    expected = track(AIRPORT, batch, filter=name)["position"]
    # What m_ekf learns are running means, which take the receptions in their order.
    near = pytest.approx(expected, abs=0.01 if name == "m_ekf" else 1e-6)
    assert track(AIRPORT, shuffled, filter=name)["position"] == near


@pytest.mark.parametrize("site", [ring(), room()], ids=["2-D", "3-D"])
@seeds
def test_one_root_of_the_closed_form_is_the_target(site, seed):
    random = np.random.default_rng(seed)
    position = site.at_nominal_height(random.uniform(-0.3, 0.3, (1, 2)) * site.extent)[0]
    model, arrivals = received(site, position, random, noise=0)
    roots = [root for root, _ in minimal_fixes(arrivals, (0, 3, 5, 6), model, np.nan)]
    assert np.linalg.norm(roots - position, axis=1).min() < 1e-5


@pytest.mark.parametrize("sigma", [0.5, 2.0, 30.0])
def test_each_of_the_three_densities_sums_to_one(sigma):
    model = new_model(ring(), TrackerSettings())
    errors = np.sinh(np.linspace(-16, 16, 8001))
    values = np.array([nlos.densities(model, error, sigma) for error in errors])
    areas = ((values[1:] + values[:-1]) / 2 * np.diff(errors)[:, None]).sum(axis=0)
    assert areas == pytest.approx([1, 1, 1], abs=0.015)


def test_a_late_arrival_is_likelier_than_an_early_one():
    model = new_model(ring(), TrackerSettings())
    late, early = (sum(nlos.explanations(model, 0.2, error, 2)) for error in (30, -30))
    assert late > 50 * early


def white_noise(order, t):
    """Integrate white noise that drives the derivative of this order, by Van Loan's method."""
    dynamics, density = np.eye(3, k=1), np.diag(np.arange(3) == order).astype(float)
    blocks = expm(np.block([[-dynamics, density], [np.zeros((3, 3)), dynamics.T]]) * t)
    return blocks[3:, 3:].T @ blocks[:3, 3:]


def documented_models(t):
    """Return each mode's F and Q for one axis, as docs/filter.md states them."""
    stops, lasts, reserve = 1 / (1 + t / 0.1) ** 2, 1 / (1 + t / 15), np.diag([0, 0, 1.0])
    coasting = expm(np.eye(3, k=1) * t)
    return [
        (coasting * [1, stops, 0], 0.003 * t * np.diag([1, 1, 0]) + reserve),
        (coasting * [1, 1, 0], 0.02 * white_noise(1, t) + reserve),
        (coasting * [1, 1, lasts], 0.5 * white_noise(1, t) + 0.4 * white_noise(2, t)),
    ]


@seeds
def test_the_interacting_models_equal_the_textbook_steps(seed):
    random = np.random.default_rng(seed)
    t, typical = random.uniform(0.1, 3, 2)
    model = new_model(room(), TrackerSettings(acceleration_sigma=typical))
    state, workspace = blank(imm.Imm), blank(imm.Workspace)
    state.probability = probabilities = random.dirichlet([1, 1, 1])
    state.axes, own = 3, slice(imm.X, None)
    state.state[:, own] = means = random.normal(size=(3, 9))
    state.covariance[:, own, own] = covariances = np.array(
        [positive_definite(random, 9) for _ in range(3)]
    )
    switches = np.array([[0, 0.005, 0.03], [0.005, 0, 0.06], [0.04, 0.08, 0]]) * t / (1 + t / 5)
    for source in (1, 2):  # Only a slow target can stop.
        reach = covariances[source, 1, 1] + covariances[source, 4, 4] + (2 * typical * (t + 1)) ** 2
        switches[source, 0] *= 2 / (1 + np.sum(means[source, 1::3] ** 2) / reach) ** 3
    joint = probabilities[:, None] * (switches + np.diag(1 - switches.sum(axis=1)))
    measured, noise, matrix = random.normal(size=3), positive_definite(random, 3), np.eye(9)[::3]
    information = np.linalg.inv(noise)
    imm.predict(state, state, model, t, workspace)
    likelihood = Likelihood((0, 0, 0), vectors.symmetric(information), information @ measured)
    imm.correct(state, model, likelihood, workspace)
    likelihoods = []
    for mode, (one_axis, one_noise) in enumerate(documented_models(t)):
        weights = joint[:, mode] / joint[:, mode].sum()
        mean = weights @ means
        spread = covariances + np.einsum("mi,mj->mij", means - mean, means - mean)
        moves, process = np.kron(np.eye(3), one_axis), np.kron(np.eye(3), typical**2 * one_noise)
        mean = moves @ mean
        covariance = moves @ np.tensordot(weights, spread, 1) @ moves.T + process
        innovation_covariance = matrix @ covariance @ matrix.T + noise
        gain = covariance @ matrix.T @ np.linalg.inv(innovation_covariance)
        likelihoods.append(multivariate_normal.pdf(measured, matrix @ mean, innovation_covariance))
        assert state.state[mode, own] == pytest.approx(mean + gain @ (measured - matrix @ mean))
        assert state.covariance[mode, own, own] == pytest.approx(
            covariance - gain @ matrix @ covariance
        )
    posterior = joint.sum(axis=0) * likelihoods
    assert state.probability == pytest.approx(posterior / posterior.sum())
    assert state.position == pytest.approx(state.probability @ state.state[:, imm.X :: 3])


@seeds
def test_a_lasting_delay_is_one_more_state_of_a_plain_kalman_filter(seed):
    random, model = np.random.default_rng(seed), new_model(ring(), TrackerSettings())
    state, workspace = blank(imm.Imm), blank(imm.Workspace)
    imm.start(state, model, (0.0, 0.0, 4.0), (1, 0, 0, 1, 0, 1), 2)
    own, mean, covariance = (
        slice(imm.X, imm.Z),
        random.normal(size=6),
        positive_definite(random, 6),
    )
    state.state[:, own], state.covariance[:, own, own] = mean, covariance
    bias_states.add(state, 5, 3.0)  # Removed below, so that the delay has to move.
    shared, slopes = bias_states.add(state, bias_states.EMISSION, 0.7), random.normal(size=(2, 2))
    readings = [
        bias_states.ScalarMeasurement((0, 0, 4), (*s, 0), 30.0 + n, 2.0, shared)
        for n, s in enumerate(slopes)
    ]
    bias_states.add_measured(state, 1, readings[0], workspace)
    bias_states.observe(state, model, readings[1], bias_states.find(state, 1), workspace)
    bias_states.remove(state, bias_states.find(state, 5))
    mean, covariance = np.append(mean, (0, 0)), block_diag(covariance, 0.7, 1e8)
    for reading in readings:
        row = np.array([reading.slope[0], 0, 0, reading.slope[1], 0, 0, 1, 1])
        gain = covariance @ row / (row @ covariance @ row + 2.0)
        mean, covariance = (
            mean + gain * (reading.value - row @ mean),
            covariance - np.outer(gain, row @ covariance),
        )
    order = [
        *range(imm.X, imm.Z),
        bias_states.find(state, bias_states.EMISSION),
        bias_states.find(state, 1),
    ]
    assert state.state[1, order] == pytest.approx(mean, abs=1e-4)
    assert state.covariance[1][np.ix_(order, order)] == pytest.approx(covariance, abs=1e-4)


@pytest.mark.parametrize("height", [0.0, 60.0, 150.0])
def test_a_solution_on_the_ground_gives_the_square_of_the_height(height):
    site, at = ring(), np.array([900.0, 500.0, 23.5])
    model, arrivals = received(
        site, at + np.array([0, 0, height]), np.random.default_rng(0), noise=0
    )
    linearise(arrivals, model, tuple(at))
    arrivals["precision"] = 1 / arrivals["noise"]
    prior = robust.Prior(at, (1e-9, 0, 0, 1e-9, 0, 1), np.nan)
    precision, info_vector = flight.squared_height(
        arrivals, model, robust.regress(arrivals, model, prior, at)[0].likelihood
    )
    assert info_vector / precision == pytest.approx(height**2, rel=0.12, abs=1)
