"""All that is learned about the stations, and the few calls through which tracking reaches it."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record, blank, floats, integers, record
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration import clocks, delays, health, noise, witnesses
from mlat_ros.calibration.delays import Delays
from mlat_ros.calibration.lesson import Lesson, Target
from mlat_ros.calibration.witnesses import Witnesses
from mlat_ros.estimation.records import Fit, Heard
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.site.model import Site

CLOCK_WAIT_NS = 2 * NANOSECONDS
"""How long traffic waits, at the start, for a reference transponder to set the clocks."""

_ASIDE_VARIANCE = (
    1.5  # Of its noise: an arrival left out of a solution also bears that one's error.
)
_REFERENCE = record([("address", "i8"), ("place", "f8", 3)])
_COMMON = record(
    [
        *integers("set_aside", "learn_delays"),  # From the settings,
        ("clock_wander", "f8"),  # in metres a second for each root second.
        *integers("listening", "first_ns", "latest_ns", "clocks_set"),
        *floats("noise_factor"),
    ]
)


class Network(NamedTuple):
    common: Record
    places: Floats
    references: Rows
    clocks: Rows
    health: Rows
    delays: Delays
    witnesses: Witnesses


def new_network(site: Site, slots: int, learn_delays: bool) -> Network:
    count, common = len(site.station_ids), blank(_COMMON)
    uncalibrated = site.antenna_height is None and not site.reference_transponders
    common.learn_delays, common.noise_factor = learn_delays and uncalibrated, 1.0
    return Network(
        common,
        np.array(site.station_positions, np.float64, order="C"),
        np.array(list(site.reference_transponders.items()), _REFERENCE),
        np.zeros(count, clocks.CLOCK),
        np.zeros(count, health.HEALTH),
        delays.new_delays(count, slots),
        witnesses.new_witnesses(count, slots),
    )


def tune_network(network: Network, set_aside: bool, clock_wander: float) -> None:
    network.common.set_aside, network.common.clock_wander = set_aside, clock_wander


@inline_step
def correct(network: Network, model: Record, heard: Heard, time_ns: int) -> None:
    """Take each station's clock and delay out of its arrival, and give it a place and variance."""
    common = network.common
    if not common.listening or time_ns < common.first_ns:
        common.listening, common.first_ns = 1, time_ns
    for reception in heard:
        index = reception.station
        health.note_heard(network.health[index], time_ns)
        offset, variance = clocks.error_at(network.clocks[index], common.clock_wander, time_ns)
        reception.arrival -= offset + network.delays.stations[index].delay
        reception.variance = model.sigma**2 * common.noise_factor + variance
        store_vector(reception.place, vector(network.places[index]))


@inline_step
def take_reference(
    network: Network, model: Record, heard: Heard, address: int, time_ns: int
) -> bool:
    """Give a reference transponder's transmission to the clocks. False if this is not one."""
    common = network.common
    for reference in network.references:
        if reference.address == address:
            variance = model.sigma**2 * common.noise_factor
            clocks.synchronise(
                network.clocks, model, heard, reference, time_ns, variance, common.clock_wander
            )
            common.clocks_set = 1
            return True
    return False


@inline_step
def awaits_reference(network: Network, time_ns: int) -> bool:
    unset = len(network.references) > 0 and not network.common.clocks_set
    return unset and time_ns - network.common.first_ns < CLOCK_WAIT_NS


@step
def forget(network: Network, model: Record, slot: int) -> None:
    """The track in this slot has ended, or begun again elsewhere."""
    witnesses.forget(network.witnesses, slot)
    delays.close_window(network.delays, model, slot)


@step
def _measure_aside(aside: Heard, fit: Fit) -> None:
    for reception in aside:
        reach = distance(fit.position, vector(reception.place))
        reception.error = reception.arrival - fit.emission - reach
        reception.spread = np.sqrt(_ASIDE_VARIANCE * reception.variance)
        reception.weight = 0.0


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
        )
    if not lesson.weighed:
        return
    # Over a wide area most aircraft are heard too seldom to track, so single fixes must teach.
    lone = lesson.anew and model.wide_area and usable > 3 and applies(model, Rule.LONE_FIXES)
    if (lone or (target.confirmed and not lesson.anew)) and applies(model, Rule.LEARN_NOISE):
        common.noise_factor = noise.learned(common.noise_factor, heard)
    if common.learn_delays and (lone or (lesson.trusted and not lesson.anew)):
        delays.gather(network.delays, model, slot, heard, lesson.fit.evidence, target.time_ns)
    if lesson.trusted and target.confirmed and usable > 2 and not lesson.anew:
        _measure_aside(receptions[usable:], lesson.fit)
        for reception in receptions:
            sighting = network.witnesses.sightings[slot, reception.station]
            jumped = witnesses.observe(sighting, reception, target.time_ns)
            health.observe(network.health[reception.station], reception, jumped)


@step
def review(network: Network, model: Record, slots: int, now_ns: int) -> None:
    """Once a second: solve for the delays, and judge each station. `slots` have ever been used."""
    common = network.common
    delays.solve(network.delays, model)
    common.latest_ns, common.first_ns = now_ns, min(common.first_ns, now_ns)
    tolerance = witnesses.TOLERANCE * model.sigma * np.sqrt(common.noise_factor)
    for index in range(len(network.health)):
        station, clock, place = (
            network.health[index],
            network.clocks[index],
            vector(network.places[index]),
        )
        clocks.calm_down(clock)
        heard = health.count_second(station, (now_ns - common.first_ns) * 1e-9)
        since_ns = station.heard_ns if station.receptions else common.first_ns
        targets = network.witnesses.targets[1 : slots + 1]
        if not heard and witnesses.is_silent(targets, model, place, since_ns, now_ns):
            health.fall_silent(station)
        elif heard:
            count = witnesses.call(
                network.witnesses,
                model,
                slots,
                index,
                place,
                vector(clock.anchor),
                now_ns,
                tolerance,
            )
            health.judge(station, clock.unrest, network.witnesses.called[:count], tolerance)
    health.choose_aside(network.health, model, common.set_aside != 0)
