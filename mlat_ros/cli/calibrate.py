"""`mlat calibrate`."""

import dataclasses
import logging
from argparse import Namespace
from pathlib import Path

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.network.self_survey import LEAST_MOVE, Placement, SelfSurvey
from mlat_ros.calibration.status import displacement, wrong_height
from mlat_ros.cli.common import configure, progress_bar
from mlat_ros.evaluation.summary import format_number
from mlat_ros.files.recordings import Recording
from mlat_ros.files.sites import write_site
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.site.model import Site
from mlat_ros.storage.output import check_outputs
from mlat_ros.tracking.passes import FirstPass
from mlat_ros.tracking.settings import TrackerSettings

_UNSEEN = 150.0  # Metres of uncertainty, beyond which nothing is said of a station's place.

_log = logging.getLogger(__name__)


def _place_words(solved: Placement, moves: Floats, index: int) -> str:
    """Say where the self-survey puts a station, and how surely."""
    variances, axes = np.linalg.eigh(solved.covariances[index])
    if (sigma := variances.sum() ** 0.5) > _UNSEEN and not moves[index].any():
        if variances[0] ** 0.5 > _UNSEEN:
            return "its place was not seen, since it shares too little traffic"
        bearing = np.degrees(np.arctan2(*axes[:, 1])) % 180
        return (
            f"its place was not seen along the bearing {bearing:.0f} degrees, where all traffic is"
        )
    if moves[index].any():
        return f"moved, since it stands {displacement(*moves[index])}, give or take {sigma:.0f} m"
    metres = np.hypot(*solved.moves[index])
    estimate = f"{metres:.0f} m off, give or take {sigma:.0f} m"
    if metres > max(LEAST_MOVE, 2 * sigma):
        return f"not moved: it may be {estimate}, but the traffic has not proved that"
    return f"not moved: its place fits ({estimate})"


def _survey(
    by_adsb: SelfSurvey | None, by_tracks: SelfSurvey
) -> tuple[SelfSurvey, Placement | None]:
    """Return the survey to go by, and its solution. Tracks serve where ADS-B shows too little."""
    if by_adsb:
        solved = by_adsb.conclude()
        if by_adsb.rises.any() or (solved and (solved.misplaced.any() or not by_tracks.has_moved)):
            return by_adsb, solved
    return by_tracks, by_tracks.conclude()


def _mend_height(site: Site, survey: SelfSurvey, output: Path) -> None:
    """A wrong height has spoilt all else that was learned."""
    write_site(output, dataclasses.replace(site, station_positions=survey.places))
    index = int(np.abs(survey.rises).argmax())
    _log.warning("station %s: %s", site.station_ids[index], wrong_height(survey.rises[index]))
    print(f"Only that height was changed, roughly. Check it, and calibrate again: {output}")


def calibrate(options: Namespace) -> None:
    config = configure("tracker", options.params, site=options.site, filter="m_ekf")
    recording = Recording(options.recording, config.site, options.topic, names=options.columns)
    check_outputs([options.output], [*recording.paths, *config.inputs])
    settings = config.get(TrackerSettings).changed({"learn_offsets": True})
    with progress_bar("calibrating") as progress:
        recording.load()  # Bad files fail before the tracker compiles.
        tracker = FirstPass(config.site, settings)
        for piece in recording.pieces(progress):
            tracker.update(piece.transmissions)
        timing = recording.correlator.timing if recording.correlator else None
        survey, solved = _survey(timing.model.survey if timing else None, tracker.self_survey)
        statuses, removed_ns = tracker.stations(), np.zeros(len(config.site.station_ids))
        if timing:  # A clock that was set from a wrong place says nothing of the delay.
            unseen = survey.placement.misplaced & ~timing.model.survey.placement.misplaced
            removed_ns = np.where(unseen, np.nan, timing.gps_delays_ns())
        learned, judged, moves = tracker.surveyed(not config.site.wide_area, removed_ns)
    if survey.rises.any():
        _mend_height(config.site, survey, options.output)
        return
    places = [f"moved, since it stands {displacement(*own)}" * bool(own.any()) for own in moves]
    placed = np.zeros(len(judged), bool)
    if solved:
        moves = survey.placement.moves
        learned = dataclasses.replace(learned, station_positions=survey.places)
        places = [_place_words(solved, moves, index) for index in range(len(moves))]
        placed = moves.any(axis=1) | (np.einsum("saa->s", solved.covariances) <= _UNSEEN**2)
    receivers = receiver_statuses(recording.correlator) if recording.correlator else []
    faulty = {own.id: own.cause for own in receivers if own.cause and not own.is_moved}
    for name, cause in faulty.items():
        _log.warning("receiver %s: %s", name, cause)
    if judged.sum() < 4 and placed.sum() < 3:
        raise InputError(
            f"{recording.paths[0]}: too little was tracked to calibrate {options.site}; it takes "
            "a minute of several moving aircraft, each heard by five stations or more"
        )
    write_site(options.output, learned)
    for index, status in enumerate(statuses):
        delay_ns, sigma_ns = learned.delays_ns()[index], learned.sigmas_ns()[index]
        delay = f"{'+' * int(delay_ns > 0)}{format_number(delay_ns)}" if delay_ns else "0"
        times = f"delay {delay} ns, "
        times = times * bool(np.isfinite(removed_ns[index])) + f"noise {format_number(sigma_ns)} ns"
        if not judged[index]:
            times = f"{'delay and noise left as they were' if solved else 'left as it was'}"
            times += ", since too little of it fitted"
        print(f"{status.id}: {'; '.join(filter(None, (times, places[index])))}")
        if status.fault != Fault.NONE and not (moves[index].any() or status.id in faulty):
            _log.warning("station %s: %s", status.id, status.cause)
    if solved:
        print("Small errors of height do not show, nor does a counter's delay.")
    elif config.site.wide_area:
        _log.warning("the traffic gave the self-survey no clear solution, so no station was moved")
    print(f"Calibrated {(judged | placed).sum()} of {len(judged)} stations: {options.output}")
