"""Everything that the tracker remembers, laid out for compiled code. Lengths are metres."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.records import (
    ESTIMATE,
    MAX_RECEPTIONS,
    MEMORY,
    MODEL,
    RECEPTION,
    SEARCH,
    Record,
    record,
)
from mlat_ros.site.model import Site
from mlat_ros.tracking.settings import FILTERS, M_EKF, TrackerSettings

SPARE = 0
"""The slot that holds no track: it ends a chain, and takes a copy that is to be predicted."""
BUCKETS = 1 << 14
MAX_WITNESSES = 32

PROBLEMS = {
    "malformed": "transmissions with a bad address, unequal arrays or under two usable stations",
    "unknown_station": "receptions at stations that are not in the site",
    "repeated_station": "receptions at a station that the transmission had already listed",
    "not_finite": "receptions with a NaN or infinite time",
    "impossible": "receptions whose difference is far longer than the baseline",
    "surplus": f"receptions beyond the {MAX_RECEPTIONS} that one transmission may have",
    "late": "transmissions older than ones already tracked",
    "repeated": "transmissions that came twice",
    "track_limit": "transmissions that found max_tracks reached",
    "no_fix": "transmissions whose stations were too few or too badly placed for a position",
    "no_clocks": "transmissions that came before the first of a reference transponder",
}


def _integers(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


def _floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]


LEDGER = record(
    [
        # From the site and the settings.
        *_integers("filter", "confirm_hits", "coast_ns", "timeout_ns", "set_aside", "wide_area"),
        *_integers("learn_offsets", "offsets_stale"),
        *_floats("signal_speed", "clock_wander"),
        # The table of tracks: slots ever used, the first free one, and where eviction looks next.
        *_integers("used", "free", "cursor", "live", "last_track_id"),
        # Progress.
        *_integers("transmissions", "first_ns", "next_tick_ns", "clocks_set", "written"),
        *_integers(*PROBLEMS),
    ]
)

TRACK = record(
    [
        *_integers("live", "address", "track_id", "next"),
        *_integers("born_ns", "heard_ns", "hits"),
        *_integers("started", "confirmed", "reported"),  # It has a position; was confirmed; shown.
        ("last_state", "i8"),  # As last reported.
        ("hidden", "i8"),  # A rival for an address that already has a track.
        ("challenge_ns", "i8"),  # If that track is heard after this, the address is shared.
        ("verified", "i8"),  # Enough stations agreed on it at its last update.
        ("verified_ns", "i8"),
        ("credit", "f8"),  # A fading sum of the merit of fixes from its transmissions.
        ("strain", "f8"),  # A fading count of the arrivals that were too early for it.
        ("unsure_ns", "i8"),  # Since when it has not been verified.
        ("doubt", "f8"),  # Variance that the filter knows nothing of, if it never was.
        *_floats("interval", "fingerprint", "heading", "heading_variance"),
        *_integers("assembly_ns", "assembled", "assembly_repeats"),
        # The normal equations of its position, while they are gathered for the offsets.
        ("window_ns", "i8"),
        ("window_information", "f8", (3, 3)),
        ("window_pull", "f8", 3),
        *ESTIMATE,
    ]
)

LINK = record(
    [
        *_integers("time_ns", "samples"),
        ("blocked", "f8"),
        *_floats("last_error", "usual_error"),
        ("assembled", "f8"),  # This station's arrival in the transmission being put together.
        ("coupling", "f8", 3),  # Between the station's offset and the position, in the window.
    ]
)
"""The path between one target and one station."""

STATION = record(
    [
        ("place", "f8", 3),
        ("serial", "i8"),  # Of the last transmission that listed it.
        *_integers("heard_ns", "receptions", "receptions_at_tick"),
        ("rate", "f8"),
        # Its clock, as of clock_ns.
        *_integers("synchronised", "clock_ns", "steps", "step_ns", "suspect_address"),
        *_integers("suspect_count", "misfits"),
        *_floats("offset", "drift", "offset_variance", "cross_variance", "drift_variance"),
        *_floats("suspect_step", "unrest"),
        ("anchor", "f8", 3),  # The mean direction of the references that set the clock.
        # Its row of the offsets' equations, and room to solve them.
        *_floats("offset_pull", "offset_heard", "gradient", "search", "image"),
        # Running means over its receptions.
        *_integers("judged"),
        *_floats("rejected", "erratic", "mean_error", "mean_square_error"),
        *_integers("fault", "set_aside", "strikes"),
        ("fault_size", "f8"),
    ]
)

REFERENCE = record([("address", "i8"), ("place", "f8", 3)])
WITNESS = record([("position", "f8", 3), ("east", "f8"), ("north", "f8"), ("error", "f8")])


class Signal(NamedTuple):
    """A transmission, apart from its receptions."""

    number: int
    time_ns: int
    address: int
    altitude: float


class Taken(NamedTuple):
    slot: int
    """The track that the transmission was given to."""
    used: bool
    """False if it was no evidence for that track, which is then only predicted."""


class Book(NamedTuple):
    model: Record
    ledger: Record
    search: Record
    room: Record
    """A track's worth of working room for the filters."""
    tracks: Rows
    links: Rows
    memories: Rows
    stations: Rows
    offset_information: Floats
    references: Rows
    buckets: Integers
    receptions: Rows
    joined: Rows
    witnesses: Rows


