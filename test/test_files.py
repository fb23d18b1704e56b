"""Files as people save them, and files that are wrong."""

import gzip
import re

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, ROOT, hear, ring, simulated, site_of, straight, track
from mlat_ros import (
    InputError,
    read_recording,
    read_site,
    read_tracks,
    read_truth,
    write_site,
    write_tracks,
)
from mlat_ros.base.data import AirGround
from mlat_ros.base.values import parse_address, parse_number
from mlat_ros.config.parameters import Configuration, from_flag
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.storage.output import check_outputs, write_file
from mlat_ros.tables import columns

SITE = site_of([(0, 0, 9), (900, 0, 9), (0, 900, 9)])
TABLE = "time_ns,address,station,reference,tdoa_ns\n" + "".join(
    f"{EPOCH + n // 2 * 1001},{address},S{1 + n % 2},S0,{n * 31.25 - 70}\n"
    for n, address in enumerate(["123E45", "123E45", "000123", "000123", "ABCDEF", "ABCDEF"])
)
HEAD, *ROWS = TABLE.splitlines()
SAVED = {
    "byte-order mark": TABLE.encode("utf-8-sig"),
    "UTF-16": TABLE.replace(",", "\t").encode("utf-16"),
    "legacy code page": ("Zürich\n" + TABLE).encode("cp1252"),
    "gzip": gzip.compress(TABLE.encode()),
    "CRLF": TABLE.replace("\n", "\r\n"),
    "decimal commas": TABLE.replace(",", ";").replace(".", ","),
    "quoted": "\n".join('"' + line.replace(",", '","') + '"' for line in [HEAD, *ROWS]),
    "header case and spaces": "\n".join([HEAD.upper().replace(",", " , "), *ROWS]),
    "title and blank rows": "My airport, day 1\n\n" + TABLE.replace("\n", "\n,,,,\n\n"),
    "more and reordered columns": "\n".join(
        ",".join(["note", *line.split(",")[::-1]]) for line in [HEAD, *ROWS]
    ),
    "unsorted and repeated": "\n".join([HEAD, *ROWS[::-1], *ROWS[:3]]),
    "addresses": TABLE.replace("ABCDEF", "0xabcdef").replace(",000123", ",123"),
}


def saved(tmp_path, content, name="file.csv"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return tmp_path / name


@pytest.mark.parametrize("how", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, how):
    clean = read_recording(saved(tmp_path, TABLE), SITE)
    assert clean.address.tolist() == [0x123E45, 0x123, 0xABCDEF]
    for found, expected in zip(
        read_recording(saved(tmp_path, SAVED[how]), SITE), clean, strict=True
    ):
        np.testing.assert_array_equal(found, expected)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            TABLE.replace(str(EPOCH), "1.79E+18"),
            "line 2, column time_ns: '1.79E+18' was rounded by a spreadsheet",
        ),
        (TABLE.replace("123E45", "1.23E+47"), "line 2, column address"),
        (
            TABLE.replace("S0", "S9"),
            "line 2, column reference: station 'S9' is not in the site; 6 of 6",
        ),
        (TABLE.replace("reference", "other"), "the header lacks reference"),
        (TABLE + "1,2\n" * 7, "line 8: 2 cells"),
        (TABLE + "x" * 100_000, "longer than the limit"),
        (HEAD, "no rows"),
        ("", "empty"),
        (gzip.compress(TABLE.encode())[:-20], "cut short"),
    ],
    ids=lambda value: str(value)[-20:],
)
def test_a_bad_table_names_the_file_the_place_and_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=r"file\.csv: .*" + re.escape(message)):
        read_recording(saved(tmp_path, content), SITE)


def test_numbers_and_addresses_round_trip_in_any_style():
    random = np.random.default_rng(0)
    for value, address in zip(
        random.normal(0, 1e5, 300).round(4), random.integers(0, 2**24, 300), strict=True
    ):
        grouped = f"{value:,.4f}"
        assert (
            parse_number(grouped, ".")
            == parse_number(grouped.translate({44: 46, 46: 44}), ",")
            == value
        )
        assert {
            parse_address(style.format(address)) for style in ("{:06X}", "{:#x}", " {:x} ")
        } == {address}


def test_damaged_files_only_ever_raise_input_errors(tmp_path):
    random, refused = np.random.default_rng(1), 0
    site = (ROOT / "test/stored/1/site.yaml").read_bytes()
    for content, read in (
        (TABLE.encode(), lambda path: read_recording(path, SITE)),
        (site, read_site),
    ):
        for _ in range(200):
            damaged = np.frombuffer(content, np.uint8).copy()
            damaged[random.integers(len(damaged), size=2)] = random.choice(
                list(b'\0\n\t"-,:;[]{}&*e9 \xff'), 2
            )
            try:
                read(saved(tmp_path, damaged.tobytes()))
            except InputError:
                refused += 1
    assert 100 < refused < 400


