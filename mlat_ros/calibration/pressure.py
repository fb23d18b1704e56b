"""The bias of pressure altitudes, learned from aircraft whose height the stations measure.

It is an offset, from the weather's pressure, plus a slope, from its temperature. Each altimeter
has an error of its own besides, so one aircraft counts as one however long it is heard.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.records import Record, Records, blank, blanks, real
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.records import Likelihood, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import added, diagonal, dot, inverse, quadratic, times
from mlat_ros.jit import step

READING_VARIANCE = 3.0**2
"""m^2: steps of 25 ft, and a little lag."""

_OFFSET_SIGMA = 200.0  # Metres: 25 hPa, and the geoid.
_SLOPE_SIGMA = 0.04  # Air 12 K off the standard.
_OWN_SIGMA, _OWN_SHARE = 6.0, 0.001  # One altimeter's error: metres, and of the altitude.
_LASTING = 0.03  # Of one measured height's variance, the part that does not average out.
_KEPT = np.exp(-1 / 1800)  # Of the evidence after a second: pressure moves 1 hPa in an hour.
_OUTLIER = 3.0  # Sigmas at which an aircraft counts half, as with a faulty altimeter.


class Sums(Record):
    """Over readings of altitude a and bias e, with precision w."""

    count = w = wa = waa = we = wae = real()


class _Solution(Record):
    offset = slope = offset_variance = cross_variance = slope_variance = real()


class Barometer(NamedTuple):
    """Pressure altitude minus height is `offset` + `slope` times the former, for any aircraft."""

    offset: float
    slope: float
    variance: float


class BarometricBias(NamedTuple):
    sums: Records[Sums]
    """For each slot. The first holds the tracks that have ended."""
    solution: _Solution


def new_barometric_bias(slots: int) -> BarometricBias:
    barometric = BarometricBias(blanks(Sums, slots), blank(_Solution))
    reset(barometric)
    return barometric


def reset(barometric: BarometricBias) -> None:
    barometric.sums.fill(0)
    solution = barometric.solution
    solution.offset = solution.slope = solution.cross_variance = 0.0
    solution.offset_variance, solution.slope_variance = _OFFSET_SIGMA**2, _SLOPE_SIGMA**2


@step
def barometer_at(solution: _Solution, altitude: float) -> Barometer:
    variance = solution.offset_variance + altitude * (
        2 * solution.cross_variance + altitude * solution.slope_variance
    )
    return Barometer(
        solution.offset, solution.slope, variance + _OWN_SIGMA**2 + (_OWN_SHARE * altitude) ** 2
    )


@step
def measured_height(model: Model, likelihood: Likelihood) -> tuple[float, float]:
    """Return the height that one transmission gives by itself, and its variance."""
    vague = (10 * model.extent) ** -2
    covariance = inverse(added(likelihood.information, diagonal(vague, vague), 1.0))
    height, up = height_and_up(model, likelihood.point)
    return height + dot(up, times(covariance, likelihood.info_vector)), quadratic(covariance, up)


@step
def observe(sums: Sums, altitude: float, height: float, variance: float) -> None:
    if not variance < _OFFSET_SIGMA**2 * 4:
        return
    w, e = 1 / (variance + READING_VARIANCE), altitude - height
    sums.count, sums.w, sums.wa = sums.count + 1, sums.w + w, sums.wa + w * altitude
    sums.waa = sums.waa + w * altitude**2
    sums.we = sums.we + w * e
    sums.wae = sums.wae + w * altitude * e


@step
def _shared(sums: Sums, solution: _Solution) -> tuple[float, float, float, float, float]:
    """Return one aircraft's sums with its own error taken out, and less weight if that is wild."""
    altitude = sums.wa / sums.w
    own = _OWN_SIGMA**2 + (_OWN_SHARE * altitude) ** 2 + _LASTING * sums.count / sums.w
    offset, slope, variance = barometer_at(solution, altitude)
    miss = sums.we / sums.w - offset - slope * altitude
    weight = 1 / (1 + miss * miss / (_OUTLIER**2 * (variance + own + 1 / sums.w)))
    share = 1 / (sums.w + 1 / own)
    return (
        weight * sums.w * (1 - share * sums.w),
        weight * sums.wa * (1 - share * sums.w),
        weight * (sums.waa - share * sums.wa**2),
        weight * sums.we * (1 - share * sums.w),
        weight * (sums.wae - share * sums.wa * sums.we),
    )


@step
def _fade(sums: Sums, kept: float) -> None:
    sums.count, sums.w, sums.wa = kept * sums.count, kept * sums.w, kept * sums.wa
    sums.waa, sums.we, sums.wae = kept * sums.waa, kept * sums.we, kept * sums.wae


@step
def retire(barometric: BarometricBias, slot: int) -> None:
    if barometric.sums[slot].w:
        past = barometric.sums[0]
        w, wa, waa, we, wae = _shared(barometric.sums[slot], barometric.solution)
        past.w, past.wa, past.waa = past.w + w, past.wa + wa, past.waa + waa
        past.we, past.wae = past.we + we, past.wae + wae
        _fade(barometric.sums[slot], 0.0)


@step
def solve(barometric: BarometricBias, model: Model, slots: int, seconds: float) -> None:
    """Let some seconds pass, and fit the offset and the slope to all aircraft."""
    past, solution, kept = barometric.sums[0], barometric.solution, _KEPT**seconds
    _fade(past, kept)
    w = past.w + _OFFSET_SIGMA**-2
    wa = past.wa
    waa = past.waa + _SLOPE_SIGMA**-2
    we = past.we
    wae = past.wae
    for sums in barometric.sums[1 : slots + 1]:
        if sums.w:
            _fade(sums, kept)
            a, b, c, d, e = _shared(sums, solution)
            w, wa, waa, we, wae = w + a, wa + b, waa + c, we + d, wae + e
    if applies(model, Rule.BAROMETRIC_BIAS):
        area = w * waa - wa * wa
        solution.offset_variance = waa / area
        solution.cross_variance = -wa / area
        solution.slope_variance = w / area
        solution.offset, solution.slope = (waa * we - wa * wae) / area, (w * wae - wa * we) / area
