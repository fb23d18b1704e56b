"""Each exported value means what its format says."""

import dataclasses

import numpy as np
import pytest

pytest.importorskip("asterix")
pytest.importorskip("rs1090")

from export_helpers import exported, feet, ground_bit, item, records, signed

from helpers import AIRPORT, EPOCH, ROOT, SECOND, ring
from mlat_ros import TrackState, Transmissions, read_recording, read_tracks, write_site
from mlat_ros.base.data import NAMELESS, REPLY_DETAILS, REPORT, AirGround
from mlat_ros.base.names import named
from mlat_ros.base.units import FOOT
from mlat_ros.export.target_reports import TargetReports
from mlat_ros.formats import asterix, basestation
from mlat_ros.site.geodesy import Origin
from receiver_helpers import TAXIING, TWIN, mixed_traffic, region, saved

UNKNOWN, AIRBORNE, ON_GROUND = AirGround


def reports_at(*seconds, **fields):
    """Return confirmed reports of one track, each caused by the transmission of its number."""
    rows = np.zeros(len(seconds), REPORT)
    rows["time_ns"], rows["transmission"] = np.multiply(seconds, SECOND), range(len(seconds))
    rows["state"], rows["address"], rows["position"] = TrackState.CONFIRMED, 0xABCDEF, (0, 0, 900)
    for name, value in fields.items():
        rows[name] = value
    return rows


def batch_of(rows, stations=(0,), altitude=np.nan, pressure=np.nan, details=None):
    count = len(rows)
    return Transmissions.from_counts(
        rows["time_ns"],
        rows["address"],
        np.broadcast_to(altitude, count),
        [len(stations)] * count,
        np.tile(stations, count),
        np.zeros(count * len(stations)),
        np.broadcast_to(pressure, count),
        details and np.array([(*own, 0) for own in details], REPLY_DETAILS),
    )


def both(rows, batch=None):
    """Return a CAT020 record and the BaseStation fields for each report."""
    own = TargetReports(len(AIRPORT.station_ids)).of(rows, batch)
    data = b"".join(asterix.Encoder(AIRPORT, 0, 1).reports(own, range(len(own))))
    lines = basestation.lines(own, AIRPORT.origin).decode().splitlines()
    return records(data), [line.split(",") for line in lines]


def test_the_accuracy_item_holds_the_sigmas_and_their_correlation():
    random, rows = np.random.default_rng(1), reports_at(*range(100))
    sigmas, correlations = 10 ** random.uniform(-1, 3.5, (100, 2)), random.uniform(-1, 1, 100)
    sigmas[0], correlations[0] = 0, 0
    covariance = rows["position_covariance"]
    covariance[:, 0, 0], covariance[:, 1, 1] = sigmas.T**2
    covariance[:, 0, 1] = covariance[:, 1, 0] = correlations * sigmas.prod(axis=1)
    found = np.array([np.frombuffer(item(own, "500")[1:7], ">i2") for own in both(rows)[0]]) / 4
    assert found == pytest.approx(np.column_stack([sigmas, correlations]), abs=0.125)


def test_the_pressure_altitude_is_sent_as_given_down_to_zero_and_below():
    given = [-1000, -25, 0, 25, *(np.random.default_rng(2).integers(-40, 2000, 40) * 25).tolist()]
    rows = reports_at(*range(len(given)))
    found, lines = both(rows, batch_of(rows, pressure=np.multiply(given, FOOT)))
    assert list(map(feet, found)) == given
    assert [own[11] for own in lines] == list(map(str, given))


def test_a_stale_pressure_altitude_is_not_sent():
    rows = reports_at(0, 9, 11, 12)
    found, lines = both(rows, batch_of(rows, pressure=[304.8, np.nan, np.nan, 0]))
    assert list(map(feet, found)) == [1000, 1000, None, 0]
    assert [own[11] for own in lines] == ["1000", "1000", "", "0"]


