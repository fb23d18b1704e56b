"""Chooses the height of a new site's ground, and says which it took."""

import logging
from argparse import Namespace
from collections.abc import Sequence

from mlat_ros.site.geodesy import Origin
from mlat_ros.site.geoid import geoid_height
from mlat_ros.site.mapping import Feature, elevation

_log = logging.getLogger(__name__)
_SUNK = 5.0  # Metres below the ground, that no station stands.


def ground_height(
    options: Namespace, features: Sequence[Feature], place: Origin, lowest: float | None
) -> float:
    """Return metres above WGS 84. `lowest` is the lowest station's, if they are geodetic."""
    if options.elevation is not None:
        return float(options.elevation)
    found = elevation(features)
    if found is None:
        # Heights as small as a mast's are either above the ground, or at an airport by the sea.
        height = 0.0 if lowest is None else max(round(lowest - options.mast_height, 1), 0.0)
        _log.warning(
            "the map has no ele tag, so taking the ground to be at a height of %g m%s; "
            "--elevation sets it",
            height,
            ", a mast below the lowest station" * (height > 0),
        )
        return height
    above_sea, source = found
    words = f"the ground is {above_sea:g} m above the sea, by the ele tag of {source}"
    sea = (
        geoid_height(place.latitude, place.longitude)
        if options.geoid is None
        else (options.geoid, "--geoid")
    )
    if sea is None:
        at_stake = (
            "altitudes in the tracks"
            if lowest is None
            else "the stations' heights above the ground"
        )
        _log.warning(
            "%s, and that is taken as its height. Heights here are above WGS 84, which differs "
            "by up to 100 m, and %s are off by as much: give --geoid, the sea's height above "
            "WGS 84, or install proj-data",
            words,
            at_stake,
        )
        return above_sea
    height = round(above_sea + sea[0], 2)
    if lowest is not None and above_sea - _SUNK < lowest < height - _SUNK and options.geoid is None:
        _log.warning(
            "%s. The stations' heights fit only as above the sea too, so all heights are", words
        )
        return above_sea
    _log.info("%s, and so at a height of %g m above WGS 84, by %s", words, height, sea[1])
    return height
