"""Stacking: one forecast from several, with weights and a width fitted to held-out forecasts by a proper score.

The ensemble stacks the prognosers this way, and `fleet_model` its own learners. All quantiles are of log remaining
life, as in life_scale.py. With weights w for the cell's stage of life, the stacked quantile at each level is

    Σ wᵢ mᵢ  +  a × Σ wᵢ (qᵢ − mᵢ)  +  (b × Σ wᵢ |mᵢ − Σ wᵢ mᵢ| + c) × the level's normal score

where qᵢ and mᵢ are member i's quantile and median. So the width draws on the members' own widths, on their
disagreement, and on a floor. The fit minimises the pinball loss, with a penalty for leaving the starting weights.

Those weights were earned on certain lives. One member is the fallback: it does not depend on the lives seen, and it
takes over to the extent that it expects a cell's life to lie outside them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.prognosis.forecast import LEVELS, P50, Z_SCORES
from fadecast.tasks.prognosis.learning.life_scale import from_log_rul, to_log_rul

LIFE_STAGES = {"early": 0.2, "middle": 0.5, "late": 0.8}  # the share of the forecast life that has passed

# Chosen by cross-validation on the public fleets. A penalty's strength is in cells' worth of evidence.
_WEIGHT_PENALTY, _STAGE_PENALTY, _WIDTH_PENALTY = 1.5, 0.1, 1.5
_START_WIDTHS = np.array([0.9, 0.6, 0.02])  # a, b and c
_MAX_DEPARTURE = 1.0  # a member's median counts as at most this far from the members' weighted median
_RANGE_MARGIN = 1.5  # the range of n lives is widened by exp(this / n), since few lives understate it
_FULL_SUPPORT = 0.5  # as a share of the backtests' mean chance of a life within that range
_ROUNDING = 0.01  # of the pinball loss's corner, so that it has a gradient
_FIT_LEVELS = np.array([1, 5, 10, 15, 19])  # places in LEVELS: 5, 25, 50, 75 and 95 %
_LEVEL_WEIGHTS = np.array([2.0, 1, 1, 1, 2])


@dataclass(frozen=True)
class MemberPredictions:
    """Several members' forecasts for the same cases.

    Attributes:
        quantiles: Log remaining life as (case, member, level); NaN where a member gave no forecast.
        age: The cell's age in each case, in cycles.
    """

    quantiles: Floats
    age: Floats

    def select(self, which: Flags | Integers) -> "MemberPredictions":
        """The predictions for the cases that `which` picks."""
        return MemberPredictions(self.quantiles[which], self.age[which])

    @property
    def answered(self) -> Flags:
        """For each case, whether any member gave a forecast."""
        return np.asarray(np.isfinite(self.quantiles[:, :, P50]).any(axis=1))


@dataclass(frozen=True)
class _Terms:
    """What the formula needs of each case, whatever the weights."""

    given: Flags  # (case, member)
    medians: Floats  # (case, member)
    offsets: Floats  # (case, member, level): each quantile less its median
    stages: Floats  # (case, stage): shares that sum to 1

    @classmethod
    def of(cls, predictions: MemberPredictions, start: Floats) -> "_Terms":
        medians = predictions.quantiles[:, :, P50]
        given, order = np.isfinite(medians), np.argsort(medians, axis=1, kind="stable")
        passed = np.take_along_axis(_shares(start, given), order, axis=1).cumsum(axis=1)
        middle = np.take_along_axis(medians, order, axis=1)[np.arange(len(order)), (passed >= 0.5).argmax(axis=1), None]
        spent = predictions.age / (predictions.age + from_log_rul(middle[:, 0], predictions.age))
        stages = np.column_stack([np.interp(spent, [*LIFE_STAGES.values()], one) for one in np.eye(len(LIFE_STAGES))])
        offsets = np.nan_to_num(predictions.quantiles - medians[:, :, None])
        return cls(
            given, np.nan_to_num(medians.clip(middle - _MAX_DEPARTURE, middle + _MAX_DEPARTURE)), offsets, stages
        )


@dataclass(frozen=True)
class Stacker:
    """Fitted weights and widths.

    Attributes:
        start: Each member's weight before any evidence.
        weights: (life stage, member); each row sums to 1.
        widths: (life stage, 3): the factors a, b and c of the formula.
        fallback: Which member is the fallback.
        life_range: The shortest and the longest life that the weights hold for, in cycles.
        usual_chance: The fallback's mean chance of a life in that range, for cells that were held out.
    """

    start: Floats
    weights: Floats
    widths: Floats
    fallback: int
    life_range: Floats
    usual_chance: float

    @classmethod
    def fit(
        cls, predictions: MemberPredictions, remaining: Floats, cells: Integers, start: Floats, fallback: int = 0
    ) -> "Stacker":
        """Fit to held-out `predictions`, whose true `remaining` lives are in cycles.

        `cells` numbers each case's cell, and a cell counts once however many cases it has. `start` has the members'
        starting weights. With no case, the `fallback` member answers alone wherever it can.
        """
        start, usable = start / start.sum(), predictions.answered
        origin = np.tile(np.log(np.append(start, _START_WIDTHS)), (len(LIFE_STAGES), 1))
        if not usable.any():
            return cls(start, np.exp(origin[:, :-3]), np.exp(origin[:, -3:]), fallback, np.zeros(2), 1.0)
        predictions, remaining, cells = predictions.select(usable), remaining[usable], cells[usable]
        truth, lives = to_log_rul(remaining, predictions.age), predictions.age + remaining
        # An error in log remaining life, times this, is an error as a share of life. It comes from the forecasts, since
        # a score that is weighted by the outcome is not proper.
        middle = np.nanmedian(predictions.quantiles[:, :, P50], axis=1)
        importance = np.exp(middle) / (predictions.age + from_log_rul(middle, predictions.age))
        importance /= np.bincount(cells)[cells]
        seen = np.sort(lives[np.unique(cells, return_index=True)[1]])
        problem = (_Terms.of(predictions, start), truth, importance, len(seen), origin)
        fit = minimize(_objective, origin.ravel(), problem, "L-BFGS-B", jac=True, options={"ftol": 1e-6})
        found, margin = fit.x.reshape(origin.shape), np.exp(_RANGE_MARGIN / len(seen) * np.array([-1, 1]))
        # Each case is judged against the range of the other cells.
        shortest = np.where(lives > seen[0], seen[0], seen[:2][-1]) * margin[0]
        longest = np.where(lives < seen[-1], seen[-1], seen[-2:][0]) * margin[1]
        usual = float(_chance_within(predictions, fallback, shortest, longest).mean())
        return cls(
            start,
            softmax(found[:, :-3], axis=1),
            np.exp(found[:, -3:]),
            fallback,
            seen[[0, -1]] * margin,
            usual,
        )

    def support(self, predictions: MemberPredictions) -> Floats:
        """For each case, from 0 to 1: how far the fallback expects a life like those of the held-out cells."""
        chance = _chance_within(predictions, self.fallback, *self.life_range)
        return np.minimum(chance / max(_FULL_SUPPORT * self.usual_chance, 1e-9), 1)

    def combine(
        self, predictions: MemberPredictions, support: Floats, fallback_weights: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """Quantiles of log remaining life as (case, level), and the weights used as (case, member).

        Every case needs some member's answer. As its `support` falls from 1 to 0, the fallback takes over, or
        else the members in the proportions of `fallback_weights`.
        """
        terms = _Terms.of(predictions, self.start)
        shares = _shares(_by_stage(terms.stages, self.weights), terms.given)
        stacked = _stack(terms, shares, _by_stage(terms.stages, self.widths), slice(None))[0]
        others = terms.given * (
            np.eye(len(self.start))[self.fallback] if fallback_weights is None else fallback_weights
        )
        total = others.sum(axis=1, keepdims=True)
        support, others = np.where(total > 0, support[:, None], 1), others / np.where(total > 0, total, 1)
        fallback = (others[:, :, None] * np.nan_to_num(predictions.quantiles)).sum(axis=1)
        return support * stacked + (1 - support) * fallback, support * shares + (1 - support) * others


def _chance_within(predictions: MemberPredictions, member: int, shortest: Floats, longest: Floats) -> Floats:
    """That member's chance of a life between the two bounds, for each case; 1 where it gave no forecast."""
    age, quantiles = predictions.age, predictions.quantiles[:, member]
    bounds = to_log_rul(np.maximum([shortest - age, longest - age], 0), age).T
    below = np.array([np.interp(pair, own, LEVELS, 0, 1) for pair, own in zip(bounds, quantiles, strict=True)])
    chance = below[:, 1] * (longest > age) - below[:, 0] * (shortest > age)
    return np.where(np.isfinite(quantiles[:, P50]), chance, 1)


