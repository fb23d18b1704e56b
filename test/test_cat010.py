"""ASTERIX CAT010: against an independent library, real recordings, and damage."""

import dataclasses
import gzip
import os
from pathlib import Path

import numpy as np
import pytest
from test_detections import SITE, random_detections

from helpers import SECOND
from mlat_ros.base.data import NAMELESS
from mlat_ros.base.errors import InputError
from mlat_ros.base.times import DAY_NS
from mlat_ros.files.detections import PROBLEMS, read_detections, write_detections
from mlat_ros.files.sites import read_site
from mlat_ros.formats import cat010
from mlat_ros.formats.cat010 import PLOT, Decoder
from mlat_ros.formats.cat010_detections import Cat010Reader, cat010_blocks
from mlat_ros.receivers.captures import parse_date

DATE = "2026-03-01"
MIDNIGHT = parse_date(DATE) + DAY_NS
STATUS = bytes.fromhex("13000ae000070100000a")  # A block of CAT019.


@pytest.fixture(scope="module")
def library():
    return pytest.importorskip("asterix.generated").Cat_010_1_1


def block(library, *records):
    usual = {"010": (0, 7), "000": 1, "140": 128}
    made = [library.cv_record.create(usual | items) for items in records]
    return library.create(made).unparse().to_bytes()


def random_plots(count, seed=0):
    """Return plots whose every value is a whole number of its unit."""
    random, plots = np.random.default_rng(seed), np.zeros(count, PLOT)
    plots["sic"], plots["time_of_day_ns"] = 7, np.arange(count) * SECOND // 128
    plots["geodetic"] = random.integers(-(2**30), 2**30, (count, 2)) * (180 / 2**31)
    plots["polar"] = random.integers(2**16, size=(count, 2)) * [1, 360 / 2**16]
    plots["cartesian"] = random.integers(-32767, 32768, (count, 2))
    plots["sigma"] = random.integers(1, 256, count) / 4
    plots["length"] = random.integers(1, 128, count)
    plots["address"] = random.integers(1, 2**24, count)
    plots["track_number"] = random.integers(4096, size=count)
    for name in ("geodetic", "polar", "sigma", "length", "address", "track_number"):
        plots[name][random.random(count) < 0.5] = np.nan if PLOT[name].base.kind == "f" else -1
    return plots


def test_what_is_encoded_decodes_the_same_here_and_in_libasterix(library):
    from asterix.base import Bits, RawDatablock

    plots = random_plots(200)
    data = b"".join(blocks := cat010.encode(plots))
    assert 1300 < max(map(len, blocks)) <= 1400 < len(data)
    assert Decoder().datagram(data).tobytes() == plots.tobytes()
    raw = RawDatablock.parse(Bits.from_bytes(data))
    records = [record for own in raw for record in library.cv_uap.parse(own.get_raw_records())]

    def values(record, item, *parts):
        if (found := record.get_item(item)) is None:
            return [np.nan] * len(parts)
        return [found.variation.get_item(part).variation.content.as_quantity() for part in parts]

    for record, plot in zip(records, plots, strict=True):
        assert record.get_item("140").as_uint() * SECOND // 128 == plot["time_of_day_ns"]
        np.testing.assert_allclose(values(record, "041", "LAT", "LON"), plot["geodetic"])
        np.testing.assert_allclose(values(record, "040", "RHO", "TH"), plot["polar"])
        np.testing.assert_allclose(values(record, "042", "X", "Y"), plot["cartesian"])
        np.testing.assert_allclose(values(record, "270", "LENGTH"), plot["length"])
        np.testing.assert_allclose(values(record, "500", "DEVX", "DEVY"), plot["sigma"])
        for item, name in (("161", "track_number"), ("220", "address")):
            found = record.get_item(item)
            assert (-1 if found is None else found.as_uint()) == plot[name]


def test_any_choice_of_items_that_libasterix_writes_is_read(library):
    random = np.random.default_rng(1)
    others = dict.fromkeys(("200", "202", "060", "245", "300", "090", "091", "550", "310"), 10)
    others |= {
        "131": 10,
        "210": 10,
        "250": [10, 2, 3],
        "280": [1, 10],
        "SP": b"\n\0\x09",
        "RE": b"a",
    }
    others |= {"020": (0x30, 0, 0), "170": (0, 0)}
    needed = {
        "042": (-5 % 2**16, 9),
        "220": 0xABC123,
        "270": ((40, None), (3, None)),
        "500": (4, 10, 0),
    }
    records = [
        needed | {k: v for k, v in others.items() if random.random() < 0.5} for _ in range(60)
    ]
    plots = (decoder := Decoder()).datagram(block(library, *records))
    assert (plots["cartesian"].tolist(), decoder.problems) == ([[-5, 9]] * 60, {})
    assert set(plots[["address", "length", "sigma"]].tolist()) == {(0xABC123, 40, 2.5)}


