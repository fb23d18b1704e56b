"""A site with all that a run has shown about its stations."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.calibration import noise
from mlat_ros.calibration.adjustment import Adjustment, adjust
from mlat_ros.calibration.delay_solver import recent_sample
from mlat_ros.calibration.delays import Delay
from mlat_ros.calibration.health import PROVEN, Fault, Health
from mlat_ros.calibration.online import Calibration
from mlat_ros.site.model import Site

SAMPLES = 2000
"""Transmissions to keep for a survey."""

_LEAST_ROWS = 40  # With fewer, only delays and noise are learned.
_LEAST_MOVE = 1.5  # Timing sigmas: a smaller error of survey is not told from echoes.
_EVIDENCE = 100.0  # Chi-square. Successive errors repeat, so it takes far more than chance gives.
_NOISIER = 1.2  # Times the stated sigma, from which a station gets one of its own.


class Survey(NamedTuple):
    site: Site
    judged: Booleans
    """For each station, whether it was heard enough to be calibrated."""
    moves: Floats
    """How much further east and north each was found to stand."""


def _worst_placed(found: Adjustment, places: Floats, sigmas: Floats, tried: Booleans) -> int | None:
    """Return the station whose errors most clearly follow the direction of the traffic."""
    worst, most = None, _EVIDENCE
    for index in np.flatnonzero(~tried).tolist():
        rays, root = found.positions - places[index], np.sqrt(found.weights[:, index])
        slopes = rays[:, :2] / np.maximum(np.linalg.norm(rays, axis=1, keepdims=True), 1e-9)
        slopes = (slopes - np.average(slopes, axis=0, weights=root**2 + 1e-12)) * root[:, None]
        move = np.linalg.lstsq(slopes, found.errors[:, index] * root, rcond=None)[0]
        evidence = np.sum((slopes @ move) ** 2) / sigmas[index] ** 2
        if evidence > most:
            worst, most = index, evidence
    return worst


def _moved(calibration: Calibration, delays: Floats, sigmas: Floats) -> tuple[Floats, Floats]:
    """Return the delays and moves, with the stations that stand elsewhere put in their places."""
    health, (sample, _) = calibration.health, recent_sample(calibration, -(2**63), SAMPLES)
    moved, moves = health[Health.fault] == Fault.MISSURVEYED, np.zeros((len(delays), 2))
    if len(sample.positions) < _LEAST_ROWS:
        return delays, moves
    moves[moved] = np.column_stack([health[Health.east], health[Health.north]])[moved]
    tried, heard, narrow = moved.copy(), (~np.isnan(sample.toas)).any(axis=0), bool(moved.any())
    for _ in range(len(delays) // 4 + 2):
        places = calibration.places + np.pad(moves, ((0, 0), (0, 1)))
        free = np.column_stack([heard, moved, moved])
        found = adjust(sample, places, sigmas, delays, free, narrow)
        large = np.linalg.norm(moves + found.moves, axis=1) > _LEAST_MOVE * sigmas
        moves, moved = (moves + found.moves) * large[:, None], moved & large
        if moved.any():
            delays = found.delays - np.median((found.delays - delays)[heard])
        if (worst := _worst_placed(found, places, sigmas, tried)) is None:
            break
        moved[worst] = tried[worst] = True
    return delays, moves


def survey(
    calibration: Calibration, site: Site, fix_places: bool = True, removed_ns: Floats | float = 0.0
) -> Survey:
    """`removed_ns` are delays that the source of the arrivals had taken out: NaN if unknown."""
    stations, metres = calibration.delays.stations, 1e-9 * site.signal_speed
    sigmas = np.sqrt(
        [noise.variance_of(calibration.noise, index) for index in range(len(stations))]
    )
    delays, moves = stations[Delay.base] + stations[Delay.delay], np.zeros((len(stations), 2))
    if fix_places:
        delays, moves = _moved(calibration, delays, sigmas)
        moves = moves + (calibration.places - calibration.listed)[:, :2]
    else:
        delays = delays - calibration.health[Health.jump]  # As they were at the start.
    judged = (
        (calibration.health[Health.accepted] >= PROVEN)
        | (stations[Delay.heard] * sigmas**2 > PROVEN / 4)
        | moves.any(axis=1)
    )
    delays_ns, sigmas_ns = site.delays_ns(), site.sigmas_ns()
    found_ns = np.where(judged, delays / metres + removed_ns, np.nan)
    # Reference transponders take out a fixed delay along with the clock.
    if np.isfinite(found_ns).any() and not site.reference_transponders:
        delays_ns = delays_ns + np.nan_to_num(found_ns - np.nanmedian(found_ns))
    # The scatter of a station that has been moved came from its wrong place.
    noisy = judged & ~moves.any(axis=1) & (sigmas / metres > _NOISIER * sigmas_ns)
    sigmas_ns = np.where(noisy, sigmas / metres, sigmas_ns)
    digits = 2 - int(np.floor(np.log10(site.timing_sigma_ns)))

    def by_station(values: Floats, usual: float) -> dict[str, float]:
        pairs = zip(site.station_ids, values.tolist(), strict=True)
        return {name: round(value, digits) for name, value in pairs if value != usual}

    learned = dataclasses.replace(
        site,
        station_positions=site.station_positions + np.pad(moves, ((0, 0), (0, 1))),
        station_delays_ns=by_station(delays_ns, 0.0),
        station_sigmas_ns=by_station(sigmas_ns, site.timing_sigma_ns),
    )
    return Survey(learned, judged, moves)
