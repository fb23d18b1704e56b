"""How much of a feed ends up in confirmed tracks."""

from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.data import NAMELESS, Booleans, Rows, TrackState, Transmissions
from mlat_ros.site.model import Site

LITTLE = 0.25
"""The share of its chances that a tracker confirms, below which something is wrong."""
FEWEST_CONFIRMABLE = 8

_SOON_NS = 6_000_000_000  # A parked aircraft transmits every 5 s.
_TALLEST_MAST, _SLOWEST_FLIGHT = 100.0, 30.0  # Metres, and metres a second.


def confirmable(batch: Transmissions, site: Site) -> int:
    """Count the transmissions that could be confirmed: those soon after one of the same target."""
    order = np.lexsort((batch.time_ns, batch.address))
    order = order[~np.isin(batch.address[order], list(site.reference_transponders))]
    again = (np.diff(batch.address[order]) == 0) & (np.diff(batch.time_ns[order]) < _SOON_NS)
    return int(again.sum())


def mast_height(site: Site) -> float:
    """Return how far the stations stand above the targets on the ground, or 0 if there are none."""
    ground = site.antenna_height
    return 0.0 if ground is None else float(np.median(site.station_positions[:, 2]) - ground)


def hovers(reports: Rows, site: Site) -> Booleans:
    """Mark what only seems to hover, because the stations are far too high."""
    slow = np.hypot(*reports["velocity"][:, :2].T) <= _SLOWEST_FLIGHT
    return slow & (reports["on_ground"] == 0) & (mast_height(site) > _TALLEST_MAST)


def count_confirmed(reports: Rows, site: Site | None = None) -> int:
    """With a site, leave out what `hovers`."""
    confirmed = (reports["state"] == TrackState.CONFIRMED) & (reports["transmission"] >= 0)
    if site and mast_height(site) > _TALLEST_MAST:
        confirmed &= ~hovers(reports, site)
    return int(confirmed.sum())


@dataclass
class RunTotals:
    """The totals of a run."""

    site: Site
    transmissions: int = 0
    reports: int = 0
    confirmed: int = 0
    credible: int = 0
    """Of those, the ones that do not merely seem to hover."""
    confirmable: int = 0
    targets: set[int] = field(default_factory=set)
    """Those that were confirmed."""
    sample: Transmissions | None = None
    """The first piece of which little was confirmed."""

    def note(self, batch: Transmissions, reports: Rows) -> None:
        confirmed = count_confirmed(reports, self.site)
        self.confirmed += count_confirmed(reports)
        possible = batch.size if 2 * confirmed > batch.size else confirmable(batch, self.site)
        self.transmissions += batch.size
        self.reports += int((reports["transmission"] >= 0).sum())
        self.credible, self.confirmable = self.credible + confirmed, self.confirmable + possible
        addresses = reports["address"][reports["state"] == TrackState.CONFIRMED]
        self.targets.update(np.unique(addresses[addresses != NAMELESS]).tolist())
        if self.sample is None and confirmed <= LITTLE * possible:
            self.sample = batch

    @property
    def went_wrong(self) -> bool:
        if self.confirmable >= FEWEST_CONFIRMABLE:
            return self.credible < LITTLE * self.confirmable
        single_fixes = self.site.wide_area and self.reports and self.confirmable < 3
        return not (self.credible or single_fixes)
