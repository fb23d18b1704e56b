"""All that is learned about the stations, and the few calls through which tracking reaches it."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Record, Records, as_records, blank, blanks, integer, real
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration import clocks, delays, health, noise, pressure, samples, station_residuals
from mlat_ros.calibration.clocks import Reference
from mlat_ros.calibration.feedback import Feedback, TrackSummary
from mlat_ros.calibration.health import Health
from mlat_ros.calibration.pressure import Sums
from mlat_ros.calibration.station_residuals import PathResidual
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.records import Arrivals, Fit, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import along, distance, dot, store_vector, vector
from mlat_ros.jit import inline_step, step
from mlat_ros.site.model import Site

CLOCK_WAIT_NS = 2 * NANOSECONDS
"""How long traffic waits, at the start, for a reference transponder to set the clocks."""
SAMPLES = 256
"""Transmissions that are kept for a search for large delays."""

_ASIDE_VARIANCE = 1.5  # Of its noise: an arrival left out of a solution also bears its error.
_DOUBT = 3.0  # Timing sigmas, from which a source's correction of a station is a large one.
_FAR_OFF = 10.0  # And those from which a move voids the tracks.
_LONGEST_SILENCE = 1e5  # Seconds, after which nothing is left to forget.
# Transmissions a second beyond which more would cost time and show nothing new: of noise, of
# delays at an airport, and of health.
_MOST_JUDGED, _MOST_GATHERED, _MOST_WATCHED = 60, 20, 60
_ECHO_NS = 1_500_000_000  # Successive errors further apart are not compared.
_WIDE_AREA_LASTING = 1.0  # Noise variances: refraction and survey errors are about as large.
_WIDE_AREA_HEIGHT = 9.0  # Times its variance: such errors go straight into a measured height.


class _Common(Record):
    set_aside = learn_delays = integer()  # From the settings,
    clock_wander = real()  # in metres a second for each root second.
    listening = first_ns = latest_ns = slots = integer()
    judged = gathered = watched = watched_before = integer()  # In this second.
    systematic = unsettled = real()  # Lasting errors, all and of delays, in variances.
    # For `delay_solver.py`: whether it should run, and what it did last.
    due = offered = fitted_ns = fit_gap_ns = searched_ns = changed_ns = integer()
    search_wait = real()
    moved = integer()  # Whether a station has been moved, which voids the learned delays,
    misled = integer()  # and whether it was so far off that the tracks are void too.
    source_moved_ns = integer()  # When the source of the arrivals last moved a station itself.
    epoch = integer()  # Counts the times that stations were found to be far off.
    stray_station = stray_address = stray_ns = integer()  # The last lone arrival.


class Calibration(NamedTuple):
    common: _Common
    listed: Floats
    surveyed: Floats
    """Where `track_survey.py` puts the stations that the site has `listed`."""
    places: Floats
    """Where they are taken to stand: there, unless the source of the arrivals has moved them."""
    references: Records[Reference]
    clocks: clocks.Clocks
    health: Records[Health]
    noise: noise.Noise
    delays: delays.Delays
    samples: samples.Samples
    residuals: station_residuals.StationResiduals
    barometric: pressure.BarometricBias


def new_calibration(
    site: Site, slots: int, learn_delays: bool, sample_size: int = SAMPLES
) -> Calibration:
    count, common, metres = len(site.station_ids), blank(_Common), 1e-9 * site.signal_speed
    common.learn_delays, common.stray_address = learn_delays, -1
    common.systematic = _WIDE_AREA_LASTING * site.wide_area
    listed = np.array(site.station_positions, np.float64, order="C")
    return Calibration(
        common,
        listed,
        listed.copy(),
        listed.copy(),
        as_records(Reference, np.array(list(site.reference_transponders.items()), Reference.dtype)),
        clocks.new_clocks(count),
        blanks(Health, count),
        noise.new_noise(site.sigmas_ns() * metres),
        delays.new_delays(site.delays_ns() * metres, slots),
        samples.new_samples(count, slots, sample_size),
        station_residuals.new_residuals(count, slots),
        pressure.new_barometric_bias(slots),
    )


def tune_calibration(calibration: Calibration, set_aside: bool, clock_wander: float) -> None:
    calibration.common.set_aside, calibration.common.clock_wander = set_aside, clock_wander


@inline_step
def correct(
    calibration: Calibration, arrivals: Arrivals, corrections: Floats, time_ns: int
) -> None:
    """Take each station's known delay out of its arrival, and give it a place and a variance."""
    common = calibration.common
    if not common.listening or time_ns < common.first_ns:
        common.listening, common.first_ns = 1, time_ns
    for arrival in arrivals:
        index = arrival.station
        calibration.health[index].receptions += 1
        arrival.toa -= calibration.delays.stations[index].given
        arrival.variance = noise.variance_of(calibration.noise, index)
        place, added = vector(calibration.surveyed[index]), 0.0
        if len(corrections):
            move, added = vector(corrections[arrival.index]), corrections[arrival.index, 3]
            if dot(move, move):
                place = along(vector(calibration.listed[index]), move, 1.0)
                common.source_moved_ns = time_ns
        sigma = calibration.noise.stations[index].sigma
        own = calibration.health[index]
        own.in_doubt = added > (_DOUBT * sigma) ** 2
        if own.receptions > 1:  # Otherwise nothing rests on its earlier place.
            change = distance(place, vector(calibration.places[index]))
            common.moved |= change > _DOUBT * sigma
            common.misled |= change > _FAR_OFF * sigma
        arrival.variance += added
        store_vector(calibration.places[index], place)
        store_vector(arrival.receiver, place)


