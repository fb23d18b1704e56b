"""Runs nodes as a process: responsive during a slow start, and clean at any kind of exit."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from importlib import metadata
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import get_logger
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions

from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import handle_stops
from mlat_ros.config.parameters import split_arguments
from mlat_ros.nodes.support.site_node import DiagnosticsPublisher, SiteNode
from mlat_ros.storage.resources import shipped

LONGEST_DRAIN = 20.0

_BAD_INPUT = (
    InputError,
    NameValidationException,
    rclpy_implementation.RCLInvalidROSArgsError,
    rclpy_implementation.UnknownROSArgsError,
)


_SUFFIX = ": start"  # Ends the name of a starting node's entry on /diagnostics.
_QUICK = 0.5  # Seconds. Work that is done sooner is not worth announcing.

T = TypeVar("T")


class _ToRosLog(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            get_logger("mlat_ros").warning(record.getMessage())
        else:
            get_logger("mlat_ros").info(record.getMessage())


def _choose_dds_profile() -> None:
    """Use config/fastdds.xml, which says why, unless the user has a profile."""
    for name in ("FASTRTPS", "FASTDDS"):
        is_set = os.getenv(f"{name}_DEFAULT_PROFILES_FILE")
        if is_set or os.path.exists(f"DEFAULT_{name}_PROFILES.xml"):
            return
    name = "FASTRTPS"  # The only name that Jazzy knows. Kilted, with rclpy 9, warns of it.
    with contextlib.suppress(metadata.PackageNotFoundError):
        name = name if metadata.version("rclpy").startswith("7.") else "FASTDDS"
    os.environ[f"{name}_DEFAULT_PROFILES_FILE"] = str(shipped("fastdds.xml"))


def _spin(nodes: Sequence[SiteNode]) -> None:
    """Spin until a signal or a node ends the run, then let the nodes take what is queued."""
    executor, signals = SingleThreadedExecutor(), []
    for node in nodes:
        executor.add_node(node)
        node.running = True
    # A terminal and `ros2 launch` each send a Ctrl-C, and neither may cut the report short.
    handle_stops(lambda number, _: signals.append(number))
    while not (signals or any(node.finished for node in nodes)):
        executor.spin_once(timeout_sec=0.25)
    for node in nodes:
        node.finished = True
    stopped = time.time()
    while any(n.has_backlog(stopped) for n in nodes) and time.time() < stopped + LONGEST_DRAIN:
        executor.spin_once(timeout_sec=0.05)
    for node in nodes:
        node.close()


def run(make: Callable[[list[str]], Any], arguments: Sequence[str] | None = None) -> int:
    """Run the node, or list of nodes, that `make` builds from the command line."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    logging.getLogger("mlat_ros").addHandler(_ToRosLog())
    logging.getLogger("mlat_ros").setLevel(logging.INFO)
    # Until it spins, a node has nothing to lose. Raising inside the compiler would be swallowed.
    handle_stops(lambda *_: os._exit(0))
    _choose_dds_profile()
    try:
        rclpy.init(args=split_arguments(words)[0], signal_handler_options=SignalHandlerOptions.NO)
        made = make(words)
        nodes = made if isinstance(made, list) else [made]
        _spin(nodes)
        for node in nodes:
            node.destroy_node()
    except _BAD_INPUT as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory", file=sys.stderr)
        return 1
    finally:
        rclpy.try_shutdown()
        handle_stops(signal.SIG_IGN)  # Python's own exit would restore the default.
    return 0


class _LastLine(logging.Handler):
    text = ""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno == logging.INFO:
            self.text = record.getMessage()


def start_with(node: SiteNode, work: Callable[[], T], *others: SiteNode) -> T:
    """Do the work in a thread while the nodes answer their services. Return the result.

    Whatever the work last logged goes to /diagnostics, from where the visualizer shows it.
    """
    log, line = logging.getLogger("mlat_ros"), _LastLine()
    log.addHandler(line)
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(work)
        if wait([result], _QUICK).not_done:
            _spin_until(result.done, line, node, *others)
    log.removeHandler(line)
    return result.result()


def _spin_until(is_done: Callable[[], bool], line: _LastLine, *nodes: SiteNode) -> None:
    node = nodes[0]
    diagnostics = DiagnosticsPublisher(node)

    def announce() -> None:
        if line.text:
            warn = DiagnosticStatus.WARN
            diagnostics.publish(DiagnosticStatus(level=warn, name="start", message=line.text))

    timer, executor = node.every(1.0, announce), SingleThreadedExecutor(context=node.context)
    for own in nodes:
        executor.add_node(own)
    while not is_done():
        executor.spin_once(timeout_sec=0.05)
    for own in nodes:
        executor.remove_node(own)
    executor.shutdown()
    node.destroy_timer(timer)
    node.destroy_publisher(diagnostics.publisher)


def announcements(node: SiteNode, messages: Sequence[bytes]) -> Iterator[str]:
    """Yield what the starting nodes of this namespace say in serialised diagnostics."""
    for data in messages:
        if _SUFFIX.encode() in data:  # Decoding all the others would be costly.
            for status in deserialize_message(data, DiagnosticArray).status:
                space = status.name.rpartition("/")[0]
                if status.name.endswith(_SUFFIX) and space == node.get_namespace()[1:]:
                    yield status.message
