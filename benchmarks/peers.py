"""Plain EKFs from other libraries, written as their users would, with no weighting or lifecycle.

Each is handed ready-made arrays and a start at the truth, and returns its final positions.
"""

import datetime

import numpy as np
from filterpy.kalman import ExtendedKalmanFilter
from stonesoup.base import Property
from stonesoup.models.measurement.nonlinear import NonLinearGaussianMeasurement
from stonesoup.models.transition.linear import (
    CombinedLinearGaussianTransitionModel,
    ConstantVelocity,
)
from stonesoup.predictor.kalman import KalmanPredictor
from stonesoup.types.array import StateVector
from stonesoup.types.detection import Detection
from stonesoup.types.hypothesis import SingleHypothesis
from stonesoup.types.state import GaussianState
from stonesoup.updater.kalman import ExtendedKalmanUpdater

START_COVARIANCE = np.diag([9.0, 900.0, 9.0, 900.0])


def prepare(site, run):
    """Return (seconds, address, stations, differences, R) for each transmission, and the starts."""
    batch, rows = run.transmissions, []
    noises = {n: site.range_sigma**2 * (np.eye(n) + 1) for n in range(len(site.station_ids))}
    places = site.station_positions - (0, 0, site.antenna_height)
    for number in range(batch.size):
        one = batch.between(number, number + 1)
        differences = one.tdoa[1:] * site.signal_speed
        rows.append(
            (
                one.time_ns[0] * 1e-9,
                int(one.address[0]),
                places[one.station],
                differences,
                noises[len(differences)],
            )
        )
    starts = {int(row["address"]): row["position"] for row in run.truth[::-1]}
    return rows, {address: np.array([x, 0, y, 0]) for address, (x, y, _) in starts.items()}


def predicted(state, stations):
    ranges = np.sqrt(((stations - (state[0], state[2], 0)) ** 2).sum(axis=1))
    return ranges[1:] - ranges[0]


def jacobian(state, stations):
    rays = (state[0], state[2], 0) - stations
    units = rays[:, :2] / np.sqrt((rays**2).sum(axis=1))[:, None]
    matrix = np.zeros((len(stations) - 1, 4))
    matrix[:, ::2] = units[1:] - units[0]
    return matrix


def filterpy_ekf(rows, starts):
    filters, times = {}, {}
    for seconds, address, stations, differences, noise in rows:
        if address not in filters:
            filters[address] = ExtendedKalmanFilter(4, len(differences))
            filters[address].x, filters[address].P = starts[address], START_COVARIANCE
        own, t = filters[address], seconds - times.get(address, seconds)
        times[address] = seconds
        own.F[0, 1] = own.F[2, 3] = t
        own.Q[:2, :2] = own.Q[2:, 2:] = ((t**3 / 3, t**2 / 2), (t**2 / 2, t))
        own.predict()
        own.update(differences, jacobian, predicted, noise, (stations,), (stations,))
    return {address: own.x[::2] for address, own in filters.items()}


class Differences(NonLinearGaussianMeasurement):
    stations: np.ndarray = Property()

    @property
    def ndim_meas(self):
        return len(self.stations) - 1

    def function(self, state, noise=False, **_):
        return StateVector(predicted(np.ravel(state.state_vector), self.stations))

    def jacobian(self, state, **_):
        return jacobian(np.ravel(state.state_vector), self.stations)


def stone_soup_ekf(rows, starts):
    predictor = KalmanPredictor(CombinedLinearGaussianTransitionModel([ConstantVelocity(1.0)] * 2))
    updater, states, epoch = ExtendedKalmanUpdater(), {}, datetime.datetime(2020, 1, 1)
    for seconds, address, stations, differences, noise in rows:
        now = epoch + datetime.timedelta(seconds=seconds)
        prior = states.get(address) or GaussianState(starts[address], START_COVARIANCE, now)
        model = Differences(ndim_state=4, mapping=(0, 2), noise_covar=noise, stations=stations)
        detection = Detection(differences, timestamp=now, measurement_model=model)
        states[address] = updater.update(
            SingleHypothesis(predictor.predict(prior, timestamp=now), detection)
        )
    return {address: np.ravel(state.state_vector)[::2] for address, state in states.items()}
