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
from functools import partial
from pathlib import Path
from typing import Any

from mlat_ros import __version__
from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import stop_signals
from mlat_ros.storage.rotation import ROTATIONS
from mlat_ros.tracking.settings import FILTERS

Argument = tuple[str, dict[str, Any]]


def _argument(spelling: str, meaning: str, **more: Any) -> Argument:
    """`spelling` is as in the usage line, such as `--site FILE`. The rest is for argparse."""
    name, _, value = spelling.partition(" ")
    return name, {"help": meaning, **({"metavar": value} if value else {}), **more}


_path, _number = partial(_argument, type=Path), partial(_argument, type=float)
_text, _switch = partial(_argument, default=""), partial(_argument, action="store_true")

_SITE = _path("--site FILE", "site file with the stations (default: the example airport)")
_PARAMS = _path("--params FILE", "YAML parameter file, the same as the ROS nodes take")
_FOLDER = _path("--output DIR", "folder to write the results to", required=True)
_NEW_SITE = _path("--output FILE", "site file to write", required=True)
_COLUMNS = _argument(
    "--columns THEIRS=OURS,...",
    "rename a table's columns, as in rx=station,stamp=toa_us",
    action="append",
    default=[],
)
_SCENARIO = (
    _argument("--duration S", "seconds of traffic to simulate (default: 120)"),
    _argument("--seed N", "random seed; the same seed gives the same run (default: 1)"),
    _switch("--sensors", "add a surface radar, a tug with a lidar, and vans with no transponder"),
)
_RECORDING = (
    _path("recording", "tables, ROS bags, a folder of .beast files, or - for stdin", nargs="+"),
    _text("--topic", "topic to read, if a bag has several with transmissions"),
    _COLUMNS,
)
_EXPORT = (
    _argument("--sac N", "ASTERIX system area code of this source (default: 0)"),
    _argument("--sic N", "ASTERIX system identification code of this source (default: 1)"),
    _argument("--export-period S", "seconds between exported reports of a track (default: 1)"),
)

