"""All that is learned about the stations, and the few calls through which tracking reaches it."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record, blank, floats, integers, record
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration import clocks, delays, health, noise, pressure, samples, witnesses
from mlat_ros.calibration.lesson import Lesson, Target
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.records import Fit, Heard
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.site.model import Site

CLOCK_WAIT_NS = 2 * NANOSECONDS
"""How long traffic waits, at the start, for a reference transponder to set the clocks."""
SAMPLES = 256
"""Transmissions that are kept for a search for large delays."""

_ASIDE_VARIANCE = 1.5  # Of its noise: an arrival left out of a solution also bears its error.
_LONGEST_SILENCE = 1e5  # Seconds, after which nothing is left to forget.
# Transmissions a second beyond which more would cost time and teach nothing new: of noise, of
# delays at an airport, and of health.
_MOST_JUDGED, _MOST_GATHERED, _MOST_WATCHED = 60, 20, 60
_ECHO_NS = 1_500_000_000  # Successive errors further apart are not compared.
_WIDE_AREA_LASTING = 1.0  # Noise variances: refraction and survey errors are about as large.

_REFERENCE = record([("address", "i8"), ("place", "f8", 3)])
_COMMON = record(
    [
        *integers("set_aside", "learn_delays"),  # From the settings,
        ("clock_wander", "f8"),  # in metres a second for each root second.
        *integers("listening", "first_ns", "latest_ns", "slots"),
        *integers("judged", "gathered", "watched", "watched_before"),  # In this second.
        *floats("systematic", "unsettled"),  # Lasting errors, all and of delays, in variances.
        # For `refit.py`: whether it should run, and what it did last.
        *integers("due", "offered", "fitted_ns", "fit_gap_ns", "searched_ns", "changed_ns"),
        ("search_wait", "f8"),
        ("epoch", "i8"),  # Counts the times that the delays were found to be far off.
        *integers("stray_station", "stray_address", "stray_ns"),  # The last lone reception.
    ]
)


class Network(NamedTuple):
    common: Record
    places: Floats
    references: Rows
    clocks: clocks.Clocks
    health: Rows
    noise: noise.Noise
    delays: delays.Delays
    samples: samples.Samples
    witnesses: witnesses.Witnesses
    weather: pressure.Weather


def new_network(site: Site, slots: int, learn_delays: bool, sample_size: int = SAMPLES) -> Network:
    count, common, metres = len(site.station_ids), blank(_COMMON), 1e-9 * site.signal_speed
    common.learn_delays, common.stray_address = learn_delays, -1
    common.systematic = _WIDE_AREA_LASTING * site.wide_area
    return Network(
        common,
        np.array(site.station_positions, np.float64, order="C"),
        np.array(list(site.reference_transponders.items()), _REFERENCE),
        clocks.new_clocks(count),
        np.zeros(count, health.HEALTH),
        noise.new_noise(site.sigmas_ns() * metres),
        delays.new_delays(site.delays_ns() * metres, slots),
        samples.new_samples(count, slots, sample_size),
        witnesses.new_witnesses(count, slots),
        pressure.new_weather(slots),
    )


def tune_network(network: Network, set_aside: bool, clock_wander: float) -> None:
    network.common.set_aside, network.common.clock_wander = set_aside, clock_wander


@inline_step
def correct(network: Network, heard: Heard, time_ns: int) -> None:
    """Take each station's known delay out of its arrival, and give it a place and a variance."""
    common = network.common
    if not common.listening or time_ns < common.first_ns:
        common.listening, common.first_ns = 1, time_ns
    for reception in heard:
        index = reception.station
        network.health[index].receptions += 1
        reception.arrival -= network.delays.stations[index].given
        reception.variance = noise.variance_of(network.noise, index)
        store_vector(reception.place, vector(network.places[index]))


@inline_step
def take_reference(
    network: Network, model: Record, heard: Heard, address: int, time_ns: int
) -> bool:
    """Give a reference transponder's transmission to the clocks. False if this is not one."""
    for reference in network.references:
        if reference.address == address:
            clocks.synchronise(
                network.clocks, model, heard, reference, time_ns, network.common.clock_wander
            )
            for reception in heard:
                network.health[reception.station].heard_ns = time_ns
            return True
    return False