def test_neither_a_geometric_height_nor_an_extrapolation_is_sent_as_a_pressure_altitude():
    rows, nothing = reports_at(0), [(np.nan, UNKNOWN, 0)]
    for batch in (batch_of(rows, altitude=900), batch_of(rows, pressure=900, details=nothing)):
        (record,), (fields,) = both(rows, batch)
        assert (feet(record), fields[11]) == (None, "")
        assert signed(item(record, "110")) * 6.25 * FOOT == pytest.approx(900, abs=1)


def test_two_tracks_on_one_address_each_keep_their_own_altitude():
    rows = reports_at(0, 1, 2, 3, track_id=[1, 2, 1, 2])
    found, _ = both(rows, batch_of(rows, pressure=[304.8, 3048, np.nan, np.nan]))
    assert list(map(feet, found)) == [1000, 10_000] * 2


@pytest.mark.parametrize(
    ("tracked_on_ground", "stated", "expected"),
    [
        (1, [(AIRBORNE, 0), (UNKNOWN, 0), (UNKNOWN, 0)], [0, 0, 1]),
        (0, [(ON_GROUND, 0), (UNKNOWN, 0), (UNKNOWN, 0)], [1, 1, 0]),
        (0, [(ON_GROUND, 6), (AIRBORNE, 0), (AIRBORNE, 0)], [1, 1, 0]),
        (1, [(ON_GROUND, 6), (AIRBORNE, 11), (AIRBORNE, 11)], [1, 0, 0]),
    ],
    ids=["low in the air", "taxiing", "a position outranks a flag", "a take-off"],
)
def test_the_ground_bit_is_the_transponders_while_it_states_one(
    tracked_on_ground, stated, expected
):
    rows = reports_at(0, 20, 40, on_ground=tracked_on_ground)
    found, lines = both(rows, batch_of(rows, details=[(np.nan, *own) for own in stated]))
    assert list(map(ground_bit, found)) == expected
    assert [own[21] for own in lines] == [str(-bit) for bit in expected]


def test_receivers_count_from_the_right_and_ignored_ones_are_left_out():
    site, rows = ring(16), reports_at(0, 1)
    rows["transmission"][1], rows["state"][1] = -1, TrackState.COASTING
    batch = batch_of(rows[:1], stations=(6, 0, 13, 2, -1))
    found = records(exported(rows, batch, np.array([1, 0.9, 0.2, 0, 1]), site))
    assert [item(own, "400") for own in found] == [bytes([2, 0b00100000, 0b01000001]), b""]


@pytest.mark.parametrize(
    ("height", "geoid", "expected"),
    [(470.0, (47.3, ""), (423, 47)), (-60.25, (-31.8, ""), (-28.25, -32)), (470.0, None, (470, 0))],
)
def test_heights_agree_with_the_reference_point(monkeypatch, caplog, height, geoid, expected):
    monkeypatch.setattr(asterix, "geoid_height", lambda *_: geoid)
    data = exported(reports_at(0), site=dataclasses.replace(AIRPORT, origin=Origin(47, 8, height)))
    (report,), status = records(data), records(data, 19)[-1]
    above_sea, undulation = signed(item(status, "610")) / 4, signed(item(status, "620"))
    assert ((above_sea, undulation), "proj-data" in caplog.text) == (expected, not geoid)
    local, geometric = (signed(item(report, name)) * 6.25 * FOOT for name in ("110", "105"))
    assert above_sea + undulation + local == pytest.approx(geometric, abs=2)


def test_an_address_that_is_not_icaos_is_marked():
    rows = reports_at(0, 1, 2, address=[0xABCDEF, named("~ABCDEF"), named("~ABCDEF")])
    rows["callsign"][2] = b"TUG7"
    found, lines = both(rows)
    assert [item(own, "220").hex() for own in found] == ["abcdef", "", ""]
    assert [item(own, "245").hex() for own in found] == ["", "000420c4146820", "805151f7820820"]
    assert [(own[4], own[10]) for own in lines] == [
        ("ABCDEF", ""),
        ("~ABCDEF", ""),
        ("~ABCDEF", "TUG7"),
    ]


