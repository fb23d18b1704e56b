"""Between the ground and the air, at an airport.

Stations on one level see a height h only as h^2 / 2d more distance, at a distance d. So near the
ground a filter that is linear in h learns nothing, but one that is linear in h^2 does.
"""

from mlat_ros.estimation.imm import SIZE, Imm, X, Y, Z, span, summarise
from mlat_ros.estimation.motion_models import HOLDING, MODES, STEADY
from mlat_ros.estimation.priors import airfield_radii
from mlat_ros.estimation.records import Arrivals, Likelihood, Model
from mlat_ros.estimation.robust import centre_of
from mlat_ros.estimation.vectors import (
    ZERO,
    added,
    along,
    diagonal,
    dot,
    inverse,
    minus,
    quadratic,
    times,
    vector,
)
from mlat_ros.jit import step

_NEAREST = 150.0  # Metres: nearer stations count as this far, so that no single one decides.
_FAR_OUT = 2.0  # Airfield radii.
_APPROACH_SPEED, _SPEED_FOR_HEIGHT = 67.0, 0.014  # m/s, and m/s for each metre up to the cruise.
_APPROACH_SPREAD = 0.2  # Of the speed, along each axis.


@step
def squared_height(arrivals: Arrivals, model: Model, likelihood: Likelihood) -> tuple[float, float]:
    """Return what a solution on the ground says of h^2: its precision, and that times its value."""
    centre = centre_of(arrivals)
    total = squares = info_vector = 0.0
    coupling = ZERO
    for arrival in arrivals:
        bend = 0.5 / max(arrival.toa - arrival.residual, _NEAREST)
        weighted = arrival.precision * bend
        total, squares = total + weighted, squares + weighted * bend
        info_vector += weighted * (arrival.residual - centre.residual)
        coupling = along(coupling, minus(vector(arrival.direction), centre.direction), weighted)
    vague = model.extent**-2
    covariance = inverse(added(likelihood.information, diagonal(vague, 1.0), 1.0))
    precision = squares - total * total / centre.precision - quadratic(covariance, coupling)
    return max(precision, 0.0), info_vector - dot(
        coupling, times(covariance, likelihood.info_vector)
    )


@step
def expect_approach(track: Imm, model: Model) -> None:
    """Let the steady mode of an aircraft that is first heard far out fly toward the airport.

    Its speed along that line takes the stations many seconds to measure. If it flies another way,
    the manoeuvring mode takes over.
    """
    radii = airfield_radii(model, vector(track.position))
    if radii > _FAR_OUT:
        speed = _APPROACH_SPEED + _SPEED_FOR_HEIGHT * track.position[2]
        for axis, row in enumerate((X + 1, Y + 1)):
            inward = (model.centre[axis] - track.position[axis]) / (radii * model.airfield_radius)
            track.state[STEADY, row] = inward * speed
            track.covariance[STEADY, row, row] = (_APPROACH_SPREAD * speed) ** 2
        summarise(track)


@step
def _set_height(
    track: Imm, mode: int, means: tuple[float, float, float], variances: tuple[float, float, float]
) -> None:
    for row in range(Z, SIZE):
        for column in range(span(track)[0], SIZE):
            track.covariance[mode, row, column] = track.covariance[mode, column, row] = 0.0
    for row in range(3):
        track.state[mode, Z + row] = means[row]
        track.covariance[mode, Z + row, Z + row] = variances[row]


@step
def lift(track: Imm, model: Model, z: tuple[float, float], climb: tuple[float, float]) -> None:
    """Begin to estimate z. Height and climb each come as a mean and a variance."""
    track.axes = 3
    for mode in range(MODES):
        moves = mode != HOLDING
        _set_height(
            track,
            mode,
            (z[0], climb[0] * moves, 0.0),
            (z[1], climb[1] * moves, model.acceleration**2),
        )
    summarise(track)


@step
def land(track: Imm, model: Model) -> None:
    track.axes = 2
    for mode in range(MODES):
        _set_height(track, mode, (model.antenna_height, 0.0, 0.0), (1.0, 0.0, 0.0))
    summarise(track)
