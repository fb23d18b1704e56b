"""Two aircraft on one address get none of each other's altitudes, places or labels."""

import numpy as np
import pytest

pytest.importorskip("rs1090")

from helpers import SECOND
from mlat_ros import TrackState
from mlat_ros.base.data import REPLY, REPORT
from mlat_ros.formats import mode_s_encoding
from mlat_ros.receivers.aircraft import AircraftStates
from mlat_ros.receivers.stream import Stream
from mlat_ros.tracking.labels import Labeller
from receiver_helpers import heard_by_all, read, region

SITE, ADDRESS = region(), 1


def streams_of(*sent):
    """Return streams with four frames a second."""
    return heard_by_all(SITE, *((5 * SECOND + n * SECOND // 4, own) for n, own in enumerate(sent)))


def carried(folder, altitudes):
    """Send two altitudes a second. Return what the frame after each is given."""
    silent = mode_s_encoding.all_call(ADDRESS)
    pairs = ((mode_s_encoding.altitude_reply(ADDRESS, own), silent) for own in altitudes)
    batch = read(folder, SITE, streams_of(silent, *(own for pair in pairs for own in pair)))[0]
    assert batch.pressure_altitude[1::2] == pytest.approx(altitudes, abs=4)
    return batch.pressure_altitude[2::2]


@pytest.mark.parametrize(
    "cycle", [(9000, 5000), (9000, 8700), (9000, 5000, 2000), (9000, 9000, 9000, 5000)]
)
def test_no_altitude_is_carried_until_an_address_is_one_aircrafts_again(tmp_path, cycle):
    given = carried(tmp_path, [*np.resize(cycle, 24), *[9000] * 40])
    assert np.isnan(given[7:50]).all()
    assert given[-8:] == pytest.approx([9000] * 8, abs=4)


def test_a_garbled_altitude_is_not_carried_and_costs_a_second(tmp_path):
    true = 3000 + 5.0 * np.arange(40)
    sent, expected = true.copy(), true + 2.5
    sent[[24, 30]], expected[[24, 25, 30, 31]] = (7000, 500), np.nan
    assert carried(tmp_path, sent)[20:] == pytest.approx(expected[20:], abs=5, nan_ok=True)


def test_an_altitude_from_the_air_is_not_given_to_a_frame_from_the_ground(tmp_path):
    flying, taxiing = (mode_s_encoding.all_call(ADDRESS, on_ground) for on_ground in (False, True))
    sent = flying, mode_s_encoding.altitude_reply(ADDRESS, 3048), taxiing, flying
    batch = read(tmp_path, SITE, streams_of(*sent))[0]
    assert batch.pressure_altitude[2:] == pytest.approx([np.nan, 3048], nan_ok=True)


def test_the_positions_of_a_shared_address_are_right_and_set_no_clock():
    places = {ADDRESS: [(47.3, 8.4, 9000.0), (46.6, 7.5, 5000.0)], 2: [(47.1, 8.1, 7000.0)] * 2}
    sent = [(address, own[n % 2], n % 2) for n in range(12) for address, own in places.items()]
    encoded = (mode_s_encoding.position(address, *place, odd) for address, place, odd in sent)
    (frames,) = Stream(0, "gps").read(streams_of(*encoded)[0], last=True)
    aircraft = AircraftStates(SITE)
    claims, fit = aircraft.locate(frames, aircraft.verify(frames))
    expected = SITE.origin.to_local(*np.array([place for _, place, _ in sent]).T)
    assert claims["claimed"][::2] == pytest.approx(expected[::2], abs=10)
    assert set(frames["address"][fit]) == {2}


def test_the_address_of_zeros_is_used_but_a_frame_of_zeros_is_not(tmp_path):
    sent = mode_s_encoding.all_call(0), bytes(7), mode_s_encoding.altitude_reply(0, 304.8)
    batch, statuses = read(tmp_path, SITE, streams_of(*sent))
    assert batch.address.tolist() == [0, 0]
    assert batch.pressure_altitude[1] == pytest.approx(304.8)
    assert statuses[0].problems == {"corrupt": 1}


def labelled(track_ids, duplicate, *said):
    """Label a report for each second. A reply is its second, callsign, squawk and claimed x."""
    reports, labeller = np.zeros(len(track_ids), REPORT), Labeller()
    reports["time_ns"], reports["address"] = np.arange(len(reports)) * SECOND, ADDRESS
    reports["track_id"], reports["duplicate_address"] = track_ids, duplicate
    reports["state"] = TrackState.CONFIRMED
    rows = [(round(second * SECOND), ADDRESS, *own, (x, 0, 0)) for second, *own, x in said]
    labeller.note(np.array(rows, REPLY))
    return labeller.label(reports)[["callsign", "squawk", "adsb_disagrees"]].tolist()


def test_labels_stay_with_the_track_whose_report_the_reply_caused():
    said = (0, b"ONE", b"", np.nan), (1, b"TWO", b"7700", np.nan), (1.5, b"", b"1000", np.nan)
    one, two = (b"ONE", b"", 0), (b"TWO", b"7700", 0)
    assert labelled([1, 2, 1, 2, 1], [0, 1, 1, 1, 0], *said) == [one, two, one, two, one]


def test_an_addresss_only_track_gets_all_of_its_labels():
    said = (0, b"ONE", b"", np.nan), (0.5, b"", b"1000", np.nan)
    assert labelled([1, 1, 2], 0, *said) == [(b"ONE", b"", 0), *[(b"ONE", b"1000", 0)] * 2]


def test_only_the_track_whose_own_claims_are_false_disagrees():
    said = [(second, b"", b"", 5000 * (second % 2)) for second in range(20)]
    assert [own[2] for own in labelled([1, 2] * 10, 1, *said)[-4:]] == [0, 1, 0, 1]
