"""The yardstick for robust filters: input for an EKF that is told what no tracker can know."""

import numpy as np

from mlat_ros.base.data import Transmissions
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.site.model import Site


def oracle_input(simulation: Simulation, site: Site) -> Transmissions:
    """Remove the blocked paths, and start each target with exact arrivals at every station."""
    heard, truth = simulation.transmissions, simulation.truth
    first = truth[np.unique(truth["address"], return_index=True)[1]]
    count = len(site.station_ids)
    distances = np.linalg.norm(first["position"][:, None] - site.station_positions, axis=2)
    starts = Transmissions.from_counts(
        first["time_ns"] - 1,
        first["address"],
        np.full(len(first), np.nan),
        np.full(len(first), count),
        np.tile(np.arange(count), len(first)),
        (distances - distances[:, :1]).ravel() / site.signal_speed,
    )
    return Transmissions.join([starts, heard.keep_receptions(simulation.direct)]).in_time_order()
