"""Receivers over TCP, on this machine."""

import contextlib
import dataclasses
import shutil
import socket
import threading
import time

import numpy as np
import psutil
import pytest

from mlat_ros import Tracker, TrackState, read_recording, read_tracks, write_site
from mlat_ros.base.values import parse_endpoint
from mlat_ros.cli import serve
from mlat_ros.receivers.connection import MOST_QUEUED, Connection
from mlat_ros.receivers.live import LiveReceivers
from mlat_ros.receivers.settings import ReceiverSettings
from receiver_helpers import free_addresses, on_free_ports, region, saved, streams, traffic


def until(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def servers(stack, site):
    found = [socket.create_server(parse_endpoint(own)) for own in site.station_feeds.values()]
    for server in found:
        stack.enter_context(server).settimeout(60)
    return found


@pytest.mark.parametrize("clocks", ["gps", "12mhz"])
def test_a_served_recording_is_tracked_live_and_recorded(mlat, tmp_path, clocks):
    site = on_free_ports(region(clocks))
    write_site(saved(tmp_path / "in", site, streams(site, seconds=20)) / "site.yaml", site)
    Tracker(site)
    arguments = (tmp_path / "in", site, 10, (ready := threading.Event()).set)
    threading.Thread(target=serve.play, args=arguments, daemon=True).start()
    assert ready.wait(60)
    (tmp_path / "p.yaml").write_text("receiver_delay: 2")
    words = ["live", "--site", tmp_path / "in/site.yaml", "--params", tmp_path / "p.yaml"]
    words += ["--record", tmp_path / "raw", "--output", tmp_path / "t.csv", "--duration", 8]
    assert "SIM1" in mlat(*words)
    reports = read_tracks(tmp_path / "t.csv")
    assert (reports["state"] == TrackState.CONFIRMED).sum() > 0.6 * len(traffic(site, 20)[1])
    assert abs(reports["time_ns"][0] * 1e-9 - time.time()) < (43_300 if clocks == "gps" else 200)
    again, first = (read_recording(tmp_path / name, site) for name in ("raw", "in"))
    assert np.array_equal(again.tdoa, first.tdoa)
    assert "already" in mlat(*words, status=1)


def test_with_no_receiver_there_the_run_fails_and_says_why(mlat, tmp_path):
    write_site(tmp_path / "site.yaml", on_free_ports(region()))
    log = mlat("live", "--site", tmp_path / "site.yaml", "--duration", 0.5, status=1)
    assert "no track was confirmed" in log


def test_a_connection_that_is_silent_or_closed_is_made_anew():
    (address,) = free_addresses(1)
    with contextlib.closing(Connection(address, 0.3)) as connection:
        until(lambda: "refused" in connection.trouble)
        with socket.create_server(parse_endpoint(address)) as server, server.accept()[0]:
            until(lambda: "sent nothing" in connection.trouble)
            with server.accept()[0] as peer:
                peer.sendall(b"back")
            assert until(lambda: connection.take()[0]) == b"back"


def test_a_flood_is_bounded_and_counted():
    (address,) = free_addresses(1)
    with (
        socket.create_server(parse_endpoint(address)) as server,
        contextlib.closing(Connection(address, 60)) as connection,
        server.accept()[0] as peer,
    ):
        peer.sendall(bytes(MOST_QUEUED + 300_000))
        until(lambda: connection.dropped >= 300_000)
        assert sum(len(connection.take()[0]) for _ in range(100)) <= MOST_QUEUED


def test_garbage_and_a_stall_are_named_and_disturb_no_other_receiver():
    site, counts = on_free_ports(region()), []
    contents = [b"SSH-2.0\r\n" * 5000, b"", *streams(site, seconds=10)[2:]]
    with contextlib.ExitStack() as stack:
        listening, live = (
            servers(stack, site),
            stack.enter_context(LiveReceivers(site, ReceiverSettings())),
        )
        for server, content in zip(listening, contents, strict=True):
            stack.enter_context(server.accept()[0]).sendall(content)
        until(lambda: counts.append(live.poll()[0].size) or sum(counts) >= 275)
        causes = [own.cause for own in live.statuses()]
    assert causes[:2] == ["it sends neither Beast nor AVR; check the port", "no Mode S frames yet"]


def test_only_addresses_on_this_machine_are_served(mlat, tmp_path):
    site = dataclasses.replace(region(), station_feeds={})
    write_site(saved(tmp_path, site, [b""] * 5) / "site.yaml", site)
    assert "127.0.0.1" in mlat("serve", tmp_path, status=1)


@pytest.mark.skipif(not shutil.which("dump1090-mutability"), reason="dump1090 is not installed")
def test_streams_through_dump1090_give_live_tracks():
    addresses, site = free_addresses(10), region("12mhz")
    site = dataclasses.replace(
        site, station_feeds=dict(zip(site.station_ids, addresses, strict=False))
    )
    tracker, reports, inputs, relays = Tracker(site), [], [], []
    with contextlib.ExitStack() as stack:
        for out, into in zip(addresses[:5], addresses[5:], strict=True):
            ports = {
                "bo": parse_endpoint(out)[1],
                "bi": parse_endpoint(into)[1],
                "ri": 0,
                "ro": 0,
                "sbs": 0,
            }
            command = [
                "dump1090-mutability",
                "--net-only",
                "--quiet",
                "--net-bind-address",
                "127.0.0.1",
            ]
            command += [
                word for name, port in ports.items() for word in (f"--net-{name}-port", str(port))
            ]
            relays.append(stack.enter_context(psutil.Popen(command)))
            stack.callback(relays[-1].terminate)
            inputs.append((stack.enter_context(socket.socket()), parse_endpoint(into)))
        for connection, address in inputs:
            until(
                lambda connection=connection, address=address: connection.connect_ex(address) == 0
            )
        live = stack.enter_context(LiveReceivers(site, ReceiverSettings(receiver_delay=3)))
        until(lambda: all(own.connected for own in live.statuses()))
        for relay in relays:  # What comes before it has accepted our connection is not passed on.
            until(lambda own=relay: sum(bool(c.raddr) for c in own.net_connections()) == 2)
        for (connection, _), stream in zip(inputs, streams(site, seconds=20), strict=True):
            connection.sendall(stream)

        def confirmed():
            reports.extend(tracker.update(live.poll()[0]).reports)
            return {own["address"] for own in reports if own["state"] == TrackState.CONFIRMED}

        assert until(lambda: len(confirmed()) == 7)
