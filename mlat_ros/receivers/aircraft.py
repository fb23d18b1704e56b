"""What aircraft say of themselves: who they are, how high, and where they claim to be."""

import math
from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.data import REPLY, REPLY_DETAILS, AirGround, Booleans, Floats, Integers, Rows
from mlat_ros.base.units import FOOT
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.formats import mode_s
from mlat_ros.formats.beast import payload_hex
from mlat_ros.receivers.altitudes import AltitudeJumps, CarriedAltitude
from mlat_ros.receivers.stream import air_ground, downlink_format, type_code
from mlat_ros.site.model import Site

VERIFIED_NS = 60 * NANOSECONDS
"""How long an address that a parity bore out vouches for frames that hide theirs."""
MOST_AIRCRAFT = 20_000

_CLAIM_NS, _VELOCITY_NS = 900_000_000, 5 * NANOSECONDS  # Decoding more often adds only cost.
_PAIR_NS, _NEAR_NS = 10 * NANOSECONDS, 120 * NANOSECONDS  # To decode with a frame, or a place.
_GAP_NS = 900 * NANOSECONDS  # How long one aircraft's gap between altitudes speaks for others.
_GAP_SLOPE_SIGMA, _GAP_SIGMA = 0.04, 25.0  # Air 12 K off the standard; one aircraft's error in m.
_GAP_RATE, _ALTITUDES = 10.0, np.array([0.0, 13e3])  # Its fastest change in m/s, between these.
_SYNC_CODES = (5, 6, 7, 9, 10, 11, 12, 13, 20, 21, 22)  # Within 1 km, or with GNSS height.
_WITH_ALTITUDE = np.isin(np.arange(32), (0, 4, 16, 20))  # By downlink format.


def details_of(frames: Rows, altitudes: Floats) -> Rows:
    """Return `REPLY_DETAILS` for frames, and the pressure altitudes that they gave."""
    rows, code = np.zeros(len(frames), REPLY_DETAILS), type_code(frames)
    rows["pressure_altitude"], rows["air_ground"] = altitudes, air_ground(frames)
    category = (0xE - code) << 4 | frames["head"] >> 16 & 7  # Type codes 4 to 1 are sets A to D.
    rows["type_code"], rows["emitter_category"] = code, category * ((code >= 1) & (code <= 4))
    return rows


def _identity_or_altitude(frames: Rows) -> Integers:
    return frames["head"] >> 24 & 0x1FFF


def _adsb_altitude_codes(frames: Rows) -> Integers:
    """ADS-B leaves out the bit that would say metres."""
    twelve = frames["head"] >> 4 & 0xFFF
    return twelve >> 6 << 7 | twelve & 63


def gnss_heights(frames: Rows) -> Floats:
    """Return the heights above WGS 84 that type codes 20 to 22 give, and NaN for other frames."""
    code, heights = type_code(frames), np.full(len(frames), np.nan)
    stated = (code >= 20) & (code <= 22)
    heights[stated] = list(map(mode_s.altitude_of, _adsb_altitude_codes(frames[stated]).tolist()))
    return heights


def _pressure_altitudes(frames: Rows) -> Floats:
    code = type_code(frames)
    codes = _identity_or_altitude(frames) * _WITH_ALTITUDE[downlink_format(frames)]
    np.copyto(codes, _adsb_altitude_codes(frames), where=(code >= 9) & (code <= 18))
    return np.array(list(map(mode_s.altitude_of, codes.tolist())))


def _blank_replies(frames: Rows) -> Rows:
    replies = np.zeros(len(frames), REPLY)
    replies[["time_ns", "address"]], replies["claimed"] = frames[["time_ns", "address"]], np.nan
    return replies


@dataclass
class _Aircraft:
    verified_ns: int
    altitude: CarriedAltitude = field(default_factory=CarriedAltitude)
    adsb_jumps: AltitudeJumps = field(default_factory=AltitudeJumps)
    """Of its positions alone, which are decoded ahead of the other frames, for the clocks."""
    halves: tuple[tuple[int, str], tuple[int, str]] = ((0, ""), (0, ""))
    place: mode_s.Place | None = None
    place_ns: int = 0
    velocity_ns: int = NEVER_NS


