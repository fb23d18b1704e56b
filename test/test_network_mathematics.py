"""The network model's algebra against plain statements of it, on seeded random inputs."""

import numpy as np
import pytest

from mlat_ros import Transmissions
from mlat_ros.base.data import CORRECTION
from mlat_ros.calibration.network import selection
from mlat_ros.calibration.network.acquisition import acquire, consensus
from mlat_ros.calibration.network.clock_filter import ClockFilter
from mlat_ros.calibration.network.innovations import innovations, update_clocks
from mlat_ros.calibration.network.references import STATED, Precision, References, geometry
from mlat_ros.formats.corrections import CorrectionBuffer, changes_of
from mlat_ros.receivers import links

SPEED, SIGMAS = 3e8, np.full(5, 20.0)
seeded = pytest.mark.parametrize("random", range(4), indirect=True)


@pytest.fixture
def random(request):
    return np.random.default_rng(request.param)


def network(random, rows=80):
    """Return stations, and eight aircraft's transmissions on clocks up to 3 ms and 100 ppm off."""
    places = random.uniform(-6e4, 6e4, (5, 3)) * (1, 1, 0)
    addresses, seconds = np.arange(rows) % 8, np.linspace(-5, 0, rows)
    positions = (random.uniform(-8e4, 8e4, (8, 3)) * (1, 1, 0) + (0, 0, 9e3))[addresses]
    travel = (geometry(positions, places)[0] + random.normal(0, 20, (rows, 5))) / SPEED
    offsets, rates = random.uniform(-3e-3, 3e-3, 5), np.array([1, 0, -0.5, 0.3, -0.1]) * 1e-4
    lags = travel + offsets + rates * (seconds[:, None] + travel)
    times_ns, variances = (seconds * 1e9).astype(np.int64), np.tile(STATED, (rows, 1))
    return places, References(times_ns, addresses, positions, variances, lags)


def synchronised(places, references):
    acquire(clocks := ClockFilter(5, SPEED, 100.0), references, places, SIGMAS)
    update_clocks(clocks, *innovations(clocks, references, places, SIGMAS), SIGMAS, SIGMAS < 0)
    return clocks


@seeded
def test_the_normal_equations_are_those_of_the_whole_covariance(random):
    directions, errors = random.normal(size=(6, 4, 3)), random.normal(size=(6, 4))
    slopes, variances = random.normal(size=(2, 6, 4)), random.uniform(100, 900, (6, 4))
    information, info_vector, priors = np.zeros((8, 8)), np.zeros(8), random.uniform(1, 4e4, (6, 2))
    for row in range(6):
        place = directions[row] * np.sqrt(priors[row, [0, 0, 1]])
        inverse = np.linalg.inv(np.diag(variances[row]) + place @ place.T + 1e10)
        jacobian = np.hstack([np.diag(own[row]) for own in slopes])
        information += jacobian.T @ inverse @ jacobian
        info_vector += jacobian.T @ inverse @ errors[row]
    ours = Precision.of(directions, 1 / variances, priors).normal_equations(slopes, errors)
    assert ours[0] == pytest.approx(information, abs=1e-7)
    assert ours[1] == pytest.approx(info_vector, abs=1e-7)


@seeded
def test_clocks_are_found_to_the_noise_whichever_is_the_time_base(random):
    places, references = network(random)
    clocks = synchronised(places, references)
    reverse = references._replace(lags=references.lags[:, ::-1])
    other = synchronised(places[::-1], reverse)
    errors = clocks.residuals(references, places).errors
    assert errors.std() < 20
    assert other.residuals(reverse, places[::-1]).errors[:, ::-1] == pytest.approx(errors, abs=3)
    assert (clocks.offsets[0], other.offsets[0]) == pytest.approx((0, 0), abs=1e-9)


@seeded
def test_losing_the_time_base_changes_nothing_among_the_others(random):
    clocks = synchronised(*network(random))
    before, state = clocks.pair_variances(), clocks.state.copy()
    clocks.detach(0)
    assert clocks.pair_variances()[1:, 1:] == pytest.approx(before[1:, 1:])
    assert (clocks.cluster.tolist(), clocks.state.tolist()) == ([0, 1, 1, 1, 1], state.tolist())


@seeded
def test_a_late_arrival_is_told_from_a_false_position(random):
    places, references = network(random)
    clocks = synchronised(places, references)
    references.lags[3, 2] += 900 / SPEED
    references.position[4] *= (-1, -1, 1)
    tested = innovations(clocks, references, places, SIGMAS)[1]
    assert np.flatnonzero(~tested.consistent).tolist() == [4]
    assert np.argwhere(~tested.kept & tested.consistent[:, None]).tolist() == [[3, 2]]
    assert tested.errors[3, 2] == pytest.approx(900, abs=130)


@seeded
def test_two_honest_aircraft_outvote_any_that_disagree_with_each_other(random):
    addresses, seconds = np.arange(40) % 8, np.linspace(-5, 0, 40)
    lies = np.append([0, 0], random.permutation(6) * 3e3 + 2e3)[addresses]
    gaps = 7e5 + 9e3 * seconds + lies + random.normal(0, 30, 40)
    assert consensus(seconds, gaps, addresses, 40.0).coefficients == pytest.approx(
        (7e5, 9e3), abs=70
    )
    assert consensus(seconds[lies > 0], gaps[lies > 0], addresses[lies > 0], 40.0) is None