def test_what_is_written_reads_back(tmp_path):
    batch = simulated(duration=5).transmissions
    write_site(tmp_path / "site.yaml", AIRPORT)
    site = read_site(tmp_path / "site.yaml")
    assert (site.station_ids, site.origin, site.layout.stands) == (
        AIRPORT.station_ids,
        AIRPORT.origin,
        AIRPORT.layout.stands,
    )
    write_arrivals(tmp_path / "arrivals.csv.gz", [batch], site)
    reports = track(site, read_recording(tmp_path / "arrivals.csv.gz", site))
    assert np.array_equal(reports["position"], track(AIRPORT, batch)["position"])
    write_tracks(tmp_path / "tracks.csv", reports, site)
    assert read_tracks(tmp_path / "tracks.csv")["position"] == pytest.approx(
        reports["position"], abs=1e-4
    )


@pytest.mark.parametrize("kind", ["arrivals", "differences"])
def test_a_table_may_give_the_transponders_air_or_ground(tmp_path, caplog, kind):
    unknown, airborne, on_ground = AirGround
    cases = {("1", "TRUE"): on_ground, ("", "-1"): on_ground, ("no", "n/a"): airborne}
    cases |= {("0.0", "f"): airborne, ("", ""): unknown, ("yes", "no"): unknown}
    cases |= {("-9999", "maybe"): unknown}
    text = "toa_ns" if kind == "arrivals" else "time_ns"
    text += ",address,station,reference,tdoa_ns,pressure_altitude,On ground\n"
    for n, cells in enumerate(cases):
        for station, cell in enumerate(cells, 1):
            text += f"{EPOCH + n * 10**8 + n},7,S{station},S0,5,300,{cell}\n"
    details = read_recording(saved(tmp_path, text), SITE).details
    assert details["air_ground"].tolist() == list(cases.values())
    assert set(details["pressure_altitude"]) == {300}
    assert "ignored 2 of 14 cells, the first at line 14, column on_ground" in caplog.text


@pytest.mark.parametrize("name", ["a.csv", "a.parquet"])
def test_air_or_ground_is_written_only_where_it_is_known(tmp_path, name):
    if name.endswith("parquet"):
        pytest.importorskip("pyarrow")
    batch = hear(SITE, straight(np.arange(3) / 3))
    write_arrivals(tmp_path / "plain.csv", [batch], SITE)
    assert "on_ground" not in (tmp_path / "plain.csv").read_text()
    assert not read_recording(tmp_path / "plain.csv", SITE).has_details
    details = batch.details
    details["air_ground"] = list(AirGround)
    write_arrivals(tmp_path / name, [batch.between(0, 0), batch._replace(details=details)], SITE)
    assert read_recording(tmp_path / name, SITE).details["air_ground"].tolist() == list(AirGround)


def test_files_of_format_2_still_open():
    folder = ROOT / "test/stored/2"
    site = read_site(folder / "site.yaml")
    assert (site.station_delays_ns, site.station_sigmas_ns) == ({"a": -12.5}, {"b": 16.0})
    assert (site.station_clocks, site.station_feeds) == ({"c": "gps"}, {"c": "127.0.0.1:30005"})
    assert site.layout.pavements[0].holes[0].tolist() == [[5, 5], [20, 5], [5, 20]]
    assert read_recording(folder / "arrivals.csv", site).pressure_altitude.tolist() == [304.8]
    labels = read_tracks(folder / "tracks.csv")[
        ["on_ground", "callsign", "squawk", "adsb_disagrees"]
    ]
    assert labels.tolist() == [(0, b"SIM1", b"0712", 1), (1, b"", b"", 0)]


def test_files_stored_by_each_release_still_open():
    folder = ROOT / "test/stored/1"
    site = read_site(folder / "site.yaml")
    assert (site.station_ids[0], list(site.reference_transponders)) == ("RX1", [0x123E45])
    assert [
        len(part) for part in (site.layout.runways, site.layout.buildings, site.layout.stands)
    ] == [1, 1, 1]
    batch, tracks = (
        read_recording(folder / "arrivals.csv", site),
        read_tracks(folder / "tracks.csv"),
    )
    assert batch.size == len(tracks) == len(read_truth(folder / "truth.csv", site)) == 4
    given = Configuration("tracker", "/tracker", [from_flag("params", folder / "params.yaml", "")])
    assert given.values["follow"] == ("123E45", "000123")


@pytest.mark.parametrize("name", ["=1+1", "-2", "@x", "a,b", 'say "hi"', "'quoted"])
def test_a_station_name_is_never_a_formula(tmp_path, name):
    site = ring(3)
    site = type(site)(station_ids=(name, "b", "c"), station_positions=site.station_positions)
    batch = simulated(site, duration=2).transmissions
    write_arrivals(tmp_path / "a.csv", [batch], site)
    assert not columns.to_text_cell(name).lstrip('"').startswith(tuple("=+-@"))
    assert np.array_equal(read_recording(tmp_path / "a.csv", site).station, batch.station)


