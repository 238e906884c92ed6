"""Landmark regression: a Gaussian process around a sparse linear trend, fitted separately at each of several ages.

A landmark is a position in life, such as an age or a depth of fade. A regression over whole lives mostly learns how
cells age. One that is fitted to the rows near a landmark learns how cells differ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, inv

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.estimators.matern import matern_kernel
from fadecast.tasks.estimators.sparse_trend import sparse_trend

# All of these are chosen.
_LANDMARK_SPACING = 0.2  # in the unit of the positions
_MAX_ROWS = 330  # in one landmark's regression, whose cost is cubic in them
_MIN_CELLS = 10  # if fewer reach a landmark, the nearest rows of other cells join them
_MIN_CELLS_FOR_CORRELATION = 20  # among fewer, some column always correlates by chance
_NOISE = 0.02  # the noise variance, as a fraction of the kernel's
_LABEL_VARIANCE_WEIGHT = 0.1  # low, so imputed targets count nearly in full: the observed ones alone are biased
_TREND_FOLDS = 6
_KERNEL_CONSTANT = 3.0  # the prior variance of a common offset
_ROW_OFFSETS = (-0.7, 0, 0.7)  # where each cell's rows are taken, in spacings from the landmark
_MISSING_PENALTY = 2  # a row with the most missing values counts as this many spacings further away

_NORMAL_90_WIDTH = 3.3  # standard deviations between a Gaussian's 5th and 95th percentiles


@dataclass(frozen=True)
class Examples:
    """The training rows of a `LandmarkKernel`. Every field has one entry for each row.

    Attributes:
        inputs: The (rows, columns) feature matrix, without missing values.
        targets: The value to predict.
        label_variance: The variance of the target, in its unit squared: zero if observed, positive if imputed.
        weights: The sample weight.
        cells: The index of the row's cell, from 0.
        missing: How much of the row's inputs was imputed, from 0 to 1.
    """

    inputs: Floats
    targets: Floats
    label_variance: Floats
    weights: Floats
    cells: Integers
    missing: Floats


@dataclass(frozen=True)
class _Scaling:
    """Standardises each column by its `centre` and `spread`. `relevance` weights the columns in the kernel."""

    centre: Floats
    spread: Floats
    relevance: Floats

    def apply(self, inputs: Floats) -> tuple[Floats, Floats]:
        """Return z-scores clipped at ±5 for the trend, and weighted z-scores softly limited to ±3 for the kernel."""
        scores = (inputs - self.centre) / self.spread
        return scores.clip(-5, 5), 3 * np.tanh(scores / 3) * self.relevance


@dataclass(frozen=True)
class _Landmark:
    """The regression at one landmark.

    `rows` holds the scaled training inputs, and `explained` each column's squared correlation with the target.
    `intercepts`, `slopes` and `coefficients` hold a fit without each of `cells`, and then one with all of them.
    """

    scaling: _Scaling
    rows: Floats
    explained: Floats
    cells: Integers
    intercepts: Floats
    slopes: Floats
    coefficients: Floats

    @classmethod
    def fit(
        cls, examples: Examples, blocks: Integers, relevance: Floats, trend_columns: int, leave_out: bool
    ) -> "_Landmark":
        """Fit to the rows of `examples` in `blocks`, a (cells, rows per cell) matrix of row numbers."""
        chosen, (count, block_rows) = blocks.ravel(), blocks.shape
        inputs, targets, variance = examples.inputs[chosen], examples.targets[chosen], examples.label_variance[chosen]
        observed = inputs[variance == 0] if np.count_nonzero(variance == 0) >= _MIN_CELLS else inputs
        low, centre, high = np.quantile(observed, [0.05, 0.5, 0.95], axis=0)
        spread = np.where(high > low, (high - low) / _NORMAL_90_WIDTH, np.maximum(observed.std(axis=0), 1e-12))
        scaling = _Scaling(centre, spread, relevance)
        linear, rows = scaling.apply(inputs)
        importance = examples.weights[chosen] / examples.weights[chosen].mean()
        noise = _NOISE / importance + _LABEL_VARIANCE_WEIGHT * variance / max(targets.var(), 1e-3)
        explained = _squared_correlations(linear, targets) * (count >= _MIN_CELLS_FOR_CORRELATION)
        covariance, cells = matern_kernel(rows, rows, _KERNEL_CONSTANT) + np.diag(noise), examples.cells[blocks[:, 0]]

        def trend(included: Flags | bool) -> tuple[float, Floats]:
            weights = _NOISE / noise * included
            return sparse_trend(linear, targets, weights, max(weights.sum() / block_rows, 1), trend_columns)

        if not leave_out:
            intercept, slope = trend(True)
            solved = cho_solve(cho_factor(covariance), targets - intercept - linear @ slope)
            return cls(scaling, rows, explained, cells[:0], np.array([intercept]), slope[None], solved[None])

        # A trend without each fold of cells, and a last one with all of them.
        folds = np.append(np.arange(count) % _TREND_FOLDS, _TREND_FOLDS)
        trends = [trend(np.repeat(folds[:-1] != fold, block_rows) | (count == 1)) for fold in range(_TREND_FOLDS + 1)]
        intercepts, slopes = (np.array(part) for part in zip(*trends, strict=True))
        inverse = inv(covariance, assume_a="pos")
        coefficients = ((targets - intercepts[:, None] - slopes @ linear.T) @ inverse)[folds]
        # Leaving out a block B of rows changes a solution a by -inverse[:, B] inverse[B, B]^-1 a[B].
        own = np.arange(len(chosen)).reshape(count, -1)
        at_own = np.take_along_axis(coefficients[:-1], own, axis=1)
        shifts = np.linalg.solve(inverse[own[:, :, None], own[:, None, :]], at_own[..., None])
        coefficients[:-1] -= (inverse[own] * shifts).sum(axis=1)
        return cls(scaling, rows, explained, cells, intercepts[folds], slopes[folds], coefficients)

    def predict(self, inputs: Floats, cells: Integers) -> Floats:
        """Predict each row of `inputs` from the fit without its entry of `cells`, or else the full fit."""
        fits = np.column_stack([self.cells == cells[:, None], np.ones(len(cells), bool)]).argmax(axis=1)
        linear, rows = self.scaling.apply(inputs)
        kernel = matern_kernel(rows, self.rows, _KERNEL_CONSTANT, row_by_row=True)
        trend = self.intercepts[fits] + np.vecdot(linear, self.slopes[fits])
        return np.asarray(trend + np.vecdot(kernel, self.coefficients[fits]))

    def for_new_cells(self) -> "_Landmark":
        """Return a copy with only the fit to all cells."""
        full_fit = (fits[-1:].copy() for fits in (self.intercepts, self.slopes, self.coefficients))
        return _Landmark(self.scaling, self.rows, self.explained, self.cells[:0], *full_fit)


@dataclass(frozen=True)
class LandmarkKernel:
    """Regressions at evenly spaced landmarks. A prediction interpolates between the two around its position.

    Attributes:
        first: The position of the first landmark, as a multiple of their spacing.
        landmarks: The regression at each landmark, in order.
    """

    first: int
    landmarks: tuple[_Landmark, ...]

    @classmethod
    def fit(
        cls, examples: Examples, positions: Floats, relevance: Floats, trend_columns: int = 0, leave_out: bool = True
    ) -> "LandmarkKernel":
        """Fit a regression at each landmark within the range of `positions`, and return the model.

        Args:
            examples: The training rows.
            positions: Each row's position in life, such as its log age. Landmarks are 0.2 apart on this scale.
            relevance: Each column's weight in the kernel's distance.
            trend_columns: The maximum number of columns in the linear trend. With 0 the trend is a constant.
            leave_out: Whether `predict` can leave out a training cell, which makes fitting several times as slow.
        """
        first, last = round(positions.min() / _LANDMARK_SPACING), round(positions.max() / _LANDMARK_SPACING)
        table, relevance = _rows_by_cell(examples.cells), relevance / np.linalg.norm(relevance)
        near = (
            _nearest_rows(table, positions - index * _LANDMARK_SPACING, examples.missing)
            for index in range(first, last + 1)
        )
        return cls(
            first, tuple(_Landmark.fit(examples, blocks, relevance, trend_columns, leave_out) for blocks in near)
        )

    def for_new_cells(self) -> "LandmarkKernel":
        """Return a copy that is several times smaller, but can no longer leave out a training cell."""
        return LandmarkKernel(self.first, tuple(landmark.for_new_cells() for landmark in self.landmarks))

    def explained(self, positions: Floats) -> Floats:
        """Return a (positions, columns) matrix of squared correlations with the target, at the nearest landmark."""
        return np.array([self.landmarks[round(at)].explained for at in self._fractional_indices(positions)])

    def predict(self, inputs: Floats, positions: Floats, cells: Integers) -> Floats:
        """Return the predicted target for each row of `inputs`, at its entry of `positions`.

        `cells` gives the index of the training cell to leave out of each prediction, or -1 for none. Rounding does not
        depend on the batch.
        """
        indices, predictions = self._fractional_indices(positions), np.zeros(len(inputs))
        for index, landmark in enumerate(self.landmarks):
            shares = 1 - np.abs(indices - index)
            if (near := shares > 0).any():
                predictions[near] += shares[near] * landmark.predict(inputs[near], cells[near])
        return predictions

    def _fractional_indices(self, positions: Floats) -> Floats:
        return np.clip(positions / _LANDMARK_SPACING - self.first, 0, len(self.landmarks) - 1)


def _squared_correlations(columns: Floats, targets: Floats) -> Floats:
    columns, targets = columns - columns.mean(axis=0), targets - targets.mean()
    return np.asarray((targets @ columns) ** 2 / ((columns**2).sum(axis=0) * (targets @ targets) + 1e-12))


def _rows_by_cell(cells: Integers) -> Integers:
    """A matrix with the row numbers of one cell in each of its rows, padded by repeating the last."""
    order, counts = np.argsort(cells, kind="stable"), np.bincount(cells)
    counts = counts[counts > 0]
    indices = np.minimum(np.arange(counts.max()), counts[:, None] - 1)
    return np.asarray(order[(np.cumsum(counts) - counts)[:, None] + indices])


def _nearest_rows(table: Integers, distances: Floats, missing: Floats) -> Integers:
    """The row numbers around a landmark for each cell near it. A complete row is preferred to a slightly nearer one."""
    closest = np.abs(distances[table]).min(axis=1)
    cell_rows = table[
        np.argsort(closest, kind="stable")[: np.clip(np.sum(closest <= _LANDMARK_SPACING), _MIN_CELLS, _MAX_ROWS)]
    ]
    offsets = _ROW_OFFSETS if len(_ROW_OFFSETS) * len(cell_rows) <= _MAX_ROWS else (0,)
    indices = [
        (np.abs(distances[cell_rows] / _LANDMARK_SPACING - offset) + _MISSING_PENALTY * missing[cell_rows]).argmin(
            axis=1
        )
        for offset in offsets
    ]
    return np.take_along_axis(cell_rows, np.column_stack(indices), axis=1)
