"""Finds out why little is confirmed, by tracking a sample with each usual input error undone."""

import dataclasses
from collections.abc import Callable, Generator, Iterator
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Transmissions
from mlat_ros.base.units import FOOT
from mlat_ros.diagnostics.totals import confirmable, count_confirmed, hovers, mast_height
from mlat_ros.jit import compiles
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Site
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

Reread = Callable[[float], Transmissions]
"""Returns the start of a table of arrivals, grouped anew with its times multiplied."""

UNKNOWN = "no usual mistake fits; check that the site is this feed's, and its clocks and survey"
TOO_FEW = "most transmissions reach under four stations, which often fit more than one position"

_MOST, _FEWEST = 0.5, 3  # The share of its chances that a trial must confirm, and their number.
_REDUNDANT = 4  # Stations. Fewer fit some position under nearly any mistake.
_GAIN = 0.1  # By which a trial's fit must beat the input's.
_LUCK = 1.5  # Over the root of the transmissions: what fewer stations add to that gain by chance.
_AS_GOOD = 0.05  # Fits that differ by less cannot be told apart.
_GOOD_FIT = 0.8
_LEAST_SPREAD = 0.002  # Of the site's extent. Smaller differences put all targets in one place.
_TARGETS, _SAMPLE, _UNCOMPILED_SAMPLE = 6, 240, 24
_MAST = 25.0  # Metres above the targets, at which stations usually stand.
_FEW_STATIONS = 8  # With more, one that is misplaced does not stop the tracks, and is named anyway.
_NOISIER = (3, 10, 30, 100, 300, 1000)
_FACTORS = (1e-9, 1e-6, 1e-3, 1e3, 1e6, 1e9)
_CHECK_UNIT = ": check their unit"
_DATUM, _HEIGHTS_IN_FEET = "another datum", "the stations' heights are in feet, not metres"


_Trial = tuple[str, Transmissions, Site]  # A cause, and the input with it undone.


class _Score(NamedTuple):
    confirmed: float
    """The share of the sample's chances."""
    fit: float
    """The mean weight that the tracker gave the receptions, of which absurd ones get none."""
    luck: float
    """How much of that may be chance. It is 0 if enough stations hear most transmissions."""

    def is_better_than(self, given: "_Score") -> bool:
        """To confirm more is not enough: a wrong site may just remove a track's mirror image."""
        return self.confirmed >= _MOST and self.fit - self.luck >= given.fit + _GAIN


def _referred(batch: Transmissions, site: Site) -> Booleans:
    return np.isin(batch.address, list(site.reference_transponders))


def _sample(batch: Transmissions, site: Site) -> Transmissions:
    """Return the first transmissions of a few targets, and the references' of that time."""
    referred = _referred(batch, site)
    addresses, counts = np.unique(batch.address[~referred], return_counts=True)
    chosen = np.isin(batch.address, addresses[np.argsort(-counts)[: _TARGETS if compiles() else 2]])
    chosen &= np.cumsum(chosen) <= (_SAMPLE if compiles() else _UNCOMPILED_SAMPLE)
    return batch.take(chosen | referred & (np.cumsum(chosen[::-1])[::-1] > 0))


def _too(factor: float) -> str:
    return f"{max(factor, 1 / factor):,.0f} times too {'small' if factor > 1 else 'large'}"


def _spread(sample: Transmissions, site: Site) -> float:
    """Return the usual range difference, as a share of the site's extent."""
    sizes = np.abs(sample.tdoa[np.isfinite(sample.tdoa) & (sample.tdoa != 0)])
    return float(np.median(sizes)) * site.signal_speed / site.extent if len(sizes) else 0.0


def _of_the_feed(sample: Transmissions, site: Site, reread: Reread | None) -> Iterator[_Trial]:
    rule = "each is the station's arrival minus the reference's"
    yield f"the differences have the wrong sign: {rule}", sample._replace(tdoa=-sample.tdoa), site
    units = {factor: f"are {_too(factor)}" for factor in _FACTORS}
    units |= dict.fromkeys((1 / site.signal_speed, 1e9 / site.signal_speed), "are in metres")
    for factor, words in units.items():
        if _LEAST_SPREAD < _spread(sample, site) * factor < 1:
            cause = f"the differences {words}{_CHECK_UNIT}"
            yield cause, sample._replace(tdoa=sample.tdoa * factor), site
    elapsed_ns = sample.time_ns - sample.time_ns[:1]
    for factor in _FACTORS:
        cause = f"the times are {_too(factor)}{_CHECK_UNIT}"
        if reread:
            yield cause, _sample(reread(factor), site), site
        elif factor > 1 and 1e8 < float(elapsed_ns.max(initial=0)) * factor < 1e12:
            yield cause, sample._replace(time_ns=elapsed_ns * int(factor)), site
    if np.isfinite(sample.altitude).any() or np.isfinite(sample.pressure_altitude).any():
        lower = {name: getattr(sample, name) * FOOT for name in ("altitude", "pressure_altitude")}
        yield "the altitudes are in feet, not metres", sample._replace(**lower), site


