"""Tables as users have them: their units, their names, their stray rows and their length."""

import csv
import dataclasses
import datetime
import itertools
import json
import re
from decimal import Decimal

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, hear, ring, room, simulated, straight
from mlat_ros import InputError, read_recording, read_site, read_tracks, read_truth, write_site
from mlat_ros.base.angles import parse_angle
from mlat_ros.base.times import parse_time
from mlat_ros.files import arrow, digits, spool, text
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.tracks import write_truth

SITE = ring(4)
POWERS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
ROWS = [(EPOCH + n // 4 * 500_000_003 + n % 4 * 1201, f"S{n % 4}", "ABC123") for n in range(12)]


@pytest.fixture(params=["pyarrow", "plain"])
def _either_reader(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(arrow, "library", lambda: None)
    elif not arrow.library():
        pytest.skip("pyarrow is not installed")


@pytest.fixture
def _small_pieces(monkeypatch):
    monkeypatch.setattr(text, "BLOCK", 3000)
    monkeypatch.setattr(spool, "BLOCK_BYTES", 12_000)
    monkeypatch.setattr(spool, "_MARK_EVERY", 16)


def table(folder, header, rows, name="a.csv", delimiter=","):
    lines = [header, *(delimiter.join(map(str, row)) for row in rows)]
    (folder / name).write_text("\n".join(lines) + "\n")
    return folder / name


def assert_same(found, expected):
    for one, other in zip(
        (*found, found.pressure_altitude), (*expected, expected.pressure_altitude), strict=True
    ):
        np.testing.assert_array_equal(one, other)


def iso(time_ns, hours=0):
    zone = datetime.timezone(datetime.timedelta(hours=hours))
    whole = datetime.datetime.fromtimestamp(time_ns // 10**9, zone).isoformat()
    return f"{whole[:19]}.{time_ns % 10**9:09d}{whole[19:]}"


@pytest.mark.usefixtures("_either_reader")
@pytest.mark.parametrize(
    ("column", "written"),
    [
        *(
            (f"toa_{unit}", lambda t, p=power: Decimal(t).scaleb(-p))
            for unit, power in POWERS.items()
        ),
        ("TOA (µs)", lambda t: str(Decimal(t).scaleb(-3)).replace(".", ",")),
        ("toa_s", lambda t: f"{Decimal(t).scaleb(-9):.18e}"),
        ("toa", iso),
        ("toa_ns", lambda t: iso(t, -5)),
    ],
)
def test_every_unit_of_time_gives_the_same_nanoseconds(tmp_path, column, written):
    clean = read_recording(table(tmp_path, "toa_ns,station,address", ROWS), SITE)
    assert (clean.size, clean.tdoa[1]) == (3, pytest.approx(1201e-9))
    rows = [(written(time_ns), *rest) for time_ns, *rest in ROWS]
    assert_same(
        read_recording(table(tmp_path, f"{column};station;address", rows, delimiter=";"), SITE),
        clean,
    )


def test_times_are_read_exactly():
    random = np.random.default_rng(0)
    for time_ns in random.integers(-(2**61), 2**61, 300).tolist():
        for unit, power in POWERS.items():
            assert parse_time(f"{Decimal(4 * time_ns + 1).scaleb(-power) / 4:f}", unit) == (
                time_ns,
                0.25,
            )
        assert parse_time(iso(abs(time_ns), int(random.integers(-12, 13))), "") == (abs(time_ns), 0)
    for wrong in ("2026-02-30T00:00:00", "2026-01-01T25:00:00", "17", "", "."):
        with pytest.raises(ValueError, match="not a"):
            parse_time(wrong, "")


@pytest.mark.usefixtures("_either_reader")
def test_fractions_of_a_nanosecond_count_in_a_room(tmp_path):
    rows = [(f"{EPOCH}.{fraction}", f"S{n}", "tag") for n, fraction in enumerate((75, 25, 5))]
    heard = read_recording(table(tmp_path, "toa_ns,station,address", rows), room())
    assert (heard.station.tolist(), heard.tdoa * 1e9) == ([1, 2, 0], pytest.approx([0, 0.25, 0.5]))


@pytest.mark.usefixtures("_either_reader")
@pytest.mark.parametrize(
    ("unit", "value"), [("s", 2e-6), ("ms", 2e-3), ("us", 2), ("m", 2e-6 * SITE.signal_speed)]
)
def test_differences_come_in_any_unit(tmp_path, unit, value):
    header, row = (
        f"time,address,station,reference,tdoa_{unit}",
        (iso(EPOCH), "1", "S1", "S0", value),
    )
    heard = read_recording(table(tmp_path, header, [row]), SITE)
    assert (heard.time_ns.tolist(), heard.tdoa) == ([EPOCH], pytest.approx([0, 2e-6]))


def test_nanoseconds_win_over_a_second_column_of_times(tmp_path):
    path = table(tmp_path, "time,time_s,time_ns,address,x,y,z", [("noon", 3, 7, 1, 0, 0, 0)])
    assert read_truth(path)["time_ns"].tolist() == [7]


@pytest.mark.parametrize(
    "names",
    [
        "stamp=toa_ns,Receiver ID=station,icao=address",
        "toa_ns=stamp,station=receiver id,address=icao",
    ],
)
def test_columns_are_renamed_either_way_round(tmp_path, names):
    clean = read_recording(table(tmp_path, "toa_ns,station,address", ROWS), SITE)
    path = table(tmp_path, "stamp,Receiver ID,icao,station", [(*row, "Bern") for row in ROWS])
    assert_same(read_recording(path, SITE, columns=names), clean)
    with pytest.raises(InputError, match=r"it has 'stamp', 'Receiver ID', 'icao'.*--columns"):
        read_recording(path, SITE)
    with pytest.raises(InputError, match="did you mean 'station'"):
        read_recording(path, SITE, columns="rx=staton")


def test_a_column_can_be_given_its_true_unit(tmp_path):
    path = table(tmp_path, "time_ns,address,x,y,z", [(1.5, 1, 0, 0, 0)])
    assert read_truth(path, columns="time_ns=time_s")["time_ns"].tolist() == [1_500_000_000]


def test_fifty_lines_of_title_are_the_limit(tmp_path):
    assert (
        read_recording(table(tmp_path, "title\n" * 50 + "toa_ns,station,address", ROWS), SITE).size
        == 3
    )
    with pytest.raises(InputError, match="limit of 50 lines"):
        read_recording(table(tmp_path, "title\n" * 51 + "toa_ns,station,address", ROWS), SITE)


@pytest.mark.usefixtures("_either_reader")
@pytest.mark.parametrize(
    ("stray", "cause"),
    [
        ("7,S9,ABC123\n", "column station: station 'S9'"),
        ("NaN,S1,ABC123\n", "column toa_ns"),
        ("7,S1,\n", "the cell is empty"),
        ("1790,S", "2 cells"),
        ("17\0\0\0", "1 cells"),
    ],
)
def test_a_stray_row_is_dropped_and_counted(tmp_path, caplog, stray, cause):
    clean = read_recording(path := table(tmp_path, "toa_ns,station,address", ROWS), SITE)
    path.write_text(path.read_text() + stray)
    assert_same(read_recording(path, SITE), clean)
    assert re.search(f"a.csv: dropped 1 of 13 rows, the first at line 14.*{cause}", caplog.text)


def test_an_open_quote_does_not_swallow_rows_in_silence(tmp_path):
    rows = [ROWS[0], (7, "S1", '"A'), *ROWS]
    with pytest.raises(InputError, match="line 3: a quote is never closed"):
        read_recording(table(tmp_path, "toa_ns,station,address", rows), SITE)


@pytest.mark.parametrize(("sigma_ns", "refused"), [(7, True), (1e6, False)])
def test_coarse_times_are_judged_by_the_sites_noise(tmp_path, sigma_ns, refused):
    path = table(
        tmp_path, "toa_ms,station,address", [(t // 10**6 + int(s[1]), s, a) for t, s, a in ROWS]
    )
    if refused:
        with pytest.raises(
            InputError, match="multiple of 1000000 ns, too coarse for timing_sigma_ns 7"
        ):
            read_recording(path, ring(4, timing_sigma_ns=sigma_ns))
    else:
        assert read_recording(path, ring(4, timing_sigma_ns=sigma_ns)).size == 3


@pytest.mark.parametrize(
    "name", ["tag-7", "=cmd", 'Zoë, "the cart"', "DECA0130A1B2C3D4", "a\u200cb"]
)
def test_a_tags_name_is_kept_in_every_output(mlat, tmp_path, name):
    truth = straight(np.arange(12) / 2)
    write_arrivals(tmp_path / "a.csv", [hear(AIRPORT, truth)], AIRPORT)
    write_truth(tmp_path / "truth.csv", truth)
    cell = '"' + name.replace('"', '""') + '"'
    for path in (tmp_path / "a.csv", tmp_path / "truth.csv"):
        path.write_text(path.read_text().replace("ABC123", cell))
    mlat("track", tmp_path / "a.csv", "--output", tmp_path / "t.csv")
    assert "12 reports" in mlat(
        "evaluate",
        tmp_path / "t.csv",
        "--truth",
        tmp_path / "truth.csv",
        "--output",
        tmp_path / "out",
    )
    for path in (tmp_path / "t.csv", tmp_path / "out/tracks.csv"):
        assert {row[1] for row in list(csv.reader(path.read_text().splitlines()))[1:]} == {
            "'" * (name[0] == "=") + name
        }
    film = re.search(r'id="film"[^>]*>(.*?)</script>', (tmp_path / "out/report.html").read_text())[
        1
    ]
    assert json.loads(film)["trackers"][0]["tracks"][0]["address"] == name


def test_degrees_minutes_and_seconds_in_any_style():
    styles = [
        "{0}°{1:02d}\u2032{2:05.2f}\u2033{3}",
        "{3} {0} {1} {2:.2f}",
        "{0}:{1}:{2:.2f} {3}",
        "{0:03d}{1:02d}{2:05.2f}{3}",
        "{0}d{1}m{2:.2f}s{3}",
        "{0}° {1}' {2:.2f}\" {3}",
    ]
    for number in np.random.default_rng(0).integers(0, 180 * 360_000, 200).tolist():
        parts = number // 360_000, number // 6000 % 60, number % 6000 / 100, "EW"[number % 2]
        for style in styles:
            assert parse_angle(style.format(*parts), "longitude") == pytest.approx(
                number / 360_000 * (-1) ** number
            )
    assert parse_angle("-0°30.5'", "latitude") == pytest.approx(-30.5 / 60)
    for wrong, words in (
        ("45°61'N", "not degrees"),
        ("10°00'04\"E", "swapped"),
        ("-4°S", "not degrees"),
    ):
        with pytest.raises(ValueError, match=words):
            parse_angle(wrong, "latitude")


def test_lists_sites_and_truth_take_degrees_minutes_and_seconds(mlat, tmp_path):
    rows = [("A", "47°00'18\"N", "8°00'00\"E", 30), ("B", 47, 8.01, 30), ("C", 47, 7.99, 30)]
    mlat(
        "site",
        "--stations",
        table(tmp_path, "mast,lat,lon,height", rows),
        "--columns",
        "mast=id",
        "--output",
        tmp_path / "s.yaml",
    )
    site = read_site(tmp_path / "s.yaml")
    assert site.origin.to_geodetic(site.station_positions[0]) == pytest.approx(
        [47.005, 8, 30], abs=1e-4
    )
    truth = table(tmp_path, "time_s,address,latitude,longitude,altitude", [(1, *rows[0])])
    assert read_truth(truth, site)["position"][0] == pytest.approx(
        site.station_positions[0], abs=1e-3
    )
    (tmp_path / "s.yaml").write_text(
        re.sub("latitude: .*", "latitude: 47°30'N", (tmp_path / "s.yaml").read_text())
    )
    assert read_site(tmp_path / "s.yaml").origin.latitude == 47.5


def test_numbers_are_written_as_python_writes_them():
    random = np.random.default_rng(0)
    values = random.normal(size=4000) * 10.0 ** random.integers(-9, 14, 4000)
    edges = [
        0.0,
        -0.0,
        0.00005,
        2.5e-5,
        0.99995,
        9999999.5,
        1e-4,
        999.99996,
        1000.0,
        np.nan,
        np.inf,
        -1e300,
    ]
    values, whole = (
        np.append(values, [*edges, *(np.arange(500) / 1e3 + 5e-5)]),
        random.integers(-(2**62), 2**62, 4512),
    )
    whole //= 10 ** random.integers(0, 19, len(whole))
    found = digits.lines(
        digits.integers(whole),
        *(digits.fixed(values, n) for n in (3, 4, 9)),
        digits.significant(values),
    )
    assert found.decode().splitlines() == [
        f"{n},{v:.3f},{v:.4f},{v:.9f},{v:.7g}" for n, v in zip(whole, values, strict=True)
    ]


@pytest.mark.usefixtures("_small_pieces")
def test_a_spool_gives_any_rows_back_in_order():
    random, kind = np.random.default_rng(0), np.dtype([("time_ns", "i8"), ("number", "i8")])
    for spread in (3, 300, 10**18):
        rows = np.zeros(5000, kind)
        rows["time_ns"], rows["number"] = random.integers(-spread, spread, 5000), np.arange(5000)
        held, ordered = spool.Spool(kind, np.array_split(rows, 37)), np.sort(rows)
        assert np.array_equal(np.concatenate(list(held.pieces())), ordered)
        assert np.array_equal(
            held.between(-1, spread // 2),
            ordered[(ordered["time_ns"] >= -1) & (ordered["time_ns"] < spread // 2)],
        )


@pytest.mark.usefixtures("_either_reader")
@pytest.mark.parametrize("drift_ns", [0, 40_000])
def test_shuffled_files_read_in_small_pieces_give_the_same_transmissions(
    tmp_path, request, drift_ns
):
    site = dataclasses.replace(AIRPORT, reference_transponders={7: np.array([0.0, 300, 30])})
    write_arrivals(
        tmp_path / "whole.csv",
        [simulated(site, duration=15, flight=True, clock_drift_ns=drift_ns).transmissions],
        site,
    )
    expected = read_recording(tmp_path / "whole.csv", site)
    request.getfixturevalue("_small_pieces")
    header, *rows = (tmp_path / "whole.csv").read_text().splitlines()
    for number, part in enumerate(
        np.array_split(np.random.default_rng(0).permutation(rows + rows[::9]), 3)
    ):
        (tmp_path / f"part{number}.csv").write_text(
            "\r\n".join([header, *part]), "utf-16" if number else "utf-8"
        )
    assert np.diff(expected.bounds).mean() > 6
    assert_same(read_recording(tmp_path / "part*.csv", site), expected)


def test_clocks_that_drift_for_hours_are_still_grouped(tmp_path):
    site = ring(5, reference_transponders={7: np.array([0.0, 0, 4])})
    heard = hear(site, straight(np.arange(7000.0), (0, 0, 4), (0, 0, 0), 7))
    owner = np.repeat(np.arange(heard.size), 5)
    drifts = (
        owner
        * 1e9
        * np.array([0, 90e-6, -90e-6, 20e-6, 1e-9])[heard.station]
        * (1 + owner / 70_000)
    )
    toa_ns = heard.time_ns[owner] + np.rint(heard.tdoa * 1e9 + drifts).astype(int)
    rows = zip(toa_ns, (f"S{index}" for index in heard.station), itertools.repeat(7))
    assert set(
        np.diff(read_recording(table(tmp_path, "toa_ns,station,address", rows), site).bounds)
    ) == {5}


def test_several_files_are_tracked_and_scored_as_one(mlat, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = simulated(duration=10)
    write_site("site.yaml", AIRPORT)
    halves = run.transmissions.between(0, 70), run.transmissions.between(70, 10**6)
    for number, (half, truth) in enumerate(zip(halves, np.array_split(run.truth, 2), strict=True)):
        write_arrivals(tmp_path / f"a{number}.csv.gz", [half], AIRPORT)
        write_truth(tmp_path / f"truth{number}.csv", truth)
    write_arrivals(tmp_path / "whole.csv", [run.transmissions], AIRPORT)
    mlat("track", "whole.csv", "--output", "one.csv")
    mlat("track", "a1.csv.gz", "a0.csv.gz", "--output", "two.csv")
    assert (tmp_path / "one.csv").read_text() == (tmp_path / "two.csv").read_text()
    assert f"{len(read_tracks('one.csv'))} reports" in mlat(
        "evaluate", "tw?.csv", "--truth", "truth*.csv", "--output", "out"
    )
    assert "overwrite the input" in mlat("track", "a?.csv.gz", "--output", "a0.csv.gz", status=1)
