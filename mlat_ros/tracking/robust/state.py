"""What `m_ekf` remembers, and its workspace for one transmission."""

from typing import NamedTuple

from mlat_ros.base.records import (
    Grid,
    Record,
    Records,
    blank,
    blank_grid,
    blanks,
    integer,
    real,
    reals,
)
from mlat_ros.estimation import nlos
from mlat_ros.estimation.first_fix import MAX_REFINED, Fix, SearchWorkspace
from mlat_ros.estimation.imm import Workspace
from mlat_ros.estimation.nlos import Blocking
from mlat_ros.estimation.records import MAX_ARRIVALS, Arrival, Model
from mlat_ros.jit import step
from mlat_ros.site.model import Site
from mlat_ros.tracking.common.pairs import PairChains, new_pair_chains
from mlat_ros.tracking.robust.hypotheses import MAX_HYPOTHESES, Belief, Pool, new_pool
from mlat_ros.tracking.robust.nlos_bias import BiasNoise, new_bias_noise

MAX_PER_ADDRESS = 4
"""Bounds the work for one transmission, if many transponders are set to one address."""

_MOST_FIXES = 2 * MAX_REFINED  # On the ground and in the air.
_MOST_BRANCHES = (MAX_PER_ADDRESS + 1) * MAX_HYPOTHESES + 2 * _MOST_FIXES + 1


class Branch(Record):
    """The update of one hypothesis with the transmission at hand."""

    parent = integer()  # Its row before, or `NO_PARENT`.
    arrivals = integer()
    loose = integer()  # The prediction was so wide that late arrivals would fit it too.
    shift = real()  # Of the position by the update, in squared sigmas of the prediction.
    position = point = info_vector = reals(3)  # These five are a `Fit`.
    covariance = information = reals(3, 3)
    emission = real()
    corrected = reals(3)  # The position after the direct paths alone.
    log_likelihood = real()  # All of it but what `branching.log_likelihood` adds.
    pressure_height = height_variance = real()  # As in `Feedback`.


class _Counters(Record):
    branches = searched = integer()  # For the transmission at hand.
    transmissions = integer()


class RobustState(NamedTuple):
    beliefs: Records[Belief]
    """For each slot."""
    newcomers: Records[Belief]
    """For the slot of an address's oldest track: what may be a second aircraft on that address."""
    pool: Pool
    blocking: Blocking
    bias_noise: BiasNoise
    pairs: PairChains
    # The rest is workspace.
    counters: _Counters
    trials: Records[Belief]
    """The hypotheses that the transmission gives for the likeliest track, and for one more."""
    branches: Records[Branch]
    solved: Grid[Arrival]
    """For each branch."""
    fixes: Records[Fix]
    """The last is a workspace for sorting them."""
    views: Records[Model]
    """The site's model for 2 and for 3 axes."""
    search: SearchWorkspace
    workspace: Workspace


def new_state(site: Site, slots: int) -> RobustState:
    return RobustState(
        blanks(Belief, slots),
        blanks(Belief, slots),
        new_pool(len(site.station_ids), slots),
        nlos.new_blocking(site.wide_area),
        new_bias_noise(site.range_sigma),
        new_pair_chains(site, slots),
        blank(_Counters),
        blanks(Belief, 2),
        blanks(Branch, _MOST_BRANCHES),
        blank_grid(Arrival, _MOST_BRANCHES, MAX_ARRIVALS),
        blanks(Fix, _MOST_FIXES + 1),
        blanks(Model, 2),
        blank(SearchWorkspace),
        blank(Workspace),
    )


@step
def model_for(
    views: Records[Model], model: Model, axes: int, altitude_variance: float, z_variance: float
) -> Model:
    """Return the site's model as it holds for one hypothesis and transmission."""
    views[axes - 2] = model
    own = views[axes - 2]
    own.dimensions, own.altitude_variance, own.z_variance = axes, altitude_variance, z_variance
    return own
