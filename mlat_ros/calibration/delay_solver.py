"""Solves for the stations' delays now and then. It runs in NumPy, between compiled calls."""

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.calibration import noise, pressure
from mlat_ros.calibration.adjustment import Adjustment, Sample, adjust
from mlat_ros.calibration.delays import Delay
from mlat_ros.calibration.health import PROVEN, Health
from mlat_ros.calibration.noise import StationNoise
from mlat_ros.calibration.online import Calibration
from mlat_ros.calibration.samples import Sampled
from mlat_ros.calibration.station_residuals import PathResidual
from mlat_ros.estimation.records import Model
from mlat_ros.estimation.rules import Rule, applies

_SHORTEST_GAP, _LONGEST_GAP, _GAP_SHARE = 1.0, 15.0, 0.4  # Seconds, and of the time since a change.

# The least that delays are expected to be, in timing sigmas. An airport's stations are surveyed
# and cabled to a standard. Elsewhere delays are much of the error, and end up in the height.
_LEAST_AT_AIRPORTS, _LEAST_ELSEWHERE = 0.05, 0.5
_SIZES = 1.5 ** np.arange(14)  # Multiples of that, among which the evidence chooses.
_REPEATS = 3.0  # Successive arrivals that share their errors, and so count as one.
_RIDGE = 0.018  # In 3-D, errors that vary with the place never average out: some doubt stays.
# Evidence fades once it is older than both of these. In 3-D a target takes longer to show it all.
_MEMORY_SECONDS, _MEMORY_COUNT = {2: 150.0, 3: 900.0}, 1000.0

# Signs of delays that are too large for the filter to accept, and so to learn from.
_EARLY_SHARE = 0.03  # Of arrivals. Garbling makes under 1%, and shadows none.
_REJECTED_SHARE, _LEAST_OFFERED = 0.7, 8  # Of one unproven station's arrivals, and their count.
_NOISE_FACTOR = 3.0
_FIRST_WAIT, _LONGEST_WAIT = 1.0, 120.0  # Seconds before the next search, tripling as they fail.
_RECENT_NS, _MOST_ROWS = 60 * 10**9, 80  # The sample to search in.
_LEAST_TARGETS, _LEAST_ROWS = 3, 6  # One aircraft's shadows would pass for the stations' delays.
_GAIN_EACH_STATION, _GAIN_EACH_ROW = 4.0, 1.0  # Log-likelihood that new delays must gain.
_MOST_REPEATS = 2.0  # Rows of one target that show the same shadows, and so gain as much again.
_DIRECT_SHARE = 0.45  # Of a station's arrivals, which its new delay must explain.
_EXPLAINED_SHARE = 0.7  # Of the stations, for which that must hold.
_MOST_NOISE = 1.5  # Stated sigmas. Until the delays are known, they pass for noise.
_STARTING_NS = 10 * 10**9  # A delay found within this time was there from the start.
_OFF, _MANY = 2.0, 0.3  # Sigmas, and a share of the stations: these were never right, so no steps.
_AFTER_SEARCH = 2.5  # Timing sigmas by which a search among a few targets may be off.


def solve_delays(calibration: Calibration, model: Model) -> None:
    common = calibration.common
    if common.moved:
        _start_afresh(calibration)
    seconds = min(max((common.latest_ns - common.fitted_ns) * 1e-9, 0.0), _MEMORY_SECONDS[3])
    waited = abs(common.latest_ns - common.searched_ns) * 1e-9 >= common.search_wait
    wanted = waited and _seems_uncalibrated(calibration) and applies(model, Rule.DELAY_SEARCH)
    almost = False
    if wanted:
        sample, targets = recent_sample(calibration, int(common.latest_ns) - _RECENT_NS, _MOST_ROWS)
        if targets >= _LEAST_TARGETS and len(sample.positions) >= _LEAST_ROWS:
            _search(calibration, sample, targets)
        else:
            almost = targets > 1  # A lone target may stay alone, as a drone in a room does.
    _solve(calibration, model, seconds)
    settled = (common.latest_ns - max(common.changed_ns, common.first_ns)) * 1e-9
    gap = _SHORTEST_GAP if almost else min(max(_GAP_SHARE * settled, _SHORTEST_GAP), _LONGEST_GAP)
    common.fitted_ns = common.latest_ns
    common.fit_gap_ns = round(gap * 1e9)
    common.due = 0
    common.offered = 0


def _solve(calibration: Calibration, model: Model, seconds: float) -> None:
    """Solve the normal equations, under the prior size of delays that best explains them."""
    common = calibration.common
    stations = calibration.delays.stations
    information = calibration.delays.information
    used = np.flatnonzero(stations[Delay.heard] > 0)
    if len(used) < 2:
        return None
    at_airport = model.dimensions == 2
    matrix, info_vector = information[np.ix_(used, used)], stations[Delay.info_vector][used]
    if at_airport:
        matrix, info_vector = matrix / _REPEATS, info_vector / _REPEATS
    else:
        matrix = matrix + np.diag(_RIDGE * stations[Delay.heard][used])
    if not np.isfinite(matrix).all():
        return _reset(calibration)
    precisions, modes = np.linalg.eigh(matrix)
    precisions, info_vectors = np.maximum(precisions, 0.0), modes.T @ info_vector
    least = _LEAST_AT_AIRPORTS if at_airport else _LEAST_ELSEWHERE
    least = _AFTER_SEARCH if common.changed_ns else least
    sizes = _SIZES if at_airport or model.wide_area else _SIZES[:1]
    priors = (least * model.sigma * sizes[:, None]) ** 2
    variances = priors / (1 + priors * precisions)
    variances = variances[
        (variances * info_vectors**2 + np.log(variances / priors)).sum(axis=1).argmax()
    ]
    stations[Delay.delay][used] = modes @ (variances * info_vectors)
    # A delay that all share does no harm. The next weakest modes are those that move positions.
    if at_airport and applies(model, Rule.DELAY_UNCERTAINTY):
        common.unsettled = variances[1:3].mean() / model.sigma**2
    kept = np.exp(-min(seconds / _MEMORY_SECONDS[model.dimensions], common.offered / _MEMORY_COUNT))
    information *= kept
    stations[Delay.info_vector] *= kept
    stations[Delay.heard] *= kept
    return None


