"""What all estimators work on. Lengths are metres, and so are arrival times."""

from typing import NamedTuple

from mlat_ros.base.records import Record, Records, integer, real, reals
from mlat_ros.estimation.vectors import ZERO, ZERO_MATRIX, Symmetric, Vector, symmetric, vector
from mlat_ros.jit import step

MAX_ARRIVALS = 64


class Arrival(Record):
    """One station's reception of a transmission."""

    station = integer()
    index = integer()  # In the batch.
    receiver = reals(3)  # The station's position.
    toa = real()  # Time of arrival, corrected for the clock. Only differences mean anything.
    variance = real()
    # From the track's past:
    p_blocked = real()  # The prior probability of a blocked (NLOS) path.
    p_bias_kept = real()  # If it is blocked, the probability that it kept its NLOS bias:
    bias = bias_variance = real()
    # At the point of linearisation:
    direction = reals(3)  # From the station to the target.
    residual = real()  # `toa` minus distance. It holds the unknown time of emission.
    noise = real()  # The residual's variance on a direct path.
    # After solving:
    weight = real()  # The posterior probability of a direct path,
    p_late = real()  # of a delay (what remains is a garbled time),
    p_same_bias = real()  # and of the delay being `bias`.
    precision = real()  # What the arrival counts for in the least squares.
    gain_scale = real()  # The factor on a doubtful arrival's precision.
    bias_correction = real()  # The part of `bias` that the least squares subtracts.
    error = real()  # The leave-one-out residual: against the other stations' solution.
    error_sigma = real()  # Its standard deviation on a direct path.
    density = real()  # Its probability density, over all causes.


Arrivals = Records[Arrival]
"""Those of one transmission. The first is the sender's reference."""


class Model(Record):
    """What follows from the site and the settings."""

    dimensions = wide_area = integer()
    signal_speed = real()
    sigma = real()  # The timing sigma, as a length.
    extent = real()
    antenna_height = antenna_variance = altitude_variance = real()
    z_variance = real()  # Of the height at which distances are linearised.
    centre = reals(3)
    airfield_radius = real()  # Around the centre, where targets on the ground are.
    across_line = reals(3)  # If the stations are on a line, its normal, and otherwise 0,
    line_offset = real()  # and that times any of their positions.
    station_level = real()  # The stations' mean z.
    ceiling = real()  # About as high as targets go.
    lowest_height = real()  # Targets are seldom below this,
    ground_height = real()  # and never below this.
    curved = integer()
    earth_origin = reals(3)
    earth_axes = reals(3, 3)
    delay_scale = real()  # The median delay of a blocked path.
    speed_variance = acceleration = acceleration_sigma = real()
    huber = cutoff = adaptation = real()  # For the baseline filters, as is the next.
    restart_gate = real()  # On the innovations' standard deviation. 0 is no gate.
    switched_off = integer()  # A bit for each `Rule`.


class Kinematics(Record):
    """The fields in which a record keeps an `Estimate`."""

    time_ns = integer()
    position = velocity = reals(3)
    position_covariance = velocity_covariance = reals(3, 3)


class Estimate(NamedTuple):
    position: Vector
    velocity: Vector
    position_covariance: Symmetric
    velocity_covariance: Symmetric
    axes: int
    """How many were estimated. With 2, z is the site's antenna height."""


@step
def estimate_of(track: Kinematics, axes: int) -> Estimate:
    return Estimate(
        vector(track.position),
        vector(track.velocity),
        symmetric(track.position_covariance),
        symmetric(track.velocity_covariance),
        axes,
    )


class Likelihood(NamedTuple):
    """A transmission's log-likelihood at `point` + d is info_vector.d - d'(information)d / 2."""

    point: Vector
    information: Symmetric
    info_vector: Vector


class Fit(NamedTuple):
    position: Vector
    covariance: Symmetric
    emission: float
    likelihood: Likelihood


NO_FIT = Fit(ZERO, ZERO_MATRIX, 0.0, Likelihood(ZERO, ZERO_MATRIX, ZERO))