_COMMANDS: dict[tuple[str, str, str], list[Argument]] = {
    ("demo", "scenario", "simulate, track with m_ekf and ekf, and write a report"): [
        *(_FOLDER, _SITE, _PARAMS, *_SCENARIO)
    ],
    ("simulate", "scenario", "write a simulated recording, its truth and its site"): [
        *(_FOLDER, _SITE, _PARAMS, *_SCENARIO),
        _argument(
            "--beast",
            "write a Beast stream for each receiver in place of arrivals.csv, timed by GPS "
            "(if no value is given), by free-running 12 MHz counters, or by some of each",
            nargs="?",
            const="gps",
            choices=["gps", "12mhz", "mixed"],
        ),
    ],
    ("track", "track", "turn a recording into tracks"): [
        _path(
            "--output TRACKS",
            "file to write: .csv, .tsv, .parquet, .geojson or .kml, or - for stdout",
            required=True,
        ),
        *(_SITE, _PARAMS, *_RECORDING),
        _argument("--filter NAME", "filter to use: %(choices)s (default: m_ekf)", choices=FILTERS),
        _switch("--smooth", "estimate each report from the whole recording"),
        _path(
            "--detections FILE",
            "table of the detections of the site's sensors, or CAT010 in .ast or .ast.gz, to fuse; "
            "may be repeated",
            action="append",
        ),
        _text("--date YYYY-MM-DD", "UTC day on which GPS-timed Beast streams and CAT010 begin"),
        _path("--asterix FILE", "also write ASTERIX CAT020 and CAT019 to this file"),
        *_EXPORT,
    ],
    ("calibrate", "calibrate", "estimate the stations' delays, noise and survey errors"): [
        _path("--site FILE", "site file with the stations to calibrate", required=True),
        *(_NEW_SITE, _PARAMS, *_RECORDING),
    ],
    ("live", "live", "connect to the site's receivers, and track what they hear"): [
        _path("--site FILE", "site file with each receiver's beast address", required=True),
        _PARAMS,
        _path("--output TRACKS", "new CSV file to write the tracks to, or - for stdout"),
        _number("--duration S", "seconds to run (default: until Ctrl-C)", default=0.0),
        _argument("--record DIR", "new folder in which to save each receiver's raw stream"),
        _argument(
            "--rotate",
            "begin the recording, the tracks and the ASTERIX file anew at each start and each "
            "hour or day, with the time in their names (default: never)",
            choices=ROTATIONS,
        ),
        _argument("--detections-udp HOST:PORT", "listen at this address for CAT010, and fuse it"),
        _argument("--asterix FILE", "append ASTERIX CAT020 and CAT019 to this file"),
        _argument("--asterix-udp HOST:PORT", "send ASTERIX CAT020 and CAT019 to this UDP address"),
        _argument("--basestation HOST:PORT", "send BaseStation lines to this TCP server"),
        _argument("--basestation-listen HOST:PORT", "serve BaseStation lines at this TCP address"),
        *_EXPORT,
    ],
    ("serve", "serve", "play recorded Beast streams on local TCP ports, as receivers would"): [
        _path("recording", "folder with a .beast file for each station"),
        _path("--site FILE", "site file that gives the ports (default: the folder's site.yaml)"),
        _number("--speed X", "playback speed, in multiples of real time (default: 1)", default=1.0),
    ],
    ("evaluate", "evaluate", "write a report on tracks, and score them against truth"): [
        _path("tracks", "tables of tracks to compare; a quoted pattern is one table", nargs="+"),
        _path(
            "--truth FILE",
            "table of true positions, or a quoted pattern; may be repeated. "
            "Without it the report has the map and the player, but no errors",
            action="append",
        ),
        _path("--site FILE", "site file, for the map, the scorecard and geodetic truth"),
        _path(
            "--detections FILE",
            "table of detections or CAT010 recording to show in the player; may be repeated",
            action="append",
        ),
        _text("--date YYYY-MM-DD", "UTC day on which a CAT010 recording begins"),
        *(_FOLDER, _COLUMNS),
    ],
    ("benchmark", "benchmark", "rerun the paper's experiments"): [
        _argument("experiment", "what to run: paper makes its figures 6 to 9", choices=["paper"]),
        _argument("--runs N", "Monte Carlo runs for each point (default: 8)", type=int, default=8),
        _FOLDER,
    ],
    ("site", "sites", "make a site file from an OpenStreetMap export or a station list"): [
        _path("layout", "map of the airport, as Overpass JSON, GeoJSON or OSM XML", nargs="?"),
        _argument("--stations N|TABLE", "number to place, or a table of your own", required=True),
        *(_NEW_SITE, _COLUMNS),
        _argument("--name", "site name for reports (default: from the map or the file name)"),
        _argument(
            "--watches",
            "what the stations watch (default: airspace if they span over 30 km and have no map)",
            choices=("airport", "airspace"),
        ),
        _number("--mast-height M", "height of placed stations (default: 25 m)", default=25.0),
        _number(
            "--antenna-height M",
            "height of a target's antenna on the ground (default: 5 m, or none over a wide area)",
        ),
        _number("--timing-sigma-ns NS", "a station's timing noise (default: 7, or 75 with no map)"),
        _number("--elevation M", "height of the ground above the WGS 84 ellipsoid"),
        _number("--geoid M", "height of sea level above WGS 84, to add to the map's ele tag"),
    ],
    ("coverage", "sites", "map the expected position error over a site"): [_SITE, _FOLDER],
    ("compile", "compiling", "compile the filters now, and not at their first use"): [
        _switch("--all", "compile every filter (default: only m_ekf and ekf)")
    ],
    ("check", "check", "check input files and launch arguments, without running anything"): [
        _text("--site FILE", "site file to check (default: the example airport)"),
        _text("--params FILE", "parameter file to check against every node's settings"),
        _text("--recording FILE", "table, ROS bag or folder of .beast files to check"),
        _text("--truth FILE", "table of true positions to check"),
        _text("--columns THEIRS=OURS,...", "rename those tables' columns, as in rx=station"),
        _argument("--output DIR", "folder for results, which must be writable"),
        _text("--duration S", "seconds to simulate, checked for its range"),
        _text("--speed X", "multiple of real time, checked for its range"),
        _text("--filter NAME", f"filter to use, which must be one of {', '.join(FILTERS)}"),
        _argument("--record DIR", "new folder for raw streams; also checks the beast addresses"),
        _argument("--asterix_udp HOST:PORT", "address for ASTERIX, checked for its form"),
        _argument("--basestation HOST:PORT", "address for BaseStation, checked for its form"),
        _text("--view", "RViz's first view, which must be map, close or 3d"),
        _text("--focus", "centre of RViz's close view, which must be a name on the map or X,Y"),
        _argument(
            "--on_exit",
            "what a launch does when one of its nodes exits",
            choices=["shutdown", "continue", "respawn"],
        ),
    ],
}
"""By (name, module in this folder, summary). The module has a function of the command's name."""


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mlat", description="Multilateration that tracks through blocked paths."
    )
    parser.add_argument("--version", action="version", version=f"mlat_ros {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for (name, module, summary), arguments in _COMMANDS.items():
        sentence = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=sentence)
        command.set_defaults(module=module, function=name)
        for flag, keywords in arguments:
            command.add_argument(flag, **keywords)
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
        return _failed(1, f"error: {error}".replace("the option 'columns'", "--columns"))
    except KeyboardInterrupt:
        return _failed(130, "interrupted")
    except BrokenPipeError:
        return _failed(141)  # Quietly, and with the status of a command that SIGPIPE has ended.
    except Exception as error:
        if _is_out_of_memory(error):
            return _failed(1, "error: out of memory; close other programs, or raise the limit")
        if isinstance(error, OSError) and error.errno == errno.ENOSPC:
            return _failed(1, f"error: cannot write: {error.strerror}")
        raise
    return 0