def _moves(site: Site) -> Iterator[tuple[str, Floats]]:
    """Yield where the stations would really stand, after each usual error in a site."""
    places, ids = site.station_positions, site.station_ids
    above = mast_height(site)
    if site.has_surface and abs(above - _MAST) > _MAST:
        cause = (
            f"the stations stand {abs(above):.0f} m {'above' if above > 0 else 'below'} "
            f"antenna_height: their heights have {_DATUM}, such as the sea, or are in feet"
        )
        yield cause, places - (0, 0, above - _MAST)
    yield _HEIGHTS_IN_FEET, places * (1, 1, FOOT)
    yield "the stations' coordinates are in feet, not metres", places * FOOT
    if site.origin:
        longitude, latitude, height = site.origin.to_geodetic(places).T
        if np.abs(latitude).max() < 90:
            moved = Origin.amid(latitude, longitude, site.origin.height)
            yield "latitude and longitude are swapped", moved.to_local(latitude, longitude, height)
    for index in range(len(ids) * (len(ids) <= _FEW_STATIONS)):
        swapped = places.copy()
        swapped[index, :2] = places[index, 1::-1]
        yield f"x and y of station {ids[index]} are swapped", swapped


def _score(sample: Transmissions, site: Site) -> _Score:
    if _spread(sample, site) < _LEAST_SPREAD:
        return _Score(0.0, 0.0, 0.0)
    reports, weights = Tracker(site, TrackerSettings(max_tracks=8 * _TARGETS)).update(sample)
    hovering = reports["transmission"][hovers(reports, site)]
    weights = np.where(np.isin(sample.owners, hovering), 0.0, weights)
    weights, possible = weights[~_referred(sample, site)[sample.owners]], confirmable(sample, site)
    return _Score(
        count_confirmed(reports, site) / possible if possible >= _FEWEST else 0.0,
        float(weights.sum() / max(len(weights), 1)),
        _LUCK / sample.size**0.5 if np.median(np.diff(sample.bounds)) < _REDUNDANT else 0.0,
    )


def _best(scores: dict[str, _Score], fit: float) -> str:
    """Return the cause whose trial alone reaches this fit, or those that share their remedy."""
    first, *rivals = (cause for cause, score in scores.items() if score.fit > fit - _AS_GOOD)
    if all(cause.endswith(_CHECK_UNIT) for cause in (first, *rivals)):
        return ", or ".join(own.removesuffix(_CHECK_UNIT) for own in (first, *rivals)) + _CHECK_UNIT
    is_covered = rivals == [_HEIGHTS_IN_FEET] and _DATUM in first  # It names both.
    return first if is_covered or not rivals else UNKNOWN


def search_for_cause(
    batch: Transmissions, site: Site, reread: Reread | None = None
) -> Generator[None, None, str]:
    """Return the likely cause. It pauses after each trial, so that a node can go on working."""
    if batch.size > 3 and not np.ptp(batch.time_ns):
        return "the stamps do not advance" + ": they are all zero" * (not batch.time_ns[0])
    if batch.size and (batch.station < 0).mean() > 0.5:
        return "most stations are not in the site"
    sample, scores = _sample(batch, site), {}
    if (given := _score(sample, site)).confirmed >= _MOST:
        return UNKNOWN
    trials = list(_of_the_feed(sample, site, reread))
    for cause, places in _moves(site):
        trials.append((cause, sample, dataclasses.replace(site, station_positions=places)))
    for cause, own, its_site in trials:
        yield
        scores[cause] = _score(own, its_site)
    if fits := [score.fit for score in scores.values() if score.is_better_than(given)]:
        return _best(scores, max(fits))
    for sigma_ns in (site.timing_sigma_ns * factor for factor in _NOISIER):
        noisier = dataclasses.replace(site, timing_sigma_ns=sigma_ns, station_sigmas_ns={})
        yield
        # With enough noise anything would fit.
        if noisier.range_sigma < site.extent / 6 and _score(sample, noisier).is_better_than(given):
            return (
                f"the times are noisier than timing_sigma_ns, {site.timing_sigma_ns:g}: they fit "
                f"{sigma_ns:g}; or else the clocks or the survey are off"
            )
    if confirmable(sample, site) < _FEWEST:
        return "no target is heard often enough"
    return TOO_FEW if given.fit > _GOOD_FIT and given.luck else UNKNOWN


def likely_cause(batch: Transmissions, site: Site, reread: Reread | None = None) -> str:
    steps = search_for_cause(batch, site, reread)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return str(end.value)
