"""Detects a step: a sudden, lasting loss, after which the measurements all lie below the earlier trend."""

from statistics import NormalDist

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.memo import kept_with_first_argument
from fadecast.tasks.diagnosis.alarm import Alarm
from fadecast.tasks.diagnosis.detector import DetectorResult
from fadecast.tasks.diagnosis.losses import abrupt_loss
from fadecast.tasks.diagnosis.rolling import delayed, row_quantile
from fadecast.tasks.diagnosis.series import WARM_UP_ROWS, HealthSeries
from fadecast.tasks.diagnosis.settings import DiagnosisSettings

# All of these are chosen. A row is one measurement.
_RECENT_ROWS = 5  # their median is the level before a step
_HISTORY_ROWS = 300  # earlier losses that show how far the cell ordinarily drops
_TRENDLESS_ROWS = 3  # at the start, too few for a trend, so their losses are left out of that history
_MIN_SUDDEN_FRACTION = 0.6  # of the loss must come within two measurements
_LEVELLING_ROWS = 10  # afterwards, SOH must fall more slowly than would repeat the step in this many rows
_TAIL_COUNT, _MAX_TAIL_FRACTION = 6, 0.1  # the history's quantile leaves this many losses, or this fraction, above it


@kept_with_first_argument  # the knee detector asks too
def detect(series: HealthSeries, settings: DiagnosisSettings) -> DetectorResult:
    """Return an `abrupt` alarm for each step in `series`.

    A step must reach `settings.smallest_step`, and `settings.noise_multiple` standard deviations both of the
    measurement noise and of the cell's earlier drops.
    """
    before, after, noise = series.preceding, _following(series), delayed(series.noise, 1)
    # The decay of recovery after a rest is no loss, so the level before is capped near the lower envelope.
    level = np.minimum(row_quantile(before[:, -_RECENT_ROWS:]), series.lower_envelope + noise)
    loss = level - row_quantile(after)
    large = loss >= np.maximum(settings.smallest_step, settings.noise_multiple * noise)
    if not large.any():
        return DetectorResult([])
    lasting = level - np.fmax.reduce(after, axis=1) >= loss / 2

    # A step is over within two measurements, whereas accelerated fade goes on falling.
    rows = np.arange(len(series))
    span = series.confirming_row - rows
    top = np.where(span > 1, np.fmax(before[:, -1], before[:, -2]), before[:, -1])
    bottom = np.where(span > 1, np.fmax(after[:, 0], after[:, 1]), after[:, 0])
    levels_off = bottom - after[rows, span] <= (top - bottom) * (span + 1) / _LEVELLING_ROWS + noise
    sudden = (top - bottom >= _MIN_SUDDEN_FRACTION * loss) & levels_off

    alarms: list[Alarm] = []
    ordinary, next_onset = np.where(rows < _TRENDLESS_ROWS, np.nan, loss), WARM_UP_ROWS
    for onset in np.flatnonzero(large & lasting & sudden).tolist():
        history = ordinary[: np.searchsorted(series.confirming_row, onset)]
        if onset >= next_onset and loss[onset] >= settings.noise_multiple * _tail_deviation(history[-_HISTORY_ROWS:]):
            detected = series.confirming_row[onset]
            alarms.append(abrupt_loss(series, onset, detected, float(loss[onset])))
            next_onset = detected + 1
            ordinary[max(onset - span[onset], 0) : next_onset] = np.nan  # so that it cannot hide the next step
    return DetectorResult(alarms)


def _tail_deviation(losses: Floats) -> float:
    """The standard deviation of a Gaussian with the same upper tail as the cell's earlier `losses`."""
    losses = losses[np.isfinite(losses)]
    if not len(losses):
        return 0.0
    probability = 1 - min(_TAIL_COUNT / len(losses), _MAX_TAIL_FRACTION)
    return float(np.quantile(losses, probability)) / NormalDist().inv_cdf(probability)


def _following(series: HealthSeries) -> Floats:
    """For each row, the SOH from there to its confirming row, less the earlier trend. NaN until it is confirmed."""
    rows = np.arange(len(series))[:, None] + np.arange(series.evidence_cycles)
    valid = (rows <= series.confirming_row[:, None]) & (series.confirming_row[:, None] < len(series))
    rows = np.minimum(rows, len(series) - 1)
    detrended = series.soh[rows] - delayed(series.slope, 1)[:, None] * (series.time[rows] - series.time[:, None])
    return np.where(valid, detrended, np.nan)
