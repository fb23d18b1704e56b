"""The causes for which input is skipped."""

from mlat_ros.base.records import Record, integer
from mlat_ros.estimation.records import MAX_ARRIVALS

PROBLEMS = {
    "malformed": "transmissions with a bad address, unequal arrays or under two usable stations",
    "unknown_station": "receptions at stations that are not in the site",
    "repeated_station": "receptions at a station that the transmission had already listed",
    "not_finite": "receptions with a NaN or infinite time",
    "impossible": "receptions whose difference is far longer than the stations are apart",
    "surplus": f"receptions beyond the {MAX_ARRIVALS} that one transmission may have",
    "late": "transmissions older than ones already tracked",
    "repeated": "transmissions that came twice",
    "track_limit": "transmissions that found max_tracks reached",
    "no_fix": "transmissions whose stations were too few or too badly placed for a position",
    "contested": "transmissions from far off their address's track, as from a second aircraft",
    "no_clocks": "transmissions that came before the first of a reference transponder",
}


class Counts(Record):
    malformed = unknown_station = repeated_station = not_finite = impossible = surplus = integer()
    late = repeated = track_limit = no_fix = contested = no_clocks = integer()
