"""ASTERIX and BaseStation, and the sockets that carry them."""

import json
import shutil
import socket
import struct
import subprocess
from collections import Counter

import numpy as np
import pytest
from export_helpers import blocks, exported, records

from helpers import AIRPORT, SECOND, hear, ring, simulated, straight, track
from mlat_ros import InputError, Tracker, TrackState
from mlat_ros.base.units import FOOT
from mlat_ros.base.values import parse_endpoint
from mlat_ros.export import senders
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.export.target_reports import TargetReports
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.formats import asterix, basestation
from receiver_helpers import free_addresses


@pytest.fixture(scope="module")
def reports():
    rows = track(AIRPORT, simulated(duration=10, flight=True).transmissions)
    rows["callsign"], rows["squawk"] = b"SWR12A", b"0712"
    return rows[rows["state"] == TrackState.CONFIRMED]


def targets(reports):
    return TargetReports(len(AIRPORT.station_ids)).of(reports)


def capture(payloads):
    """Return a pcap file of datagrams to port 8600, where tshark expects ASTERIX."""
    data, here = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, 101), bytes([127, 0, 0, 1])
    for own in payloads:
        packet = struct.pack(">BBHIBBH", 0x45, 0, len(own) + 28, 0, 64, 17, 0) + here * 2
        packet += struct.pack(">HHHH", 8600, 8600, len(own) + 8, 0) + own
        data += struct.pack("<IIII", 0, 0, len(packet), len(packet)) + packet
    return data


@pytest.mark.skipif(not shutil.which("tshark"), reason="tshark is not installed")
def test_tshark_reads_the_same_positions_times_and_addresses(reports, tmp_path):
    encoder = asterix.Encoder(AIRPORT, 20, 7)
    reports, random = targets(reports), np.random.default_rng(0)
    reports["pressure_altitude"] = random.integers(-40, 2000, len(reports)) * 25 * FOOT
    reports["ground_bit"] = random.integers(2, size=len(reports))
    sent = encoder.reports(reports, range(len(reports)))
    sent += [encoder.cycle(SECOND), encoder.status(SECOND, [True] * 8, [True] * 7 + [False])]
    (tmp_path / "a.pcap").write_bytes(capture(sent))
    command = ["tshark", "-n", "-r", tmp_path / "a.pcap", "-T", "json"]
    text, fields = subprocess.run(command, capture_output=True, check=True).stdout.decode(), {}
    assert "malformed" not in text.lower()

    def gather(pairs):
        for key, value in pairs:
            fields.setdefault(key.replace("_VALUE", "").split(".")[-1], []).append(value)

    json.loads(text, object_pairs_hook=gather)

    def column(name):
        return [value for value in fields[name] if value is not None]

    places = AIRPORT.origin.to_geodetic(reports["position"])
    for name, expected, within in (
        ("020_041_LAT", places[:, 0], 3e-6),
        ("020_041_LON", places[:, 1], 3e-6),
        ("020_042_X", reports["position"][:, 0], 0.25),
        ("020_202_VY", reports["velocity"][:, 1], 0.125),
        ("020_140", reports["time_ns"] * 1e-9, 1 / 256),
        ("020_090_FL", reports["pressure_altitude"] / FOOT / 100, 1e-6),
        ("020_020_GBS", reports["ground_bit"].astype(float), 0),
    ):
        assert list(map(float, column(name))) == pytest.approx(expected, abs=within), name
    assert [int(own, 0) for own in column("020_220")] == reports["address"].tolist()
    assert {own.strip() for own in column("020_245_CHR")} == {"SWR12A"}
    assert [int(own, 0) for own in column("019_552_RSS")] == [1] * 7 + [0]
    height = float(column("019_610")[0]) + float(column("019_620")[0])
    assert height == pytest.approx(AIRPORT.origin.height, abs=0.125)


def test_each_track_is_sent_once_a_period_and_its_end_is_marked():
    tracker = Tracker(AIRPORT)
    rows = tracker.update(hear(AIRPORT, straight(np.arange(40) / 4))).reports
    rows = np.concatenate([rows, tracker.advance(int(rows["time_ns"][-1]) + 99 * SECOND)])
    for period, count in ((1, 10), (2, 5)):
        found = records(exported(rows, export_period=period, sic=9))
        states = [own.get_item("170").variation for own in found]
        assert sum(not own.get_item("CST").as_uint() for own in states) == count
        assert [own.get_item("TRE").as_uint() for own in states][-2:] == [0, 1]
        assert {own.get_item("010").as_uint() for own in found} == {9}


