"""`mlat check`, which the launch files also run, so that bad input stops them with one message."""

from argparse import Namespace
from pathlib import Path

from mlat_ros.cli.shared import configure
from mlat_ros.evaluation.results import score_files, track_files
from mlat_ros.files.captures import capture_files, is_capture
from mlat_ros.files.node_settings import NODE_SETTINGS
from mlat_ros.files.output import check_outputs
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import read_truth
from mlat_ros.receivers.live import check_live
from mlat_ros.receivers.settings import ReceiverSettings


def check(options: Namespace) -> None:
    flags = {
        "station_simulator": {"duration": options.duration, "speed": options.speed},
        "tracker": {"filter": options.filter},
        "receivers": {"record": options.record},
        "exporter": {"asterix_udp": options.asterix_udp, "basestation": options.basestation},
    }
    params = Path(options.params) if options.params else None
    configure("tracker", "tracker_ekf", params)
    given = {
        kind: configure(kind, kind, params, site=options.site, **flags.get(kind, {}))
        for kind in NODE_SETTINGS
    }
    site = read_site(given["tracker"].values["site"])
    print(f"site {site.name}: {len(site.station_ids)} stations")
    if options.record is not None:
        check_live(site, given["receivers"].get(ReceiverSettings))
    if options.recording and is_capture(Path(options.recording)):
        print(f"{options.recording}: {len(capture_files(Path(options.recording), site))} streams")
    elif options.recording:
        heard = read_recording(options.recording, site, topic=given["replay"].values["topic"])
        print(f"{options.recording}: {heard.size} transmissions")
    if options.truth:
        print(f"{options.truth}: {len(read_truth(options.truth, site))} rows")
    if options.output is not None:
        folder = Path(options.output or given["evaluator"].values["output"])
        inputs = [options.site, options.params, options.recording, options.truth]
        check_outputs(track_files(folder, ["main"]) + score_files(folder), inputs)