class Output(NamedTuple):
    reports: Rows
    weights: Floats


def new_book(site: Site, settings: TrackerSettings) -> Book:
    """Return an empty book. Zeroed pages cost no memory until a track uses them."""
    slots, count = settings.max_tracks + 1, len(site.station_ids)
    book = Book(
        model=np.zeros(1, MODEL)[0],
        ledger=np.zeros(1, LEDGER)[0],
        search=np.zeros(1, SEARCH)[0],
        room=np.zeros(1, TRACK)[0],
        tracks=np.zeros(slots, TRACK),
        links=np.zeros((slots, count), LINK),
        memories=np.zeros((slots, count), MEMORY),
        stations=np.zeros(count, STATION),
        offset_information=np.zeros((count, count)),
        references=np.array(list(site.reference_transponders.items()), REFERENCE),
        buckets=np.zeros(BUCKETS, np.int64),
        receptions=np.zeros(MAX_RECEPTIONS + 1, RECEPTION),  # The last is room for swapping.
        joined=np.zeros(MAX_RECEPTIONS, RECEPTION),
        witnesses=np.zeros(MAX_WITNESSES, WITNESS),
    )
    book.stations["place"] = site.station_positions
    _describe_site(book.model, site)
    book.ledger.wide_area, book.ledger.signal_speed = site.wide_area, site.signal_speed
    apply_settings(book, site, settings)
    return book


def _describe_site(model: Record, site: Site) -> None:
    model.dimensions = 3 if site.antenna_height is None else 2
    model.sigma, model.extent = site.range_sigma, site.extent
    model.antenna_height = site.antenna_height or 0.0
    if site.origin:
        model.curved = 1
        model.earth_origin, model.earth_axes = site.origin.centred, site.origin.axes
    heights = [height_and_up(model, tuple(place))[0] for place in site.station_positions]
    model.lowest_height = min(heights) - min(site.extent / 50, 500.0)
    # From a walk in a room, by way of a landing at an airport, to cruise across a country.
    model.speed_variance = min(0.7 * site.extent**0.5, 200.0) ** 2
    model.delay_scale, model.garbled, model.noise_factor = 30 * site.range_sigma, 0.005, 1.0
    # High in the air, little stands between a target and a station.
    model.onset, model.persistence = (0.01, 0.1) if site.wide_area else (0.06, 0.8)


def apply_settings(book: Book, site: Site, settings: TrackerSettings) -> None:
    model, ledger = book.model, book.ledger
    usual = min((site.extent / 4000) ** 0.2, 2.0)
    model.acceleration = settings.acceleration_sigma or usual
    model.acceleration_sigma = settings.acceleration_sigma or 2 * usual
    model.antenna_variance = settings.antenna_height_sigma**2
    model.altitude_variance = settings.altitude_sigma**2
    model.huber, model.cutoff = settings.huber_threshold, settings.rejection_threshold
    model.adaptation = settings.adaptation_rate
    ledger.filter = FILTERS.index(settings.filter)
    ledger.confirm_hits = settings.confirm_hits
    ledger.coast_ns = round(settings.coast_after * 1e9)
    ledger.timeout_ns = round(settings.track_timeout * 1e9)
    ledger.set_aside = settings.set_aside_faulty and ledger.filter == M_EKF
    uncalibrated = site.antenna_height is None and not site.reference_transponders
    ledger.learn_offsets = settings.learn_offsets and uncalibrated
    ledger.clock_wander = settings.clock_wander_ns * 1e-9 * site.signal_speed
