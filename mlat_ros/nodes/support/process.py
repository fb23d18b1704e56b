"""Runs nodes as a process that ends cleanly, whether by Ctrl-C, by finishing, or on bad input."""

import contextlib
import logging
import os
import signal
import sys
import time
from collections.abc import Callable, Sequence
from importlib import metadata
from typing import Any

import rclpy
from rclpy.exceptions import NameValidationException
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.logging import get_logger
from rclpy.signals import SignalHandlerOptions

from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import handle_stops
from mlat_ros.config.parameters import split_arguments
from mlat_ros.nodes.support.site_node import SiteNode
from mlat_ros.storage.resources import shipped

LONGEST_DRAIN = 20.0

_BAD_INPUT = (
    InputError,
    NameValidationException,
    rclpy_implementation.RCLInvalidROSArgsError,
    rclpy_implementation.UnknownROSArgsError,
)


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