def _by_stage(stages: Floats, values: Floats) -> Floats:
    return np.asarray((stages[:, :, None] * values).sum(axis=1))  # not a matrix product, which rounds by batch size


def _shares(weights: Floats, given: Flags) -> Floats:
    weights = (weights + 1e-12) * given
    return np.asarray(weights / weights.sum(axis=1, keepdims=True))


def _stack(terms: _Terms, shares: Floats, widths: Floats, levels: Integers | slice) -> tuple[Floats, Floats, Floats]:
    """The formula at those `levels`; the three terms that a, b and c multiply; and the medians less their mean."""
    centre = (shares * terms.medians).sum(axis=1, keepdims=True)
    departures = terms.medians - centre
    own = (shares[:, :, None] * terms.offsets[:, :, levels]).sum(axis=1)
    disagreement = (shares * np.hypot(departures, _ROUNDING)).sum(axis=1, keepdims=True)
    parts = np.stack([own, disagreement * Z_SCORES[levels], np.broadcast_to(Z_SCORES[levels], own.shape)], axis=1)
    return centre + (widths[:, :, None] * parts).sum(axis=1), parts, departures


def _objective(
    flat: Floats, terms: _Terms, truth: Floats, importance: Floats, cell_count: int, origin: Floats
) -> tuple[float, Floats]:
    """cells × log(pinball loss) + penalties, which is a negative log posterior, and its gradient.

    `flat` has, for each stage, the members' logits and then the logarithms of a, b and c.
    """
    parameters = flat.reshape(origin.shape)
    weights, widths = softmax(parameters[:, :-3], axis=1), np.exp(parameters[:, -3:])
    unscaled, case_widths = terms.stages @ weights + 1e-12, terms.stages @ widths
    shares = _shares(unscaled, terms.given)
    quantiles, parts, departures = _stack(terms, shares, case_widths, _FIT_LEVELS)
    error, levels = truth[:, None] - quantiles, LEVELS[_FIT_LEVELS]
    size = np.hypot(error, _ROUNDING)
    loss = importance @ (((levels - 0.5) * error + size / 2) @ _LEVEL_WEIGHTS)
    by_quantile = -cell_count / loss * importance[:, None] * _LEVEL_WEIGHTS * (levels - 0.5 + error / size / 2)

    distances = np.hypot(departures, _ROUNDING)
    by_disagreement = case_widths[:, 1] * (by_quantile @ Z_SCORES[_FIT_LEVELS])
    by_centre = by_quantile.sum(axis=1) - by_disagreement * (shares * departures / distances).sum(axis=1)
    by_share = by_centre[:, None] * departures + by_disagreement[:, None] * distances
    by_share += case_widths[:, :1] * np.einsum("cl,cml->cm", by_quantile, terms.offsets[:, :, _FIT_LEVELS])
    by_weight = terms.stages.T @ ((by_share - (shares * by_share).sum(axis=1, keepdims=True)) * shares / unscaled)
    by_log_width = widths * (terms.stages.T @ np.einsum("cl,cpl->cp", by_quantile, parts))

    # The weights pay their Kullback-Leibler divergence from the start, and everything pays for differing by stage.
    log_ratio = np.log(np.maximum(weights, 1e-300)) - origin[:, :-3]
    by_weight += _WEIGHT_PENALTY * log_ratio / len(weights)
    by_logit = weights * (by_weight - (weights * by_weight).sum(axis=1, keepdims=True))
    moved, uneven = (parameters - origin)[:, -3:], parameters - parameters.mean(axis=0)
    penalty = (_WEIGHT_PENALTY * (weights * log_ratio).sum() + _WIDTH_PENALTY * (moved**2).sum() / 2) / len(weights)
    gradient = np.hstack([by_logit, by_log_width + _WIDTH_PENALTY * moved / len(weights)]) + _STAGE_PENALTY * uneven
    return cell_count * np.log(loss) + penalty + _STAGE_PENALTY * (uneven**2).sum() / 2, gradient.ravel()
