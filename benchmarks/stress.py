"""`m_ekf` where it cannot be accurate, and station faults, over many seeds. See docs/accuracy.md."""

import functools

import numpy as np
import scenes
from scenes import airport

from mlat_ros import SimulatorSettings, Tracker, TrackState, simulate
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.statistics import rms
from mlat_ros.simulation.simulator import START_NS

SEEDS = range(40)


def tracked(scene):
    reports = Tracker(scene.site).update(scene.batch).reports
    return match(reports[reports["transmission"] >= 0], scene.truth, scene.site)


def recovery_times(scene):
    """Return, for each aircraft that is there when the truth begins, how soon it is right."""
    rows = tracked(scene)
    right = (rows["horizontal"] < 10) & (rows["state"] == TrackState.CONFIRMED)
    truth = scene.truth
    addresses, counts = np.unique(truth["address"], return_counts=True)
    early = truth["address"][truth["time_ns"] < truth["time_ns"][0] + 2 * 10**9]
    present = addresses[np.isin(addresses, early) & (counts > 6)]
    return [rows["age"][(rows["address"] == own) & right].min(initial=np.inf) for own in present]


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
        "Two direct paths": scenes.two_direct_paths,
        "Outside the stations": scenes.outside,
        "Stations in a line": scenes.in_a_line,
        "Noisier than stated": functools.partial(scenes.wrong_sigma, 1 / 3),
        "Quieter than stated": functools.partial(scenes.wrong_sigma, 3),
    }.items():
        rows = np.concatenate([tracked(case(seed)) for seed in SEEDS])
        confirmed = rows["horizontal"][rows["state"] == TrackState.CONFIRMED]
        print(
            f"| {name} | {len(rows):,} | {rms(rows['horizontal']):.3g} | {len(confirmed) / len(rows):.1%} |",
            f"{(confirmed > 50).sum()} | {rows['in_ellipse'].mean():.1%} |",
        )
    for name, case in (("30 s gap", scenes.after_a_gap), ("wrong lock", scenes.wrong_lock)):
        times = np.concatenate([recovery_times(case(seed)) for seed in SEEDS])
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
