"""Turns a cell at a given age into a row for regression: its health curve's shape, its features and its attributes."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.core.memo import kept_with_first_argument
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.learning.health_shape import HealthShape, health_summary

_MAX_CATEGORIES = 24  # chosen: the commonest values of text attributes, each a one-hot column
_WINDOW_POINTS = 31  # chosen: a longer window is subsampled to this many before it is averaged


@dataclass(frozen=True)
class FeatureMatrix:
    """One row for each pair of a cell and an age.

    Attributes:
        values: [row, column]. NaN marks a missing feature or attribute.
        cell_id: Each row's cell.
        age: Each row's age in cycles, at least 1.
        fade: How far the cell has faded, whatever its age: `HealthShape.fade`.
        relative_columns: How many of the first columns do not depend on the pace of ageing.
        health_columns: How many of the first columns come from the health curve.
    """

    values: Floats
    cell_id: NDArray[np.str_]
    age: Floats
    fade: Floats
    relative_columns: int
    health_columns: int

    def __len__(self) -> int:
        return len(self.age)

    def select(self, which: Flags | Integers) -> "FeatureMatrix":
        """The rows that the mask or indices `which` pick."""
        arrays = (self.values[which], self.cell_id[which], self.age[which], self.fade[which])
        return FeatureMatrix(*arrays, self.relative_columns, self.health_columns)


@dataclass(frozen=True)
class FeatureExtractor:
    """Builds feature matrices. By default the columns describe the health curve alone.

    Attributes:
        features: The per-cycle features to add. Each gives three columns: its level and two changes.
        logarithmic: Those of them whose logarithm is taken.
        numbers: The numeric attributes to add.
        categories: The (attribute, value) pairs to add as one-hot columns.
    """

    features: tuple[str, ...] = ()
    logarithmic: tuple[str, ...] = ()
    numbers: tuple[str, ...] = ()
    categories: tuple[tuple[str, ...], ...] = ()

    @classmethod
    def for_cells(cls, tracks: Sequence[Track]) -> "FeatureExtractor":
        """Uses features that at least half of `tracks` have, numeric attributes, and text values that two share."""
        present = Counter(name for track in tracks for name in track.features)
        common = sorted(name for name, count in present.items() if 2 * count >= len(tracks))
        attributes = Counter(attribute for track in tracks for attribute in track.attributes.items())
        shared = sorted((-count, name, value) for (name, value), count in attributes.items() if isinstance(value, str))
        return cls(
            features=tuple(common),
            logarithmic=tuple(name for name in common if _is_right_skewed(tracks, name)),
            numbers=tuple(sorted({name for name, value in attributes if not isinstance(value, str)})),
            categories=tuple((name, value) for rank, name, value in shared[:_MAX_CATEGORIES] if rank < -1),
        )

    def now(self, tracks: Sequence[Track]) -> FeatureMatrix:
        """A row for each of `tracks`, at its last cycle."""
        return self.at(tracks, [track.cycle[-1:] for track in tracks])

    def at(self, tracks: Sequence[Track], ages: Sequence[Integers]) -> FeatureMatrix:
        """A row for each of `tracks` at each of its `ages`, which are cycles of it. None uses a later cycle."""
        own = [_own_columns(track, self, tuple(at.tolist())) for track, at in zip(tracks, ages, strict=True)]
        summaries, others = (np.concatenate(parts) for parts in zip(*own, strict=True))
        age, counts = np.concatenate(ages), [len(at) for at in ages]
        shape = HealthShape(summaries, age, np.repeat([track.eol_soh for track in tracks], counts))
        health, cell_id = [*shape.relative, *shape.absolute], np.repeat([track.cell_id for track in tracks], counts)
        values = np.column_stack([*health, others])
        return FeatureMatrix(values, cell_id, np.maximum(age, 1.0), shape.fade, len(shape.relative), len(health))


@kept_with_first_argument  # every fold of a backtest trains on mostly the same cells
def _own_columns(track: Track, extractor: FeatureExtractor, at: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The rows of `health_summary` at these ages, and the columns of features and attributes."""
    ages, columns = np.array(at), []
    for name in extractor.features:
        values, logarithmic = track.features.get(name, np.full(len(track), np.nan)), name in extractor.logarithmic
        known = np.isfinite(values) & ((values > 0) if logarithmic else True)
        columns.append(_levels(track.cycle[known], np.log(values[known]) if logarithmic else values[known], ages))
    attributes = [_as_number(track.attributes.get(name)) for name in extractor.numbers]
    attributes += [float(track.attributes.get(name) == value) for name, value in extractor.categories]
    return health_summary(track, ages), np.hstack([*columns, np.array([attributes] * len(ages))])


def ages_through(track: Track, last_age: float, count: int) -> Integers:
    """Up to `count` cycles of `track` until `last_age`, denser early in life, where cells differ only slightly."""
    wanted = last_age * np.linspace(0.17, 1, count) ** 2
    return np.unique(track.cycle[np.maximum(np.searchsorted(track.cycle, wanted, side="right") - 1, 0)])


def _as_number(value: float | str | None) -> float:
    return np.nan if value is None or isinstance(value, str) else float(value)


def _is_right_skewed(tracks: Sequence[Track], name: str) -> bool:
    """Whether a feature is positive and spans a wide ratio with a long upper tail, as a variance does."""
    values = np.concatenate([_thinned(track.features[name]) for track in tracks if name in track.features])
    if not values.size or values.min() < 0:
        return False
    low, middle, high = np.quantile(values, [0.02, 0.5, 0.98])
    return bool(0 < 4 * low < high and high - middle > middle - low)


def _thinned(values: Floats) -> Floats:
    known = values[np.isfinite(values)]
    return known[:: max(len(known) // 20, 1)]


@njit(cache=True, nogil=True)
def _levels(cycle: Integers, values: Floats, ages: Integers) -> Floats:
    """At each age: the feature's level, its change since the start, and its recent change."""
    levels, window = np.full((len(ages), 3), np.nan), np.empty(_WINDOW_POINTS)
    for row, age in enumerate(ages):
        seen = int(np.searchsorted(cycle, age + 1))
        if seen:
            now = _trimmed_mean(values, int(np.searchsorted(cycle, int(0.85 * age))), seen, window)
            start = _trimmed_mean(values, min(2, seen // 6), max(min(12, seen // 2), 1), window)
            earlier = _trimmed_mean(values, int(0.55 * seen), max(int(0.75 * seen), 1), window)
            levels[row, 0], levels[row, 1], levels[row, 2] = now, now - start, now - earlier
    return levels


@njit(cache=True, nogil=True)
def _trimmed_mean(values: Floats, start: int, stop: int, window: Floats) -> float:
    """Of values[start:stop], or of the last value before `stop` if that is empty. `window` is space to work in."""
    start = min(start, stop - 1)
    count = 0
    for at in range(start, stop, 1 + (stop - start - 1) // _WINDOW_POINTS):  # an insertion sort, as they are few
        place = count
        while place and window[place - 1] > values[at]:
            window[place], place = window[place - 1], place - 1
        window[place], count = values[at], count + 1
    trimmed = (count + 3) // 6
    return float(window[trimmed : count - trimmed].mean())
