"""One model of a network's stations: each one's clock, wander, fixed delay and place."""

import copy

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import CORRECTION, Booleans, Floats, Integers, Transmissions
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.network.acquisition import acquire
from mlat_ros.calibration.network.adjustment import WINDOW_NS, Window
from mlat_ros.calibration.network.clock_filter import GPS_CLUSTER, LEAST_WANDER, ClockFilter
from mlat_ros.calibration.network.corroboration import Corroboration
from mlat_ros.calibration.network.innovations import GATE, Innovations, innovations, update_clocks
from mlat_ros.calibration.network.misfit import Misfit
from mlat_ros.calibration.network.references import References, geometry
from mlat_ros.calibration.network.self_survey import LEAST_MOVE, LONGEST_MOVE, SelfSurvey
from mlat_ros.calibration.network.time_scale import Scale, time_scale
from mlat_ros.site.model import Site

# Metres. Over a wide area GPS receivers have fixed delays too, and few stations hear each aircraft,
# so the tracker could not learn them. At an airport it does so far better than ADS-B could.
_DELAY_SIGMA = 100.0
_LOCKED, _UNLOCKED = 3.0, 8.0  # Timing sigmas of a clock's uncertainty, to come into use and out.
_LOST = 300.0  # Metres of uncertainty, beyond which two clocks must be compared afresh.
_RECENT_NS, _MOST_RECENT = 20 * NANOSECONDS, 4000  # Transmissions that are kept for that.
_PROVEN_NS = 10 * NANOSECONDS  # A clock that is lost sooner has not stepped, but was set wrongly.
_FEWEST_AGAINST_GPS = 3  # Aircraft that it takes to doubt a GPS clock.
_STEADY_NS, _STEADY = 60 * NANOSECONDS, 60.0  # One that keeps within these metres is well again.
_MEAN_RATE = 0.15  # The newest transmission's share in an aircraft's mean square,
_DISCREDITED = 8.0  # and the mean square beyond which it neither sets a clock nor faults one.
_MOST_AIRCRAFT = 5000
_AUDIT_NS = 4 * NANOSECONDS  # Between checks of whether the clocks follow the wrong aircraft,
_AUDIT_LEAD = 1.5  # and the times as many arrivals that others must explain.
# A station is said to miss once it has done so by these metres for longer than blocked paths would.
_LARGE_MISS, _LASTING_MISS_NS = 150.0, 20 * NANOSECONDS
_LASTING = 4.0  # The tracker averages its arrivals, but a station's error stays for several.