@pytest.mark.parametrize("flags", [(), ("--smooth",)])
def test_what_transponders_state_over_a_wide_area_reaches_the_file(mlat, tmp_path, flags):
    site = region()
    write_site(saved(tmp_path, site, mixed_traffic(site)) / "site.yaml", site)
    outputs = ("--output", tmp_path / "t.csv", "--asterix", tmp_path / "t.ast")
    mlat("track", tmp_path, "--site", tmp_path / "site.yaml", *outputs, *flags)
    reports, found = read_tracks(tmp_path / "t.csv"), records((tmp_path / "t.ast").read_bytes())
    assert set(reports["address"]) == {TAXIING, TWIN, named("~400006")}
    assert not reports["duplicate_address"].any()
    assert {
        (item(own, "220").hex(), feet(own), ground_bit(own), bool(item(own, "105")))
        for own in found
    } == {("400004", None, 1, False), ("400006", 30_000, 0, True), ("", 0, 0, True)}
    assert {item(own, "400") for own in found} == {bytes([1, 0b11111])}


def test_a_bag_keeps_what_transponders_stated_and_the_stations_corrections(tmp_path):
    rosbag2, typesys = (pytest.importorskip(f"rosbags.{name}") for name in ("rosbag2", "typesys"))
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)
    for name in (
        a + b for a in ("Tdoa", "ReplyDetails", "StationCorrection") for b in ("", "Array")
    ):
        text = (ROOT / f"msg/{name}.msg").read_text()
        store.register(typesys.get_types_from_msg(text, f"mlat_ros/msg/{name}"))
    kinds = {name.rsplit("/", 1)[1]: kind for name, kind in store.types.items()}
    stamp, (first, second, *_) = kinds["Time"](5, 0), AIRPORT.station_ids
    messages = {
        "/a/tdoa": [
            kinds["Tdoa"](stamp, n, first, [second], np.zeros(1), False, 0) for n in (7, 8)
        ],
        "/a/replies/details": [kinds["ReplyDetails"](stamp, 8, -7.62, 2, 4, 0xA3)],
        "/a/stations/corrections": [
            kinds["StationCorrection"](stamp, name, kinds["Vector3"](1, 2, 3), 4)
            for name in (second, "unknown")
        ],
        "/b/replies/details": [kinds["ReplyDetails"](stamp, 7, 900.0, 1, 11, 0)],
    }
    with rosbag2.Writer(tmp_path / "bag", version=8) as writer:
        for topic, own in messages.items():
            kind = f"{own[0].__msgtype__}Array"
            data = store.serialize_cdr(store.types[kind](kinds["Header"](stamp, ""), own), kind)
            writer.write(writer.add_connection(topic, kind, typestore=store), 5 * SECOND, data)
    batch = read_recording(tmp_path / "bag", AIRPORT)
    assert batch.corrections.view(float).tolist() == [0, 0, 0, 0, 1, 2, 3, 4] * 2
    silent, stated = batch.details.tolist()
    assert (np.isnan(silent[0]), silent[1:], stated) == (True, (0, 0, 0), (-7.62, 2, 4, 0xA3))


def test_a_nameless_track_has_no_address_in_asterix_and_no_basestation_line():
    reports = np.zeros(2, REPORT)
    reports["time_ns"], reports["track_id"], reports["address"] = (
        EPOCH,
        [1, 2],
        [0xABC123, NAMELESS],
    )
    reports["state"] = reports["on_ground"] = 1
    reports["transmission"], reports["sources"] = -1, b"smr"
    sent = [(item(own, "220").hex(), item(own, "020").hex()) for own in records(exported(reports))]
    assert sent == [("abc123", "4110"), ("", "0300")]
    rows = TargetReports(len(AIRPORT.station_ids)).of(reports)
    (line,) = basestation.lines(rows, AIRPORT.origin).splitlines()
    assert (line.split(b",")[4], basestation.lines(rows[1:], AIRPORT.origin)) == (b"ABC123", b"")
