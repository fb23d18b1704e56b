"""Learns the stations' fixed delays from the traffic, at sites with no reference transponder.

It is least squares on the offsets and all positions at once. Each position is eliminated from the
normal equations as soon as enough arrivals have been gathered for it.
"""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.robust import Evidence
from mlat_ros.estimation.vectors import (
    NOTHING,
    ZERO,
    added,
    along,
    diagonal,
    dot,
    inverse,
    minus,
    store_symmetric,
    store_vector,
    symmetric,
    times,
    vector,
)
from mlat_ros.tracking.book import Book

WINDOW_NS = 250_000_000
"""Pairs within this time count as seeing the same error of position."""
PRIOR_SIGMAS = 0.5
"""How large offsets are expected to be, against one arrival's noise."""
RIDGE = 0.012
"""Errors that vary with the place never average out, so some doubt stays however much is heard."""

_ITERATIONS = 30


@step
def forget_window(book: Book, slot: int) -> None:
    track = book.tracks[slot]
    track.window_ns = track.time_ns
    store_symmetric(track.window_information, NOTHING)
    store_vector(track.window_pull, ZERO)
    for link in book.links[slot]:
        store_vector(link.coupling, ZERO)


@step
def _eliminate_position(book: Book, slot: int) -> None:
    track, links, vague = book.tracks[slot], book.links[slot], book.model.extent**-2
    covariance = inverse(added(symmetric(track.window_information), diagonal(vague, vague), 1.0))
    for row in range(len(links)):
        gain = times(covariance, vector(links[row].coupling))
        if dot(gain, gain) > 0:
            book.stations[row].offset_pull -= dot(gain, vector(track.window_pull))
            for column in range(len(links)):
                book.offset_information[row, column] -= dot(gain, vector(links[column].coupling))
    forget_window(book, slot)
    book.ledger.offsets_stale = 1


@step
def gather(book: Book, slot: int, heard: Heard, evidence: Evidence, complete: bool) -> None:
    """Add a weighed transmission. It is `complete` if it fixes a position by itself."""
    track, stations = book.tracks[slot], book.stations
    total, direction, residual = 0.0, ZERO, 0.0
    for reception in heard:
        total += reception.precision
    for reception in heard:
        share = reception.precision / total
        direction = along(direction, vector(reception.direction), share)
        residual += share * (reception.residual + stations[reception.station].offset)
    pull = along(vector(track.window_pull), evidence.pull, 1.0)
    for reception in heard:
        index, precision = reception.station, reception.precision
        station, link = stations[index], book.links[slot, index]
        row = minus(vector(reception.direction), direction)
        store_vector(link.coupling, along(vector(link.coupling), row, precision))
        pull = along(pull, row, precision * station.offset)  # As if it had not been corrected.
        station.offset_pull += precision * (reception.residual + station.offset - residual)
        station.offset_heard += precision * (1 - precision / total)
        book.offset_information[index, index] += precision
        for other in heard:
            book.offset_information[index, other.station] -= precision * other.precision / total
    information = added(symmetric(track.window_information), evidence.information, 1.0)
    store_symmetric(track.window_information, information)
    store_vector(track.window_pull, pull)
    if complete or track.time_ns - track.window_ns > WINDOW_NS:
        _eliminate_position(book, slot)


@step
def _apply_equations(book: Book, model: Record) -> None:
    """Multiply the stations' `search` by the normal matrix, into their `image`."""
    for row in range(len(book.stations)):
        station = book.stations[row]
        image = ((PRIOR_SIGMAS * model.sigma) ** -2 + RIDGE * station.offset_heard) * station.search
        for column in range(len(book.stations) if station.offset_heard else 0):
            image += book.offset_information[row, column] * book.stations[column].search
        station.image = image


@step
def solve_offsets(book: Book) -> None:
    """Solve the normal equations by conjugate gradients, which need no room but three vectors."""
    book.ledger.offsets_stale, square = 0, 0.0
    for station in book.stations:
        station.offset, station.gradient = 0.0, station.offset_pull
        station.search = station.gradient
        square += station.gradient**2
    enough = 1e-12 * square
    for _ in range(_ITERATIONS):
        _apply_equations(book, book.model)
        curvature, before, square = 0.0, square, 0.0
        for station in book.stations:
            curvature += station.search * station.image
        if not (before > enough and 0 < curvature < np.inf):
            break
        for station in book.stations:
            station.offset += before / curvature * station.search
            station.gradient -= before / curvature * station.image
            square += station.gradient**2
        for station in book.stations:
            station.search = station.gradient + square / before * station.search
