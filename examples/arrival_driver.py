#!/usr/bin/env python3
"""Feeds arrival times to the tracker. Replace `receptions` with the link to your receivers.

As it stands, it plays a table of arrivals in real time: arrival_driver.py arrivals.csv
"""

import csv
import sys
import time

import rclpy
from rclpy.time import Time

from mlat_ros.msg import Tdoa, TdoaArray

SAME_TRANSMISSION_NS = 100_000  # Longer than the signal takes to cross the site.
BATCH_NS = 50_000_000


def receptions(path):
    """Yield (arrival time in ns, station id, address), in time order."""
    with open(path, newline="") as file:
        rows = [
            (int(r["toa_ns"]), r["station"], int(r["address"], 16)) for r in csv.DictReader(file)
        ]
    start = time.monotonic()
    for row in sorted(rows):
        time.sleep(max(start + (row[0] - rows[0][0]) * 1e-9 - time.monotonic(), 0))
        yield row


def to_message(address, arrivals):
    (first_ns, reference), others = arrivals[0], arrivals[1:]
    return Tdoa(
        stamp=Time(nanoseconds=first_ns).to_msg(),
        address=address,
        reference=reference,
        stations=[station for _, station in others],
        # Subtract as integers: a float of epoch seconds resolves only 238 ns, which is 71 m.
        differences=[(toa_ns - first_ns) * 1e-9 for toa_ns, _ in others],
    )


def main():
    rclpy.init()
    node = rclpy.create_node("arrival_driver")
    publisher = node.create_publisher(TdoaArray, "tdoa", 100)
    open_groups, sent_ns = {}, 0

    def send_those_before(time_ns):
        done = [address for address, group in open_groups.items() if group[0][0] < time_ns]
        if done:
            publisher.publish(
                TdoaArray(transmissions=[to_message(a, open_groups.pop(a)) for a in done])
            )

    for toa_ns, station, address in receptions(sys.argv[1]):
        earlier = open_groups.get(address)
        if toa_ns - sent_ns > BATCH_NS or (
            earlier and toa_ns - earlier[0][0] > SAME_TRANSMISSION_NS
        ):
            send_those_before(toa_ns - SAME_TRANSMISSION_NS)
            sent_ns = toa_ns
        open_groups.setdefault(address, []).append((toa_ns, station))
    send_those_before(float("inf"))
    publisher.wait_for_all_acked(rclpy.duration.Duration(seconds=2))


if __name__ == "__main__":
    main()
