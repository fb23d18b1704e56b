"""What Mode S frames and a Radarcape's status frames state."""

import dataclasses

import numpy as np
import pytest

pytest.importorskip("rs1090")

from helpers import SECOND
from mlat_ros import InputError, read_recording
from mlat_ros.base.data import AirGround
from mlat_ros.base.names import name_of, named
from mlat_ros.base.units import FOOT
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.formats import beast, mode_s, mode_s_encoding
from mlat_ros.receivers.captures import read_capture
from mlat_ros.receivers.correlator import Correlator
from receiver_helpers import framed, heard_by_all, read, region, saved

SITE, ADDRESS = region(), 0x4840D6
UNKNOWN, AIRBORNE, ON_GROUND = AirGround


def streams_of(*sent):
    """Return streams in which a frame that verifies the address comes first."""
    sent = (mode_s_encoding.all_call(ADDRESS), *sent)
    return heard_by_all(SITE, *((5 * SECOND + n * 10**7, frame) for n, frame in enumerate(sent)))


def gillham(feet):
    """Return the 13-bit field, whose bits are C1 A1 C2 A2 C4 A4 M B1 Q B2 D2 B4 D4."""
    coarse, fine = divmod(feet // 100 + 12, 5)
    hundreds = ("001", "011", "010", "110", "100")[4 - fine if coarse % 2 else fine]
    names = "D2 D4 A1 A2 A4 B1 B2 B4 C1 C2 C4".split()  # noqa: SIM905
    bits = dict(zip(names, f"{coarse ^ coarse >> 1:08b}{hundreds}", strict=True))
    order = "C1 A1 C2 A2 C4 A4 M B1 Q B2 D2 B4 D4".split()  # noqa: SIM905
    return int("".join(bits.get(name, "0") for name in order), 2)


def test_every_gillham_code_is_an_altitude_and_no_other_is():
    expected = {gillham(feet): feet * FOOT for feet in range(-1200, 126_800, 100)}
    codes = [code for code in range(2**13) if not code & 0x50]  # Neither M nor Q.
    assert list(map(mode_s.altitude_of, codes)) == pytest.approx(
        [expected.get(code, np.nan) for code in codes], nan_ok=True
    )


@pytest.mark.parametrize("feet", [-1000, -25, 0, 25])
def test_zero_and_negative_altitudes_reach_the_tracker(tmp_path, feet):
    sent = (
        mode_s_encoding.altitude_reply(ADDRESS, feet * FOOT),
        mode_s_encoding.position(7, 47, 8, feet * FOOT, 0),
    )
    batch = read(tmp_path, SITE, streams_of(*sent))[0]
    assert batch.pressure_altitude[1:] / FOOT == pytest.approx([feet] * 2)
    assert batch.details["pressure_altitude"][1:] / FOOT == pytest.approx([feet] * 2)


def test_details_hold_only_a_pressure_altitude_that_the_frame_itself_gave(tmp_path):
    geometric = framed("8D4840D6A0C382D690C8AC")  # Type code 20.
    sent = (
        mode_s_encoding.altitude_reply(ADDRESS, 304.8),
        mode_s_encoding.all_call(ADDRESS),
        geometric,
    )
    details = read(tmp_path, SITE, streams_of(*sent))[0].details[1:]
    assert details["pressure_altitude"] == pytest.approx([304.8, np.nan, np.nan], nan_ok=True)
    assert details["type_code"].tolist() == [0, 0, 20]


def test_air_or_ground_is_read_from_every_field_that_states_it(tmp_path):
    by_vertical = {0: AIRBORNE, 2: AIRBORNE, 4: ON_GROUND}
    by_status = dict(enumerate([AIRBORNE, ON_GROUND, AIRBORNE, ON_GROUND, UNKNOWN, UNKNOWN]))
    by_capability = {0: UNKNOWN, 4: ON_GROUND, 5: AIRBORNE, 6: UNKNOWN, 7: UNKNOWN}
    cases = {}
    for form in (0, 4, 5, 16, 20, 21):
        for bits, state in (by_vertical if form in (0, 16) else by_status).items():
            cases[framed(f"{form << 3 | bits:02x}000518" + "00" * 7 * (form > 15), ADDRESS)] = state
    for bits, state in by_capability.items():
        cases[framed(f"{0x58 | bits:02x}4840D7")] = state
        cases[framed(f"{0x88 | bits:02x}4840D6202CC371C32CE0")] = state
    cases[framed("8D4840D63000000000FFFF")] = ON_GROUND  # A surface position, against its CA.
    cases[framed("8C4840D658C382D690C8AC")] = AIRBORNE
    cases[framed("904840D63000000000FFFF")] = ON_GROUND
    cases[framed("904840D6202CC371C32CE0")] = UNKNOWN  # DF18 has no CA.
    batch = read(tmp_path, SITE, streams_of(*cases))[0]
    assert batch.details["air_ground"][1:].tolist() == list(cases.values())


def test_the_emitter_category_is_read(tmp_path):
    sent = [framed(f"8D4840D6{start}2CC371C32CE0") for start in ("23", "11", "5B")]
    batch = read(tmp_path, SITE, streams_of(*sent))[0]
    assert batch.details["emitter_category"].tolist() == [0, 0xA3, 0xC1, 0]


@pytest.mark.parametrize(
    ("body", "callsigns"),
    [
        ("A000083E202CC371C31DE0", [b"KLM1017"]),
        ("A800083E202CC371C31DE0", [b"KLM1017"]),
        ("A000083E20FCC371C31DE0", []),
        ("A000083E102CC371C31DE0", []),
        ("8000083E202CC371C31DE0", []),
    ],
    ids=["DF20", "DF21", "no such letter", "another register", "ACAS"],
)
def test_a_callsign_is_taken_from_comm_b_register_20(tmp_path, body, callsigns):
    pieces = read_capture(
        saved(tmp_path, SITE, streams_of(framed(body, ADDRESS))), Correlator(SITE)
    )
    assert [own for _, replies in pieces for own in replies["callsign"] if own] == callsigns


def test_an_anonymous_address_is_apart_from_the_icao_one_and_verifies_no_reply(tmp_path):
    content = "ABCDEF58C382D690C8AC"
    sent = framed("91" + content), mode_s_encoding.altitude_reply(0xABCDEF, 900)
    batch = read(tmp_path / "in", SITE, streams_of(*sent))[0]
    assert list(map(name_of, batch.address.tolist())) == ["", "~ABCDEF"]
    write_arrivals(tmp_path / "a.csv", [batch], SITE)
    assert read_recording(tmp_path / "a.csv", SITE).address.tolist() == [ADDRESS, named("~abcdef")]
    assert read(tmp_path / "in", SITE, streams_of(framed("90" + content)))[0].address[1] == 0xABCDEF


def test_a_reference_transponder_with_an_anonymous_address_is_still_the_sites(tmp_path):
    site = dataclasses.replace(SITE, reference_transponders={0xABCDEF: np.zeros(3)})
    batch = read(tmp_path, site, streams_of(framed("91ABCDEF58C382D690C8AC")))[0]
    assert batch.address[1] == 0xABCDEF


def status(flags):
    return beast.encode(beast.STATUS, 0, bytes([0x15, 0, flags]) + bytes(11))


@pytest.mark.parametrize(
    ("flags", "seconds"),
    [(0x00, 4), (0x9F, 5), (0x8F, 5), (0xFF, 5)],
    ids=["oldest, a second ahead", "old, healthy", "old, over 45 ns off", "current, healthy"],
)
def test_a_radarcape_that_has_gps_time_is_used(tmp_path, flags, seconds):
    batch, statuses = read(tmp_path, SITE, [status(flags) + own for own in streams_of()])
    assert (batch.time_ns.tolist(), len(batch.station)) == ([seconds * SECOND], 5)
    assert [(own.cause, own.problems) for own in statuses] == [("", {})] * 5


@pytest.mark.parametrize(
    "flags", [0xA1, 0xBF, 0xEF], ids=["old, no satellites", "old, running free", "current"]
)
def test_frames_that_are_dropped_for_a_status_are_named_as_such(tmp_path, flags):
    first, *others = streams_of(mode_s_encoding.all_call(7))
    batch, statuses = read(tmp_path, SITE, [status(flags) + first, *others])
    assert set(batch.station) == {1, 2, 3, 4}
    assert (statuses[0].frames, statuses[0].problems) == (2, {"untrusted": 2})
    assert "its status says that its GPS time" in statuses[0].cause
    with pytest.raises(InputError, match=r"\.beast: its status says that its GPS time"):
        read(tmp_path, SITE, [status(flags) + own for own in (first, *others)])


def test_radarcapes_are_used_once_they_are_in_sync_again(tmp_path, monkeypatch):
    monkeypatch.setattr("mlat_ros.receivers.captures._CHUNK", 20)  # So the wait is many reads long.
    contents = [status(0xEF) + own * 100 + status(0xFF) + own for own in streams_of()]
    batch, statuses = read(tmp_path, SITE, contents)
    assert len(batch.station) == 5
    assert [(own.cause, own.problems) for own in statuses] == [("", {"untrusted": 100})] * 5
