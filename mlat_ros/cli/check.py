"""`mlat check`, which the launch files also run, so that bad input stops them with one message."""

from argparse import Namespace
from pathlib import Path

from mlat_ros.cli.common import configure
from mlat_ros.config.node_settings import NODE_SETTINGS
from mlat_ros.display.view import close_view
from mlat_ros.evaluation.results import score_files, track_files
from mlat_ros.files.detections import spool_detections
from mlat_ros.files.recordings import Recording
from mlat_ros.files.tracks import spool_truth
from mlat_ros.receivers.live import check_live
from mlat_ros.receivers.radar import RadarFeed
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.storage.output import check_outputs
from mlat_ros.tables.reader import expanded


def check(options: Namespace) -> None:
    flags = {
        "station_simulator": {
            "duration": options.duration,
            "speed": options.speed,
            "sensors": options.sensors,
        },
        "tracker": {
            "filter": options.filter,
            "fuse": options.fuse,
            "detections_udp": options.detections_udp,
            "simulated_sensors": options.sensors,
        },
        "replay": {"detections": options.detections, "date": options.date},
        "visualizer": {"view": options.view, "focus": options.focus},
        "receivers": {"record": options.record},
        "exporter": {"asterix_udp": options.asterix_udp, "basestation": options.basestation},
    }
    params = Path(options.params) if options.params else None
    configure("tracker_ekf", params)
    config = {
        kind: configure(kind, params, site=options.site, **flags.get(kind, {}))
        for kind in NODE_SETTINGS
    }
    site = config["tracker"].site
    close_view(site, config["visualizer"].values["focus"])
    print(f"site {site.name}: {len(site.station_ids)} stations")
    if sensors := config["tracker"].sensed_site.sensors:
        print(f"sensors: {', '.join(own.id for own in sensors)}")
    if address := config["tracker"].values["detections_udp"]:
        RadarFeed(site, address).close()
    if options.record is not None:
        check_live(site, config["receivers"].get(ReceiverSettings))
    replay = config["replay"].values
    names, inputs = options.columns or replay["columns"], [options.site, options.params]
    if options.recording:
        recording = Recording(options.recording, site, replay["topic"], replay["date"], names)
        inputs += recording.paths
        if recording.correlator:
            print(f"{options.recording}: {len(recording.files())} streams")
        else:
            count = sum(piece.transmissions.size for piece in recording.pieces())
            print(f"{options.recording}: {count} transmissions")
    if files := replay["detections"]:
        inputs += expanded(files)
        count = len(spool_detections(files, site, replay["date"])[0])
        print(f"{', '.join(files)}: {count} detections")
    if options.truth:
        inputs += expanded(options.truth)
        print(f"{options.truth}: {len(spool_truth(options.truth, site, names))} rows")
    if options.output is not None:
        folder = Path(options.output or config["evaluator"].values["output"])
        check_outputs(track_files(folder, ["main"]) + score_files(folder), inputs)