class NetworkModel:
    def __init__(self, site: Site) -> None:
        count, self._wide_area = len(site.station_ids), site.wide_area
        self._sigmas = site.sigmas_ns() * site.signal_speed * 1e-9
        self.clocks = ClockFilter(count, site.signal_speed, _DELAY_SIGMA * site.wide_area)
        self.survey, self.corroboration = SelfSurvey(site), Corroboration(count)
        self.locked, self.steps = np.zeros(count, bool), np.zeros(count, np.int64)
        self.lapsed = np.zeros(count, bool)
        """GPS clocks that are treated as counters, since they were found to be off."""
        self._recent, self._misfit = References.none(count), Misfit(count)
        self._mean_squares = BoundedDict[int, float](_MOST_AIRCRAFT)
        self._stepped_ns, self._unlocked_ns, self._steady_ns = np.full((3, count), NEVER_NS)
        self._fitted_ns, self.lasting_misses = np.full(count, -NEVER_NS), np.zeros(count)
        """By how much each station keeps missing most of several aircraft, or else 0."""
        self._steady_offsets, self._excess_variances = np.zeros((2, count))
        self._unexplained = np.zeros(count)  # Metres by which a GPS station was off from the start.
        self._audited_ns = self._window_ns = self._busy_ns = NEVER_NS

    @property
    def is_watching(self) -> bool:
        """Tell whether ADS-B traffic may suffice to see a GPS clock's fault as it begins."""
        is_recent = self._busy_ns == NEVER_NS or self.clocks.time_ns - self._busy_ns < _RECENT_NS
        return self._wide_area and is_recent

    def restart(self, station: int, by_gps: bool = False) -> None:
        """A station's times no longer follow its earlier ones."""
        self._detach(station)
        self._recent.lags[:, station], self.lapsed[station] = np.nan, False
        self.clocks.offsets[station], self._unlocked_ns[station] = 0.0, self.clocks.time_ns
        self.survey.hurry()
        if by_gps:
            self.clocks.hold_to_gps(station)
            self.locked[station] = True

    def postpone(self, stations: Booleans, time_ns: int) -> None:
        """Some stations' common time has been set ahead by this much."""
        self.clocks.offsets[stations] -= self.clocks.rates[stations] * time_ns * 1e-9
        self._recent.time_ns[~np.isnan(self._recent.lags[:, stations]).all(axis=1)] += time_ns

    def _detach(self, station: int) -> None:
        self.clocks.detach(station)
        self._misfit.forget(station)
        self.locked[station] = False

    def update(self, new: References) -> None:
        """Take the transmissions since the last call, after the clocks have been advanced."""
        clocks, heard = self.clocks, ~np.isnan(new.lags)
        stations, shared = heard.any(axis=0), new.address[heard.sum(axis=1) > 2]
        if self._busy_ns == NEVER_NS or len(set(shared.tolist())) >= _FEWEST_AGAINST_GPS:
            self._busy_ns = clocks.time_ns
        if stations.any() and (self._wide_area or not clocks.is_gps[stations].all()):
            recent = self._recent.take(self._recent.time_ns > clocks.time_ns - _RECENT_NS)
            self._recent = References.join([recent.take(slice(-_MOST_RECENT, None)), new])
            if np.ptp(clocks.cluster[stations]):
                acquire(clocks, self._credible(), self.survey.places, self._sigmas)
            records = self._records(new)
            found, tested = innovations(clocks, new, self.survey.places, self._sigmas)
            if self._wide_area:  # At an airport, blocked paths would pass for false positions.
                self.corroboration.note(new, tested, self.locked)
            doubted = self.corroboration.is_lacking
            update_clocks(clocks, found, tested, self._sigmas, doubted & clocks.is_gps, records)
            clocks.wander[doubted] = LEAST_WANDER
            self._judge_aircraft(new, tested)
            self._judge_stations(new, tested, records < _DISCREDITED)
            if self._wide_area:
                self._sample()
                self._note_misses()
        self._review()

    def _records(self, references: References) -> Floats:
        """Return the running mean square of each row's aircraft."""
        return np.array([self._mean_squares.get(own, 1.0) for own in references.address.tolist()])

    def _credible(self) -> References:
        own = self._recent.take(self._records(self._recent) < _DISCREDITED)
        stale = own.time_ns[:, None] < self._stepped_ns
        return own._replace(lags=np.where(stale, np.nan, own.lags))

    def _judge_aircraft(self, new: References, tested: Innovations) -> None:
        """Blame an aircraft that most stations miss, unless that goes for most aircraft."""
        tried = tested.heard.any(axis=1)
        squares = np.where(tested.consistent, tested.mean_squares, GATE**2)[tried].tolist()
        for address, square in zip(new.address[tried].tolist(), squares, strict=True):
            record = self._mean_squares.pop(address, 1.0)
            self._mean_squares[address] = record + _MEAN_RATE * (square - record)
        is_due = self.clocks.time_ns - self._audited_ns >= _AUDIT_NS
        if is_due and 2 * (~tested.consistent).sum() >= max(tried.sum(), 1):
            self._audit()

    def _judge_stations(self, new: References, tested: Innovations, credible: Booleans) -> None:
        """Blame a station that misses the aircraft on which the others agree."""
        clocks, misfit = self.clocks, self._misfit
        used = tested.heard & (tested.consistent & credible)[:, None]
        used &= ~(self.corroboration.is_lacking & clocks.is_gps)
        misfit.note(new.time_ns, new.address, used, tested)
        excess, stepped = misfit.excess_variances(), misfit.stepped()
        if excess.any() or stepped.any():
            shown = (misfit.aircraft() >= _FEWEST_AGAINST_GPS) & self._wide_area
            shown |= ~clocks.is_gps
            excess, stepped = excess * shown, stepped & shown
        for station in np.flatnonzero(stepped).tolist():
            self._stepped_ns[station] = misfit.first_outlier_ns(station)
            is_proven = clocks.time_ns - self._unlocked_ns[station] > _PROVEN_NS
            if clocks.is_gps[station]:
                self.lapsed[station], miss = True, misfit.median_misses()[station]
                self._unexplained[station] = miss * (not is_proven and miss < LONGEST_MOVE)
            else:
                self.steps[station] += self.locked[station] and is_proven
            self._detach(station)
        self._excess_variances = excess * self._wide_area  # At an airport, buildings cause that.

    def _note_misses(self) -> None:
        now_ns, misses = self.clocks.time_ns, self._misfit.median_misses()
        self._fitted_ns[(misses <= _LARGE_MISS) | (self._fitted_ns > now_ns)] = now_ns
        is_lasting = self._misfit.newest_ns() - _LASTING_MISS_NS > self._fitted_ns
        self.lasting_misses = misses * is_lasting
        if self.lasting_misses.any():
            self.lasting_misses *= self._misfit.aircraft() >= _FEWEST_AGAINST_GPS

    def _audit(self) -> None:
        """Start all clocks afresh, if far more arrivals then fit than do now."""
        self._audited_ns, places, sigmas = self.clocks.time_ns, self.survey.places, self._sigmas
        recent = self._recent.take(self._recent.time_ns > self._audited_ns - _AUDIT_NS)
        if not len(recent.address):
            return
        trial = copy.deepcopy(self.clocks)
        for station, is_gps in enumerate(self.clocks.is_gps.tolist()):
            (trial.hold_to_gps if is_gps else trial.detach)(station)
        acquire(trial, recent, places, sigmas)
        held = self.corroboration.is_lacking & trial.is_gps
        update_clocks(trial, *innovations(trial, recent, places, sigmas), sigmas, held)

        def support(clocks: ClockFilter) -> int:
            """Count the pairs of an aircraft and a station that agree."""
            tested = innovations(clocks, recent, places, sigmas)[1]
            rows, stations = np.nonzero(tested.kept & tested.consistent[:, None])
            return len(set(zip(recent.address[rows].tolist(), stations.tolist(), strict=True)))

        if support(trial) > _AUDIT_LEAD * support(self.clocks):
            self.clocks, self._misfit = trial, Misfit(len(sigmas))
            self._mean_squares.clear()
            self.corroboration.forget()

    def _review(self) -> None:
        """Split the clusters that have lost touch, and say which clocks are fit for use."""
        clocks, apart = self.clocks, self.clocks.pair_variances()
        lost = max(_LOST, _UNLOCKED * self._sigmas.max()) ** 2
        linked = (apart <= lost) | np.outer(clocks.is_gps, clocks.is_gps)
        if (np.isfinite(apart) & ~linked).any():
            clocks.regroup(_components(linked))
        self._unlocked_ns[~self.locked] = clocks.time_ns
        limits = np.where(self.locked, _UNLOCKED, _LOCKED) * self._sigmas
        is_sure = (apart.min(axis=1) < limits**2) & ~self.corroboration.is_lacking
        self.locked = clocks.is_gps | is_sure
        for station in np.flatnonzero(self.lapsed).tolist():
            offset = clocks.offsets[station]
            is_known = self.locked[station] and clocks.cluster[station] == GPS_CLUSTER
            if not is_known or abs(offset - self._steady_offsets[station]) > _STEADY:
                self._steady_ns[station], self._steady_offsets[station] = clocks.time_ns, offset
            elif clocks.time_ns - self._steady_ns[station] > _STEADY_NS:
                clocks.hold_to_gps(station, offset)
                self.lapsed[station] = False

    def _sample(self) -> None:
        """Give the survey each window as it ends, and follow the stations that it moves."""
        self._window_ns = max(self._window_ns, int(self._recent.time_ns[0]) - 1)
        if self.clocks.time_ns - self._window_ns < WINDOW_NS:
            return
        own, before = self._recent.take(self._recent.time_ns > self._window_ns), self.survey.places
        heard, errors, seconds, *_ = self.clocks.residuals(own, before)
        toas = errors + geometry(own.position, before)[0]
        self.survey.add(Window(own.address, own.position, own.variances, heard, seconds, toas))
        self._window_ns = self.clocks.time_ns
        changes = np.linalg.norm(self.survey.places - before, axis=1)
        for station in np.flatnonzero(changes).tolist():
            self._misfit.forget(station)
            self._excess_variances[station] = 0.0
            if changes[station] > LEAST_MOVE:
                self._begin_in_new_place(station)
            elif len(seen := own.position[~np.isnan(own.lags[:, station])]):
                places = np.array([before[station], self.survey.places[station]])
                old, new = np.linalg.norm(seen - places[:, None], axis=2).mean(axis=1)
                self.clocks.offsets[station] -= new - old
        if changes.max() > LEAST_MOVE:
            acquire(self.clocks, self._credible(), self.survey.places, self._sigmas)

    def _begin_in_new_place(self, station: int) -> None:
        """What seemed wrong with its clock, and with the aircraft, came from its place."""
        is_gps = self.clocks.is_gps[station] or self.lapsed[station]
        self._detach(station)
        self._stepped_ns[station], self.steps[station], self.lapsed[station] = NEVER_NS, 0, False
        self._mean_squares.clear()
        self.corroboration.forget()
        if is_gps:
            self.clocks.hold_to_gps(station)

    def time_scale(self, stations: Booleans, speed: float) -> Scale | None:
        """Return what the latest transmissions at some stations say of their second."""
        lags = np.where(stations, self._recent.lags * speed, np.nan)
        return time_scale(self._recent._replace(lags=lags), self.survey.places)

    def pair_uncertainties(self) -> Floats:
        """Return the sigma of each two clocks in use against each other, or else infinity."""
        apart, is_gps = np.sqrt(self.clocks.pair_variances()), self.clocks.is_gps
        apart[np.outer(is_gps, is_gps) & np.isfinite(apart)] = 0.0
        return np.where(np.outer(self.locked, self.locked), apart, np.inf)

    def uncertainties(self) -> Floats:
        """Return each clock's sigma against its best peer. That of a sound GPS clock is 0."""
        return np.sqrt(np.where(self.clocks.is_gps, 0.0, self.clocks.pair_variances().min(axis=1)))

    def _clock_variances(self, batch: Transmissions) -> Floats:
        """Two parts of a cluster may each be tight, and yet uncertain against each other."""
        clocks, variances = self.clocks, self.uncertainties() ** 2
        apart = self.pair_uncertainties()
        if batch.size and (np.isfinite(apart) & (apart > _LOCKED * self._sigmas)).any():
            heard = np.zeros((batch.size, len(variances)), bool)
            heard[batch.owners, batch.station] = True
            among = (clocks.variances_among(heard) * heard).max(axis=0)
            variances = np.maximum(variances, among * ~clocks.is_gps)
        return variances

    def corrected(self, batch: Transmissions) -> Transmissions:
        """Return a batch of the locked stations' receptions, with their corrections."""
        rows = np.zeros(len(self._sigmas), CORRECTION)
        rows["move"] = self.survey.places - self.survey.stations.listed
        # Only the part of a move's error that differs among aircraft is not in the clock.
        of_place = np.einsum("saa->s", self.survey.placement.covariances) / 4
        # Until the survey has had its time, a clock that never fitted may stand for a wrong place.
        is_open = self.lapsed & (self.clocks.time_ns - self._stepped_ns < _STEADY_NS)
        of_place += is_open * self._unexplained**2 / 4
        variances = self._clock_variances(batch) + of_place + _LASTING * self._excess_variances
        rows["variance"] = np.where(self.locked, variances, 0.0)
        return batch.corrected_by(rows)


def _components(linked: Booleans) -> Integers:
    """Label each node of a graph with the first node that it is connected to."""
    labels = np.arange(len(linked))
    while ((lowest := np.where(linked, labels, labels[:, None]).min(axis=1)) < labels).any():
        labels = np.minimum(labels, lowest)
    return labels
