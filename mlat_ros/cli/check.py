"""`mlat check`, which the launch files also run, so that bad input stops them with one message."""

from argparse import Namespace
from pathlib import Path

from mlat_ros.cli.shared import configure
from mlat_ros.evaluation.results import score_files, track_files
from mlat_ros.files.node_settings import NODE_SETTINGS
from mlat_ros.files.output import check_outputs
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import read_truth


def check(options: Namespace) -> None:
    flags = {
        "station_simulator": {"duration": options.duration, "speed": options.speed},
        "tracker": {"filter": options.filter},
    }
    params = Path(options.params) if options.params else None
    configure("tracker", "tracker_ekf", params)
    given = {
        kind: configure(kind, kind, params, site=options.site, **flags.get(kind, {}))
        for kind in NODE_SETTINGS
    }
    site = read_site(given["tracker"].values["site"])
    print(f"site {site.name}: {len(site.station_ids)} stations")
    if options.recording:
        heard = read_recording(options.recording, site, topic=given["replay"].values["topic"])
        print(f"{options.recording}: {heard.size} transmissions")
    if options.truth:
        print(f"{options.truth}: {len(read_truth(options.truth, site))} rows")
    if options.output is not None:
        folder = Path(options.output or given["evaluator"].values["output"])
        inputs = [options.site, options.params, options.recording, options.truth]
        check_outputs(track_files(folder, ["main"]) + score_files(folder), inputs)
