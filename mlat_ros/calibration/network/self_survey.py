"""Finds the stations that do not stand where the site says, and keeps their moves."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.base.values import GOLDEN_RATIO
from mlat_ros.calibration.network import selection
from mlat_ros.calibration.network.adjustment import Adjustment, Stations, Window
from mlat_ros.calibration.network.selection import Equations, Selection
from mlat_ros.site.model import Site

LEAST_MOVE = 60.0
"""Metres. Refraction and wrong heights can pass for less."""
LONGEST_MOVE = 20_000.0

_MOST_ROWS, _MOST_WINDOWS = 32, 64  # In a window, and in the sample.
_SLOWING, _MOST_WAIT = 1.4, 40.0  # Of the windows between solutions, and their most.
_USUAL_MOVE, _ANY_MOVE = 500.0, 3000.0  # Metres: priors on a misplaced station, and for a search.
_MARGIN = 4.0  # Log-odds over any explanation that leaves a station in its place, to name it.
_FEWEST_AIRCRAFT = 3  # That must show its move, so that no false ADS-B position can.
_ENOUGH_AIRCRAFT = 8  # For any number of moves.
# Blocked paths can fit moves for some aircraft and a few seconds. Until the sample has this many
# windows, moves must explain this share of all aircraft.
_LONG_SAMPLE, _NEARLY_ALL = 5, 0.85
_SAME_RISE = 0.2  # The share by which one must change to replace that in force.
_LEAST_RISE, _RISE_PASSES = 500.0, 2  # Metres, if nothing else seems wrong, and to refine one.
_WORST_FIT = 3.0  # A usual mean square beyond this means that the moves do not explain the data.
_MOST_PASSES, _CONVERGED = 12, 0.3  # For each prior, and the sigmas that no step then exceeds.
_COARSER, _CHANGED = 2.0, 4.0  # A solution with so much more variance must differ by these sigmas.


class Placement(NamedTuple):
    """A row for each station."""

    moves: Floats
    """How much further east and north it stands."""
    covariances: Floats
    misplaced: Booleans
    """Whether it is beyond doubt that it does not stand where the site says."""


def _no_moves(count: int) -> Placement:
    return Placement(np.zeros((count, 2)), np.zeros((count, 2, 2)), np.zeros(count, bool))


def _converge(adjustment: Adjustment, searching: bool) -> tuple[Equations, Selection]:
    """A search frees every station, and ends once the data fit."""
    for _ in range(_MOST_PASSES):
        before = adjustment.moves
        slabs = np.maximum(np.linalg.norm(before, axis=1), _USUAL_MOVE)
        equations = Equations(*adjustment.linearise(searching), slabs)
        if searching and adjustment.mean_square > 1:
            wide = equations._replace(slabs=np.maximum(slabs, _ANY_MOVE))
            found = selection.posterior(wide, slabs > 0)
        else:
            found = selection.select(equations)
        adjustment.move_to(found.moves)
        sigmas = np.sqrt(np.einsum("saa->sa", found.covariances))
        settled = (np.abs(found.moves - before) < _CONVERGED * sigmas).all()
        if settled or (searching and adjustment.mean_square == 1):
            break
    return equations, found


class SelfSurvey:
    def __init__(self, site: Site) -> None:
        sigmas = site.sigmas_ns() * site.signal_speed * 1e-9
        self.places, count = site.station_positions, len(sigmas)
        """Where the stations are taken to stand."""
        self.placement = _no_moves(count)
        """The moves that are in force."""
        axes = site.origin.axes_at(self.places) if site.origin else np.array([np.eye(3)] * count)
        self.stations = Stations(self.places, axes[:, :2], sigmas)
        self._ups, self.rises = axes[:, 2], np.zeros(count)
        """How much higher a station stands, if that explains more than any moves on the level."""
        self._windows: list[Window] = []
        self._adopted: Placement | None = None
        self._waited, self._wait = 0, 1.0
        self._is_provisional = False  # Whether the moves in force rest on one solution.

    @property
    def has_moved(self) -> bool:
        """Tell whether any station is taken to stand elsewhere than listed."""
        return bool(self.placement.misplaced.any() or self.rises.any())

    def hurry(self) -> None:
        """Solve often again, since something has changed."""
        self._wait = 1.0

    def add(self, window: Window) -> None:
        """Keep a sample of a window. Solve now and then, and ever more seldom."""
        rows = np.flatnonzero(window.heard.sum(axis=1) > 1)
        if len(np.unique(window.address[rows])) < 2:
            return
        # Aircraft transmit by turns, so every second row might be from half of them.
        rows = rows[np.argsort(np.arange(len(rows)) * GOLDEN_RATIO % 1)[:_MOST_ROWS]]
        self._windows.append(Window._make(column[rows] for column in window))
        if len(self._windows) > _MOST_WINDOWS:  # Thinned, the sample still spans the whole run.
            del self._windows[1 : _MOST_WINDOWS // 2 : 2]
        self._waited += 1
        if self._waited >= int(self._wait):
            self._waited, self._wait = 0, min(_SLOWING * self._wait, _MOST_WAIT)
            self.solve()

    def conclude(self) -> Placement | None:
        """Solve for the last time. If that fails, return the solution behind any moves in force."""
        solved = self.solve()
        if self.rises.any():
            self._refine_rise()
        return solved or (self._adopted if self.placement.misplaced.any() else None)

    def solve(self) -> Placement | None:
        """Bring `placement` up to date. Return every station's move as if it were misplaced.

        That is None if there is no sample, or if no moves explain it.
        """
        if not self._windows:
            return None
        adjustment = Adjustment(self.stations, self._windows, self.placement.moves)
        _converge(adjustment, searching=True)
        equations, found = _converge(adjustment, searching=False)
        sizes = np.linalg.norm(found.moves, axis=1)
        moved = found.freed & (sizes > LEAST_MOVE)
        is_suspect, is_long = moved.any() or self.rises.any(), len(self._windows) >= _LONG_SAMPLE
        is_due = is_suspect or (is_long and adjustment.mean_square <= _WORST_FIT)
        least = 0.0 if is_suspect else _LEAST_RISE
        if is_due and self._finds_rise(adjustment, equations.slabs, least):
            return None
        # Enough moves would explain any few aircraft, false positions and all.
        needed = min(_FEWEST_AIRCRAFT + moved.sum(), _ENOUGH_AIRCRAFT)
        if not is_long:
            needed = max(needed, _NEARLY_ALL * adjustment.aircraft)
        is_overfitted = moved.any() and adjustment.aircraft_that_fit(moved) < needed
        if adjustment.mean_square > _WORST_FIT and self._is_provisional:
            self._undo_moves(np.zeros(len(moved)))
        if adjustment.mean_square > _WORST_FIT or is_overfitted or sizes.max() > LONGEST_MOVE:
            return None
        named = moved.copy()
        for station in np.flatnonzero(moved).tolist():
            margin = found.log_evidence - selection.select(equations, station).log_evidence
            is_shown = adjustment.aircraft_that_show(station) >= _FEWEST_AIRCRAFT
            named[station] = is_shown and margin > _MARGIN
        if named.mean() > 0.5:  # A list that is wrong for most is no evidence for the rest.
            found = selection.posterior(equations, moved := np.ones(len(named), bool))
        _, moves, covariances = selection.toggled(found, equations.slabs)
        moves[found.freed] = found.moves[found.freed]
        covariances[found.freed] = found.covariances[found.freed]
        solved = Placement(moves, covariances, named)
        self._is_provisional = bool(named.any()) and not self.has_moved
        if self._overrules(solved):
            moved &= named.any()  # The moves were solved together, and only fit together.
            in_force = moves * moved[:, None], covariances * moved[:, None, None], named
            self.placement, self._adopted, before = Placement(*in_force), solved, self.places
            self.places = self.stations.places(self.placement.moves)
            if np.linalg.norm(self.places - before, axis=1).max() > LEAST_MOVE:
                self.hurry()
        return solved

    def _finds_rise(self, adjustment: Adjustment, slabs: Floats, least: float) -> bool:
        """One wrong height would otherwise pass for moves of the other stations."""
        rises, each = selection.single_rises(*adjustment.with_heights(self._ups), slabs)
        station = each.argmax()
        rise, odds = float(rises[station]), float(each[station])
        if abs(rise) < least:
            return False
        if odds > _MARGIN and abs(rise - self.rises[station]) < _SAME_RISE * abs(rise):
            return True
        if odds > _MARGIN or (self.rises.any() and odds < 0):
            self._undo_moves(rise * (odds > 0) * (np.arange(len(slabs)) == station))
        return odds > 0

    def _refine_rise(self) -> None:
        """Solve again from the risen place, since a near aircraft's range is not linear in it."""
        for _pass in range(_RISE_PASSES):
            risen = self.stations._replace(listed=self.places)
            adjustment = Adjustment(risen, self._windows, self.placement.moves)
            slabs = _converge(adjustment, searching=True)[0].slabs
            rises, _ = selection.single_rises(*adjustment.with_heights(self._ups), slabs)
            self._undo_moves(self.rises + rises * (self.rises != 0))

    def _undo_moves(self, rises: Floats) -> None:
        """Put every station in its listed place, but for these rises."""
        self.rises, self.placement, self._is_provisional = rises, _no_moves(len(rises)), False
        self.places = self.stations.listed + rises[:, None] * self._ups

    def _overrules(self, solved: Placement) -> bool:
        """Thin traffic must not undo what dense traffic has shown, unless it contradicts that."""
        moves, covariances, named = self.placement
        change, both = (solved.moves - moves)[named], (solved.covariances + covariances)[named]
        squares = np.einsum("sa,sab,sb->s", change, np.linalg.inv(both), change)
        new, old = (own[named].sum(axis=0).trace() for own in (solved.covariances, covariances))
        is_news = (solved.misplaced & ~named).any() or (squares > _CHANGED**2).any()
        return bool(is_news or new <= _COARSER * old)
