"""What `m_ekf` remembers."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.records import Record, blank, record
from mlat_ros.estimation import paths
from mlat_ros.estimation.first_fix import SEARCH
from mlat_ros.estimation.motion import MOTION
from mlat_ros.estimation.records import MODEL
from mlat_ros.site.model import Site
from mlat_ros.tracking.assembly import Assembly, new_assembly
from mlat_ros.tracking.robust.height import HEIGHT
from mlat_ros.tracking.robust.links import LINK
from mlat_ros.tracking.robust.rivals import RIVAL
from mlat_ros.tracking.robust.shadows import new_habits

BELIEF = record(
    [
        ("trust", "i8"),  # With the next, a `Standing`.
        ("score", "f8"),
        ("epoch", "i8"),  # Of the calibration that it began under.
        ("judged_ns", "i8"),  # When the score last took in evidence.
        ("trusted_ns", "i8"),  # The last update while trusted,
        ("interval", "f8"),  # and the seconds from the one before.
        ("guess_variance", "f8"),  # How far off a guessed position may be.
        ("systematic", "f8", (3, 3)),  # The position's error that does not average out.
        ("repeats", "f8"),  # How many successive transmissions share one error.
    ]
)


class Memory(NamedTuple):
    """The first five have a row for each slot."""

    motions: Rows
    beliefs: Rows
    links: Rows
    rivals: Rows
    heights: Rows
    blocking: Record
    habits: Record
    views: Rows
    """The site's model for 2 and for 3 axes."""
    assembly: Assembly
    search: Record
    room: Record
    """Working room for the motion models."""


def new_memory(site: Site, slots: int) -> Memory:
    return Memory(
        np.zeros(slots, MOTION),
        np.zeros(slots, BELIEF),
        np.zeros((slots, len(site.station_ids)), LINK),
        np.zeros(slots, RIVAL),
        np.zeros(slots, HEIGHT),
        paths.new_blocking(site.wide_area),
        new_habits(site.range_sigma),
        np.zeros(2, MODEL),
        new_assembly(site, slots),
        blank(SEARCH),
        blank(MOTION),
    )