@inline_step
def use_reference(
    calibration: Calibration, model: Model, arrivals: Arrivals, address: int, time_ns: int
) -> bool:
    """Give a reference transponder's transmission to the clocks. False if this is not one."""
    for reference in calibration.references:
        if reference.address == address:
            clocks.synchronise(
                calibration.clocks,
                model,
                arrivals,
                reference,
                time_ns,
                calibration.common.clock_wander,
            )
            for arrival in arrivals:
                calibration.health[arrival.station].heard_ns = time_ns
            return True
    return False


@inline_step
def apply_clocks(calibration: Calibration, model: Model, arrivals: Arrivals, time_ns: int) -> bool:
    """Take each station's clock and learned delay out. False if traffic must wait for the clocks.

    A reference is spared the learned delay, or its clock would put that back.
    """
    for arrival in arrivals:
        own = calibration.delays.stations[arrival.station]
        arrival.toa -= own.base + own.delay
    if not len(calibration.references):
        return True
    clocks.take_out(calibration.clocks, model, arrivals, time_ns, calibration.common.clock_wander)
    return (
        calibration.clocks.common.locked != 0
        or time_ns - calibration.common.first_ns >= CLOCK_WAIT_NS
    )


@step
def note_joined(
    common: _Common,
    stations: Records[Health],
    model: Model,
    arrivals: Arrivals,
    count: int,
    address: int,
    time_ns: int,
) -> None:
    """Note which receptions belong together: the first `count`. The others were impossible."""
    for arrival in arrivals[:count]:
        stations[arrival.station].heard_ns = time_ns
    for arrival in arrivals[count:]:
        health.note_stray(stations[arrival.station], arrival.toa - arrivals[0].toa, time_ns)
    if address == common.stray_address:
        station = stations[common.stray_station]
        lag = (common.stray_ns - time_ns) * 1e-9 * model.signal_speed
        station.lag = lag if abs(lag) < abs(station.lag) else station.lag
        common.stray_address = -1


@step
def note_lone(
    common: _Common, stations: Records[Health], index: int, lag: float, address: int, time_ns: int
) -> None:
    """Note a reception that no other station shares, `lag` metres after its address's last."""
    health.note_stray(stations[index], lag, time_ns)
    common.stray_station, common.stray_address, common.stray_ns = index, address, time_ns


