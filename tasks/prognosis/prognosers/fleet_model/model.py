"""`fleet_model`: regression of remaining life on the group's other cells. docs/methods/forecast.md has the design."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from fadecast.storage.digest import digest
from fadecast.tasks.core.arrays import Floats, from_arrays, to_arrays
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.curves.trajectory import trajectory_to_limit
from fadecast.tasks.prognosis.forecast import P05, P50, P95, Forecast
from fadecast.tasks.prognosis.learning.feature_matrix import FeatureExtractor
from fadecast.tasks.prognosis.learning.life_scale import from_log_rul
from fadecast.tasks.prognosis.learning.stacker import Stacker
from fadecast.tasks.prognosis.prognoser import History, Prognoser
from fadecast.tasks.prognosis.prognosers.fleet_model.base_learners import DEFAULT_WEIGHTS, SAME_SHAPE, BaseLearners
from fadecast.tasks.prognosis.prognosers.fleet_model.training_set import LabelledCell, RulTrainingSet, imminent_end

# All chosen.
_FIRST_TREES = 120  # a fifth of them predict a held-out cell
_SECOND_TREES = 70
_MAX_HELD_OUT_ROWS = 1200
_MANY_LIVING_CELLS = 100  # above this they are split into two folds, not three
_MIN_TRAINING_POINTS = 4
_NO_HISTORY = Forecast("no_history", note="No other cell of this group has failed, or come close.")


@dataclass(frozen=True)
class _Model:
    extractor: FeatureExtractor
    learners: BaseLearners
    stacker: Stacker

    def quantiles(self, tracks: Sequence[Track]) -> Floats:
        predictions = self.learners.predict(self.extractor.now(tracks))
        scaled, _ = self.stacker.combine(predictions, self.stacker.support(predictions))
        return from_log_rul(scaled, predictions.age[:, None])


class FleetModel(Prognoser):
    """Trains on the failed cells, imputes the living cells' lives with that model, and trains again on both.

    The living cells are split into folds, and each fold is forecast by a model that never saw it.
    """

    reads_features = True
    reads_living = True
    fewest_points = 1

    def fit(self, history: History, rng: np.random.Generator) -> None:
        """Fits a model for each fold of the living cells in `history`."""
        self._folds = 2 if len(history.living) > _MANY_LIVING_CELLS else 3
        living = [track for track in history.living if len(track) >= _MIN_TRAINING_POINTS]
        others = [[track for track in living if self._fold(track) != fold] for fold in range(self._folds)]
        streams = rng.spawn(self._folds)
        if not history.failed:
            self._models = [_from_nearly_failed(cells, stream) for cells, stream in zip(others, streams, strict=True)]
            return
        # Learned from the failed cells and their weights alone, so it lasts until those change.
        fit = partial(_fitted, _labelled(history.failed, history.weights), rng)
        first = from_arrays(_Model, history.remember(digest("model", history.weights), lambda: to_arrays(fit())))
        self._models = [first] * self._folds
        if not living:
            return
        # The living cells replace the weights.
        everything = RulTrainingSet.of(first.extractor, [*_labelled(history.failed, {}), *_completed(first, living)])
        for fold, (cells, stream) in enumerate(zip(others, streams, strict=True)):
            if cells:
                training_set = everything.of_cells([track.cell_id for track in (*history.failed, *cells)])
                learners = BaseLearners.fit(training_set, _SECOND_TREES, stream, leave_out=False)
                self._models[fold] = replace(first, learners=learners)

    def predict(self, track: Track, rng: np.random.Generator) -> Forecast:
        """The forecast for `track`, from the model of its fold."""
        return self.predict_many([track], [rng])[0]

    def predict_many(self, tracks: Sequence[Track], rngs: Sequence[np.random.Generator]) -> list[Forecast]:
        """A forecast for each of `tracks`, batched by fold."""
        forecasts = [_NO_HISTORY] * len(tracks)
        for fold, model in enumerate(self._models):
            indices = [index for index, track in enumerate(tracks) if self._fold(track) == fold]
            if model and indices:
                for index, lives in zip(indices, model.quantiles([tracks[index] for index in indices]), strict=True):
                    forecasts[index] = Forecast("forecast", lives, trajectory_to_limit(tracks[index], lives))
        return forecasts

    def _fold(self, track: Track) -> int:
        return int(digest("fold", track.cell_id), 16) % self._folds


def _labelled(failed: Sequence[Track], weights: Mapping[str, float]) -> list[LabelledCell]:
    return [LabelledCell(track, track.eol_cycle or track.age, weight=weights.get(track.cell_id, 1)) for track in failed]


def _fitted(cells: Sequence[LabelledCell], rng: np.random.Generator) -> _Model:
    extractor = FeatureExtractor.for_cells([cell.track for cell in cells])
    training_set = RulTrainingSet.of(extractor, cells)
    learners, count = BaseLearners.fit(training_set, _FIRST_TREES, rng, leave_out=True), len(training_set.rows)
    chosen = np.linspace(0, count - 1, min(count, _MAX_HELD_OUT_ROWS)).round().astype(np.int64)
    rows = training_set.rows.select(chosen)
    owners = np.unique(rows.cell_id, return_inverse=True)[1]
    held_out = learners.predict(rows, held_out=True)
    stacker = Stacker.fit(held_out, training_set.remaining[chosen], owners, DEFAULT_WEIGHTS, fallback=SAME_SHAPE)
    return _Model(extractor, learners.for_new_cells(), stacker)


def _from_nearly_failed(living: Sequence[Track], rng: np.random.Generator) -> _Model | None:
    """With no failure, cells that were stopped just short of the limit stand in."""
    ends = [(track, end) for track in living if (end := imminent_end(track)) is not None]
    stand_ins = [replace(track, eol_cycle=round(end)) for track, end in ends]
    return _fitted(_labelled(stand_ins, {}), rng) if ends else None


def _completed(model: _Model, living: Sequence[Track]) -> list[LabelledCell]:
    """Each living cell's earlier record, labelled with its forecast life: what it has survived since is evidence."""
    cells = []
    for track, lives in zip(living, model.quantiles(living), strict=True):
        end, deviation = imminent_end(track), 0.01 * max(track.age, 1)
        if end is None:
            past = track.until(0.85 * track.age + 0.15 * track.cycle[0])
            cells.append(LabelledCell(past, track.age + lives[P50], deviation + (lives[P95] - lives[P05]) / 3.3))
        else:
            cells.append(LabelledCell(track, end, deviation))
    return cells