@inline_step
def set_clocks_right(network: Network, model: Record, heard: Heard, time_ns: int) -> bool:
    """Take each station's clock and learned delay out. False if traffic must wait for the clocks.

    A reference is spared the learned delay, or its clock would put that back.
    """
    for reception in heard:
        own = network.delays.stations[reception.station]
        reception.arrival -= own.base + own.delay
    if not len(network.references):
        return True
    clocks.take_out(network.clocks, model, heard, time_ns, network.common.clock_wander)
    return network.clocks.common.locked != 0 or time_ns - network.common.first_ns >= CLOCK_WAIT_NS


@step
def note_joined(
    common: Record,
    stations: Rows,
    model: Record,
    heard: Heard,
    count: int,
    address: int,
    time_ns: int,
) -> None:
    """Note which receptions belong together: the first `count`. The others were impossible."""
    for reception in heard[:count]:
        stations[reception.station].heard_ns = time_ns
    for reception in heard[count:]:
        health.note_stray(
            stations[reception.station], reception.arrival - heard[0].arrival, time_ns
        )
    if address == common.stray_address:
        station, lag = (
            stations[common.stray_station],
            (common.stray_ns - time_ns) * 1e-9 * model.signal_speed,
        )
        station.lag = lag if abs(lag) < abs(station.lag) else station.lag
        common.stray_address = -1


@step
def note_lone(
    common: Record, stations: Rows, index: int, lag: float, address: int, time_ns: int
) -> None:
    """Note a reception that no other station shares, `lag` metres after its address's last."""
    health.note_stray(stations[index], lag, time_ns)
    common.stray_station, common.stray_address, common.stray_ns = index, address, time_ns


@step
def forget(network: Network, model: Record, slot: int) -> None:
    """The track in this slot has ended, or begun again elsewhere."""
    pressure.retire(network.weather, slot)
    witnesses.forget(network.witnesses, slot)
    delays.close_window(network.delays, model, slot)


@step
def _measure_aside(aside: Heard, fit: Fit) -> None:
    for reception in aside:
        reach = distance(fit.position, vector(reception.place))
        reception.error = reception.arrival - fit.emission - reach
        reception.spread = np.sqrt(_ASIDE_VARIANCE * reception.variance)
        reception.weight = 0.0


@step
def _learn_pressure(sums: Record, model: Record, target: Target, lesson: Lesson) -> None:
    if target.axes == 2:
        height = height_and_up(model, target.position)[0]
        variance = ground_at(model, target.position)[1] + lesson.height[1]
    else:
        height, variance = pressure.measured_height(model, lesson.fit.evidence)
    pressure.observe(sums, target.pressure_altitude, height, variance)


@step
def _observe(
    sightings: Rows, stations: Rows, own_noise: noise.Noise, receptions: Heard, time_ns: int
) -> None:
    """Note each station's error against a trusted track."""
    products, count = 0.0, 0
    for reception in receptions:
        sighting, stated = sightings[reception.station], own_noise.stations[reception.station].sigma
        # The station's own learned noise is left out, or an unstable one would excuse itself.
        variance = reception.spread**2 - reception.variance + stated**2 * own_noise.common.factor
        limit = witnesses.GATE * np.sqrt(max(variance, stated**2))
        recent = sighting.samples > 0 and time_ns - sighting.time_ns < _ECHO_NS
        if recent and reception.weight > 0.5 and abs(sighting.last_error) < limit:
            products, count = (
                products + reception.error * sighting.last_error / reception.spread**2,
                count + 1,
            )
        jumped = witnesses.observe(sighting, reception.error, limit, time_ns)
        health.observe(stations[reception.station], reception, limit, jumped)
    noise.learn_correlation(own_noise.common, products, count)


