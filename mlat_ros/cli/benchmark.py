"""`mlat benchmark paper`."""

from argparse import Namespace

from mlat_ros.base.errors import InputError
from mlat_ros.cli.common import progress_bar
from mlat_ros.paper import figures
from mlat_ros.paper.experiments import measure
from mlat_ros.storage.output import check_outputs

MOST_RUNS = 1000


def benchmark(options: Namespace) -> None:
    if not 2 <= options.runs <= MOST_RUNS:
        raise InputError(f"--runs: {options.runs} is outside 2 to {MOST_RUNS}")
    check_outputs(options.output / name for name in figures.FILES)
    conditions, outcomes = [*figures.NLOS_SWEEP, *figures.NOISE_SWEEP], {}
    with progress_bar("measuring") as progress:
        for done, condition in enumerate(conditions, 1):
            outcomes[condition] = measure(condition, options.runs)
            progress(done, len(conditions))
    figures.write_figures(options.output, outcomes)
    print("RMSE at 10 ns and N_L = 5 ns:")
    for row in figures.sweep_table(outcomes, [figures.STATED]):
        print("  {method:13} {rmse:.2f} m ({low:.2f} to {high:.2f})".format(**row))
    print(f"Report: {options.output / 'report.html'}")
