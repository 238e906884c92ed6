"""One fit of log life: a stress law, plus a Gaussian process for what the law misses.

    log life = constant + law(conditions) + process(conditions) + batch effect + cell's own scatter + forecast error

The law is linearised about its most probable coefficients, so their uncertainty is one more term of the covariance. The
process has Matérn 3/2 kernels: one over all coordinates, and one over each alone.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, inv, solve_triangular
from scipy.optimize import least_squares, minimize

from fadecast.tasks.core.arrays import Floats, Integers
from fadecast.tasks.scenarios.stress_law import log_life

# The hyperparameters are logarithms: four standard deviations of log life, then a length for each coordinate. Their
# normal priors (median, standard deviation of the logarithm) were chosen on the fleets in docs/accuracy/forecasts.md.
_JOINT, _ADDITIVE, _BATCH, _SCATTER = range(4)
_SD_PRIORS = ((0.25, 0.8), (0.2, 0.8), (0.06, 0.6), (0.1, 0.6))
_LENGTH_PRIOR = (1.0, 0.8)
_CONSTANT_VARIANCE = 9.0  # about the mean log life; chosen to be vague
_SHARED_ERROR = 0.3  # chosen: the share of a forecast's error variance that all of a group's forecasts have in common
_TAIL_DEGREES = 4  # chosen: scatter is Student's t, so that one defective cell moves little
_T_TO_NORMAL = 2.132 / 1.645  # the 95 % quantiles of t with four degrees of freedom, and of the normal distribution
_ROUNDS = 2  # chosen: of fitting the law and then the process
_TOLERANCE = 1e-4


class Points(NamedTuple):
    """Sets of conditions: their `design` from `StressLaw.design`, and their `coordinates` (point, coordinate)."""

    design: Floats
    coordinates: Floats


@dataclass(frozen=True)
class Observations:
    """The cells that a process is fitted to. The arrays have a value for each cell.

    Attributes:
        points: The distinct conditions.
        point: The index of the cell's conditions among them.
        log_life: The logarithm of its observed or forecast life, less any constant that brings it near 0.
        log_sd: The standard deviation of that forecast; 0 for a failed cell.
    """

    points: Points
    point: Integers
    log_life: Floats
    log_sd: Floats

    def sums(self, values: Floats) -> Floats:
        """Return the sum of the cells' `values` at each point."""
        return np.bincount(self.point, values).astype(float)


@dataclass(frozen=True)
class Process:
    """A fitted process.

    Attributes:
        points: The conditions that it was fitted at.
        coefficients: The law's most probable coefficients.
        to_prior: Their prior means less those.
        hyperparameters: The logarithms of the standard deviations and lengths.
        precision: The inverse of the covariance of the points' mean log lives.
        weights: `precision` times the points' residuals from the prior mean.
    """

    points: Points
    coefficients: Floats
    to_prior: Floats
    hyperparameters: Floats
    precision: Floats
    weights: Floats

    @property
    def batch_variance(self) -> float:
        """The variance of log life between conditions that is no smooth function of them."""
        return float(np.exp(2 * self.hyperparameters[_BATCH]))

    @property
    def scatter_variance(self) -> float:
        """The variance of the normal distribution with the same 90 % interval as log life among replicates."""
        return float(_T_TO_NORMAL**2 * np.exp(2 * self.hyperparameters[_SCATTER]))

    def predict(self, at: Points) -> tuple[Floats, Floats]:
        """Return the mean and variance of the typical log life `at` some conditions."""
        prior, slopes, cross = self._prior(at)
        own = _kernel(np.zeros(at.coordinates.shape[1]), self.hyperparameters)
        return self._posterior(prior, own + (slopes**2).sum(axis=1) + _CONSTANT_VARIANCE, cross)

    def contrast(self, start: Points, end: Points) -> tuple[Floats, Floats]:
        """Return the mean and variance of the change in log life from each point of `start` to that of `end`."""
        prior, slopes, cross = (b - a for a, b in zip(self._prior(start), self._prior(end), strict=True))
        squared = (end.coordinates - start.coordinates) ** 2
        own = 2 * (_kernel(0 * squared, self.hyperparameters) - _kernel(squared, self.hyperparameters))
        return self._posterior(prior, own + (slopes**2).sum(axis=1), cross)

    def _prior(self, at: Points) -> tuple[Floats, Floats, Floats]:
        """The prior mean, the law's derivatives, and the covariance with the fitted points."""
        law, slopes = log_life(at.design, self.coefficients)
        cross = _kernel(_squared_distances(at, self.points), self.hyperparameters) + _CONSTANT_VARIANCE
        return (
            law + slopes @ self.to_prior,
            slopes,
            cross + slopes @ log_life(self.points.design, self.coefficients)[1].T,
        )

    def _posterior(self, mean: Floats, variance: Floats, cross: Floats) -> tuple[Floats, Floats]:
        return mean + cross @ self.weights, np.maximum(variance - ((cross @ self.precision) * cross).sum(axis=1), 0)