@step
def forget(calibration: Calibration, model: Model, slot: int) -> None:
    """The track in this slot has ended, or begun again elsewhere."""
    pressure.retire(calibration.barometric, slot)
    station_residuals.forget(calibration.residuals, slot)
    delays.close_window(calibration.delays, model, slot)


@step
def _measure_aside(aside: Arrivals, fit: Fit) -> None:
    for arrival in aside:
        reach = distance(fit.position, vector(arrival.receiver))
        arrival.error = arrival.toa - fit.emission - reach
        arrival.error_sigma = np.sqrt(_ASIDE_VARIANCE * arrival.variance)
        arrival.weight = 0.0


@step
def _learn_pressure(sums: Sums, model: Model, target: TrackSummary, feedback: Feedback) -> None:
    if target.axes == 2:
        height = height_and_up(model, target.position)[0]
        variance = ground_at(model, target.position)[1] + feedback.height_variance
    else:
        height, variance = pressure.measured_height(model, feedback.fit.likelihood)
        variance *= _WIDE_AREA_HEIGHT if model.wide_area else 1.0
    pressure.observe(sums, target.pressure_altitude, height, variance)


@step
def _observe(
    paths: Records[PathResidual],
    stations: Records[Health],
    own_noise: noise.Noise,
    all_arrivals: Arrivals,
    time_ns: int,
) -> None:
    """Note each station's error against a trusted track."""
    products, count = 0.0, 0
    for arrival in all_arrivals:
        if stations[arrival.station].in_doubt:
            continue
        path, stated = paths[arrival.station], own_noise.stations[arrival.station].sigma
        # The station's own learned noise is left out, or an unstable one would excuse itself.
        variance = arrival.error_sigma**2 - arrival.variance + stated**2 * own_noise.common.factor
        limit = station_residuals.GATE * np.sqrt(max(variance, stated**2))
        recent = path.samples > 0 and time_ns - path.time_ns < _ECHO_NS
        if recent and arrival.weight > 0.5 and abs(path.last_error) < limit:
            products += arrival.error * path.last_error / arrival.error_sigma**2
            count += 1
        jumped = station_residuals.observe(path, arrival.error, limit, time_ns)
        health.observe(stations[arrival.station], arrival, limit, jumped)
    noise.learn_correlation(own_noise.common, products, count)


@step
def _any_in_doubt(stations: Records[Health], arrivals: Arrivals) -> bool:
    count = 0
    for arrival in arrivals:
        count += stations[arrival.station].in_doubt
    return count > 0


@inline_step
def _has_surplus(calibration: Calibration, arrivals: Arrivals) -> bool:
    """Three direct paths fit some position whatever their delays, and so say nothing of them."""
    direct = 0
    for arrival in arrivals:
        direct += arrival.weight > 0.5
    return (len(calibration.places) if len(arrivals) == 2 else direct) > 3


