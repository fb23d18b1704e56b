"""`m_ekf` where it cannot be accurate, and station faults, over many seeds. See docs/accuracy.md."""

import dataclasses

import numpy as np
from scenes import airport

from mlat_ros import SimulatorSettings, Tracker, TrackState, Transmissions, simulate
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.metrics import rms
from mlat_ros.simulation.simulator import START_NS
from mlat_ros.tracking.status import HealthLog

SEEDS = range(40)
OPEN = SimulatorSettings(aircraft=4, parked=0, duration=90, building_shadows=False)


def seconds(rows_or_batch):
    is_batch = isinstance(rows_or_batch, Transmissions)
    return ((rows_or_batch.time_ns if is_batch else rows_or_batch["time_ns"]) - START_NS) * 1e-9


def tracked(site, heard, truth):
    reports = Tracker(site).update(heard).reports
    return match(reports[reports["transmission"] >= 0], truth, site)


def two_direct_paths(seed):
    site = airport(8)
    run, random = (
        simulate(site, OPEN.changed({"seed": seed, "blocked_share": 0})),
        np.random.default_rng(seed),
    )
    heard, delays = run.transmissions, random.permutation([0, 0, *random.uniform(15, 200, 6)])
    during = np.repeat(seconds(heard) > 30, np.diff(heard.bounds))
    rows = tracked(
        site,
        heard._replace(tdoa=heard.tdoa + during * delays[heard.station] / site.signal_speed),
        run.truth,
    )
    return rows[seconds(rows) > 33]


def with_stations(move):
    def case(seed):
        site = dataclasses.replace(airport(8), station_positions=move(airport(8).station_positions))
        run = simulate(site, OPEN.changed({"seed": seed}))
        return tracked(site, run.transmissions, run.truth)

    return case


def wrong_sigma(factor):
    def case(seed):
        run = simulate(airport(), OPEN.changed({"seed": seed}))
        site = dataclasses.replace(airport(), timing_sigma_ns=airport().timing_sigma_ns * factor)
        return tracked(site, run.transmissions, run.truth)

    return case


def recovery_times(seed, gap):
    """After 30 s, either fall silent for `gap`, or give each track another aircraft's signals."""
    run = simulate(airport(), OPEN.changed({"seed": seed}))
    heard, truth = run.transmissions, run.truth.copy()
    if gap:
        heard = heard.take((seconds(heard) < 30) | (seconds(heard) > 30 + gap))
    else:
        heard = heard._replace(address=heard.address ^ (seconds(heard) > 30) * 3)
        truth["address"] ^= (seconds(truth) > 30) * 3
    rows = tracked(airport(), heard, truth[seconds(truth) > 30 + gap])
    right = (rows["horizontal"] < 10) & (rows["state"] == TrackState.CONFIRMED)
    own = (
        rows["address"] == address
        for address in np.unique(rows["address"][seconds(rows) < 32 + gap])
    )
    return [rows["age"][mask & right].min(initial=np.inf) for mask in own if mask.sum() > 6]


def alarms(seed, faults):
    run, tracker, log = (
        simulate(airport(), SimulatorSettings(seed=seed, faults=faults)),
        Tracker(airport()),
        HealthLog(),
    )
    for first in range(0, run.transmissions.size, 16):
        part = run.transmissions.between(first, first + 16)
        tracker.update(part)
        log.note(int(part.time_ns[-1]), tracker.stations())
    return log.alarms


def main():
    for name, case in {
        "Two direct paths, six late": two_direct_paths,
        "Outside the stations": with_stations(lambda places: places * (0.3, 0.5, 1) + (0, 2000, 0)),
        "Stations in a line": with_stations(lambda places: places * (1, 0, 1)),
        "`timing_sigma_ns` a third of the truth": wrong_sigma(1 / 3),
        "`timing_sigma_ns` three times the truth": wrong_sigma(3),
    }.items():
        rows = np.concatenate([case(seed) for seed in SEEDS])
        confirmed = rows["horizontal"][rows["state"] == TrackState.CONFIRMED]
        print(
            f"| {name} | {len(rows):,} | {rms(rows['horizontal']):.3g} | {len(confirmed) / len(rows):.1%} |",
            f"{(confirmed > 50).sum()} | {rows['in_ellipse'].mean():.1%} |",
        )
    for name, gap in (("30 s gap", 30), ("wrong lock", 0)):
        times = np.concatenate([recovery_times(seed, gap) for seed in SEEDS])
        print(
            f"{name}: {(times <= 3).sum()} of {len(times)} right within 3 s, median {np.median(times):.1f} s"
        )
    print("healthy runs: alarms", sum(len(alarms(seed, ())) for seed in SEEDS))
    for kind in ("silent", "missurveyed", "unstable", "step"):
        delays, named, others = [], 0, 0
        for seed in SEEDS:
            station = airport().station_ids[seed % 16]
            raised = alarms(seed, (f"{station} {kind} 20",))
            own = [alarm for alarm in raised if alarm.station == station]
            delays += [(alarm.start_ns - START_NS) * 1e-9 - 20 for alarm in own[:1]]
            named += any(
                a.fault.name.lower() == kind.replace("step", "clock_offset") for a in own[-1:]
            )
            others += len(raised) - len(own)
        print(
            f"| {kind} | {len(delays)} of {len(SEEDS)} | {named} | {np.median(delays):.0f} s | {others} |"
        )


if __name__ == "__main__":
    main()
