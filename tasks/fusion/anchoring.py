"""Corrects an estimator's curve by the cell's last capacity test, and fits the interval of the result.

The *curve* is the state of health (SOH, a share of nominal capacity) that an estimator gives from features. The
*anchor* of a cycle is the last measurement up to it, and the *residual* is that measurement less the curve there.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.fusion.smoothing import forward_fill, running_mean
from fadecast.tasks.fusion.training.samples import MeasuredSample

# All of these were chosen, not fitted.
_DECAY_GRID = (0.0, 0.25, 0.5, 1.0, 2.0)  # the exponents that a fit tries
_ANCHOR_ROWS, _ANCHOR_CYCLES = 3, 5  # the residual is a mean of so many measurements, if they lie within so many cycles
_USUAL_RESIDUAL_QUANTILE = 0.99
_MAX_VALIDATION_PAIRS = 20_000
_REWEIGHTING_ROUNDS = 4
_MIN_ERROR = 1e-4  # of nominal capacity
_SMALL_SAMPLE_INFLATION = 4.0  # errors on n cells understate those on a new one; the interval widens by √(1 + this / n)


@dataclass(frozen=True)
class AnchoredCycles:
    """Cycles to estimate, each paired with its anchor. Every array has one entry per pair.

    Attributes:
        anchor_cycle: The cycle number of the anchor.
        anchor_curve: The curve at the anchor.
        anchor_residual: Measured SOH less the curve, at the anchor.
        cycle: The number of the cycle to estimate.
        curve: The curve at that cycle.
    """

    anchor_cycle: Floats
    anchor_curve: Floats
    anchor_residual: Floats
    cycle: Floats
    curve: Floats

    @classmethod
    def from_last_measurement(cls, cycle: Integers, curve: Floats, measured: Floats) -> "AnchoredCycles":
        """Pair each `cycle` of a cell with the last one on which neither `curve` nor `measured` SOH is NaN.

        Before there is one, the anchor is cycle 0, at the curve's first value and with no residual.
        """
        known = ~np.isnan(measured - curve)
        when, residual = cycle[known], (measured - curve)[known]
        close = np.arange(1, len(when) + 1) - np.searchsorted(when, when - _ANCHOR_CYCLES)
        anchors = np.column_stack([when, curve[known], running_mean(residual, np.minimum(close, _ANCHOR_ROWS))])
        filled = forward_fill(known, anchors, indefinitely=True)
        filled = np.where(np.isnan(filled), [0.0, curve[np.argmax(~np.isnan(curve))], 0.0], filled)
        return cls(filled[:, 0], filled[:, 1], filled[:, 2], cycle.astype(np.float64), curve)

    @property
    def age_ratio(self) -> Floats:
        """The cell's age at the anchor over its age at the cycle: 1 at the anchor, falling towards 0."""
        return np.maximum(self.anchor_cycle, 1) / np.maximum(self.cycle, 1)

    @property
    def change(self) -> Floats:
        """The absolute change of the curve since the anchor."""
        return np.abs(self.curve - self.anchor_curve)

    def estimate(self, decay: float, usual_residual: float) -> Floats:
        """SOH: the curve plus the residual at the anchor.

        The part of the residual within ± `usual_residual` decays as age_ratio ^ `decay`. Any excess is a permanent
        offset.
        """
        transient = np.clip(self.anchor_residual, -usual_residual, usual_residual)
        return np.asarray(self.curve + self.anchor_residual - (1 - self.age_ratio**decay) * transient)

    def error_terms(self) -> Floats:
        """The four columns that predict an error's size: 1, √gap, gap and `change`, with the gap in cycles."""
        gap = np.maximum(self.cycle - self.anchor_cycle, 0)
        return np.column_stack([np.ones(len(gap)), np.sqrt(gap), gap, self.change])


def anchor_rows(wanted: Flags, is_measured: Flags) -> Flags:
    """Flags the rows of a cell, among those that `is_measured`, which the anchors of its `wanted` rows may use."""
    measurements = np.flatnonzero(is_measured)
    positions = (np.cumsum(is_measured)[wanted, None] - 1 - np.arange(_ANCHOR_ROWS)).ravel()
    return np.isin(np.arange(len(wanted)), measurements[positions[positions >= 0]])


