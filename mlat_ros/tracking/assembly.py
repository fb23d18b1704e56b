"""Joins differences that arrive a pair at a time, until they are enough for a fix."""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import store_vector, vector
from mlat_ros.tracking.book import Book

LONGEST_ASSEMBLY_NS = 1_000_000_000

_CHAINED_NOISE = 3.0  # Errors add up along a chain of pairs.


@step
def assemble(book: Book, slot: int, heard: Heard, time_ns: int, needed: int) -> int:
    """Add a few receptions. Once complete, fill `book.joined` and return its length, else 0."""
    track, links, joined = book.tracks[slot], book.links[slot], book.joined
    if not track.assembled or time_ns - track.assembly_ns > LONGEST_ASSEMBLY_NS:
        for link in links:
            link.assembled = np.nan
        track.assembled, track.assembly_repeats, track.assembly_ns = 0, 0, time_ns
    shift, before = np.nan if track.assembled else 0.0, track.assembled
    for reception in heard:
        if not np.isnan(links[reception.station].assembled):
            shift = links[reception.station].assembled - reception.arrival
    for reception in heard:
        if np.isnan(links[reception.station].assembled) and not np.isnan(shift):
            links[reception.station].assembled = reception.arrival + shift
            track.assembled += 1
    track.assembly_repeats += track.assembled == before
    exhausted = track.assembled == len(links) or track.assembly_repeats >= track.assembled
    overdue = time_ns - track.assembly_ns > LONGEST_ASSEMBLY_NS / 2
    count = 0
    if track.assembled >= needed and (exhausted or overdue):
        for index in range(len(links)):
            if count < len(joined) and not np.isnan(links[index].assembled):
                reception = joined[count]
                reception.station, reception.arrival = index, links[index].assembled
                reception.variance = _CHAINED_NOISE * heard[0].variance
                store_vector(reception.place, vector(book.stations[index].place))
                count += 1
        track.assembled = 0
    return count
