"""`mlat evaluate`."""

from argparse import Namespace

from mlat_ros.base.data import TRUTH
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import stage
from mlat_ros.cli.common import progress_bar
from mlat_ros.evaluation import results
from mlat_ros.evaluation.summary import summary
from mlat_ros.files.detections import spool_detections
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import spool_tracks, spool_truth
from mlat_ros.storage.output import check_outputs
from mlat_ros.storage.spool import Spool
from mlat_ros.tables.reader import each_file, expanded


def evaluate(options: Namespace) -> None:
    site = read_site(options.site) if options.site else None
    if options.detections and not site:
        raise InputError("--detections needs --site, for the sensors that it lists")
    outputs, copy = results.score_files(options.output), options.output / "tracks.csv"
    # Beside its inputs, a tracks.csv is one of them or belongs with them.
    folders = {path.resolve().parent for path in expanded(options.tracks)}
    is_there = copy.exists() and options.output.resolve() in folders
    inputs = [*expanded(options.tracks), *expanded(options.truth or []), options.site]
    inputs += expanded(options.detections or [])
    check_outputs(outputs + [copy] * (not is_there), inputs)
    names = [path.name.split(".")[0].strip("*?_-") or "tracks" for path in options.tracks]
    names = names if len(set(names)) == len(names) else list(map(str, options.tracks))
    if len(set(names)) < len(names):
        raise InputError("the same table of tracks is given twice")
    with progress_bar("evaluating") as progress:
        tables, shares = {}, each_file(options.tracks, stage(progress, 0, 0.3))
        for name, (path, own) in zip(names, shares, strict=True):
            tables[name] = spool_tracks(path, options.columns, own, site)
        truth = Spool(TRUTH)
        if options.truth:
            truth = spool_truth(options.truth, site, options.columns, stage(progress, 0.3, 0.35))
        detections = None
        if options.detections and site:
            detections, _ = spool_detections(
                options.detections, site, options.date, options.columns
            )
        scores = results.write_scores(
            options.output,
            tables,
            truth,
            site,
            progress=stage(progress, 0.35, 0.9),
            must_meet=True,
            detections=detections,
        )
        if not is_there:
            results.write_spooled_tracks(copy, tables[names[0]], site)
    print(*summary(scores), f"Report: {outputs[-1]}", sep="\n")