@seeded
def test_toggling_a_station_gains_what_solving_anew_does(random):
    root, freed = random.normal(size=(10, 10)) / 50, random.random(5) < 0.5
    equations = selection.Equations(
        root @ root.T, random.normal(size=10), random.uniform(5e2, 5e3, 5)
    )
    now = selection.posterior(equations, freed)
    gains, moves, covariances = selection.toggled(now, equations.slabs)
    for station in range(5):
        other = selection.posterior(equations, freed ^ (np.arange(5) == station))
        assert gains[station] == pytest.approx(other.log_evidence - now.log_evidence)
        assert moves[station] == pytest.approx(other.moves[station])
        assert covariances[station] == pytest.approx(other.covariances[station])


def sighted(keys, seconds):
    return np.array(list(zip(keys, seconds * 1e9, strict=True)), links.SIGHTING)


@seeded
@pytest.mark.parametrize("distinct", [4, 10**9], ids=["parked", "moving"])
def test_the_offset_of_two_receivers_is_found_though_frames_recur(random, distinct):
    keys, seconds = random.integers(distinct, size=400), np.sort(random.uniform(0, 50, 400))
    own, other = (
        sighted(keys, seconds + 77.7),
        sighted(keys, seconds + random.uniform(0, 4e-4, 400)),
    )
    link = links.compare(own[random.random(400) < 0.7], other[random.random(400) < 0.7])
    assert link == (pytest.approx(77.7e9, abs=1e6), 1.0)


def test_frames_that_recur_like_clockwork_give_no_offset():
    rows = sighted(np.zeros(200, int), np.arange(200) / 2)
    assert links.compare(rows[50:150], rows) is None


@seeded
def test_the_rate_of_a_counter_is_found_despite_false_matches(random):
    seconds, ratio = np.sort(random.uniform(0, 20, 60)), random.uniform(1.1, 80)
    own = (seconds + random.uniform(0, 4e-4, 60) + 9 * (np.arange(60) % 10 == 3)) * ratio
    link = links.compare(sighted(range(60), own), sighted(range(60), seconds))
    assert link.ratio == pytest.approx(ratio, rel=1e-4)


@seeded
def test_corrections_come_through_messages_whatever_the_batches(random):
    stations, times_ns = (
        random.permuted(np.tile(range(4), (90, 1)), axis=1)[:, :3],
        np.arange(90) * 10**9,
    )
    whole = Transmissions.from_counts(
        times_ns, *np.zeros((2, 90)), [3] * 90, stations.ravel(), [0] * 270
    )
    rows = np.zeros((3, 4), CORRECTION)
    rows["variance"], rows["move"] = random.random((3, 4)), random.random((3, 4, 3))
    sent = Transmissions.join(
        [whole.between(30 * n, 30 * n + 30).corrected_by(rows[n]) for n in range(3)]
    )
    buffer, cut = CorrectionBuffer(4), random.integers(1, 89)
    buffer.note(changes_of(sent))
    parts = [buffer.completed(whole.between(*span)) for span in ((0, cut), (cut, 90))]
    assert (Transmissions.join(parts).corrections == sent.corrections).all()
    stale = buffer.completed(whole._replace(time_ns=times_ns + 100 * 10**9))
    assert not stale.corrections["variance"].any()


@seeded
def test_a_held_clock_keeps_its_estimate_and_changes_no_others(random):
    places, references = network(random)
    both = [synchronised(places, references) for _ in range(2)]
    state, variances = both[0].state.copy(), both[0].covariance.diagonal().copy()
    later = references._replace(lags=references.lags + random.normal(0, 3e-8, 5))
    for clocks, held in zip(both, (np.arange(5) == 2, SIGMAS < 0), strict=True):
        update_clocks(clocks, *innovations(clocks, later, places, SIGMAS), SIGMAS, held)
    own = np.arange(10) % 5 == 2
    assert both[0].state == pytest.approx(np.where(own, state, both[1].state), abs=1e-6)
    assert both[0].covariance.diagonal()[own] == pytest.approx(variances[own])
    assert np.linalg.eigvalsh(both[0].covariance).min() > -1e-6


@seeded
def test_the_odds_of_a_rise_are_those_of_the_whole_posterior(random):
    design, slabs = random.normal(0, 0.01, (40, 12)), np.full(4, 500.0)
    information, info_vector = design.T @ design, design.T @ design[:, 9] * 900
    rises, each = selection.single_rises(information, info_vector, slabs)
    station, rise, odds = each.argmax(), rises[1], each[1]
    own, sigmas = [*range(8), 9], np.append(np.full(8, 10.0), 1000.0)
    total = information[np.ix_(own, own)] + np.diag(sigmas**-2)
    found = np.linalg.solve(total, info_vector[own])
    evidence = (info_vector[own] @ found - np.linalg.slogdet(total)[1]) / 2 - np.log(sigmas).sum()
    level = selection.select(selection.Equations(information[:8, :8], info_vector[:8], slabs))
    assert (station, rise, odds) == pytest.approx((1, found[-1], evidence - 2 - level.log_evidence))
