"""The `mlat` command: its arguments, and how it fails."""

import argparse
import contextlib
import errno
import importlib
import io
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from mlat_ros import __version__
from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import stop_signals
from mlat_ros.tracking.settings import FILTERS

_OPTIONS: dict[str, dict[str, Any]] = {
    "--site": {"type": Path, "metavar": "FILE", "help": "site file (default: the shipped airport)"},
    "--params": {"type": Path, "metavar": "FILE", "help": "parameter file, as for the nodes"},
    "--duration": {"metavar": "S", "help": "seconds to simulate (default: 120)"},
    "--seed": {"metavar": "N", "help": "the same seed gives the same run (default: 1)"},
    "--output": {"type": Path, "metavar": "DIR", "required": True, "help": "folder to write to"},
}


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlat", description="Multilateration that tracks through blocked paths."
    )
    parser.add_argument("--version", action="version", version=f"mlat_ros {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def command(name: str, module: str, summary: str, *options: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        added.set_defaults(module=module, function=name)
        for option in options:
            added.add_argument(option, **_OPTIONS[option])
        return added

    command("demo", "scenario", "simulate, track with m_ekf and ekf, and write a report", *_OPTIONS)
    simulate = command(
        "simulate", "scenario", "write a simulated recording, its truth and its site", *_OPTIONS
    )
    simulate.add_argument(
        "--beast",
        nargs="?",
        const="gps",
        choices=["gps", "12mhz", "mixed"],
        help="write a stream for each receiver, with such clocks (default: gps)",
    )

    track = command("track", "track", "turn a recording into tracks", "--site", "--params")
    track.add_argument(
        "--output",
        type=Path,
        metavar="TRACKS",
        required=True,
        help="file to write: .csv, .tsv, .parquet, .geojson or .kml, or - for standard output",
    )
    track.add_argument(
        "--filter", choices=FILTERS, metavar="NAME", help=f"{', '.join(FILTERS)} (default: m_ekf)"
    )
    track.add_argument(
        "--smooth", action="store_true", help="compute each row from the whole recording"
    )

    calibrate = command(
        "calibrate", "calibrate", "learn a site's delays, noise and survey errors", "--params"
    )
    calibrate.add_argument(
        "--site", type=Path, metavar="FILE", required=True, help="site file to start from"
    )
    calibrate.add_argument(
        "--output", type=Path, metavar="FILE", required=True, help="site file to write"
    )
    for reader in (track, calibrate):
        reader.add_argument(
            "recording",
            type=Path,
            nargs="+",
            help="tables, bags, a folder of .beast files, or - for standard input",
        )
        reader.add_argument(
            "--topic", default="", help="the topic to read from a bag that has several"
        )

    track.add_argument(
        "--date", default="", metavar="YYYY-MM-DD", help="UTC day on which GPS times begin"
    )
    track.add_argument("--asterix", type=Path, metavar="FILE", help="also write CAT020 and CAT019")

    live = command("live", "live", "track what the site's receivers hear", "--params")
    live.add_argument(
        "--site", type=Path, metavar="FILE", required=True, help="site with beast addresses"
    )
    live.add_argument(
        "--output",
        type=Path,
        metavar="TRACKS",
        help="new CSV file to write, or - for standard output",
    )
    live.add_argument(
        "--duration", type=float, default=0.0, metavar="S", help="default: until Ctrl-C"
    )
    live.add_argument("--record", metavar="DIR", help="new folder for the raw streams")
    live.add_argument("--asterix", metavar="FILE", help="add CAT020 and CAT019 to a file")
    for option, meaning in (
        ("--asterix-udp", "send CAT020 and CAT019 there"),
        ("--basestation", "send BaseStation lines there, over TCP"),
        ("--basestation-listen", "serve BaseStation lines there"),
    ):
        live.add_argument(option, metavar="HOST:PORT", help=meaning)
    for sender in (track, live):
        sender.add_argument("--sac", metavar="N", help="ASTERIX's area code (default: 0)")
        sender.add_argument("--sic", metavar="N", help="ASTERIX's system code (default: 1)")
        sender.add_argument(
            "--export-period", metavar="S", help="between a track's reports (default: 1)"
        )

    serve = command("serve", "serve", "play a folder of streams on this machine, as receivers")
    serve.add_argument("recording", type=Path, help="a folder of .beast files")
    serve.add_argument("--site", type=Path, metavar="FILE", help="default: the folder's site.yaml")
    serve.add_argument("--speed", type=float, default=1.0, metavar="X", help="default: 1")

    evaluate = command("evaluate", "evaluate", "report on tracks, and score them", "--output")
    evaluate.add_argument(
        "tracks",
        type=Path,
        nargs="+",
        help="a table of tracks, or several to compare; a quoted pattern is one table",
    )
    evaluate.add_argument(
        "--truth",
        type=Path,
        metavar="FILE",
        action="append",
        help="table of truth, or a pattern; may be repeated. "
        "Without it the report has the map and the player, but no errors",
    )
    evaluate.add_argument(
        "--site", type=Path, metavar="FILE", help="for the map, the areas and geodetic truth"
    )

    benchmark = command("benchmark", "benchmark", "rerun the paper's experiments", "--output")
    benchmark.add_argument("experiment", choices=["paper"])
    benchmark.add_argument(
        "--runs", type=int, default=8, metavar="N", help="seeds for each point (default: 8)"
    )

    site = command("site", "sites", "make a site from an OpenStreetMap export or a station list")
    site.add_argument("layout", type=Path, nargs="?", help="Overpass JSON, GeoJSON or OSM XML")
    site.add_argument(
        "--stations",
        metavar="N|TABLE",
        required=True,
        help="how many to place, or a list of your own",
    )
    site.add_argument(
        "--output", type=Path, metavar="FILE", required=True, help="site file to write"
    )
    site.add_argument("--name", help="shown in reports (default: from the map or its file name)")
    for option, default, meaning in (
        ("--mast-height", "25", "height of placed stations above the ground, in metres"),
        (
            "--antenna-height",
            "5, or none over a wide area",
            "height of the targets' antennas, in metres",
        ),
        (
            "--timing-sigma-ns",
            "7, or 75 with no map",
            "standard deviation of a station's arrival time",
        ),
    ):
        site.add_argument(option, type=float, metavar="X", help=f"{meaning} (default: {default})")
    site.set_defaults(mast_height=25.0)
    site.add_argument(
        "--elevation", type=float, metavar="X", help="height of the ground above WGS 84, in metres"
    )
    site.add_argument(
        "--geoid",
        type=float,
        metavar="X",
        help="height of the sea above WGS 84, to add to the map's ele tag",
    )
    for reader in (track, calibrate, evaluate, site):
        reader.add_argument(
            "--columns",
            action="append",
            default=[],
            metavar="THEIRS=OURS,...",
            help="a table's own column names, as in rx=station,stamp=toa_us",
        )

    command("coverage", "sites", "map the expected error of a site", "--site", "--output")

    compiling = command(
        "compile", "compiling", "compile the filters now, and not at their first use"
    )
    compiling.add_argument("--all", action="store_true", help="not just m_ekf and ekf")

    check = command("check", "check", "read files, and say what is wrong with them")
    for option in ("--site", "--params", "--recording", "--truth"):
        check.add_argument(option, default="", metavar="FILE")
    check.add_argument("--output", metavar="DIR", help="a folder that must be writable")
    check.add_argument("--duration", default="", metavar="S")
    check.add_argument("--speed", default="", metavar="X")
    for option in ("--record", "--asterix_udp", "--basestation"):
        check.add_argument(option, help="as in live.launch.xml")
    for option in ("--view", "--focus", "--columns"):
        check.add_argument(option, default="", help="as in the launch files")
    check.add_argument("--on_exit", choices=["shutdown", "continue", "respawn"], help="the same")
    check.add_argument("--filter", default="", metavar="NAME")
    return parser


@contextlib.contextmanager
def _interruptible() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind as Ctrl-C does, which removes part files."""

    def hang_up(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_IGN)  # The terminal and the shell each send one.
        raise KeyboardInterrupt

    before = {signal.SIGTERM: signal.signal(signal.SIGTERM, signal.default_int_handler)}
    if getattr(signal, "SIGHUP", None) in stop_signals():
        before[signal.SIGHUP] = signal.signal(signal.SIGHUP, hang_up)
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _check_format(options: argparse.Namespace) -> None:
    """Refuse a name for the tracks that promises what cannot be written, before any work."""
    from mlat_ros.tables import writer

    if options.function == "track":
        writer.output_format(options.output, writer.TABLES + writer.MAPS)
    elif options.output:
        writer.check_growing(options.output)


def _run(arguments: Sequence[str] | None) -> None:
    options = build_parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # For names that the terminal lacks.
    logging.basicConfig(format="mlat: %(message)s")
    logging.getLogger("mlat_ros").setLevel(logging.INFO)
    if options.function in ("track", "live"):
        _check_format(options)
    # Each command imports only what it needs, which keeps --help and small jobs quick.
    command = getattr(importlib.import_module(f"mlat_ros.cli.{options.module}"), options.function)
    is_piped = "-" in (str(getattr(options, name, "")) for name in ("output", "asterix"))
    with contextlib.redirect_stdout(sys.stderr if is_piped else sys.stdout):
        command(options)


def _is_out_of_memory(error: Exception) -> bool:
    """Under a limit on memory, a new thread or library is often the first thing to fail."""
    signs = ("can't start new thread", "failed to map segment", os.strerror(errno.ENOMEM))
    return isinstance(error, MemoryError) or any(sign in str(error) for sign in signs)


def _failed(status: int, message: str = "") -> int:
    """The terminal may be gone, and Python must not find that out again as it exits."""
    for stream, text in ((sys.stdout, ""), (sys.stderr, message and f"mlat: {message}\n")):
        try:
            print(text, end="", file=stream, flush=True)
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
    return status


def main(arguments: Sequence[str] | None = None) -> int:
    try:
        with _interruptible():
            try:
                _run(arguments)
            finally:
                print(end="", flush=True)  # A closed pipe may show only now.
    except InputError as error:
        return _failed(1, f"error: {error}")
    except KeyboardInterrupt:
        return _failed(130, "interrupted")
    except BrokenPipeError:
        return _failed(141)  # Quietly, and with the status of a command that SIGPIPE has ended.
    except Exception as error:
        if _is_out_of_memory(error):
            smooth = "--smooth" in (sys.argv if arguments is None else arguments)
            remedy = (
                "split the recording, or leave out --smooth"
                if smooth
                else "close other programs, or raise the limit"
            )
            return _failed(1, f"error: out of memory; {remedy}")
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            return _failed(1, f"error: cannot write: {error.strerror}")
        raise
    return 0
