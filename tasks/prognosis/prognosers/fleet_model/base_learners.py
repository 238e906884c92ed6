"""The four base learners of `fleet_model`. None is best on every fleet, so a stacker weights them."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.estimators.landmark_kernel import Examples, LandmarkKernel
from fadecast.tasks.estimators.neighbour_forest import NeighbourForest
from fadecast.tasks.prognosis.forecast import LEVELS, P50, Z_SCORES
from fadecast.tasks.prognosis.learning.feature_matrix import FeatureMatrix
from fadecast.tasks.prognosis.learning.life_scale import to_log_rul
from fadecast.tasks.prognosis.learning.stacker import MemberPredictions
from fadecast.tasks.prognosis.prognosers.fleet_model.training_set import RulTrainingSet

DEFAULT_WEIGHTS = np.array([0.5, 0.25, 0.15, 0.1])  # chosen: forest, same age, same fade, same shape
SAME_SHAPE = 3  # the one learner that does not depend on the lives seen

_SHAPE_DEVIATION = 0.6  # chosen: the shape learner's own error in log remaining life, beyond the forest's spread
_DOMINANCE = (
    0.3,
    0.6,
)  # chosen by cross-validation: the share of what health leaves unexplained that a feature explains
_OTHER_RELEVANCE = 0.85  # chosen: in the kernels, against 1 for a column that describes the shape of fade


@dataclass(frozen=True)
class BaseLearners:
    """A quantile forest over all rows, and three kernel regressions, each among comparable rows.

    Attributes:
        names: The training cells' ids, sorted.
        typical: Each column's median, which replaces a missing value.
        forest: The quantile forest.
        kernels: Regressions among cells of the same age; among cells that have faded as far; and the same on the shape
            of the curve alone, which also suits a cell that lives much longer or shorter than the others.
    """

    names: NDArray[np.str_]
    typical: Floats
    forest: NeighbourForest
    kernels: tuple[LandmarkKernel, ...]

    @classmethod
    def fit(cls, training_set: RulTrainingSet, trees: int, rng: np.random.Generator, leave_out: bool) -> "BaseLearners":
        """Fits all four to `training_set`, with `trees` trees. Only with `leave_out` can they predict as `held_out`."""
        rows = training_set.rows
        names, cells = np.unique(rows.cell_id, return_inverse=True)
        typical = _typical_values(rows.values[training_set.label_variance == 0])
        values, scaled = _filled(rows, typical), to_log_rul(training_set.remaining, rows.age)
        life, missing = rows.age + training_set.remaining, np.isnan(rows.values).sum(axis=1)
        by_shape = np.arange(values.shape[1]) < rows.relative_columns
        relevance = np.where(by_shape, 1, _OTHER_RELEVANCE)

        in_cycles = Examples(
            values, scaled, training_set.label_variance, training_set.weight, cells, missing / max(missing.max(), 1)
        )
        in_ages = replace(
            in_cycles,
            targets=np.log(life / rows.age),
            label_variance=training_set.label_variance * (1 - rows.age / life) ** 2,
        )
        kernels = (
            LandmarkKernel.fit(in_cycles, _age_position(rows), relevance, trend_columns=1, leave_out=leave_out),
            LandmarkKernel.fit(in_ages, rows.fade, relevance, leave_out=leave_out),
            LandmarkKernel.fit(in_ages, rows.fade, by_shape.astype(float), leave_out=leave_out),
        )
        forest = NeighbourForest.fit(values, scaled, cells, training_set.weight, trees, rng)
        return cls(names, typical, forest, kernels)

    def for_new_cells(self) -> "BaseLearners":
        """A smaller copy, without what only held-out predictions of the training cells need."""
        return replace(self, kernels=tuple(kernel.for_new_cells() for kernel in self.kernels))

    def predict(self, rows: FeatureMatrix, held_out: bool = False) -> MemberPredictions:
        """Each learner's quantiles of log RUL for `rows`. The kernels give a median, and take the forest's spread.

        With `held_out`, the rows are training rows, and each is predicted without its own cell.
        """
        values = _filled(rows, self.typical)
        cells = np.searchsorted(self.names, rows.cell_id) if held_out else np.full(len(rows), -1)
        forest = self.forest.quantiles(values, cells, LEVELS)
        same_age = self.kernels[0].predict(values, _age_position(rows), cells)
        centres = [forest[:, P50 - 6 : P50 + 5].mean(axis=1), same_age]
        for kernel in self.kernels[1:]:
            lives_in_ages = np.clip(kernel.predict(values, rows.fade, cells), 0, 10)
            centres.append(to_log_rul(rows.age * np.expm1(lives_in_ages), rows.age))
        medians = np.column_stack(centres)
        following = self._feature_dominance(rows)[:, None]
        medians += following * (same_age[:, None] - medians)
        offsets = np.repeat((forest - forest[:, P50, None])[:, None], len(centres), axis=1)
        offsets[:, SAME_SHAPE] = np.sign(Z_SCORES) * np.hypot(offsets[:, SAME_SHAPE], _SHAPE_DEVIATION * Z_SCORES)
        return MemberPredictions(medians[:, :, None] + offsets, rows.age)

    def _feature_dominance(self, rows: FeatureMatrix) -> Floats:
        """From 0 to 1: whether at this age one feature tells life far better than anything in health does.

        Then the trend on it is followed. Weights by stage of life cannot learn this, since a feature may exist only
        from a certain cycle on, and the prior cannot, since it reads no features.
        """
        explained = self.kernels[0].explained(_age_position(rows))
        by_health = explained[:, : rows.health_columns].max(axis=1)
        gain = (explained.max(axis=1) - by_health) / np.maximum(1 - by_health, 1e-9)
        return np.asarray(np.interp(gain, _DOMINANCE, [0, 1]))


def _filled(rows: FeatureMatrix, typical: Floats) -> Floats:
    return np.where(np.isfinite(rows.values), np.clip(rows.values, -1e30, 1e30), typical)


def _age_position(rows: FeatureMatrix) -> Floats:
    return 1.3 * np.log(rows.age)  # landmarks about 15 % apart


def _typical_values(values: Floats) -> Floats:
    return np.array([np.median(known) if (known := column[np.isfinite(column)]).size else 0.0 for column in values.T])
