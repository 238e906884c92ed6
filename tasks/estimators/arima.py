"""ARIMA(p, d, q) by exact maximum likelihood.

(1 − φ₁B − … − φₚBᵖ) ((1 − B)ᵈ y[t] − drift) = (1 + θ₁B + … + θ_q B^q) e[t]

A Kalman filter gives the innovations. Scaled suitably, their sum of squares is the likelihood, so
Levenberg-Marquardt finds its maximum in a few steps.
"""

import math
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.optimize import leastsq

from fadecast.tasks.core.arrays import Floats

_MAX_PARTIAL_CORRELATION = 0.9999  # chosen just below 1, to keep the model stationary and invertible
_MAX_STEPS_AHEAD = 1_000_000  # chosen to bound memory; the forecast is constant beyond it


@dataclass(frozen=True)
class ArimaFit:
    """A fitted ARIMA model, ready to forecast from the end of its series.

    Attributes:
        ar: The coefficients φ, padded with zeros to the length of the state.
        ma: A leading 1 and the coefficients θ, padded likewise.
        drift: The mean of the differenced series, in the series' unit per step.
        variance: The variance of the innovations e[t], in that unit squared.
        log_likelihood: Of the differenced series, at these parameters.
        state: The Kalman state of the differenced series, predicted one step past its end.
        last_values: The last value of the series and of each of its differences below order d.
    """

    ar: Floats
    ma: Floats
    drift: float
    variance: float
    log_likelihood: float
    state: Floats
    last_values: Floats

    def forecast(self, steps: Floats) -> tuple[Floats, Floats]:
        """Return the mean and standard deviation, in the series' unit, at each of `steps` ahead (may be fractional)."""
        count = min(math.ceil(steps.max()), _MAX_STEPS_AHEAD) + 1
        mean = _extrapolate(self.ar, self.state, self.drift, self.last_values, count)
        response = _extrapolate(self.ar, self.ma, 0.0, np.zeros(len(self.last_values)), count)
        whole = np.arange(count)
        variance = self.variance * np.cumsum(response**2)
        return np.interp(steps, whole, mean), np.sqrt(np.interp(steps, whole, variance))


def fit_arima(values: Floats, order: tuple[int, int, int]) -> ArimaFit:
    """Fit a model of `order` (p, d, q) to evenly spaced `values`, and return it.

    With d = 1 the drift is the mean difference; with a higher d it is zero. Raises ValueError if d is 0 or the values
    are too few.
    """
    p, d, q = order
    if d < 1 or len(values) - d < max(p + q, 1):
        raise ValueError(f"ARIMA{order} needs d of 1 or more, and {d + max(p + q, 1)} values")
    series = np.diff(np.asarray(values, dtype=float), d)
    drift = float(series.mean()) if d == 1 else 0.0
    scale = float(np.sqrt(np.mean((series - drift) ** 2))) or 1.0
    series = (series - drift) / scale
    free = np.concatenate([np.zeros(p), np.full(q, 0.5)])  # differencing a noisy trend leaves a negative θ
    if p + q and series.any():
        found = leastsq(lambda x: _innovations(x, p, series)[0], free, ftol=1e-6, maxfev=60 * (p + q), full_output=True)
        free = found[0]
    residuals, ar, ma, state, inflation = _innovations(free, p, series)
    squares = max(float(np.mean(residuals**2)) * scale**2, 1e-300)
    log_likelihood = -len(series) / 2 * (math.log(2 * math.pi * squares) + 1)
    last_values = np.array([np.diff(values[-d:], k)[-1] for k in range(d)], dtype=float)
    return ArimaFit(ar, ma, drift, squares / inflation, log_likelihood, state * scale, last_values)


@njit(nogil=True, cache=True)
def _innovations(free: Floats, p: int, series: Floats) -> tuple[Floats, Floats, Floats, Floats, float]:
    """Run the Kalman filter. Returns the scaled innovations, φ, θ, the last state, and the scale's square.

    The scale folds the likelihood's determinant into the sum of squares. `free` holds the unconstrained parameters.
    """
    size = max(p, len(free) - p + 1)
    ar, ma, state, gain = np.zeros(size), np.zeros(size), np.zeros(size + 1), np.zeros(size + 1)
    _fill_stationary(ar, free[:p], 1.0)
    _fill_stationary(ma[1:], free[p:], -1.0)
    ma[0] = 1.0
    covariance = _stationary_covariance(ar, ma)
    residuals, log_variances = np.empty(len(series)), 0.0
    for t in range(len(series)):
        variance = covariance[0, 0]
        error = series[t] - state[0]
        residuals[t] = error / math.sqrt(variance)
        log_variances += math.log(variance)
        for i in range(size):
            gain[i] = covariance[i, 0] / variance
        # The first element of the state has now been seen, so predicting only shifts the rest.
        for i in range(size):
            state[i] = ar[i] * series[t] + state[i + 1] + gain[i + 1] * error
            for j in range(size):
                covariance[i, j] = covariance[i + 1, j + 1] - gain[i + 1] * gain[j + 1] * variance + ma[i] * ma[j]
    inflation = math.exp(log_variances / len(series))
    for t in range(len(series)):
        residuals[t] *= math.sqrt(inflation)
    return residuals, ar, ma, state[:size], inflation


@njit(nogil=True, cache=True)
def _fill_stationary(coefficients: Floats, free: Floats, sign: float) -> None:
    """Map unconstrained numbers to partial autocorrelations, then to a stationary polynomial (Durbin-Levinson)."""
    for k in range(len(free)):
        partial = _MAX_PARTIAL_CORRELATION * math.sin(free[k])
        for i in range((k + 1) // 2):
            early, late = coefficients[i], coefficients[k - 1 - i]
            coefficients[i], coefficients[k - 1 - i] = early - partial * late, late - partial * early
        coefficients[k] = sign * partial


@njit(nogil=True, cache=True)
def _stationary_covariance(ar: Floats, ma: Floats) -> Floats:
    """Solves P = T P Tᵀ + θ θᵀ by doubling. A last row and column of zeros spare the filter a special case."""
    size = len(ar)
    covariance, power = np.zeros((size + 1, size + 1)), np.zeros((size + 1, size + 1))
    for i in range(size):
        power[i, 0] = ar[i]
        if i + 1 < size:
            power[i, i + 1] = 1.0
        for j in range(size):
            covariance[i, j] = ma[i] * ma[j]
    for _ in range(20):
        moved, squared = np.zeros((size + 1, size + 1)), np.zeros((size + 1, size + 1))
        _add_product(moved, power, covariance, False)
        _add_product(covariance, moved, power, True)
        _add_product(squared, power, power, False)
        power = squared
    return covariance


@njit(nogil=True, cache=True)
def _add_product(total: Floats, left: Floats, right: Floats, transpose_right: bool) -> None:
    for i in range(len(total)):
        for j in range(len(total)):
            for k in range(len(total)):
                total[i, j] += left[i, k] * (right[j, k] if transpose_right else right[k, j])


@njit(nogil=True, cache=True)
def _extrapolate(ar: Floats, first_state: Floats, drift: float, last_values: Floats, count: int) -> Floats:
    """The undifferenced series from its last value on, with no further shocks."""
    state, values, path = first_state.copy(), last_values.copy(), np.empty(count)
    for step in range(count):
        path[step], head = values[0], state[0]
        change = head + drift
        for k in range(len(values) - 1, -1, -1):
            values[k] += change
            change = values[k]
        for i in range(len(state)):
            state[i] = ar[i] * head + (state[i + 1] if i + 1 < len(state) else 0.0)
    return path
