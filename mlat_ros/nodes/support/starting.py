"""Keeps a node responsive during a slow start, and tells the others what it is doing."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rclpy.executors import SingleThreadedExecutor
from rclpy.serialization import deserialize_message

from mlat_ros.nodes.support.site_node import DiagnosticsPublisher, SiteNode

_SUFFIX = ": start"  # Ends the name of a starting node's entry on /diagnostics.
_QUICK = 0.5  # Seconds. Work that is done sooner is not worth announcing.

T = TypeVar("T")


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
