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
from mlat_ros.base.times import parse_time
from mlat_ros.base.values import parse_angle
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.stations import read_station_list
from mlat_ros.files.tracks import spool_tracks, write_truth
from mlat_ros.storage import spool, text
from mlat_ros.tables import arrow, columns, digits
from mlat_ros.tables.reader import TableReader

SITE = ring(4)
POWERS = {"s": 9, "ms": 6, "us": 3, "ns": 0}
ROWS = [(EPOCH + n // 4 * 500_000_003 + n % 4 * 1201, f"S{n % 4}", "ABC123") for n in range(12)]


@pytest.fixture(params=["pyarrow", "plain"])
def _either_reader(request, monkeypatch):
    if request.param == "plain":
        monkeypatch.setattr(arrow, "import_pyarrow", lambda: None)
    elif not arrow.import_pyarrow():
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
    batch = read_recording(table(tmp_path, "toa_ns,station,address", rows), room())
    assert (batch.station.tolist(), batch.tdoa * 1e9) == ([1, 2, 0], pytest.approx([0, 0.25, 0.5]))


@pytest.mark.usefixtures("_either_reader")
@pytest.mark.parametrize(
    ("unit", "value"), [("s", 2e-6), ("ms", 2e-3), ("us", 2), ("m", 2e-6 * SITE.signal_speed)]
)
def test_differences_come_in_any_unit(tmp_path, unit, value):
    header, row = (
        f"time,address,station,reference,tdoa_{unit}",
        (iso(EPOCH), "1", "S1", "S0", value),
    )
    batch = read_recording(table(tmp_path, header, [row]), SITE)
    assert (batch.time_ns.tolist(), batch.tdoa) == ([EPOCH], pytest.approx([0, 2e-6]))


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
    with pytest.raises(
        InputError, match=r"it has 'stamp', 'Receiver ID', 'icao'.*option 'columns'"
    ):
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
    playback = re.search(
        r'id="film"[^>]*>(.*?)</script>', (tmp_path / "out/report.html").read_text()
    )[1]
    assert json.loads(playback)["trackers"][0]["tracks"][0]["address"] == name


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
        re.sub("latitude: .*", "latitude: 47°30'N", (tmp_path / "s.yaml").read_text(), count=1)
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
@pytest.mark.parametrize("key", ["time_ns", "line"])
def test_a_spool_gives_any_rows_back_in_order(key):
    random, kind = np.random.default_rng(0), np.dtype([(key, "i8"), ("number", "i8")])
    for spread in (3, 300, 10**18):
        rows = np.zeros(5000, kind)
        rows[key], rows["number"] = random.integers(-spread, spread, 5000), np.arange(5000)
        held, ordered = spool.Spool(kind, np.array_split(rows, 37), key), np.sort(rows)
        assert np.array_equal(held.whole(), ordered)
        inside = (ordered[key] >= -1) & (ordered[key] < spread // 2)
        assert np.array_equal(held.between(-1, spread // 2), ordered[inside])


def test_the_hint_about_columns_names_no_flag_that_the_caller_lacks(tmp_path):
    path = table(tmp_path, "stamp,rx,address", ROWS)
    with pytest.raises(InputError, match="the option 'columns' renames them") as raised:
        read_recording(path, SITE)
    assert "--columns" not in str(raised.value)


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
    batch = hear(site, straight(np.arange(7000.0), (0, 0, 4), (0, 0, 0), 7))
    owner = np.repeat(np.arange(batch.size), 5)
    drifts = (
        owner
        * 1e9
        * np.array([0, 90e-6, -90e-6, 20e-6, 1e-9])[batch.station]
        * (1 + owner / 70_000)
    )
    toa_ns = batch.time_ns[owner] + np.rint(batch.tdoa * 1e9 + drifts).astype(int)
    rows = zip(toa_ns, (f"S{index}" for index in batch.station), itertools.repeat(7))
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


def listed(folder, header, rows, delimiter=","):
    path = table(
        folder, header, [(f"R{n}", *row) for n, row in enumerate(rows)], "s.csv", delimiter
    )
    return read_station_list(path, None)[0]


@pytest.mark.parametrize(
    ("delimiter", "x", "heights", "expected", "doubted"),
    [
        (",", "47.25", ["470", "512", '"1,210"'], [470, 512, 1210], "line 4, column z: '1,210'"),
        (";", "47,25", ["470", "512", "1.210"], [470, 512, 1210], "line 4, column z: '1.210'"),
        (";", "47", ["470", "512", "1.210"], [470, 512, 1210], "line 4, column z: '1.210'"),
        (";", "47", ["1.300", "1.210", "470,5"], [1300, 1210, 470.5], "line 2, column z: '1.300'"),
        (",", "47", ['"9,500"', '"9,600"', '"9,700"'], [9500, 9600, 9700], "z: '9,500'"),
        (";", "9.125", ["25.125", "25.250", "30,5"], [25.125, 25.25, 30.5], "z: '25.125'"),
        (";", "47.25", ["25.5", "26.5", "25,125"], [25.5, 26.5, 25.125], "z: '25,125'"),
        ("\t", "47", ["1800", "2000", "12.125"], [1800, 2000, 12.125], "z: '12.125'"),
        ("\t", "47", ["0", "100", "1.125"], [0, 100, 1.125], "z: '1.125'"),
        (";", "9.12", ["25.125", "25.250", "1.000.000"], [25.125, 25.25, 1e6], "z: '25.125'"),
        (";", "47,37", ["470,125", "512,250", "1,210.5"], [470.125, 512.25, 1210.5], "'470,125'"),
        (",", "9.12", ["25.125", "25.250", '"1.500,"'], [25.125, 25.25, 1500], "z: '25.125'"),
        (",", "47", ["470", "512", "1.210"], [470, 512, 1.21], ""),
        (";", "47,25", ["470", "512", "1,210"], [470, 512, 1.21], ""),
        (";", "47.25", ["3.5", "1,234.5", "1,210"], [3.5, 1234.5, 1210], ""),
        (";", "47", ["25.25", "1.", "30,5"], [25.25, 1, 30.5], ""),
    ],
)
def test_an_ambiguous_number_is_never_guessed_in_silence(
    tmp_path, caplog, delimiter, x, heights, expected, doubted
):
    stations = listed(
        tmp_path, delimiter.join(["id", *"xyz"]), [(x, 0, z) for z in heights], delimiter
    )
    assert [station.coordinates[2] for station in stations] == expected
    assert f"{doubted} is ambiguous" in caplog.text if doubted else not caplog.text


@pytest.mark.usefixtures("_either_reader", "_small_pieces")
def test_a_decimal_mark_that_one_block_shows_holds_for_the_next(tmp_path, caplog):
    rows = [(n, 1, "1,250" if n else "0,5", 0, 0) for n in range(900)]
    truth = read_truth(table(tmp_path, "time_ns;address;x;y;z", rows, delimiter=";"))
    assert (truth["position"][1:, 0].tolist(), caplog.text) == ([1.25] * 899, "")


@pytest.mark.usefixtures("_either_reader")
def test_an_empty_cell_does_not_spoil_the_exponents_beside_it(tmp_path):
    cells = ["8.465300e+02", "", "1.", "-3.25E3"]
    path = table(
        tmp_path, "time_ns,address,x,y,z", [(hex(n + 16), 1, x, 0, 0) for n, x in enumerate(cells)]
    )
    truth = read_truth(path)
    assert truth["time_ns"].tolist() == [16, 18, 19]
    assert truth["position"][:, 0].tolist() == [846.53, 1, -3250]


ODD_CELLS = [
    *("", " ", "1.", ".5", "0x10", "0X1f", "0xFFFFFFFFFFFFFFFF", "-0x1", "1e3", "1.5e+02", "1e"),
    *("1d2", "+5", "-0", "-7", " 7", "7 ", "\t7", "007", "1_000", "nan", "NaN", "-nan", "nan(1)"),
    *("NA", "inf", "-Infinity", "1e400", "1e-400", "null", "1.210", "30,5", "1,210", "1 234"),
    *("\u22125", "\uff17", "True", "FL100", "'12", "é", str(2**63), str(2**62), iso(EPOCH)),
]


def test_the_two_readers_agree_on_odd_cells(tmp_path, monkeypatch, caplog):
    pytest.importorskip("pyarrow")
    random, outcomes = np.random.default_rng(0), set()
    kinds = {"any": {"time_ns": columns.Times(fine=True), "address": columns.ADDRESSES}}
    kinds["any"]["x"] = columns.Numbers(1e6)
    optional = {"z": columns.Numbers(1e6, default=-1.0)}

    def outcome(path):
        caplog.clear()
        try:
            found = TableReader(path, kinds, optional).whole()
        except InputError as error:
            return "refused", str(error)
        values = [own.tobytes() for own in (found.lines, *found.columns.values())]
        return "warned" if caplog.messages else "read", values, caplog.messages

    for odd, column in itertools.product(ODD_CELLS, [0, 1, 2, 3] * 2):
        delimiter, unit = random.choice([",", ",", ";"]), random.choice(["ns", "ms"])
        rows = [["12", "AB", "2.125", "30"] for _ in range(4)]
        rows[random.integers(4)][column] = odd
        if random.random() < 0.5:
            rows[random.integers(4)][random.integers(4)] = random.choice(ODD_CELLS)
        header = delimiter.join([f"time_{unit}", "address", "x", "z"])
        rows.insert(random.integers(5), [[header], [""] * 4, *rows, *rows][random.integers(10)])
        fast = outcome(path := table(tmp_path, header, rows, delimiter=delimiter))
        with monkeypatch.context() as patch:
            patch.setattr(arrow, "import_pyarrow", lambda: None)
            assert outcome(path) == fast, path.read_text()
        outcomes.add(fast[0])
    assert outcomes == {"read", "warned", "refused"}


@pytest.mark.usefixtures("_either_reader")
def test_a_bad_optional_column_warns_and_its_rows_stay(tmp_path, caplog):
    header = "toa_ns,station,address,pressure_altitude"
    rows = [(*row, 300 if n < 4 else "FL100") for n, row in enumerate(ROWS)]
    batch = read_recording(table(tmp_path, header, rows), SITE)
    assert len(batch.tdoa) == 12
    np.testing.assert_array_equal(batch.pressure_altitude, [300, np.nan, np.nan])
    assert "ignored 8 of 12 cells, the first at line 6, column pressure_altitude" in caplog.text
    rows = [(*row, 1, 2) for row in ROWS]
    assert read_recording(table(tmp_path, header + ",pressure_altitude", rows), SITE).size == 3
    assert "pressure_altitude is given twice, and was ignored" in caplog.text
    stations = listed(tmp_path, "id,x,y,z,clock", [(0, 0, 0, c) for c in ("GPS", "rubidium", "")])
    assert [station.extras for station in stations] == [{"clock": "gps"}, {}, {}]
    assert "line 3, column clock: 'rubidium'" in caplog.text


@pytest.mark.usefixtures("_either_reader")
def test_tracks_take_flags_and_squawks_as_other_programs_write_them(tmp_path, caplog):
    cells = [("True", "712.0", ""), ("no", "n/a", 2), ("0.0", "7000", "NaN"), ("", "", 1)]
    rows = [(n, 1, 0, 0, 0, *own) for n, own in enumerate(cells)]
    header = "time_ns,address,x,y,z,on_ground,squawk,vx"
    tracks = read_tracks(table(tmp_path, header, rows))
    assert tracks[["on_ground", "squawk"]].tolist() == [
        (1, b"0712"),
        (0, b""),
        (0, b"7000"),
        (1, b""),
    ]
    assert (tracks["velocity"][:, 0].tolist(), caplog.text) == ([0, 2, 0, 1], "")
    assert len(read_tracks(table(tmp_path, header, []))) == 0


@pytest.mark.usefixtures("_small_pieces")
def test_truth_with_no_altitude_keeps_its_rows(tmp_path):
    heights = {0: "", 10: 100, 11: "", 14: 140, 70: "", 200: ""}
    rows = [(second, 1, 45.01, 10.01, height) for second, height in heights.items()]
    rows += [(n / 4, 2, 45, 10, 9000 if n % 2 else "") for n in range(1600)]
    truth = read_truth(table(tmp_path, "time_s,address,lat,lon,altitude", rows), AIRPORT)
    places = AIRPORT.origin.to_geodetic(truth["position"])
    ground = AIRPORT.origin.height + AIRPORT.antenna_height
    expected = [(45.01, 10.01, height) for height in (100, 100, 110, 140, 140, ground)]
    assert places[truth["address"] == 1] == pytest.approx(np.array(expected), abs=1e-5)
    assert places[truth["address"] == 2, 2] == pytest.approx([9000] * 1600, abs=1e-3)
    local = table(tmp_path, "time_s,address,x,y,z", [(0, 1, 5, 6, 2), (1, 1, 7, 8, "")])
    assert read_truth(local)["position"].tolist() == [[5, 6, 2], [7, 8, 2]]


@pytest.mark.parametrize(
    ("encoding", "names"),
    [
        ("latin-1", [f"t{byte:c}g" for byte in range(0x80, 0x100)]),
        ("cp1251", ["Џип", "Ѓип", "Ќип"]),
        ("cp866", ["Иван", "Ивана"]),
        ("cp932", ["車両", "社両", "者両"]),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_names_in_a_legacy_code_page_stay_apart(tmp_path, encoding, names):
    lines = ["time_ns,address,x,y,z", *(f"1,{name},0,0,0" for name in names)]
    (tmp_path / "t.csv").write_text("\n".join(lines), encoding)
    assert len(set(read_truth(tmp_path / "t.csv")["address"])) == len(names)


@pytest.mark.parametrize(
    "content",
    [
        'time_ns,address,x,y,z,note\n1,A,5,0,0,"see\na,b,c,d,e,f"\n2,A,6,0,0,\n',
        'time_ns,address,x,y,z,note\n1,A,5,0,0,"never closed\n2,A,6,0,0,\n',
        "time_ns,address,x,y,z,x (ms)\n1,A,5,0,0,9\n2,A,6,0,0,9\n",
        "Time,Address,X,Y,Z\ntime_ns,address,x,y,z\n1,A,5,0,0\n2,A,6,0,0\n",
        "PAR1 radar\ntime_ns,address,x,y,z\n1,A,5,0,0\n2,A,6,0,0\n",
    ],
    ids=["remark on two lines", "quote in a remark", "unit", "labels", "title like Parquet"],
)
def test_odd_tables_that_the_first_release_took_are_read(tmp_path, content):
    (tmp_path / "t.csv").write_text(content)
    assert read_truth(tmp_path / "t.csv")["position"][:, 0].tolist() == [5, 6]


def test_a_spoilt_address_is_noticed_in_a_row_that_is_bad_anyway(tmp_path):
    rows = [*ROWS, (7, "S9", "1.23E+47")]
    with pytest.raises(InputError, match="line 14, column address"):
        read_recording(table(tmp_path, "toa_ns,station,address", rows), SITE)


@pytest.mark.usefixtures("_either_reader")
def test_a_placeholder_is_no_altitude_and_a_column_in_feet_is_not_passed_over(tmp_path, caplog):
    rows = [
        (EPOCH + n * 10**9 + delay, station, "A1", altitude)
        for n, altitude in enumerate((-9999, -300, 0))
        for station, delay in (("RX1", 1), ("RX2", 903))
    ]
    batch = read_recording(
        table(tmp_path, "toa_ns,station,address,pressure_altitude", rows), AIRPORT
    )
    assert np.array_equal(batch.pressure_altitude, [np.nan, -300, 0], equal_nan=True)
    assert "'-9999' is outside" in caplog.text
    read_recording(table(tmp_path, "toa_ns,station,address,pressure_altitude_ft", rows), AIRPORT)
    assert "'pressure_altitude_ft' was ignored" in caplog.text


@pytest.mark.parametrize(("height", "warns"), [("1.210", True), ("1,210", True), ("700", False)])
def test_a_station_at_a_thousandth_of_the_others_height_is_named(tmp_path, caplog, height, warns):
    rows = [(47, 8 + n / 100, own) for n, own in enumerate((height, 1215, 1198, 1205))]
    listed(tmp_path, "id,latitude,longitude,height,note", rows)
    assert ("station 'R0' is at 1" in caplog.text) == warns


def test_tracks_that_were_made_at_another_site_get_a_warning(tmp_path, caplog):
    path = table(tmp_path, "time_ns,address,x,y,z,latitude,longitude", [(1, 1, 0, 0, 4, 45, 10)])
    spool_tracks(path, site=AIRPORT)
    assert not caplog.text
    moved = dataclasses.replace(AIRPORT.origin, latitude=45.001)
    spool_tracks(path, site=dataclasses.replace(AIRPORT, origin=moved))
    assert "column latitude: the site's origin puts x and y 111 m from here" in caplog.text
