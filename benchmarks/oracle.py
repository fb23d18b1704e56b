"""The yardstick: a constant-velocity EKF that starts at the truth and is told the blocked paths."""

import numpy as np

from mlat_ros.evaluation.errors import by_address, truth_at
from mlat_ros.evaluation.metrics import SETTLING_SECONDS

ACCELERATIONS = np.array([0.5, 0.7, 1.0, 1.5, 2.0, 3.0])
"""m/s^2. It gets the best of these for each scene."""
ALTITUDE_SIGMA = 8.0
"""Metres, with the barometric bias taken out."""


def _errors(site, batch, rows, places, altitudes, axes, cold):
    """Filter one target under every acceleration at once. Return its horizontal errors."""
    seconds, eye = (batch.time_ns[rows] - batch.time_ns[rows[0]]) * 1e-9, np.eye(axes)
    velocity = (places[1] - places[0]) / seconds[1]
    state = np.tile(np.append(places[0, :axes], velocity[:axes]), (len(ACCELERATIONS), 1))
    covariance = np.tile(np.eye(2 * axes), (len(state), 1, 1))
    if cold:
        state[:, axes:], covariance = 0.0, covariance * np.repeat([1000.0, 100.0], axes) ** 2
    position, errors = np.tile(places[0], (len(state), 1)), []
    position[:, 2] = site.antenna_height
    for row, gap, place in zip(rows, np.diff(seconds, prepend=0), places, strict=True):
        motion, push = np.kron([[1, gap], [0, 1]], eye), np.kron([[gap**2 / 2], [gap]], eye)
        state = state @ motion.T
        covariance = motion @ covariance @ motion.T + ACCELERATIONS[:, None, None] ** 2 * (
            push @ push.T
        )
        own = slice(*batch.bounds[row : row + 2])
        position[:, :axes] = state[:, :axes]
        rays = position[:, None] - site.station_positions[batch.station[own]]
        ranges = np.linalg.norm(rays, axis=2)
        slopes = (rays / ranges[..., None])[..., :axes] / site.range_sigma
        residuals = (batch.tdoa[own] * site.signal_speed - ranges) / site.range_sigma
        # Centring removes the time of emission.
        slopes -= slopes.sum(axis=1, keepdims=True) / max(ranges.shape[1], 1)
        information, pull = np.zeros_like(covariance), np.zeros_like(state)
        information[:, :axes, :axes] = slopes.transpose(0, 2, 1) @ slopes
        pull[:, :axes] = np.einsum("kni,kn->ki", slopes, residuals)
        if axes == 3 and not np.isnan(altitudes[row]):
            information[:, 2, 2] += ALTITUDE_SIGMA**-2
            pull[:, 2] += (altitudes[row] - state[:, 2]) / ALTITUDE_SIGMA**2
        covariance = np.linalg.solve(np.eye(2 * axes) + covariance @ information, covariance)
        state = state + np.einsum("kij,kj->ki", covariance, pull)
        errors.append(np.hypot(*(state[:, :2] - place[:2]).T))
    return np.array(errors), seconds


def oracle_rmse(scene, direct, lowest=-np.inf, cold=False):
    """Return its horizontal RMSE where the truth is at least `lowest` high.

    It estimates the height only if that is given, and is then told the barometric bias.
    With a `cold` start it is told neither the first position nor the velocity.
    """
    batch, paths, found = scene.batch.keep_receptions(direct), dict(by_address(scene.truth)), []
    noise = np.random.default_rng(0).normal(0, ALTITUDE_SIGMA, batch.size)
    altitudes = batch.pressure_altitude * 0 + noise
    for address, own in paths.items():
        rows, path = np.flatnonzero(batch.address == address), scene.truth[own]
        places = truth_at(batch.time_ns[rows], path["time_ns"], path["position"])
        rows, places = rows[~np.isnan(places[:, 0])], places[~np.isnan(places[:, 0])]
        if len(rows) > 1 and places[:, 2].max() >= lowest:
            altitudes[rows] += places[:, 2]
            axes = 3 if np.isfinite(lowest) else 2
            errors, age = _errors(scene.site, batch, rows, places, altitudes, axes, cold)
            found.append(errors[(age >= SETTLING_SECONDS) & (places[:, 2] >= lowest)])
    return np.sqrt(np.mean(np.concatenate(found) ** 2, axis=0)).min()