class AircraftStates:
    """Every aircraft that is heard. Times are on the receivers' common clock."""

    def __init__(self, site: Site) -> None:
        self._site, self._known = site, dict[int, _Aircraft]()
        self._gaps: dict[int, tuple[int, float, float]] = {}
        self._line: Floats | None = None
        self._pruned_ns = self._fitted_ns = 0
        self._stations = list(map(tuple, site.geodetic(site.station_positions)[:, :2].tolist()))

    def verify(self, frames: Rows) -> Booleans:
        """Note the addresses that are sure, and tell which frames have a verified one."""
        addresses, which = np.unique(frames["address"], return_inverse=True)
        sure, latest_ns = frames["sure"] > 0, np.full(len(addresses), NEVER_NS)
        np.maximum.at(latest_ns, which[sure], frames["time_ns"][sure])
        for address, time_ns in zip(addresses.tolist(), latest_ns.tolist(), strict=True):
            if address in self._known:
                self._known[address].verified_ns = max(time_ns, self._known[address].verified_ns)
            elif time_ns > NEVER_NS and len(self._known) < MOST_AIRCRAFT:
                self._known[address] = _Aircraft(time_ns)
        known = map(self._known.get, addresses.tolist())
        verified_ns = [own.verified_ns if own else NEVER_NS for own in known]
        return frames["time_ns"] - np.array(verified_ns, np.int64)[which] < VERIFIED_NS

    def prune(self, now_ns: int) -> None:
        """Forget what is old, and fit the gap between pressure and geometric altitude."""
        if abs(now_ns - self._pruned_ns) > VERIFIED_NS:
            self._pruned_ns = now_ns
            known = self._known.items()
            self._known = {k: v for k, v in known if abs(now_ns - v.verified_ns) < _NEAR_NS}
            self._gaps = {k: v for k, v in self._gaps.items() if abs(now_ns - v[0]) < _GAP_NS}
        if self._gaps:
            _, altitudes, gaps = np.array(list(self._gaps.values())).T
            rows = np.column_stack([np.ones(len(gaps)), altitudes])
            line = np.array([np.median(gaps), 0.0])
            ridge = np.diag([1e-6, (_GAP_SIGMA / _GAP_SLOPE_SIGMA) ** 2])
            for scale in (8.0, 3.0, 2.0):
                weighted = rows.T / (1 + ((gaps - rows @ line) / (scale * _GAP_SIGMA)) ** 2)
                line = np.linalg.solve(weighted @ rows + ridge, weighted @ gaps)
            if self._line is not None:  # At a jump in height, a track would lose its aircraft.
                change, most = line - self._line, _GAP_RATE * abs(now_ns - self._fitted_ns) * 1e-9
                largest = np.abs(change[0] + change[1] * _ALTITUDES).max()
                line = line if largest <= most else self._line + change * most / largest
            self._line, self._fitted_ns = line, now_ns

    def geometric(self, altitudes: Floats) -> Floats:
        """Return pressure altitudes as heights above WGS 84, or NaN while the gap is not known."""
        if self._line is None:
            return altitudes * np.nan
        return altitudes + self._line[0] + self._line[1] * altitudes

    def decode(self, frames: Rows) -> tuple[Rows, Floats, Floats]:
        """Decode verified frames in time order. Return a `REPLY` and two altitudes for each.

        One is the pressure altitude that it gave. The other is carried on to frames with none.
        """
        form, code = downlink_format(frames), type_code(frames)
        replies, altitudes = _blank_replies(frames), _pressure_altitudes(frames)
        squawks = (form == 5) | (form == 21)
        identities = _identity_or_altitude(frames[squawks]).tolist()
        replies["squawk"][squawks] = list(map(mode_s.squawk_of, identities))
        carried = self._carried(frames, altitudes)
        register_20 = ((form == 20) | (form == 21)) & (frames["head"] >> 16 & 0xFF == 0x20)
        for index in np.flatnonzero((code > 0) & (code <= 4) | (code == 19) | register_20).tolist():
            time_ns, _, kind, head, tail, address, _ = frames[index].tolist()
            own = self._known[address]
            if code[index] <= 4:
                replies["callsign"][index] = mode_s.callsign_of(payload_hex(head, tail, kind))
            elif abs(time_ns - own.velocity_ns) > _VELOCITY_NS and not math.isnan(carried[index]):
                own.velocity_ns = time_ns
                gap = mode_s.content(payload_hex(head, tail, kind)).get("geo_minus_baro")
                if gap is not None:
                    self._gaps[address] = time_ns, carried[index], gap * FOOT
        self.prune(int(frames["time_ns"][-1]) if len(frames) else self._pruned_ns)
        return replies, altitudes, carried

    def _carried(self, frames: Rows, altitudes: Floats) -> Floats:
        carried, stated = [], air_ground(frames)
        states = stated == AirGround.ON_GROUND, stated == AirGround.AIRBORNE
        columns = (
            own.tolist() for own in (frames["time_ns"], frames["address"], altitudes, *states)
        )
        for time_ns, address, altitude, on_ground, airborne in zip(*columns, strict=True):
            own = self._known[address].altitude
            if math.isnan(altitude):
                altitude = own.at(time_ns, on_ground)
            else:
                own.note(time_ns, altitude, airborne)
                if own.is_shared(time_ns):  # Its gap may stand beside the other's altitude.
                    self._gaps.pop(address, None)
            carried.append(altitude)
        return np.array(carried)

    def locate(self, frames: Rows, wanted: Booleans) -> tuple[Rows, Booleans]:
        """Return a `REPLY` for each verified position, with the place that a wanted one claims.

        Also tell which are fit to set clocks by. Those of a shared address are not.
        """
        origin, found, code = self._site.origin, [], type_code(frames)
        replies, altitudes = _blank_replies(frames), _pressure_altitudes(frames)
        shared = self._shared(frames, altitudes)
        for index in np.flatnonzero(wanted).tolist() if origin else ():
            time_ns, station, kind, head, tail, address, _ = frames[index].tolist()
            own, text = self._known[address], payload_hex(head, tail, kind)
            if shared[index]:  # An earlier frame or place may be the other aircraft's.
                own.place = None
            elif own.place and 0 <= time_ns - own.place_ns < _CLAIM_NS:
                continue
            near = self._stations[station] if code[index] <= 8 or shared[index] else None
            if place := self._place(own, text, time_ns, head >> 2 & 1, near):
                own.place, own.place_ns = None if shared[index] else place, time_ns
                found.append((index, *place))
        fit, wide_area = np.zeros(len(frames), bool), self._site.wide_area
        if found and origin:
            indices, latitudes, longitudes = map(np.array, zip(*found, strict=True))
            pressure, on_surface = altitudes[indices], code[indices] <= 8
            heights = pressure if self._line is None else self.geometric(pressure)
            heights = np.where(code[indices] >= 20, gnss_heights(frames[indices]), heights)
            has_height = np.where(on_surface, not wide_area, ~np.isnan(heights))
            ground = origin.height + self._site.nominal_height * (not wide_area)
            heights = np.where(np.isnan(heights), ground, heights)
            replies["claimed"][indices] = origin.to_local(latitudes, longitudes, heights)
            fit[indices] = np.isin(code[indices], _SYNC_CODES) & has_height
        return replies, fit & ~shared

    def _shared(self, positions: Rows, altitudes: Floats) -> Booleans:
        """Mark the positions of addresses on which several aircraft send ADS-B."""
        keys = positions[["time_ns", "address"]].tolist()
        for (time_ns, address), altitude in zip(keys, altitudes.tolist(), strict=True):
            if not math.isnan(altitude):
                self._known[address].adsb_jumps.note(time_ns, altitude)
        shared = (self._known[address].adsb_jumps.is_shared(time_ns) for time_ns, address in keys)
        return np.fromiter(shared, bool, len(keys))

    @staticmethod
    def _place(
        own: _Aircraft, text: str, time_ns: int, odd: int, receiver: mode_s.Place | None
    ) -> mode_s.Place | None:
        if receiver:
            return mode_s.position_near(text, receiver)
        if own.place and abs(time_ns - own.place_ns) < _NEAR_NS:
            return mode_s.position_near(text, own.place)
        other_ns, other = own.halves[1 - odd]
        own.halves = (own.halves[0], (time_ns, text)) if odd else ((time_ns, text), own.halves[1])
        is_pair = other and abs(time_ns - other_ns) < _PAIR_NS
        return mode_s.position_of_pair(other, text) if is_pair else None
