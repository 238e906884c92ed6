"""Residuals of a moving-window LS-SVM, and their adaptive threshold (Lskaafi 2015, sections 3.2.3 and 3.4).

A least-squares support vector machine (LS-SVM) predicts the change in SOH over the last `lag` measurements from the
change in its inputs. It works on changes because a Gaussian kernel cannot extrapolate a level that only falls. Its
training window ends `lag` measurements back, so that it does not learn a fault before the fault is confirmed.
"""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.diagnosis.rolling import delayed, shortfall_deviation
from fadecast.tasks.diagnosis.series import HealthSeries
from fadecast.tasks.diagnosis.settings import DiagnosisSettings
from fadecast.tasks.estimators.lssvm import TuningSearch, block_splits, tune_lssvm
from fadecast.tasks.estimators.moving_lssvm import moving_lssvm

PAPER_INPUTS = ("energy_efficiency", "working_temperature_c")  # the dissertation's
_MEAN_TO_DEVIATION = 1.2533  # √(π/2): a Gaussian's standard deviation over its mean absolute value
# The rest are chosen.
_TUNING_ROWS = 50  # these first rows select the inputs, γ and σ²; until then the model reads past SOH, untuned
_UNTUNED = (1.0, 4.0)  # γ and σ²
_SEARCH = TuningSearch(gamma=(0.1, 100.0), width=(1.0, 100.0), particles=6, iterations=5)
_MIN_CORRELATION = 0.7  # of a feature's changes with those of SOH, for it to be an input
_MIN_COVERAGE = 0.8  # the fraction of the tuning rows in which an input must be present
_HISTORY_ROWS = 100  # past residuals that give the threshold its lower bound
_MAX_RISE_DEVIATIONS = 3  # SOH further above its lower envelope is taken for recovery after a rest


class LsSvmResiduals(NamedTuple):
    """The LS-SVM's errors on one cell, one for each row, as fractions of nominal capacity.

    Attributes:
        residual: Predicted less observed SOH, so positive for a loss. NaN until there is a prediction.
        adaptive_threshold: The residual that a healthy cell exceeds at the rate `false_alarm_rate`.
        lag: The number of measurements over which each change is taken.
    """

    residual: Floats
    adaptive_threshold: Floats
    lag: int


def lssvm_residuals(series: HealthSeries, settings: DiagnosisSettings) -> LsSvmResiduals:
    """Run the moving-window LS-SVM along `series`, and return its residuals and their adaptive threshold."""
    lag, window = 2 * settings.evidence_cycles, settings.lssvm_window
    # Losing the capacity that a rest gave back is no fault, so changes are measured from below it.
    start = np.fmin(series.soh, series.lower_envelope + _MAX_RISE_DEVIATIONS * series.noise)
    change = series.soh - delayed(start, lag)
    inputs = _scaled(_past_health(series, start, lag))
    predicted = _predict(inputs[:_TUNING_ROWS], change[:_TUNING_ROWS], _UNTUNED, window, lag)
    if len(series) > _TUNING_ROWS:
        chosen = [series.features[name] - delayed(series.features[name], lag) for name in chosen_inputs(series, lag)]
        later = _scaled(chosen) if chosen else inputs
        rows = slice(lag, _TUNING_ROWS)
        splits, ones = block_splits(_TUNING_ROWS - lag, 2), np.ones(_TUNING_ROWS - lag)
        tuning = tune_lssvm(later[rows], change[rows], series.random("lssvm"), splits, _SEARCH, percent_of=ones)
        predicted = np.concatenate([predicted, _predict(later, change, tuning[:2], window, lag)[_TUNING_ROWS:]])
        inputs = np.concatenate([inputs[:_TUNING_ROWS], later[_TUNING_ROWS:]])
    # A predicted rise counts as no change, so that the end of a rise is not a shortfall.
    residual = np.minimum(predicted, 0) - change

    # Equation 3.41: a second LS-SVM, from the inputs and the model's output to the size of the residual.
    expected = _predict(np.hstack([inputs, _scaled([predicted])]), np.abs(residual), _UNTUNED, window, lag)
    deviation = np.maximum(_MEAN_TO_DEVIATION * expected, delayed(shortfall_deviation(residual, _HISTORY_ROWS), lag))
    threshold = NormalDist().inv_cdf(1 - settings.false_alarm_rate) * deviation
    return LsSvmResiduals(residual, np.maximum(threshold, settings.smallest_step), lag)


def chosen_inputs(series: HealthSeries, lag: int) -> list[str]:
    """Return the names of up to two features of `series` to use as the LS-SVM's inputs.

    These are the dissertation's where the cell has them. Otherwise they are those whose changes over `lag` rows
    correlate best with the changes in SOH, during the tuning rows.
    """
    early = {name: values[:_TUNING_ROWS] for name, values in sorted(series.features.items())}
    usable = {
        name: values
        for name, values in early.items()
        if np.isfinite(values).mean() >= _MIN_COVERAGE and np.nanmax(values) > np.nanmin(values)
    }
    if paper := [name for name in PAPER_INPUTS if name in usable]:
        return paper
    soh = series.soh[:_TUNING_ROWS]
    correlations = {
        name: _absolute_correlation(values[lag:] - values[:-lag], soh[lag:] - soh[:-lag])
        for name, values in usable.items()
    }
    ranked = sorted(correlations, key=lambda name: -correlations[name])
    return [name for name in ranked[:2] if correlations[name] >= _MIN_CORRELATION]


def _absolute_correlation(first: Floats, second: Floats) -> float:
    finite = np.isfinite(first)
    if finite.sum() < 3:
        return 0.0
    first, second = first[finite] - first[finite].mean(), second[finite] - second[finite].mean()
    return float(abs(first @ second) / max(np.sqrt((first @ first) * (second @ second)), 1e-300))


def _past_health(series: HealthSeries, start: Floats, lag: int) -> list[Floats]:
    """The default inputs, known `lag` rows back: the fade expected since, and SOH's offset from its smoothed level."""
    elapsed = series.time - delayed(series.time, lag)
    return [delayed(series.slope, lag) * elapsed, delayed(start - series.level, lag)]


def _scaled(columns: list[Floats]) -> Floats:
    """Two input columns, each divided by its running root mean square. Missing values and columns become zero."""
    values = np.zeros((len(columns[0]), 2))
    values[:, : len(columns)] = np.nan_to_num(np.column_stack(columns), posinf=0, neginf=0)
    spread = np.sqrt(np.cumsum(values**2, axis=0) / np.arange(1, len(values) + 1)[:, None])
    return np.asarray(values / np.where(spread > 0, spread, 1))


def _predict(inputs: Floats, targets: Floats, tuning: tuple[float, float], window: int, lag: int) -> Floats:
    """Moving-window predictions with `tuning` = (γ, σ²). They are NaN at the start, while the targets are."""
    start = int(np.isnan(targets).sum())
    predicted = moving_lssvm(inputs[start:], targets[start:], *tuning, window, lag)
    return np.concatenate([np.full(start, np.nan), predicted])