@inline_step
def learn(
    calibration: Calibration,
    model: Model,
    target: TrackSummary,
    feedback: Feedback,
    all_arrivals: Arrivals,
    usable: int,
) -> None:
    """Learn from a tracked transmission. The first `usable` receptions went into its solution."""
    common, arrivals, slot = calibration.common, all_arrivals[:usable], target.slot
    if feedback.restarted:
        forget(calibration, model, slot)
    if target.confirmed:
        station_residuals.note_target(
            calibration.residuals.targets[slot],
            target.position,
            target.interval,
            target.time_ns,
            feedback.trusted,
            target.axes > model.dimensions,
        )
    if not feedback.weighed:
        return
    # Over a wide area most aircraft are heard too seldom to track, so single fixes must serve.
    lone = feedback.trusted and feedback.restarted and model.wide_area and usable > 3
    lone = lone and applies(model, Rule.SINGLE_FIXES)
    followed = feedback.trusted and target.confirmed and not feedback.restarted
    common.judged += usable > 3
    wanted = common.judged <= _MOST_JUDGED
    if (lone or followed) and not np.isnan(target.pressure_altitude):
        _learn_pressure(calibration.barometric.sums[slot], model, target, feedback)
    # A confirmed track's worst transmissions count too, or the noise would seem less than it is.
    scattered = lone or (target.confirmed and not feedback.restarted)
    if wanted and scattered and applies(model, Rule.LEARN_NOISE):
        noise.learn(calibration.noise, model, arrivals)
    if common.learn_delays:
        common.offered += 1
        if wanted and not _any_in_doubt(calibration.health, all_arrivals):
            # Large delays keep tracks from being confirmed. Their search trusts no track.
            health.note_verdicts(calibration.health, arrivals)
            samples.offer(
                calibration.samples, calibration.delays.stations, model, target, all_arrivals
            )
        # A standing aircraft repeats its errors, and one in flight may be misplaced in height.
        telling = target.axes == 2 and target.moving and common.gathered < _MOST_GATHERED
        if model.dimensions == 3:  # An airliner moves too far between pairs for them to be joined.
            telling = usable > 3 or not model.wide_area
        if lone or (followed and telling and _has_surplus(calibration, arrivals)):
            common.gathered += 1
            delays.gather(
                calibration.delays, model, slot, arrivals, feedback.fit.likelihood, target.time_ns
            )
    observed = calibration.residuals.targets[slot]
    if followed and usable > 2 and not observed.flying:
        observed.watched |= max(common.watched, common.watched_before) < _MOST_WATCHED
        if not observed.watched:
            return
        common.watched += 1
        _measure_aside(all_arrivals[usable:], feedback.fit)
        _observe(
            calibration.residuals.paths[slot],
            calibration.health,
            calibration.noise,
            all_arrivals,
            target.time_ns,
        )


@step
def _review_station(calibration: Calibration, model: Model, index: int, now_ns: int) -> None:
    common = calibration.common
    station = calibration.health[index]
    place = vector(calibration.places[index])
    clock = calibration.clocks.banks[calibration.clocks.common.bank][index]
    targets = calibration.residuals.targets[1 : common.slots + 1]
    health.count_second(station, (now_ns - common.first_ns) * 1e-9)
    since_ns = station.heard_ns if station.heard_ns else common.first_ns
    if now_ns - since_ns > NANOSECONDS or not station.heard_ns:
        if station_residuals.is_silent(targets, model, place, since_ns, now_ns):
            health.fall_silent(station, now_ns)
        return
    sigma = calibration.noise.stations[index].sigma * np.sqrt(calibration.noise.common.factor)
    tolerance = station_residuals.TOLERANCE * sigma
    count = station_residuals.select(
        calibration.residuals,
        model,
        common.slots,
        index,
        place,
        vector(clock.anchor),
        now_ns,
        tolerance,
    )
    offset = health.judge(
        station,
        clock.unrest,
        calibration.residuals.selected[:count],
        tolerance,
        common.learn_delays != 0,
    )
    if offset:
        calibration.delays.stations[index].base += offset
        for slot in range(1, common.slots + 1):
            calibration.residuals.paths[slot][index].samples = 0


@step
def review(calibration: Calibration, model: Model, slots: int, now_ns: int) -> None:
    """Once a second: judge each station, and say if `delay_solver.py` is due."""
    common = calibration.common
    passed = min(max((now_ns - common.latest_ns) * 1e-9, 1.0), _LONGEST_SILENCE)
    common.latest_ns, common.first_ns = now_ns, min(common.first_ns, now_ns)
    common.slots, common.watched_before = slots, common.watched
    common.judged = common.gathered = common.watched = 0
    pressure.solve(calibration.barometric, model, slots, passed)
    clocks.calm_down(calibration.clocks)
    for index in range(len(calibration.health)):
        _review_station(calibration, model, index, now_ns)
    health.choose_aside(calibration.health, model, common.set_aside != 0)
    echoes = noise.lasting_share(calibration.noise.common) * applies(model, Rule.MULTIPATH)
    common.systematic = common.unsettled + echoes + _WIDE_AREA_LASTING * model.wide_area
    waited = abs(now_ns - common.fitted_ns) >= common.fit_gap_ns
    common.due = common.moved or (common.offered > 0 and waited)
