"""The training set of `fleet_model`: feature rows labelled with remaining life."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fadecast.tasks.core.arrays import Floats, Integers
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.curves.trajectory import level_and_slope
from fadecast.tasks.prognosis.learning.feature_matrix import FeatureExtractor, FeatureMatrix, ages_through
from fadecast.tasks.prognosis.learning.life_scale import to_log_rul

# All chosen.
_ROWS_PER_LIFE = 32
# A living cell counts as about to fail if:
_NEAR_IN_AGE = 0.1  # a straight line reaches the limit within this share of the cell's age
_NEAR_IN_HEALTH = 0.25  # and what is left is at most this share of what was lost


class LabelledCell(NamedTuple):
    """A cell to train on.

    Attributes:
        track: Its record.
        life: Its life in cycles, observed or estimated.
        deviation_cycles: The standard deviation of that life, if estimated.
        weight: The sample weight of each of its rows.
    """

    track: Track
    life: float
    deviation_cycles: float = 0.0
    weight: float = 1.0


@dataclass(frozen=True)
class RulTrainingSet:
    """Feature rows and their labels.

    Attributes:
        rows: The inputs, one row for each cell and age.
        remaining: Each row's remaining life in cycles.
        label_variance: Its variance on the log-RUL scale; zero for a cell that was seen to fail.
        weight: Each row's sample weight.
    """

    rows: FeatureMatrix
    remaining: Floats
    label_variance: Floats
    weight: Floats

    @classmethod
    def of(cls, extractor: FeatureExtractor, cells: Sequence[LabelledCell]) -> "RulTrainingSet":
        """The rows that `extractor` gives at ages spread over the record of each of `cells`."""
        ages = [_training_ages(cell.track, cell.life) for cell in cells]
        rows = extractor.at([cell.track for cell in cells], ages)
        labels = np.array([(cell.life, cell.deviation_cycles, cell.weight) for cell in cells], dtype=float)
        life, deviation, weight = np.repeat(labels.T, [len(at) for at in ages], axis=1)
        remaining = np.maximum(life - rows.age, 0)
        return cls(rows, remaining, (deviation / np.exp(to_log_rul(remaining, rows.age))) ** 2, weight)

    def of_cells(self, cell_ids: Sequence[str]) -> "RulTrainingSet":
        """The rows of the cells in `cell_ids`."""
        kept = np.isin(self.rows.cell_id, cell_ids)
        return RulTrainingSet(
            self.rows.select(kept), self.remaining[kept], self.label_variance[kept], self.weight[kept]
        )


def _training_ages(track: Track, life: float) -> Integers:
    last_age = min(0.99 * life, track.age)
    return ages_through(track, last_age, max(round(_ROWS_PER_LIFE * np.sqrt(max(last_age, 0) / max(life, 1))), 2))


def imminent_end(track: Track) -> float | None:
    """The cycle at which a line through the end of `track` reaches the limit, or None unless that is near."""
    level, slope = level_and_slope(track, 0.05)
    margin, lost = level - track.eol_soh, np.median(track.soh[:5]) - level
    if slope < 0 and margin <= min(-slope * _NEAR_IN_AGE * track.age, _NEAR_IN_HEALTH * lost):
        return track.age + max(margin, 0) / -slope
    return None
