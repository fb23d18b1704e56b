"""The table of `mlat live`."""

import dataclasses
import re

import numpy as np
import pytest

from helpers import ring
from mlat_ros import TrackState
from mlat_ros.base.data import REPORT
from mlat_ros.base.names import named
from mlat_ros.calibration.status import StationStatus
from mlat_ros.cli.live_table import fitted, table
from mlat_ros.receivers.status import ReceiverStatus

NAMES = ("a", "control-tower-roof-north-east", "北塔")
UNLINKED = "not connected to 127.0.0.1:30005: connection refused"
SILENT = "silent: hears none of the traffic; check its power, antenna and link"


def lines(targets=("Baggage tractor 12, north apron",), receivers=NAMES, peers=None):
    blank = dict.fromkeys((field.name for field in dataclasses.fields(StationStatus)), 0)
    stations = [
        StationStatus(**blank | {"id": n, "cause": SILENT * (n == NAMES[1])}) for n in NAMES
    ]
    statuses = [
        ReceiverStatus(
            n, "gps", 9, True, 12.0, peers or {}, UNLINKED * (n == NAMES[1]), 0, {}, True, 150.0
        )
        for n in receivers
    ]
    tracks = np.zeros(len(targets) + 1, REPORT)
    tracks["address"], tracks["callsign"] = [0xABCDEF, *map(named, targets)], b"SWR12345"
    tracks["state"], tracks["adsb_disagrees"] = TrackState.CONFIRMED, 1
    tracks["position"][0] = -1_234_567, 5, -3
    return table(ring(), statuses, stations, tracks)


def test_columns_line_up_whatever_the_names():
    rows = ["".join(line).replace("北塔", "four") for line in lines()]
    assert {row.index("gps") for row in rows[1:4]} == {rows[0].index("Clock")}
    assert {row.index("SWR") for row in rows[6:]} == {rows[5].index("Callsign")}
    assert {row.index("confirmed") for row in rows[6:]} == {rows[5].index("State")}
    assert rows[6].split()[:5] == ["ABCDEF", "SWR12345", "-1234567", "5", "-3"]


@pytest.mark.parametrize("width", [40, 80, 100, 200])
def test_no_cause_and_no_name_is_cut(width):
    shown = fitted(lines(), width, 60)
    text = re.sub(r"\s", "", "".join(shown))
    for words in (*NAMES, UNLINKED, SILENT, "Baggage tractor 12, north apron", "ADS-B disagrees"):
        assert words.replace(" ", "") in text
    assert width < 100 or max(map(len, shown)) <= width


@pytest.mark.parametrize(
    ("peers", "shown"),
    [
        ({"a": 30.2, "b": 11.0}, "all 11-30"),
        ({"a": 7.0}, "a 7"),
        ({"a": 9.0, "b": 8.0, "c": 7.0, "d": 6.0, "e": 5.0}, "e d c +2 5-9"),
    ],
)
def test_a_receiver_shows_its_best_peers_and_how_well_it_is_synchronised(peers, shown):
    assert f"gps {shown} 150" in " ".join(lines(peers=peers)[1][0].split())


def test_a_station_with_no_receiver_keeps_its_cause():
    assert any(SILENT in state for _, state in lines(receivers=NAMES[:1]))


def test_a_short_terminal_shows_causes_first_and_counts_the_rest():
    shown = fitted(lines([f"tag {n}" for n in range(30)]), 200, 4)
    assert (len(shown), SILENT in shown[1], shown[2]) == (3, True, "and 35 more rows")