def test_values_beyond_a_field_are_held_at_its_limit(reports):
    wild = targets(reports[:1])
    wild["position"][0, 0], wild["position_covariance"], wild["callsign"] = -5e6, 1e14, b"=a,\xff"
    (record,) = records(b"".join(asterix.Encoder(AIRPORT, 0, 1).reports(wild, [4095])))
    assert record.get_item("042").variation.get_item("X").as_uint() == 2**23


def test_basestation_lines_have_22_fields_and_the_right_values(reports):
    own = targets(reports[reports["on_ground"] > 0][:1])
    own["velocity"], own["callsign"], own["time_ns"] = (-10, 0, 0), b"A,B\r\n1", 86_401_500_000_000
    fields = basestation.lines(own, AIRPORT.origin).decode().removesuffix("\r\n").split(",")
    assert (len(fields), fields[4]) == (22, f"{own['address'][0]:06X}")
    assert fields[18:] == ["", "", "", "-1"], "no alert, emergency or ident; on the ground"
    assert fields[8:14] == ["1970/01/02", "00:00:01.500", "AB1", "", "19", "270"]
    place = AIRPORT.origin.to_geodetic(own["position"])[0, :2]
    assert (list(map(float, fields[14:16])), fields[17]) == (pytest.approx(place, abs=1e-6), "0712")


def test_the_sockets_carry_what_the_file_gets(reports):
    (udp,), (pushed, served) = free_addresses(1, socket.SOCK_DGRAM), free_addresses(2)
    settings = ExportSettings(asterix_udp=udp, basestation=pushed, basestation_listen=served)
    with (
        socket.socket(type=socket.SOCK_DGRAM) as ear,
        socket.create_server(parse_endpoint(pushed)) as display,
    ):
        ear.bind(parse_endpoint(udp))
        ear.settimeout(30), display.settimeout(30)
        with Exporter(AIRPORT, settings) as exporter:
            connections = [
                socket.create_connection(parse_endpoint(served), 30),
                display.accept()[0],
            ]
            exporter.take(first := reports[:60])
        assert [ear.recv(2000) for _ in blocks(exported(first))] == blocks(exported(first))
        for connection in connections:
            with connection, connection.makefile("rb") as lines:
                assert len(lines.readlines()) == len(records(exported(first))) > 10


def test_a_consumer_that_stops_reading_is_counted_and_holds_up_no_other():
    (address,), problems = free_addresses(1), Counter()
    server, size = senders.TcpServer(address, problems), 1 << 20
    with (
        socket.create_connection(parse_endpoint(address)),
        socket.create_connection(parse_endpoint(address), 30) as good,
        good.makefile("rb") as file,
    ):
        for _ in range(40):
            server.send(bytes(size))
            assert len(file.read(size)) == size
    server.close()
    assert problems["batches of BaseStation lines for 127.0.0.1"] > 10


def test_nothing_is_on_by_default_and_bad_addresses_are_refused():
    assert not Exporter(AIRPORT, ExportSettings()).is_on
    with pytest.raises(InputError, match=r"'asterix_udp'.*host:port"):
        ExportSettings(asterix_udp="8600")
    with pytest.raises(InputError, match="origin"):
        Exporter(ring(), ExportSettings(basestation="127.0.0.1:9"))


def test_the_command_writes_data_blocks_one_after_another(mlat, tmp_path):
    write_arrivals(tmp_path / "a.csv", [simulated(duration=10).transmissions], AIRPORT)
    words = ("track", tmp_path / "a.csv", "--output", tmp_path / "t.csv", "--asterix")
    assert "a file each" in mlat(*words, tmp_path / "t.csv", status=1)
    mlat(*words, tmp_path / "t.ast", "--sac", 20)
    data = (tmp_path / "t.ast").read_bytes()
    assert (b"".join(blocks(data)), {own[0] for own in blocks(data)}) == (data, {19, 20})
    assert {own.get_item("010").as_uint() for own in records(data)} == {20 << 8 | 1}