@dataclass(frozen=True)
class Anchoring:
    """One estimator's correction and interval, as fitted on held-out cells. The first three fields are scalars.

    Attributes:
        decay: The exponent with which the residual at the anchor decays.
        usual_miss: The usual size of a residual, in SOH: the 99th percentile of its absolute value.
        error: The mean absolute error of the corrected estimate, in SOH.
        below: The coefficient of each error term in the distance to the lower end of the 90 % interval.
        above: The same for the upper end.
    """

    decay: Floats
    usual_miss: Floats
    error: Floats
    below: Floats
    above: Floats

    @classmethod
    def fit(cls, samples: Sequence[MeasuredSample], held_out: Sequence[Floats]) -> "Anchoring":
        """Fit by anchoring each training cell at each of its validation rows, and estimating all the later ones.

        `held_out` has, for each of `samples`, the curve on those rows from a model fitted without that cell.
        """
        pairs, truth = _validation_pairs(samples, held_out)
        usual = float(np.quantile(np.abs(pairs.anchor_residual), _USUAL_RESIDUAL_QUANTILE))
        decay = min(_DECAY_GRID, key=lambda decay: float(np.abs(truth - pairs.estimate(decay, usual)).mean()))
        errors, terms = truth - pairs.estimate(decay, usual), pairs.error_terms()
        coefficients = _fit_error_size(terms, np.abs(errors))
        inflation = np.sqrt(1 + _SMALL_SAMPLE_INFLATION / len(samples))
        low, high = np.quantile(errors / (terms @ coefficients), [0.05, 0.95]) * inflation
        below, above = max(-low, 0.0) * coefficients, max(high, 0.0) * coefficients
        return cls(np.array(decay), np.array(usual), np.array(np.abs(errors).mean()), below, above)

    def estimate(self, pairs: AnchoredCycles) -> Floats:
        """The corrected SOH for each of `pairs`."""
        return pairs.estimate(float(self.decay), float(self.usual_miss))

    def margins(self, pairs: AnchoredCycles) -> Floats:
        """Two columns for each of `pairs`: the distances down and up, in SOH, to the ends of the 90 % interval."""
        return np.maximum(pairs.error_terms() @ np.column_stack([self.below, self.above]), _MIN_ERROR)


def _validation_pairs(samples: Sequence[MeasuredSample], held_out: Sequence[Floats]) -> tuple[AnchoredCycles, Floats]:
    """Pairs of an earlier and a later validation row of one cell, and the measured SOH at the later."""
    parts = []
    for sample, curve in zip(samples, held_out, strict=True):
        cycle, truth = sample.cell.cycle[sample.validation_rows], sample.cell.trusted[sample.validation_rows]
        # Where an estimator gives no value, it is scored as if it had said that nothing changed.
        known: Flags = ~np.isnan(curve)
        curve = np.nan_to_num(forward_fill(known, curve[known], indefinitely=True), nan=truth[0])
        first, later = np.triu_indices(len(curve), 1)
        residual = truth - curve
        parts.append(np.stack([cycle[first], curve[first], residual[first], cycle[later], curve[later], truth[later]]))
    pairs = np.concatenate(parts, axis=1)
    *columns, truths = pairs[:, :: pairs.shape[1] // _MAX_VALIDATION_PAIRS + 1]
    return AnchoredCycles(*columns), truths


def _fit_error_size(terms: Floats, sizes: Floats) -> Floats:
    """Non-negative coefficients of `terms` that predict `sizes`, reweighted so that small errors count as large do."""
    expected = np.ones(len(sizes))
    for _ in range(_REWEIGHTING_ROUNDS):
        coefficients: Floats = nnls(terms / expected[:, None], sizes / expected)[0]
        coefficients[0] = max(coefficients[0], _MIN_ERROR)
        expected = terms @ coefficients
    return coefficients
