"""A particle filter of SOH and its fade rate (Niu et al., equations 15 to 19), and its reusable steps."""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats, Integers
from fadecast.tasks.estimators.state_space import Dynamics, Estimates, FadeModel
from fadecast.tasks.estimators.vector_math import decay

_RESAMPLE_BELOW = 0.5  # the effective sample size, as a fraction of the particles; the customary choice
_NEAR_DEVIATIONS, _MIN_NEAR_WEIGHT = 8.0, 1e-6  # chosen far from where a double underflows
_NOISE_POOL = 8  # normal numbers drawn for each particle; chosen


class ParticleRun(NamedTuple):
    """The output of `particle_filter`.

    Attributes:
        estimates: The particles' means and covariances after each measurement.
        health: Each particle's SOH after the last measurement. The particles are equally weighted.
        rate: Each particle's rate state, which `FadeModel.multiplier` turns into a multiple of the expected fade.
    """

    estimates: Estimates
    health: Floats
    rate: Floats


def particle_filter(
    cycle: Integers, soh: Floats, model: FadeModel, random: np.random.Generator, count: int = 500
) -> ParticleRun:
    """Filter a cell's SOH, and return the estimates after each measurement and the final particles.

    Each particle's health is drawn conditional on the new measurement, so that the particles can follow a jump.

    Args:
        cycle: Rising cycle numbers.
        soh: The measurement at each, as a fraction of nominal capacity.
        model: The expected fade, and the process and measurement noise.
        random: Draws the particles.
        count: The number of particles.
    """
    # Drawing normal numbers would be most of the work, so each step takes a random run from one pool. The pool is
    # symmetric and of unit variance, or its error would add up over the steps.
    normals = random.standard_normal(_NOISE_POOL // 2 * count)
    normals = np.concatenate([normals, -normals, normals[:count]]) / np.sqrt(np.mean(normals**2))
    states, health, rate = _filter(*model.arguments(cycle, soh), normals, random.random((len(soh) + 1, 3)), count)
    return ParticleRun(Estimates(*states), health, rate)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
def reweight(weights: Floats, predicted: Floats, observed: float, noise: float, outlier_limit: float) -> float:
    """Multiply `weights` in place by each particle's likelihood, normalise them, and return the effective sample size.

    The likelihood of `observed` is Gaussian around each particle's `predicted` value, with standard deviation `noise`.
    Beyond `outlier_limit` standard deviations it falls only exponentially (Huber's loss).
    """
    near = 0.0
    for i in range(len(weights)):
        near += weights[i] * (abs(observed - predicted[i]) < _NEAR_DEVIATIONS * noise)
    nearest = 0.0
    if near < _MIN_NEAR_WEIGHT:  # every likelihood might round to zero, so take them relative to the largest
        nearest = np.inf
        for i in range(len(weights)):
            if weights[i] > 0 and abs(observed - predicted[i]) < nearest:
                nearest = abs(observed - predicted[i])
    min_loss, precision, total, squares = _huber_loss(nearest / noise, outlier_limit), 1 / noise, 0.0, 0.0
    for i in range(len(weights)):
        weights[i] *= decay(abs(_huber_loss(abs(observed - predicted[i]) * precision, outlier_limit) - min_loss))
        total += weights[i]
    scale = 1 / total
    for i in range(len(weights)):
        weights[i] *= scale
        squares += weights[i] ** 2
    return 1 / squares


@njit(nogil=True, cache=True)
def resample(weights: Floats, offset: float) -> Integers:
    """Return the particle indices drawn by systematic resampling. `weights` sum to 1; `offset` is uniform on [0, 1)."""
    count, reached = len(weights), 0.0
    chosen = np.zeros(count + 1, np.int64)
    for source in range(1, count):  # mark where each particle's run of copies begins; one with none is overwritten
        reached += weights[source - 1]
        chosen[max(min(math.ceil(reached * count - offset), count), 0)] = source
    for i in range(1, count):
        chosen[i] = max(chosen[i], chosen[i - 1])
    return chosen[:count]


@njit(nogil=True, cache=True)
def _huber_loss(deviations: float, limit: float) -> float:
    return deviations**2 / 2 if deviations <= limit else limit * (deviations - limit / 2)


@njit(nogil=True, cache=True, error_model="numpy")
def _filter(
    elapsed: Floats,
    soh: Floats,
    change: Floats,
    noise: Floats,
    model: Dynamics,
    normals: Floats,
    uniforms: Floats,
    count: int,
) -> tuple[Floats, Floats, Floats]:
    states = np.empty((5, len(soh)))
    health, rate, weights = np.zeros(count), np.zeros(count), np.full(count, 1 / count)
    for k in range(len(soh)):
        pool = len(normals) - count
        health_noise, rate_noise = normals[int(uniforms[k, 0] * pool) :], normals[int(uniforms[k, 1] * pool) :]
        if k == 0:
            for i in range(count):
                health[i], rate[i] = soh[0] + noise[0] * normals[i], model.rate_spread * normals[count + i]
            _summarise(health, rate, weights, states, 0)
            continue
        expected, measured = change[k], soh[k]
        if model.positive_rate:
            for i in range(count):
                health[i] += expected * math.exp(rate[i])
        else:
            for i in range(count):
                health[i] += expected * (1 + rate[i])
        walk_variance = model.health_walk**2 * elapsed[k]
        spread = math.sqrt(walk_variance + noise[k] ** 2)
        effective = reweight(weights, health, soh[k], spread, model.outlier_limit)
        gain, max_innovation = walk_variance / spread**2, model.outlier_limit * spread
        health_step, rate_step = noise[k] * math.sqrt(gain), model.rate_walk * math.sqrt(elapsed[k])
        _pull(health, measured, gain, max_innovation)
        _add(health, health_step, health_noise)
        _add(rate, rate_step, rate_noise)
        _summarise(health, rate, weights, states, k)
        if effective < _RESAMPLE_BELOW * count:
            health, rate = _resampled(health, rate, weights, uniforms[k, 2])
    health, rate = _resampled(health, rate, weights, uniforms[-1, 2])
    return states, health, rate


@njit(nogil=True, cache=True)
def _pull(health: Floats, measured: float, gain: float, max_innovation: float) -> None:
    for i in range(len(health)):
        innovation = measured - health[i]
        innovation = max_innovation if innovation > max_innovation else innovation
        health[i] += gain * (-max_innovation if innovation < -max_innovation else innovation)


@njit(nogil=True, cache=True)
def _add(values: Floats, step: float, normals: Floats) -> None:
    for i in range(len(values)):
        values[i] += step * normals[i]


@njit(nogil=True, cache=True)
def _resampled(health: Floats, rate: Floats, weights: Floats, offset: float) -> tuple[Floats, Floats]:
    """Resample, and make the weights equal in place."""
    chosen, new_health, new_rate = resample(weights, offset), np.empty(len(health)), np.empty(len(rate))
    for i in range(len(chosen)):
        new_health[i], new_rate[i], weights[i] = health[chosen[i]], rate[chosen[i]], 1 / len(chosen)
    return new_health, new_rate


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract", "reassoc"})
def _summarise(health: Floats, rate: Floats, weights: Floats, states: Floats, k: int) -> None:
    mean_health = mean_rate = health_variance = covariance = rate_variance = 0.0
    for i in range(len(weights)):
        mean_health += weights[i] * health[i]
        mean_rate += weights[i] * rate[i]
    for i in range(len(weights)):
        health_variance += weights[i] * (health[i] - mean_health) ** 2
        covariance += weights[i] * (health[i] - mean_health) * (rate[i] - mean_rate)
        rate_variance += weights[i] * (rate[i] - mean_rate) ** 2
    states[0, k], states[1, k] = mean_health, mean_rate
    states[2, k], states[3, k], states[4, k] = health_variance, covariance, rate_variance
