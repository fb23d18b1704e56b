"""`mlat calibrate`."""

import logging
from argparse import Namespace

from mlat_ros.base.errors import InputError
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.status import displacement
from mlat_ros.cli.common import configure, progress_bar
from mlat_ros.evaluation.summary import format_number
from mlat_ros.files.recordings import Recording
from mlat_ros.files.sites import write_site
from mlat_ros.storage.output import check_outputs
from mlat_ros.tracking.passes import FirstPass
from mlat_ros.tracking.settings import TrackerSettings

_log = logging.getLogger(__name__)


def calibrate(options: Namespace) -> None:
    config = configure("tracker", options.params, site=options.site, filter="m_ekf")
    recording = Recording(options.recording, config.site, options.topic, names=options.columns)
    check_outputs([options.output], [*recording.paths, *config.inputs])
    settings = config.get(TrackerSettings).changed({"learn_offsets": True})
    with progress_bar("calibrating") as progress:
        recording.load()  # Bad files fail before the tracker compiles.
        tracker = FirstPass(config.site, settings)
        for piece in recording.pieces(progress):
            tracker.update(piece.transmissions)
        statuses, (learned, judged, moves) = tracker.stations(), tracker.surveyed()
    if judged.sum() < 4:
        raise InputError(
            f"{recording.paths[0]}: too little was tracked to calibrate {options.site}; it takes "
            "a minute of several moving aircraft, each heard by five stations or more"
        )
    write_site(options.output, learned)
    rows = zip(statuses, learned.delays_ns(), learned.sigmas_ns(), judged, moves, strict=True)
    for status, delay_ns, sigma_ns, known, move in rows:
        words = f"delay {'+' * int(delay_ns >= 0)}{format_number(delay_ns)} ns"
        words += f", noise {format_number(sigma_ns)} ns"
        words += f"; moved, since it stands {displacement(*move)}" * bool(move.any())
        print(f"{status.id}: {words if known else 'left as it was, since too little of it fitted'}")
        if status.fault != Fault.NONE and not move.any():
            _log.warning("station %s: %s", status.id, status.cause)
    print(f"Calibrated {judged.sum()} of {len(judged)} stations: {options.output}")
