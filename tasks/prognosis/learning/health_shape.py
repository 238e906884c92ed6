"""Summarises a cell's health curve up to some age as a fixed number of regression inputs."""

from functools import cache

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats, Integers
from fadecast.tasks.core.track import Track

# The constants, windows and scales in this file are all chosen.
_BLOCKS = 40  # the past is cut into this many equal parts, whatever the age
_BREAK_IN = ((0, 0), (2, 1), (5, 1), (10, 2), (20, 3), (40, 5))  # (cycles after the first, half the window)
_MIN_MARGIN = 2e-3  # a floor on the state of health left above the limit, which is used as a divisor


def health_summary(track: Track, ages: Integers) -> Floats:
    """Reduce `track` up to each of `ages` to a row of medians, from which `HealthShape` works."""
    soh = np.interp(np.arange(track.cycle[0], ages.max() + 1), track.cycle, track.soh)
    return _summarise(soh, np.array(ages - track.cycle[0] + 1, dtype=np.int64))


class HealthShape:
    """Levels, slopes and curvatures from the `summaries` that `health_summary` gives, and their `ages` and `limits`.

    The columns are compressed by arcsinh or log, because the rate of fade spans orders of magnitude over a life. The
    margin is the state of health left above the limit.

    Attributes:
        fade: The health lost since the peak, relative to the margin.
        relative: Columns that stay the same if the curve is run faster or slower, so that they also suit a cell that
            outlives the failed ones.
        absolute: Columns that depend on the number of cycles.
    """

    def __init__(self, summaries: Floats, ages: Integers, limits: Floats) -> None:
        self._blocks, early, scatter = np.split(summaries, [_BLOCKS, _BLOCKS + len(_BREAK_IN)], axis=1)
        level = self._fit(0.9, 1, 1)[0]
        self._margin = np.maximum(level - limits, _MIN_MARGIN)
        early = np.where(np.isnan(early), level[:, None], early)
        peak, initial, age = self._blocks.max(axis=1), early[:, 1], np.maximum(ages, 1.0)

        self.fade: Floats = self._of_margin(peak - level)
        self.relative = [np.log(self._margin), self.fade, self._of_margin(initial - level), peak - initial]
        self.relative += [initial - limits, peak - limits]
        self.absolute = [np.log(age), np.log((self._blocks.argmax(axis=1) + 0.5) / _BLOCKS * age)]
        self.absolute += [np.arcsinh((peak - level) / age / 1e-5), *np.diff(early).T, *np.log(scatter + 1e-6).T]
        self._add_slopes(age)
        self._add_curvatures(age)

    def _add_slopes(self, age: Floats) -> None:
        recent = {share: -self._fit(1 - share, 1, 1)[1] for share in (0.05, 0.1, 0.2, 0.35, 0.5, 0.75)}
        self.relative += [self._of_margin(fall) for fall in recent.values()]
        self.absolute += [np.arcsinh(fall / age / 1e-5) for fall in recent.values()]
        self.relative.append(self._of_margin(-self._fit(0, 0.1, 1)[1]))
        for start, end, share in ((0.1, 0.3, 0.2), (0.3, 0.5, 0.2), (0.5, 0.7, 0.2), (0.7, 0.85, 0.1)):
            earlier = self._of_margin(-self._fit(start, end, 1)[1])
            self.relative += [earlier, self._of_margin(recent[share]) - earlier]

    def _add_curvatures(self, age: Floats) -> None:
        for share in (0.25, 0.5, 0.75):
            _, fall, bend = -self._fit(1 - share, 1, 2)
            falling, bending = np.maximum(fall, 1e-4), np.maximum(bend, 0)
            ages_to_limit = 2 * self._margin / (falling + np.sqrt(falling**2 + 4 * bending * self._margin))
            self.relative += [self._of_margin(fall), self._of_margin(bend), np.log(ages_to_limit + 0.1)]
            self.absolute.append(np.arcsinh(bend / age**2 / 1e-8))

    def _fit(self, start: float, end: float, degree: int) -> Floats:
        """Coefficients of a polynomial in (share of age - end), through the blocks between two shares of age."""
        return np.asarray(np.matvec(_least_squares(start, end, degree), self._blocks).T)  # the same in any batch

    def _of_margin(self, health: Floats) -> Floats:
        """A difference in `health` relative to the margin, linear up to about 3 % of it and logarithmic beyond."""
        return np.asarray(np.arcsinh(health / self._margin / 0.03))


@cache
def _least_squares(start: float, end: float, degree: int) -> Floats:
    centres = (np.arange(_BLOCKS) + 0.5) / _BLOCKS
    inside = (centres > start) & (centres < end)
    projection = np.zeros((degree + 1, _BLOCKS))
    projection[:, inside] = np.linalg.pinv(np.vander(centres[inside] - end, degree + 1, increasing=True))
    return projection


@njit(cache=True, nogil=True)
def _summarise(soh: Floats, counts: Integers) -> Floats:
    """For each count, a row on soh[:count]: its blocks, its break-in (NaN until reached), and its scatter.

    The typical and the mean cycle-to-cycle scatter tell protocols and test rigs apart.
    """
    rows, scatter, parts = np.empty((len(counts), _BLOCKS + len(_BREAK_IN) + 2)), np.empty(len(soh)), np.empty(5)
    for i in range(len(soh)):
        before = soh[max(i - 1, 0)]
        scatter[i] = abs((soh[i] - before) - (before - soh[max(i - 2, 0)]))
    for row, count in enumerate(counts):
        _block_medians(soh, count, rows[row, :_BLOCKS])
        for place, (at, half) in enumerate(_BREAK_IN):
            rows[row, _BLOCKS + place] = np.median(soh[at - half : at + half + 1]) if at + half < count else np.nan
        _block_medians(scatter, count, parts)
        rows[row, -2], rows[row, -1] = np.median(parts), scatter[:count].sum() / count
    return rows


@njit(cache=True, nogil=True)
def _block_medians(values: Floats, count: int, medians: Floats) -> None:
    """Fill `medians` with those of equal parts of values[:count]. Unlike means, they ignore dips."""
    blocks = len(medians)
    for block in range(blocks):
        centre = (block + 0.5) / blocks * count
        reach = min(max(count / blocks / 2, 1.5), centre, count - centre)
        if reach >= 1:
            medians[block] = np.median(values[int(centre - reach + 0.5) : int(centre + reach + 0.5)])
        else:  # a block shorter than a cycle
            place = min(max(centre - 0.5, 0.0), count - 1.0)
            below = int(place)
            medians[block] = values[below] + (place - below) * (values[min(below + 1, count - 1)] - values[below])