def parameter_count(data: Observations) -> int:
    """Return the number of coefficients and hyperparameters that a process has on `data`."""
    return int(data.points.design.shape[2] + len(_SD_PRIORS) + data.points.coordinates.shape[1])


def fit_process(data: Observations, prior_coefficients: Floats, shift: Floats) -> Process:
    """Return the most probable process given `data`, and the law's `prior_coefficients`.

    The centre of every prior is first moved by `shift` standard deviations, with `parameter_count` values.
    """
    medians, widths = np.array([*_SD_PRIORS, *[_LENGTH_PRIOR] * data.points.coordinates.shape[1]]).T
    prior_coefficients = prior_coefficients + shift[: len(prior_coefficients)]
    centres = np.log(medians) + widths * shift[len(prior_coefficients) :]
    coefficients, hyperparameters, inflation = prior_coefficients, centres, np.ones(len(data.point))
    for _ in range(_ROUNDS):
        fit = _Fit(data, _squared_distances(data.points, data.points), inflation)
        coefficients = fit.best_coefficients(coefficients, prior_coefficients, hyperparameters)
        law, slopes = log_life(data.points.design, coefficients)
        to_prior = prior_coefficients - coefficients
        mean, covariance = law + slopes @ to_prior, slopes @ slopes.T + fit.shared_covariance(hyperparameters)
        hyperparameters = minimize(
            fit.negative_log_posterior,
            hyperparameters,
            (mean, covariance, centres, widths),
            jac=True,
            method="L-BFGS-B",
            bounds=list(zip(centres - 5 * widths, centres + 5 * widths, strict=True)),
            options={"ftol": _TOLERANCE},
        ).x
        pooled = fit.pooled(hyperparameters)
        precision = inv(covariance + fit.own_covariance(hyperparameters))
        weights = precision @ (pooled.mean - mean)
        inflation = fit.outlier_inflation(pooled, precision, weights)
    return Process(data.points, coefficients, to_prior, hyperparameters, precision, weights)


class _Pooled(NamedTuple):
    """Each cell's `weight` (its inverse variance), and each point's `total` weight and weighted `mean` log life."""

    weight: Floats
    total: Floats
    mean: Floats


