"""Detects a knee: two straight lines, joined at a bend, fit SOH since its peak, and the second is much steeper."""

from dataclasses import replace

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.diagnosis.alarm import Alarm
from fadecast.tasks.diagnosis.detector import DetectorResult
from fadecast.tasks.diagnosis.detectors import step
from fadecast.tasks.diagnosis.losses import without_steps
from fadecast.tasks.diagnosis.series import WARM_UP_ROWS, HealthSeries
from fadecast.tasks.diagnosis.settings import DiagnosisSettings

# All of these are chosen. A row is one measurement.
_BENDS = np.linspace(0.3, 0.92, 24)  # the bends tried at each row, as fractions of the rows since the peak
_MIN_LATE_RATE = 0.7  # fade in the later half of the second line, as a fraction of its slope; a step has less
_RECOVERY_SPANS = 3  # a knee can be withdrawn for this many times the rows from its bend to its detection


def detect(series: HealthSeries, settings: DiagnosisSettings) -> DetectorResult:
    """Return a `knee` alarm for the first lasting knee in `series`, after any earlier ones that were withdrawn.

    Steps are removed first. Fade must become `settings.knee_ratio` times as fast, and the extra loss must reach both
    twice `settings.smallest_slide` and `settings.noise_multiple` times the fit's RMS error.
    """
    soh = without_steps(series, step.detect(series, settings).alarms)
    alarms: list[Alarm] = []
    # Skip the first rows: the median filter lags less there, which would look like a bend.
    start = int(series.confirming_row[0]) - 1
    while (knee := _first_knee(series, soh, start, settings)) is not None:
        alarms.append(knee)
        if knee.withdrawn_cycle is None:
            break
        start = int(np.searchsorted(series.cycle, knee.withdrawn_cycle))
    return DetectorResult(alarms)


def _first_knee(series: HealthSeries, soh: Floats, start: int, settings: DiagnosisSettings) -> Alarm | None:
    rows, time = np.arange(len(series)), series.time
    fits = _best_hinge_fits(time, soh, start)
    bend, (rate_before, rate_after, rms_error) = fits[0].astype(int), fits[1:]
    excess = (rate_after - rate_before) * (time - time[bend])
    halfway = (bend + rows) // 2
    still_steep = soh[halfway] - soh >= _MIN_LATE_RATE * rate_after * (time - time[halfway])
    raised = (
        (rate_after >= settings.knee_ratio * rate_before)
        & (excess >= np.maximum(2 * settings.smallest_slide, settings.noise_multiple * rms_error))
        & still_steep
    )
    for _, row in series.sustained_runs(raised):
        onset, detected = int(series.cycle[bend[row]]), int(series.cycle[row])
        message = (
            f"passed a knee near cycle {onset}: it loses {_percent_per_100_cycles(rate_after[row])} of capacity "
            f"in 100 cycles, against {_percent_per_100_cycles(rate_before[row])} before"
        )
        knee = Alarm("knee", onset, detected, float(excess[row]), message)
        # Withdraw it if fade soon falls to half the rate, measured over as many rows as it took to detect.
        span = row - bend[row]
        earlier = np.maximum(rows - span, 0)
        slowed = soh[earlier] - soh < rate_after[row] / 2 * (time - time[earlier])
        for _, confirmed in series.sustained_runs(slowed & (rows > row) & (rows <= row + _RECOVERY_SPANS * span)):
            return replace(knee, withdrawn_cycle=int(series.cycle[confirmed]), reason="recovered")
        return knee
    return None


def _percent_per_100_cycles(rate: float) -> str:
    return f"{1e4 * rate:.1f} %"


@njit(nogil=True, cache=True, error_model="numpy")
def _best_hinge_fits(time: Floats, soh: Floats, start: int) -> Floats:
    """A (4, rows) array of the best fit up to each row: the bend's row, fade per cycle before and after, RMS error."""
    sums = np.zeros((len(soh) + 1, 5))  # running t, t², y, t·y and y², so that a fit costs the same at any length
    fits, peak = np.zeros((4, len(soh))), start
    for k in range(start, len(soh)):
        t, y = time[k] - time[start], soh[k] - soh[start]
        for column, term in enumerate((t, t * t, y, t * y, y * y)):
            sums[k + 1, column] = sums[k, column] + term
        if soh[k] > soh[peak]:
            peak = k
        if k - peak < WARM_UP_ROWS - 1:
            continue
        min_squares = np.inf
        for fraction in _BENDS:
            bend = peak + max(2, int(fraction * (k - peak)))
            before, after, squares = _hinge(sums, peak, bend, k, time[bend] - time[start])
            if squares < min_squares:
                min_squares = squares
                fits[0, k], fits[1, k], fits[2, k] = bend, max(-before, 0.0), -after
        fits[3, k] = np.sqrt(max(min_squares, 0.0) / (k - peak - 2))
    return fits


@njit(nogil=True, cache=True, inline="always")
def _hinge(sums: Floats, first: int, bend: int, last: int, at: float) -> tuple[float, float, float]:
    """Least squares for y = level + slope·(t − at), with a slope on each side: both slopes, and the squared error."""
    left_t, left_tt, left_ty = _moments(sums, first, bend, at)
    right_t, right_tt, right_ty = _moments(sums, bend, last + 1, at)
    total, squares = sums[last + 1, 2] - sums[first, 2], sums[last + 1, 4] - sums[first, 4]
    left, right = 1 / left_tt, 1 / right_tt
    level = (total - left_t * left_ty * left - right_t * right_ty * right) / (
        last + 1 - first - left_t**2 * left - right_t**2 * right
    )
    before, after = (left_ty - level * left_t) * left, (right_ty - level * right_t) * right
    return before, after, squares - level * total - before * left_ty - after * right_ty


@njit(nogil=True, cache=True, inline="always")
def _moments(sums: Floats, first: int, end: int, at: float) -> tuple[float, float, float]:
    """The sums of u, u² and u·y over some rows, where u = t − at."""
    t, tt = sums[end, 0] - sums[first, 0], sums[end, 1] - sums[first, 1]
    y, ty = sums[end, 2] - sums[first, 2], sums[end, 3] - sums[first, 3]
    return t - (end - first) * at, tt - 2 * at * t + (end - first) * at**2, ty - at * y