STATIONS = "timing_sigma_ns: 7\nstations:\n" + "".join(
    f"  - {{id: {name}, latitude: {47 + n / 100}, longitude: {8 + n % 2 / 100}, height: 400}}\n"
    for n, name in enumerate(["010", "NO", "1e3", "d"])
)


def test_ids_and_addresses_stay_text_in_yaml(tmp_path):
    references = "reference_transponders:\n" + "".join(
        f"- {{address: {a}, x: 0, y: 0, z: 0}}\n" for a in ("123E45", "000123")
    )
    site = read_site(
        saved(tmp_path, (STATIONS + references).replace("\n", "\r\n").encode("utf-16"))
    )
    assert (site.station_ids, list(site.reference_transponders)) == (
        ("010", "NO", "1e3", "d"),
        [0x123E45, 0x123],
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (STATIONS.replace("id: d", "id: NO"), "line 6, stations: duplicate station id 'NO'"),
        (STATIONS.replace("47.0, longitude: 8.0", "8.0, longitude: 47.0"), "look swapped"),
        (STATIONS + "antena_height: 4", "did you mean 'antenna_height'"),
        (STATIONS.replace("ns: 7", "ns: -7"), "line 1, timing_sigma_ns: -7 is outside"),
        (STATIONS + "aprons: [{points: [[0,0],[9,9],[9,0],[0,9]]}]", "broken polygon"),
        (STATIONS + "format: 4", "newer mlat_ros"),
        (STATIONS + "format: 3\nradars: []", "radars: unknown key, or one of a newer mlat_ros"),
        (STATIONS + "watches: sky", "watches: a site watches an airport or airspace"),
        (STATIONS + "watches: airport", "watches: an airport needs antenna_height"),
        (STATIONS + "watches: Airspace\nantenna_height: 0", "leave out antenna_height"),
        ("a: " + "[" * 40 + "]" * 40, "nested deeper"),
        (
            "a0: &a0 [x]\n"
            + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(12)),
            "more values",
        ),
    ],
    ids=lambda value: value[-20:],
)
def test_a_bad_site_gets_a_clear_message(tmp_path, content, message):
    with pytest.raises(InputError, match=r"site\.yaml: .*" + re.escape(message)):
        read_site(saved(tmp_path, content, "site.yaml"))


def configured(tmp_path, text, node="/north/tracker"):
    return Configuration(
        "tracker", node, [from_flag("params", saved(tmp_path, text, "p.yaml"), "")]
    ).values


@pytest.mark.parametrize(
    "section", ["tracker", "/**", "/**/tracker", "/north/tracker", "/*/tracker"]
)
def test_parameters_reach_the_node_that_they_address(tmp_path, section):
    text = f"{section}:\n  ros__parameters:\n    track_timeout: 10\n"
    assert repr(configured(tmp_path, text)["track_timeout"]) == "10.0"
    assert (configured(tmp_path, text, "/south/other")["track_timeout"] == 10) == (section == "/**")


@pytest.mark.parametrize(
    "content",
    [
        "tracker:\n  ros__parameters:\n\tfilter: EKF\n    coast_after: 2,5",
        "# 設定です、上\nfilter: ekf\ncoast_after: 2.5".encode("cp932"),
        "# Zürich Süd, Tür ".encode() + b"\xb0\nfilter: ekf\ncoast_after: 2.5",
    ],
    ids=["tab, case and comma", "code page", "stray byte"],
)
def test_untidy_parameters_are_understood(tmp_path, content):
    values = configured(tmp_path, content)
    assert (values["filter"], values["coast_after"]) == ("ekf", 2.5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "track_timout: 3",
            "line 1, track_timout: unknown parameter; did you mean 'track_timeout'?",
        ),
        ("filter: kalman", "'kalman' is not one of m_ekf"),
        ("confirm_hits: 2.5", "not a whole number"),
        ("track_timeout: -1", "outside 1 to 3600 s"),
        ("huber_threshold: 9", "must be above huber_threshold"),
        ("tracker:\n  ros_parameters:\n    filter: ekf", "two underscores"),
    ],
)
def test_a_bad_parameter_gets_a_clear_message(tmp_path, text, message):
    with pytest.raises(InputError, match=r"p\.yaml: .*" + re.escape(message)):
        configured(tmp_path, text)


def test_an_interrupted_write_keeps_the_good_file(tmp_path):
    def pieces():
        yield "half"
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write_file(saved(tmp_path, "good"), pieces())
    assert [path.read_text() for path in tmp_path.iterdir()] == ["good"]


def test_an_output_is_refused_over_an_input_or_where_it_cannot_go(tmp_path):
    source = saved(tmp_path, "precious")
    (tmp_path / "link").symlink_to(source)
    with pytest.raises(InputError, match="overwrite the input"):
        check_outputs([tmp_path / "link"], [source])
    with pytest.raises(InputError, match="cannot write"):
        check_outputs([source / "folder" / "tracks.csv"])
