"""Feeds the self-survey with tracked aircraft, unless the source has moved a station itself."""

import numpy as np

from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration.delays import Delay
from mlat_ros.calibration.health import Health
from mlat_ros.calibration.network.adjustment import WINDOW_NS, Window
from mlat_ros.calibration.network.references import FREE
from mlat_ros.calibration.network.self_survey import SelfSurvey
from mlat_ros.calibration.noise import StationNoise
from mlat_ros.calibration.online import Calibration
from mlat_ros.calibration.samples import Sampled
from mlat_ros.site.model import Site

_SOURCE_NS = 60 * NANOSECONDS  # For which a move by the source shows that it surveys.
_NOISY, _LATE = 1.3, 1.5  # Signs of a wrong place: times the variance, and sigmas of delay.
_HEIGHT_DOUBT = 100.0  # Times its variance, since a tracked height rests on the places too.


def _seems_misplaced(calibration: Calibration) -> bool:
    """Whatever absorbs a wrong place must show some of it. Until then, a survey is wasted time."""
    noise, delays = calibration.noise, calibration.delays.stations
    factors = noise.common.factor * noise.stations[StationNoise.factor]
    lags = np.abs(delays[Delay.base] + delays[Delay.delay]) / noise.stations[StationNoise.sigma]
    unusable = calibration.health[Health.unusable]
    return bool(factors.max() > _NOISY or lags.max() > _LATE or unusable.any())


class TrackSurvey:
    def __init__(self, site: Site) -> None:
        self.survey = SelfSurvey(site)
        self._site, self._until_ns = site, 0

    def begin_from(self, earlier: SelfSurvey, calibration: Calibration) -> None:
        self.survey.places, self.survey.placement = earlier.places, earlier.placement
        self.survey.rises = earlier.rises
        calibration.surveyed[:] = calibration.places[:] = earlier.places

    def update(self, calibration: Calibration) -> None:
        """Hand over the samples of each window that has ended, and adopt the places."""
        common, samples = calibration.common, calibration.samples
        if not self._site.wide_area:
            return
        if common.source_moved_ns and abs(common.latest_ns - common.source_moved_ns) < _SOURCE_NS:
            if self.survey.has_moved:  # Moves fit only with those of their own survey.
                self.survey, calibration.surveyed[:] = SelfSurvey(self._site), calibration.listed
            return
        if not (self.survey.has_moved or _seems_misplaced(calibration)):
            return
        rows = samples.rows[: samples.taken[0]]
        ages_ns = rows[Sampled.time_ns] - common.first_ns
        ended_ns = (common.latest_ns - common.first_ns) // WINDOW_NS * WINDOW_NS
        numbers = np.where(
            (ages_ns >= self._until_ns) & (ages_ns < ended_ns), ages_ns // WINDOW_NS, -1
        )
        self._until_ns = ended_ns
        for number in np.unique(numbers[numbers >= 0]).tolist():
            chosen = np.flatnonzero(numbers == number)
            own, toas = rows[chosen], samples.toas[chosen]
            variances = FREE + np.outer(own[Sampled.z_variance], (0.0, _HEIGHT_DOUBT))
            seconds = np.outer(ages_ns[chosen] - number * WINDOW_NS, np.full(toas.shape[1], 1e-9))
            keys = own[Sampled.address], own[Sampled.position]
            self.survey.add(Window(*keys, variances, ~np.isnan(toas), seconds, np.nan_to_num(toas)))
        calibration.surveyed[:] = self.survey.places
