"""The compiled loop over a batch. It runs on the data's time alone, so batch sizes never matter."""

from collections.abc import Callable

import numpy as np

from mlat_ros.base.data import Transmissions
from mlat_ros.base.jit import kernel, step
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS
from mlat_ros.estimation.records import Heard
from mlat_ros.tracking import classic_tracks, clocks, intake, robust_tracks
from mlat_ros.tracking.book import SPARE, Book, Output, Signal, Taken
from mlat_ros.tracking.lifecycle import admit, catch_up, conclude

Filter = Callable[[Book, int, Heard, Heard, Signal], Taken]
"""Given the address's oldest track, the usable receptions and those set aside, updates a track."""
Loop = Callable[[Book, Transmissions, int, int, Output], int]

CLOCK_WAIT_NS = 2 * NANOSECONDS
"""How long traffic waits, at the start, for a reference transponder to set the clocks."""


@step
def _is_traffic(book: Book, heard: Heard, signal: Signal) -> bool:
    """Give a reference transponder's transmission to the clocks, and tell if this is not one."""
    ledger = book.ledger
    for reference in book.references:
        if reference.address == signal.address:
            clocks.synchronise(heard, book.stations, book.model, ledger, signal, reference.place)
            return False
    waiting = len(book.references) > 0 and not ledger.clocks_set
    waiting = waiting and signal.time_ns - ledger.first_ns < CLOCK_WAIT_NS
    ledger.no_clocks += waiting
    return not waiting


def _loop_around(take: Filter) -> Loop:
    """Make a loop for one family of filters, so that only those in use are ever compiled."""

    def run(book: Book, batch: Transmissions, start: int, until_ns: int, output: Output) -> int:
        """Track from transmission `start` on, then let time pass to `until_ns`.

        Return -1 when done, or where to start again if the output filled up.
        """
        ledger, receptions = book.ledger, book.receptions
        for number in range(start, len(batch.time_ns)):
            altitude = batch.altitude[number]
            if book.model.dimensions == 2 or not abs(altitude) < 1e6:
                altitude = np.nan
            signal = Signal(number, batch.time_ns[number], batch.address[number], altitude)
            if not catch_up(book, output, signal.time_ns):
                return number
            ledger.transmissions += 1
            count = intake.load(book, batch, number)
            if count >= 2 and not _is_traffic(book, receptions[:count], signal):
                continue
            count = intake.drop_impossible(receptions, count, book.model, ledger)
            usable = intake.put_faulty_last(receptions, count, book.stations)
            if usable < 2 or not 0 <= signal.address <= MAX_ADDRESS:
                ledger.malformed += count < 2 or usable >= 2
                continue
            heard = receptions[:usable]
            first = admit(book, output, signal, intake.fingerprint(heard, batch))
            if first != SPARE:
                slot, used = take(book, first, heard, receptions[usable:count], signal)
                for reception in heard:
                    output.weights[reception.index] = reception.weight if used else 0.0
                conclude(book, output, first, slot, used, signal)
        idle = not ledger.transmissions or until_ns < ledger.next_tick_ns
        return -1 if idle or catch_up(book, output, until_ns) else len(batch.time_ns)

    run.__name__ = run.__qualname__ = f"run_{take.__name__}"  # Names its file in the cache.
    return kernel(run)


_KALMAN, _FIX = _loop_around(classic_tracks.take_kalman), _loop_around(classic_tracks.take_fix)
LOOPS = {
    "m_ekf": _loop_around(robust_tracks.take),
    **dict.fromkeys(("ekf", "m_ekf_paper", "adaptive_ekf"), _KALMAN),
    **dict.fromkeys(("chan", "taylor", "chan_ekf"), _FIX),
}
