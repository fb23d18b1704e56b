"""What `m_ekf` remembers."""

from typing import NamedTuple

from mlat_ros.base.records import Grid, Records, blank, blank_grid, blanks
from mlat_ros.estimation import nlos
from mlat_ros.estimation.first_fix import SearchWorkspace
from mlat_ros.estimation.imm import Imm, Workspace
from mlat_ros.estimation.nlos import Blocking
from mlat_ros.estimation.records import Model
from mlat_ros.site.model import Site
from mlat_ros.tracking.common.pairs import PairChains, new_pair_chains
from mlat_ros.tracking.robust.challengers import Challenger
from mlat_ros.tracking.robust.height import Height
from mlat_ros.tracking.robust.nlos_bias import BiasNoise, new_bias_noise
from mlat_ros.tracking.robust.path_states import PathState
from mlat_ros.tracking.robust.trust import Quality


class RobustState(NamedTuple):
    """The first five have a row for each slot."""

    motions: Records[Imm]
    qualities: Records[Quality]
    paths: Grid[PathState]
    challengers: Records[Challenger]
    heights: Records[Height]
    blocking: Blocking
    bias_noise: BiasNoise
    views: Records[Model]
    """The site's model for 2 and for 3 axes."""
    pairs: PairChains
    search: SearchWorkspace
    workspace: Workspace
    predicted: Records[Imm]
    """One, which takes a copy of a track to predict it."""


def new_state(site: Site, slots: int) -> RobustState:
    return RobustState(
        blanks(Imm, slots),
        blanks(Quality, slots),
        blank_grid(PathState, slots, len(site.station_ids)),
        blanks(Challenger, slots),
        blanks(Height, slots),
        nlos.new_blocking(site.wide_area),
        new_bias_noise(site.range_sigma),
        blanks(Model, 2),
        new_pair_chains(site, slots),
        blank(SearchWorkspace),
        blank(Workspace),
        blanks(Imm, 1),
    )
