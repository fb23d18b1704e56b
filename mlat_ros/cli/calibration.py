"""`mlat calibrate`."""

import logging
from argparse import Namespace

from mlat_ros.base.data import Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.status import StationStatus, displacement
from mlat_ros.cli.shared import configure, progress_bar
from mlat_ros.files.output import check_outputs
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.tracking import hindsight
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_log = logging.getLogger(__name__)


def calibrate(options: Namespace) -> None:
    given = configure("tracker", "tracker", options.params, site=options.site, filter="m_ekf")
    site = read_site(given.values["site"])
    check_outputs([options.output], [options.recording, options.site, options.params])
    with progress_bar("reading") as progress:
        heard = read_recording(options.recording, site, topic=options.topic, progress=progress)
    statuses: list[StationStatus] = []
    done = 0

    def watch(tracker: Tracker, batch: Transmissions) -> None:
        nonlocal done
        statuses[:] = tracker.stations()
        progress(done := done + batch.size, heard.size)

    with progress_bar("calibrating") as progress:
        learned, judged, moves = hindsight.calibrate(heard, site, given.get(TrackerSettings), watch)
    if judged.sum() < 4:
        raise InputError(
            f"{options.recording}: too little was tracked to calibrate {options.site}; it takes "
            "a minute of several moving aircraft, each heard by five stations or more"
        )
    write_site(options.output, learned)
    rows = zip(statuses, learned.delays_ns(), learned.sigmas_ns(), judged, moves, strict=True)
    for status, delay_ns, sigma_ns, known, move in rows:
        words = f"delay {delay_ns:+.3g} ns, noise {sigma_ns:.3g} ns"
        words += f"; moved, since it stands {displacement(*move)}" * bool(move.any())
        print(f"{status.id}: {words if known else 'left as it was, since too little of it fitted'}")
        if status.fault != Fault.NONE and not move.any():
            _log.warning("station %s: %s", status.id, status.cause)
    print(f"Calibrated {judged.sum()} of {len(judged)} stations: {options.output}")
