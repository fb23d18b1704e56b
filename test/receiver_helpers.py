"""Streams of Mode S receivers, made for tests."""

import dataclasses
import socket
from collections import Counter

import numpy as np

from helpers import EPOCH, SECOND, hear, site_of, straight
from mlat_ros import Transmissions, read_tracks, write_site
from mlat_ros.base.names import named
from mlat_ros.base.units import FOOT
from mlat_ros.formats import beast, mode_s_encoding
from mlat_ros.receivers.captures import file_name, read_capture
from mlat_ros.receivers.correlator import Correlator
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.simulation.receivers import SimulatedReceivers, as_receivers
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.site.geodesy import Origin

PLACES = [(0, 0, 0), (55e3, 9e3, -90), (-45e3, 35e3, 90), (15e3, -65e3, 50), (-35e3, -35e3, 0)]
LIAR, QUIET = 0x400001, 0x400002
"""The first can be made to claim a wrong place. The second has no ADS-B."""


def region(clocks="gps", longitude=8.0):
    site = site_of(PLACES, timing_sigma_ns=40.0, origin=Origin(47.0, longitude, 400.0))
    return as_receivers(site, clocks)


def traffic(site, seconds=40, start_ns=1000 * SECOND, lie=0.0):
    """Return a run of seven aircraft as they claim to fly, and the truth."""
    random, flights = np.random.default_rng(5), []
    for number in range(7):
        times = np.arange(0, seconds, 0.25) + number * 0.031
        start = (*random.uniform(-3e4, 3e4, 2), random.uniform(6e3, 11e3))
        flights.append(straight(times, start, (*random.normal(0, 130, 2), 0), LIAR + number))
    truth = np.sort(np.concatenate(flights), order="time_ns")
    batch = hear(dataclasses.replace(site, timing_sigma_ns=40.0), truth)
    batch = batch._replace(
        time_ns=batch.time_ns - EPOCH + start_ns,
        altitude=site.origin.to_geodetic(truth["position"])[:, 2],
    )
    truth["time_ns"] = batch.time_ns
    claimed = truth.copy()
    claimed["position"][claimed["address"] == LIAR, 0] += lie
    return Simulation(batch, claimed, None), truth


def streams(site, **options):
    return SimulatedReceivers(site, 0).streams(traffic(site, **options)[0])


def saved(folder, site, contents):
    folder.mkdir(exist_ok=True)
    for name, content in zip(site.station_ids, contents, strict=True):
        (folder / file_name(name)).write_bytes(content)
    return folder


def read(folder, site, contents, day_ns=0):
    """Return the transmissions in some streams, and each receiver's status."""
    correlator = Correlator(site, day_ns)
    pieces = [piece for piece, _ in read_capture(saved(folder, site, contents), correlator)]
    return Transmissions.join(pieces), receiver_statuses(correlator)


def split(stream):
    """Return a stream's frames, each as [kind, stamp, payload]."""
    rows = beast.Unframer(Counter()).frames(stream).tolist()
    return [[k, s, bytes.fromhex(beast.payload_hex(head, tail, k))] for s, k, head, tail, _ in rows]


def joined(frames):
    return b"".join(beast.encode(*frame) for frame in frames)


def with_second(contents, change):
    return changed(contents, 1, change)


def changed(contents, station, change):
    return [change(own) if n == station else own for n, own in enumerate(contents)]


def restamped(change):
    """`change` gets a stamp, the share of the stream that is done, and the frame's number."""

    def apply(stream):
        own = split(stream)
        return joined([k, change(s, n / len(own), n), data] for n, (k, s, data) in enumerate(own))

    return apply


def tracked(mlat, folder, site, contents, *flags):
    write_site(saved(folder, site, contents) / "site.yaml", site)
    mlat("track", folder, "--site", folder / "site.yaml", "--output", folder / "t.csv", *flags)
    return read_tracks(folder / "t.csv")


def timing_error(site, batch, truth, after=10):
    """Return the RMS metres by which the differences miss the truth, and the share received."""
    errors, late = [], truth[truth["time_ns"] > truth["time_ns"][0] + after * SECOND]
    for row in late:
        near = (batch.address == row["address"]) & (abs(batch.time_ns - row["time_ns"]) < 1e7)
        for index in np.flatnonzero(near):
            one = batch.between(index, index + 1)
            ranges = np.linalg.norm(site.station_positions[one.station] - row["position"], axis=1)
            misses = one.tdoa * site.signal_speed - ranges
            errors += list(misses - misses.mean())
    return np.sqrt(np.mean(np.square(errors))), len(errors) / len(late) / len(site.station_ids)


def free_addresses(count, kind=socket.SOCK_STREAM):
    sockets = [socket.socket(type=kind) for _ in range(count)]
    for own in sockets:
        own.bind(("127.0.0.1", 0))
    addresses = [f"127.0.0.1:{own.getsockname()[1]}" for own in sockets]
    for own in sockets:
        own.close()
    return addresses


def on_free_ports(site):
    feeds = zip(site.station_ids, free_addresses(len(site.station_ids)), strict=True)
    return dataclasses.replace(site, station_feeds=dict(feeds))


def heard_by_all(site, *timed):
    stamper = SimulatedReceivers(site, 0)
    return [
        b"".join(stamper.stamped(n, time_ns + 1000 * n, frame) for time_ns, frame in timed)
        for n in range(len(site.station_ids))
    ]


def sent_from(site, *sent):
    """Return the streams for frames that are each given as (seconds, place, frame)."""
    stamper, contents = SimulatedReceivers(site, 0), []
    for n, station in enumerate(site.station_positions):
        timed = sorted(
            (round((1000 + t + np.linalg.norm(place - station) / site.signal_speed) * 1e9), frame)
            for t, place, frame in sent
        )
        contents.append(b"".join(stamper.stamped(n, *own) for own in timed))
    return contents


def framed(body, overlay=0):
    """Add the parity to a frame in hex."""
    data = bytes.fromhex(body)
    return data + (beast.parity(data) ^ overlay).to_bytes(3, "big")


TAXIING, TWIN = 0x400004, 0x400006
"""In `mixed_traffic`, where an ICAO address and an anonymous one have the bits of the second."""


def mixed_traffic(site, seconds=12):
    """Return streams of a taxiing aircraft, and of two that are at 30,000 ft and at 0 ft."""
    sent = []
    for address, start, altitude in (
        (TAXIING, (4e3, 3e3, 20), np.nan),
        (TWIN, (-9e3, 5e3, 9100), 30_000 * FOOT),
        (named(f"~{TWIN:06X}"), (12e3, -8e3, 60), 0.0),
    ):
        for n in range(4 * seconds):
            place = np.add(start, (2.5 * n, 0, 0))
            latitude, longitude, height = site.origin.to_geodetic(place).tolist()
            frame = mode_s_encoding.position(address, latitude, longitude, altitude, n // 2 % 2)
            if n % 2 and address == TAXIING:
                frame = mode_s_encoding.all_call(address)  # Which says airborne, as some do.
            elif n % 2:
                frame = mode_s_encoding.altitude_gap(address, height - altitude)
            sent.append((n / 4 + 0.1 + start[0] * 1e-6, place, frame))
    return sent_from(site, *sent)