def _reset(calibration: Calibration) -> None:
    calibration.delays.information[:] = 0.0
    for name in (Delay.delay, Delay.info_vector, Delay.heard):
        calibration.delays.stations[name] = 0.0


def _start_afresh(calibration: Calibration) -> None:
    """What was learned of the stations stood in for the wrong place of one."""
    _reset(calibration)
    noise.reset(calibration.noise)
    calibration.delays.stations[Delay.base] = calibration.health[Health.jump] = 0.0
    calibration.residuals.paths[PathResidual.samples][: calibration.common.slots + 1] = 0
    if calibration.common.misled:
        pressure.reset(calibration.barometric)
        calibration.common.epoch += 1
    calibration.common.moved = calibration.common.misled = 0


def _seems_uncalibrated(calibration: Calibration) -> bool:
    health = calibration.health
    offered, rejected = health[Health.offered], health[Health.turned_down]
    lost = (
        (offered >= _LEAST_OFFERED)
        & (rejected > _REJECTED_SHARE * offered)
        & (health[Health.accepted] < PROVEN)
    )
    early = health[Health.early].sum() > _EARLY_SHARE * offered.sum()
    for name in (Health.offered, Health.turned_down, Health.early):
        health[name] /= 2
    return bool(early or lost.any() or calibration.noise.common.factor > _NOISE_FACTOR)


def recent_sample(calibration: Calibration, since_ns: int, most: int) -> tuple[Sample, int]:
    """Return the newest stored transmissions, and how many targets they are from."""
    rows = calibration.samples.rows[: calibration.samples.taken[0]]
    chosen = np.argsort(rows[Sampled.time_ns], kind="stable")[-most:]
    chosen = chosen[rows[Sampled.time_ns][chosen] >= since_ns]
    rows = rows[chosen]
    sample = Sample(
        calibration.samples.toas[chosen], rows[Sampled.position], rows[Sampled.z_variance]
    )
    return sample, len(set(rows[Sampled.address].tolist()))


def only_delays(stations: Booleans) -> Booleans:
    """Return what `adjust` may change if that is these stations' delays."""
    return np.outer(stations, (True, False, False))


def _is_explained(found: Adjustment, counts: Floats) -> Booleans:
    return found.weights.sum(axis=0) > _DIRECT_SHARE * counts


def _search(calibration: Calibration, sample: Sample, targets: int) -> None:
    """Adopt the delays that explain the recent transmissions far better, if there are any."""
    common, stations = calibration.common, calibration.delays.stations
    common.searched_ns = common.latest_ns
    common.search_wait = min(max(3 * common.search_wait, _FIRST_WAIT), _LONGEST_WAIT)
    counts, sigmas = (
        (~np.isnan(sample.toas)).sum(axis=0),
        calibration.noise.stations[StationNoise.sigma],
    )
    sigmas = sigmas * min(np.sqrt(calibration.noise.common.factor), _MOST_NOISE)
    free, before = counts >= _LEAST_ROWS // 2, stations[Delay.base] + stations[Delay.delay]
    fixed = only_delays(free & False)
    old = adjust(sample, calibration.places, sigmas, before, fixed, narrow=False)
    if _is_explained(old, counts)[free].all() and calibration.noise.common.factor <= _NOISE_FACTOR:
        return
    new = adjust(sample, calibration.places, sigmas, before, only_delays(free))
    explained = free & _is_explained(new, counts)
    if explained.sum() < max(free.sum() * _EXPLAINED_SHARE, 4):
        return
    change = (new.delays - before - np.median((new.delays - before)[explained])) * explained
    # The gain must come from the delays that are adopted, and not from better places.
    placed = sample._replace(positions=new.positions)
    again = adjust(placed, calibration.places, sigmas, before, fixed)
    if not explained[free].all():
        new = adjust(placed, calibration.places, sigmas, before + change, fixed)
    repeats = min(len(new.costs) / targets, _MOST_REPEATS)
    needed = _GAIN_EACH_STATION * free.sum() * repeats + _GAIN_EACH_ROW * len(new.costs)
    if (np.minimum(old.costs, again.costs) - new.costs).sum() > needed:
        _adopt(calibration, before, change)


def _adopt(calibration: Calibration, before: Floats, change: Floats) -> None:
    common, health = calibration.common, calibration.health
    _reset(calibration)
    calibration.delays.stations[Delay.base] = before + change
    health[Health.jump] += (
        change
        * (health[Health.accepted] >= PROVEN)
        * (common.latest_ns - common.first_ns > _STARTING_NS)
    )
    if np.mean(np.abs(change) > _OFF * calibration.noise.stations[StationNoise.sigma]) > _MANY:
        health[Health.jump] = 0.0
    health[Health.strikes] = health[Health.offered] = health[Health.turned_down] = health[
        Health.early
    ] = 0
    calibration.residuals.paths[PathResidual.samples][: common.slots + 1] = 0
    noise.reset(calibration.noise)
    common.changed_ns = common.latest_ns
    common.search_wait = _FIRST_WAIT
    common.unsettled = _AFTER_SEARCH**2
    common.epoch += 1