@dataclass(frozen=True)
class _Fit:
    """One round of fitting, in which each cell's scatter variance is multiplied by a fixed `inflation`."""

    data: Observations
    squared_distances: Floats
    inflation: Floats

    def pooled(self, hyperparameters: Floats) -> _Pooled:
        scatter = np.exp(2 * hyperparameters[_SCATTER]) * self.inflation
        weight = 1 / (scatter + (1 - _SHARED_ERROR) * self.data.log_sd**2)
        total = self.data.sums(weight)
        return _Pooled(weight, total, self.data.sums(weight * self.data.log_life) / total)

    def shared_covariance(self, hyperparameters: Floats) -> Floats:
        """The covariance of the points' means that is due to the constant and to the forecasts' common error."""
        weight, total, _ = self.pooled(hyperparameters)
        forecast_sd = self.data.sums(weight * self.data.log_sd) / total
        return np.asarray(_CONSTANT_VARIANCE + _SHARED_ERROR * np.outer(forecast_sd, forecast_sd))

    def own_covariance(self, hyperparameters: Floats) -> Floats:
        """The covariance of the points' means that the hyperparameters set."""
        noise = 1 / self.pooled(hyperparameters).total + np.exp(2 * hyperparameters[_BATCH])
        return np.asarray(_kernel(self.squared_distances, hyperparameters) + np.diag(noise))

    def best_coefficients(self, start: Floats, prior: Floats, hyperparameters: Floats) -> Floats:
        """The law's most probable coefficients, by generalised least squares."""
        root = cholesky(self.shared_covariance(hyperparameters) + self.own_covariance(hyperparameters), lower=True)
        whiten = solve_triangular(root, np.eye(len(root)), lower=True)
        design, observed = self.data.points.design, self.pooled(hyperparameters).mean
        best: Floats = least_squares(
            lambda b: np.concatenate([whiten @ (log_life(design, b)[0] - observed), b - prior]),
            start,
            lambda b: np.vstack([whiten @ log_life(design, b)[1], np.eye(len(b))]),
            method="lm",
            ftol=_TOLERANCE,
        ).x
        return best

    def negative_log_posterior(
        self, hyperparameters: Floats, mean: Floats, covariance: Floats, centres: Floats, widths: Floats
    ) -> tuple[float, Floats]:
        """The objective and its gradient, given the law's linearised `mean` and the fixed part of the `covariance`.

        The likelihood is that of the points' means, times that of the cells about those means.
        """
        weight, total, observed = self.pooled(hyperparameters)
        batch, scatter = np.exp(2 * hyperparameters[[_BATCH, _SCATTER]])
        joint, additive, by_length = _kernel_terms(self.squared_distances, hyperparameters)
        factor = cho_factor(covariance + joint + additive + np.diag(1 / total + batch), lower=True)
        precision = cho_solve(factor, np.eye(len(total)))
        solved = precision @ (observed - mean)
        within = self.data.log_life - observed[self.data.point]
        standardised = (hyperparameters - centres) / widths
        between_points = (observed - mean) @ solved + 2 * np.log(np.diag(factor[0])).sum()
        within_points = weight @ within**2 + np.log(total).sum() - np.log(weight).sum()

        # For a parameter t of the covariance K, the derivative is half the sum of `sensitivity` × dK/dt.
        sensitivity = precision - np.outer(solved, solved)
        d_weight = -2 * scatter * self.inflation * weight**2
        d_total = self.data.sums(d_weight)
        by_scatter = solved @ (self.data.sums(d_weight * within) / total) + 0.5 * (
            d_weight @ (within**2 - 1 / weight) + d_total @ (1 / total - np.diag(sensitivity) / total**2)
        )
        by_sd = [np.vdot(sensitivity, joint), np.vdot(sensitivity, additive), np.trace(sensitivity) * batch, by_scatter]
        gradient = np.concatenate([by_sd, 0.5 * np.tensordot(sensitivity, by_length)]) + standardised / widths
        return float(between_points + within_points + standardised @ standardised) / 2, gradient

    def outlier_inflation(self, pooled: _Pooled, precision: Floats, weights: Floats) -> Floats:
        """Each cell's inflation for the next round: the expectation step for Student's t."""
        fitted = pooled.mean - weights / pooled.total
        variance = 1 / pooled.total - np.diag(precision) / pooled.total**2
        squared_error = (self.data.log_life - fitted[self.data.point]) ** 2 + variance[self.data.point]
        return (_TAIL_DEGREES + squared_error * pooled.weight * self.inflation) / (_TAIL_DEGREES + 1)


def _squared_distances(first: Points, second: Points) -> Floats:
    return (first.coordinates[:, None] - second.coordinates) ** 2


def _kernel(squared_distances: Floats, hyperparameters: Floats) -> Floats:
    joint, additive, _ = _kernel_terms(squared_distances, hyperparameters)
    return joint + additive


def _kernel_terms(squared_distances: Floats, hyperparameters: Floats) -> tuple[Floats, Floats, Floats]:
    """The joint kernel, the additive one, and the derivatives of their sum by each log length, on the last axis."""
    scaled = 3 * squared_distances * np.exp(-2 * hyperparameters[len(_SD_PRIORS) :])
    radius, each = np.sqrt(scaled.sum(axis=-1)), np.sqrt(scaled)
    joint, additive = np.exp(2 * hyperparameters[_JOINT] - radius), np.exp(2 * hyperparameters[_ADDITIVE] - each)
    return (1 + radius) * joint, ((1 + each) * additive).sum(axis=-1), scaled * (joint[..., None] + additive)
