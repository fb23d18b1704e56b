"""The nodes that write files, on a full disk. They run in this process."""

import contextlib

import pytest

from ros_helpers import DiagnosticArray

pytest.importorskip("asterix")
pytest.importorskip("rs1090")

from test_live import servers

from mlat_ros import InputError, write_site
from mlat_ros.nodes.exporter import ExporterNode
from mlat_ros.nodes.receivers import ReceiversNode
from receiver_helpers import on_free_ports, region, streams


def fails_and_says_so(graph, kind, site, parameter, words, meanwhile=None):
    write_site(path := graph.folder / "site.yaml", site)
    node = kind(["--ros-args", "-p", f"site:={path}", "-p", parameter], context=graph.context)
    graph.executor.add_node(node)
    arrays = graph.listen(DiagnosticArray, "/diagnostics")
    if meanwhile:
        meanwhile()
    graph.until(
        lambda: any(s.level == s.WARN and words in s.message for a in arrays for s in a.status),
        node._publish_health,
    )
    with pytest.raises(InputError, match=rf"could not write \d+ {words} \(no space left"):
        node.close()
    node.destroy_node()


def test_the_exporter_goes_on_and_fails_at_its_end(graph):
    fails_and_says_so(graph, ExporterNode, region(), "asterix:=/dev/full", "blocks of /dev/full")


def test_the_receivers_go_on_and_fail_at_their_end(graph):
    site, path = on_free_ports(region()), graph.folder / "raw/S0.beast"

    def send():
        path.unlink(), path.symlink_to("/dev/full")
        stack.enter_context(server.accept()[0]).sendall(streams(site, seconds=1)[0])

    with contextlib.ExitStack() as stack:
        server, words = servers(stack, site)[0], f"bytes of {path}"
        fails_and_says_so(graph, ReceiversNode, site, f"record:={path.parent}", words, send)
