"""`mlat evaluate`."""

from argparse import Namespace

from mlat_ros.base.data import TRUTH
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import stage
from mlat_ros.cli.shared import progress_bar
from mlat_ros.evaluation import results
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import spool_tracks, spool_truth, write_tracks
from mlat_ros.storage.output import check_outputs
from mlat_ros.storage.spool import Spool
from mlat_ros.tables.reader import expanded


def evaluate(options: Namespace) -> None:
    site = read_site(options.site) if options.site else None
    outputs, copy = results.score_files(options.output), options.output / "tracks.csv"
    # Beside its inputs, a tracks.csv is one of them or belongs with them.
    folders = {path.resolve().parent for path in expanded(options.tracks)}
    is_there = copy.exists() and options.output.resolve() in folders
    inputs = [*expanded(options.tracks), *expanded(options.truth or []), options.site]
    check_outputs(outputs + [copy] * (not is_there), inputs)
    names = [path.name.split(".")[0].strip("*?_-") or "tracks" for path in options.tracks]
    names = names if len(set(names)) == len(names) else list(map(str, options.tracks))
    if len(set(names)) < len(names):
        raise InputError("the same table of tracks is given twice")
    columns, share = ",".join(options.columns), 0.3 / len(names)
    with progress_bar("evaluating") as progress:
        tables = {
            name: spool_tracks(
                path, columns, stage(progress, done * share, (done + 1) * share), site
            )
            for done, (name, path) in enumerate(zip(names, options.tracks, strict=True))
        }
        truth = Spool(TRUTH)
        if options.truth:
            truth = spool_truth(options.truth, site, columns, stage(progress, 0.3, 0.35))
        scores = results.write_scores(
            options.output, tables, truth, site, progress=stage(progress, 0.35, 0.9), must_meet=True
        )
        if not is_there:
            write_tracks(copy, tables[names[0]].pieces(), site)
    print(*results.summary(scores), f"Report: {outputs[-1]}", sep="\n")