@inline_step
def learn(
    network: Network, model: Record, target: Target, lesson: Lesson, receptions: Heard, usable: int
) -> None:
    """Learn from a tracked transmission. The first `usable` receptions went into its solution."""
    common, heard, slot = network.common, receptions[:usable], target.slot
    if lesson.anew:
        forget(network, model, slot)
    if target.confirmed:
        witnesses.note_target(
            network.witnesses.targets[slot],
            target.position,
            target.interval,
            target.time_ns,
            lesson.trusted,
            target.axes > model.dimensions,
        )
    if not lesson.weighed:
        return
    # Over a wide area most aircraft are heard too seldom to track, so single fixes must teach.
    lone = lesson.anew and model.wide_area and usable > 3 and applies(model, Rule.LONE_FIXES)
    followed = lesson.trusted and not lesson.anew
    if not np.isnan(target.pressure_altitude) and (lone or lesson.trusted):
        _learn_pressure(network.weather.sums[slot], model, target, lesson)
    common.judged += usable > 3
    wanted = common.judged <= _MOST_JUDGED
    if (
        wanted
        and (lone or (target.confirmed and not lesson.anew))
        and applies(model, Rule.LEARN_NOISE)
    ):
        noise.learn(network.noise, model, heard)
    if common.learn_delays:
        common.offered += 1
        if wanted:
            health.note_verdicts(network.health, heard)
            samples.offer(network.samples, network.delays.stations, model, target, receptions)
        # A standing aircraft repeats its errors, and one in flight may be misplaced in height.
        telling = model.dimensions == 3 or (
            target.axes == 2 and target.moving and common.gathered < _MOST_GATHERED
        )
        if lone or (followed and telling):
            common.gathered += 1
            delays.gather(network.delays, model, slot, heard, lesson.fit.evidence, target.time_ns)
    witness = network.witnesses.targets[slot]
    if followed and target.confirmed and usable > 2 and not witness.flying:
        witness.watched |= max(common.watched, common.watched_before) < _MOST_WATCHED
        if not witness.watched:
            return
        common.watched += 1
        _measure_aside(receptions[usable:], lesson.fit)
        _observe(
            network.witnesses.sightings[slot],
            network.health,
            network.noise,
            receptions,
            target.time_ns,
        )


@step
def _review_station(network: Network, model: Record, index: int, now_ns: int) -> None:
    common, station, place = network.common, network.health[index], vector(network.places[index])
    clock, targets = (
        network.clocks.banks[network.clocks.common.bank, index],
        network.witnesses.targets[1 : common.slots + 1],
    )
    health.count_second(station, (now_ns - common.first_ns) * 1e-9)
    since_ns = station.heard_ns if station.heard_ns else common.first_ns
    if now_ns - since_ns > NANOSECONDS or not station.heard_ns:
        if witnesses.is_silent(targets, model, place, since_ns, now_ns):
            health.fall_silent(station, now_ns)
        return
    sigma = network.noise.stations[index].sigma * np.sqrt(network.noise.common.factor)
    tolerance = witnesses.TOLERANCE * sigma
    count = witnesses.call(
        network.witnesses,
        model,
        common.slots,
        index,
        place,
        vector(clock.anchor),
        now_ns,
        tolerance,
    )
    offset = health.judge(
        station, clock.unrest, network.witnesses.called[:count], tolerance, common.learn_delays != 0
    )
    if offset:
        network.delays.stations[index].base += offset
        for slot in range(1, common.slots + 1):
            network.witnesses.sightings[slot, index].samples = 0


@step
def review(network: Network, model: Record, slots: int, now_ns: int) -> None:
    """Once a second: judge each station, and say if `refit.py` is due. `slots` have been used."""
    common = network.common
    passed = min(max((now_ns - common.latest_ns) * 1e-9, 1.0), _LONGEST_SILENCE)
    common.latest_ns, common.first_ns = now_ns, min(common.first_ns, now_ns)
    common.slots, common.watched_before = slots, common.watched
    common.judged = common.gathered = common.watched = 0
    pressure.solve(network.weather, model, slots, passed)
    clocks.calm_down(network.clocks)
    for index in range(len(network.health)):
        _review_station(network, model, index, now_ns)
    health.choose_aside(network.health, model, common.set_aside != 0)
    echoes = noise.lasting_share(network.noise.common) * applies(model, Rule.ECHOES)
    common.systematic = common.unsettled + echoes + _WIDE_AREA_LASTING * model.wide_area
    common.due = common.offered > 0 and abs(now_ns - common.fitted_ns) >= common.fit_gap_ns