def test_only_measured_targets_become_detections(library):
    here, reader = {"042": (1, 2)}, Cat010Reader(SITE)
    data = STATUS + block(
        library,
        here | {"220": 0},
        {"000": 2},
        {"170": (0x20,)},  # The end of a track.
        here | {"170": (0x18,)},
        here | {"020": (0x30, 0x20)},
        here | {"140": 2**24 - 1},
        here | {"010": (1, 7)},
    )
    assert reader.take(data, MIDNIGHT)[["time_ns", "address"]].tolist() == [
        (MIDNIGHT + SECOND, NAMELESS)
    ]
    causes = "other_category", "extrapolated", "test_target", "incomplete", "unknown_sensor"
    assert reader.problems == dict.fromkeys(causes, 1)
    assert reader.problems.keys() <= PROBLEMS.keys()


def test_each_kind_of_position_is_east_and_north_at_the_sensor(library):
    import pyproj

    latitude, longitude, _ = SITE.sensors[0].geodetic
    east, north, _ = pyproj.Geod(ellps="WGS84").fwd(longitude, latitude, 0, 4000)
    geodetic = tuple(round(angle * 2**31 / 180) for angle in (north, east))
    data = block(library, {"042": (0, 4000)}, {"040": (4000, 0)}, {"041": geodetic})
    places = Cat010Reader(SITE).take(data, MIDNIGHT)["position"]
    expected = SITE.origin.to_local(north, east, 104.0)[:2]
    assert abs(expected[0] - SITE.sensors[0].position[0]) > 0.9  # The meridians converge.
    np.testing.assert_allclose(places, [[*expected, np.nan]] * 3, atol=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_damage_costs_only_the_blocks_that_it_touches(monkeypatch, seed):
    random, plots = np.random.default_rng(seed), random_plots(1500, seed)
    blocks = [cat010.encode(own)[0] for own in np.split(plots, 500)]
    for index in (damaged := range(2, 500, 5)):
        own, junk = blocks[index], random.bytes(random.integers(1, 60))
        blocks[index] = [
            own[: random.integers(1, len(own))],
            own[random.integers(1, len(own)) :],
            own[:1] + b"\xf0" + own[2:],
            own[:20] + junk + own[20:],
            b"\x30\x7f\xff" + junk,
        ][random.integers(5)]
    data, whole = b"".join(blocks), Decoder()
    found = whole.datagram(data)
    intact = np.delete(plots.reshape(500, 3), damaged, axis=0).ravel()
    assert (
        found[np.isin(found["time_of_day_ns"], intact["time_of_day_ns"])].tobytes()
        == intact.tobytes()
    )
    assert whole.problems["broken_block"] >= len(damaged)
    assert whole.first_broken == len(blocks[0] + blocks[1])
    monkeypatch.setattr(cat010, "_LOOKAHEAD", 1000)
    pieces = list((cut := Decoder()).stream(data[at : at + 77] for at in range(0, len(data), 77)))
    assert len(pieces) > 5
    assert (np.concatenate(pieces).tobytes(), cut.problems) == (found.tobytes(), whole.problems)


def test_no_datagram_makes_the_reader_fail_or_give_nonsense():
    random, reader, count = np.random.default_rng(2), Cat010Reader(SITE), 0
    sound = np.frombuffer(cat010.encode(random_plots(4))[0], np.uint8)
    for _ in range(2000):
        data = sound.copy()
        data[random.integers(len(data), size=2)] = random.integers(256, size=2)
        rows = reader.take(data[: random.integers(3 * len(data))].tobytes(), MIDNIGHT)
        assert np.isfinite(rows["position"][:, :2]).all()
        assert (np.abs(rows["time_ns"] - MIDNIGHT) <= DAY_NS // 2).all()
        count += len(rows)
    assert count > 2000
    assert reader.problems["broken_block"] > 500
    assert reader.problems.keys() <= PROBLEMS.keys()


@pytest.mark.parametrize(
    "pattern", ["0a", "0aff", "ff", "d2000701000080000afffe", "0afff0d2000701"]
)
def test_the_work_is_linear_in_the_bytes(monkeypatch, pattern):
    """In the fourth, each record holds the start of a block of all the records after it."""
    calls, parse = [], cat010._record
    monkeypatch.setattr(cat010, "_record", lambda *own: calls.append(1) or parse(*own))
    data = b"\x0a\xff\xff" + (bytes.fromhex(pattern) * 20_000)[:20_000]
    assert len(Decoder().datagram(data)) == 0
    assert len(calls) < len(data)


def radar_detections(seconds):
    rows = random_detections(len(seconds))
    rows["sensor"], rows["time_ns"] = 0, MIDNIGHT + np.array(seconds) * SECOND
    return rows


@pytest.mark.parametrize("is_placed", [True, False])
def test_a_recording_reads_back_across_midnight_whatever_its_name(tmp_path, is_placed):
    radar = SITE.sensors[0] if is_placed else dataclasses.replace(SITE.sensors[0], position=None)
    site, rows = (
        dataclasses.replace(SITE, sensors=(radar,)),
        radar_detections(range(-1, 100_000, 250)),
    )
    write_detections(tmp_path / "a.ast.gz", rows, site)
    found, problems = read_detections((tmp_path / "a.ast.gz").rename(tmp_path / "a"), site, DATE)
    assert (found["time_ns"].tolist(), problems) == (rows["time_ns"].tolist(), {})
    np.testing.assert_allclose(found["position"][:, :2], rows["position"][:, :2], atol=0.6)
    np.testing.assert_allclose(found["length"], rows["length"], atol=0.5)


@pytest.mark.parametrize(
    "files",
    [
        [[-20, -10], [5, 10], [3000, 3001]],  # Rotated at midnight.
        [[-100, -99], [-80_000, -79_999]],  # Of one day, in the wrong order.
        [[-2, -1, 1, -1, 2]],  # Two sensors' delays differ.
        [[-80_000, -79_999, -5, -4, 7]],  # A long pause.
        [[-80_000, -79_999, -50_000, -20_000, -79_998, -79_997]],  # Two damaged times.
    ],
)
def test_times_of_day_get_their_dates(tmp_path, files):
    for number, seconds in enumerate(files):
        write_detections(tmp_path / f"{number}.ast", radar_detections(seconds), SITE)
    found = read_detections(tmp_path / "*.ast", SITE, DATE)[0]["time_ns"]
    assert ((found - MIDNIGHT) // SECOND).tolist() == sorted(np.concatenate(files))


def test_a_datagram_from_before_midnight_belongs_to_yesterday():
    (data,) = cat010_blocks(rows := radar_detections([-1, 0]), SITE)
    assert (
        Cat010Reader(SITE).take(data, MIDNIGHT + SECOND)["time_ns"].tolist()
        == rows["time_ns"].tolist()
    )


def test_what_a_recording_lacks_is_named(tmp_path):
    write_detections(path := tmp_path / "a.ast", radar_detections(range(3)), SITE)
    with pytest.raises(InputError, match=r"a\.ast: .*--date YYYY-MM-DD"):
        read_detections(path, SITE)
    with pytest.raises(InputError, match=r"a\.ast: .*'sensors'.*sac: 0, sic: 7"):
        read_detections(path, dataclasses.replace(SITE, sensors=()), DATE)
    unplaced = (dataclasses.replace(SITE.sensors[0], position=None),)
    with pytest.raises(InputError, match=r"a\.ast: sensor 'smr' .* give it a position"):
        read_detections(path, dataclasses.replace(SITE, sensors=unplaced), DATE)
    path.write_bytes(STATUS * 3)
    with pytest.raises(InputError, match=r"a\.ast: no CAT010 .* 3 ASTERIX blocks of another"):
        read_detections(path, SITE, DATE)


def test_a_damaged_recording_gives_what_is_sound_and_says_where(tmp_path, caplog):
    blocks = cat010_blocks(radar_detections(range(-3000, 0)), SITE)
    stray = cat010.encode(random_plots(1))[0].replace(b"\0\x07\x01", b"\x09\x07\x01", 1)
    data = gzip.compress(blocks[0] + blocks[1][:50] + stray + b"".join(blocks[2:]))
    (tmp_path / "a.ast.gz").write_bytes(data[:-2000])
    rows, problems = read_detections(tmp_path / "a.ast.gz", SITE, DATE)
    assert 2400 < len(rows) < 3000
    assert problems == {"broken_block": 2, "unknown_sensor": 1, "cut_short": 1}
    assert f"the first after byte {len(blocks[0])}" in caplog.text


@pytest.mark.parametrize(("name", "date"), [("night", "2016-05-10"), ("morning", "2020-10-02")])
def test_a_real_radar_gives_the_detections_of_its_table(name, date):
    folder = Path(os.environ.get("MLAT_RECORDINGS", "absent"), "barcelona", name)
    if not folder.is_dir():
        pytest.skip("MLAT_RECORDINGS does not hold the recordings of Barcelona")
    site = read_site(folder / "site_with_radar.yaml")
    found, problems = read_detections(folder / "radar.ast.gz", site, date)
    table, _ = read_detections(folder / "detections.csv.gz", site)
    assert not problems
    for column in ("time_ns", "sensor", "id", "length", "address"):
        np.testing.assert_equal(found[column], table[column])
    # The table takes the radar's north for the frame's, so turn it by the meridians' convergence.
    (radar,), origin = site.sensors, site.origin
    turn = np.radians(radar.geodetic[1] - origin.longitude) * np.sin(np.radians(origin.latitude))
    ours, theirs = ((own["position"] - radar.position)[:, :2] @ [1, 1j] for own in (found, table))
    assert np.abs(ours - theirs * np.exp(1j * turn)).max() < 0.1
