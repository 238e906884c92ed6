"""A track as a continuous curve, so that a method can read dense, sparse and gappy records on its own time axis."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.memo import kept_with_first_argument
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators.noise import MIN_POINTS_TO_DESPIKE, measurement_noise, median_of_five

MIN_FADE = 0.01  # chosen: a floor on a lifetime's loss of health, for cells that start at their limit


@dataclass(frozen=True)
class Curve:
    """State of health as a piecewise linear function of the cycle.

    Before the first point it is extended at its mean rate of fade, and after the last at the faster of its mean and
    latest rates.

    Attributes:
        cycle: The cycles with a value, increasing.
        soh: State of health at each, as a fraction of nominal capacity.
        noise_soh: The standard deviation of one measurement of it.
    """

    cycle: Floats
    soh: Floats
    noise_soh: float

    @staticmethod
    @kept_with_first_argument  # most prognosers ask
    def of(track: Track) -> "Curve":
        """The curve of a `track` of two points or more, with spikes clipped toward a running median of five."""
        soh, noise = np.array(track.soh, dtype=float), measurement_noise(track.cycle, track.soh)
        if len(soh) >= MIN_POINTS_TO_DESPIKE:
            soh = _despiked(np.concatenate([soh[2:0:-1], soh, soh[-2:-4:-1]]), noise)
        return Curve(track.cycle.astype(float), soh, noise)

    @property
    def span_cycles(self) -> float:
        """The cycles from the first point to the last."""
        return float(self.cycle[-1] - self.cycle[0])

    @cached_property
    def last_rate(self) -> float:
        """State of health lost per cycle over the newest tenth of the record."""
        width = max(self.span_cycles / 20, min(2.0, self.span_cycles / 2))
        edges = self.cycle[-1] - width * np.array([2.0, 1.0, 0.0])
        earlier, later = self._means(edges, 0.0)
        return float((earlier - later) / width)

    @property
    def last_soh(self) -> float:
        """Health now, with the noise of the newest measurements averaged out."""
        width = self.span_cycles / 50
        return float(self.means(self.cycle[-1] - np.array([width, 0]))[0] - self.last_rate * width / 2)

    @cached_property
    def mean_rate(self) -> float:
        """State of health lost per cycle from the first point to the last."""
        return float((self.soh[0] - self.soh[-1]) / self.span_cycles)

    def lifetime_fade(self, limit: float) -> float:
        """The state of health between the cell's highest value and its end-of-life `limit`."""
        return max(float(self.soh.max()) - limit, MIN_FADE)

    def means(self, edges: Floats) -> Floats:
        """Mean state of health between each pair of neighbouring cycles along the last axis of `edges`."""
        rate_after = max(self.last_rate, self.mean_rate) if edges.max() > self.cycle[-1] else 0.0
        return self._means(edges, rate_after)

    def evenly(self, max_points: int) -> tuple[Floats, Floats]:
        """Up to `max_points` evenly spaced cycles, no more than the record has, and the state of health at each."""
        if len(self.cycle) <= max_points:
            cycle = np.linspace(self.cycle[0], self.cycle[-1], len(self.cycle))
            return cycle, np.interp(cycle, self.cycle, self.soh)
        edges = np.linspace(self.cycle[0], self.cycle[-1], max_points + 1)
        return midpoints(edges), self.means(edges)

    def _means(self, edges: Floats, rate_after: float) -> Floats:
        """As `means`, with health fading by `rate_after` per cycle past the last point."""
        rows = np.array(edges, dtype=float, order="C").reshape(-1, edges.shape[-1])
        return _means(*self._integrated, rows, max(self.mean_rate, 0.0), rate_after).reshape(*edges.shape[:-1], -1)

    @cached_property
    def _integrated(self) -> tuple[Floats, Floats, Floats]:
        """The cycles, the health at each, and its integral up to each."""
        cycle, soh = (np.require(values, float, ("C", "W")) for values in (self.cycle, self.soh))
        return cycle, soh, np.append(0.0, np.cumsum((cycle[1:] - cycle[:-1]) * midpoints(soh)))


def midpoints(edges: Floats) -> Floats:
    """The means of neighbouring values along the last axis of `edges`."""
    return (edges[..., 1:] + edges[..., :-1]) / 2


@njit(nogil=True, cache=True, error_model="numpy")
def _means(cycle: Floats, soh: Floats, areas: Floats, edges: Floats, rate_before: float, rate_after: float) -> Floats:
    means, area = np.empty((len(edges), edges.shape[1] - 1)), 0.0
    for row in range(len(edges)):
        for column in range(edges.shape[1]):
            edge, start, end = edges[row, column], 0, len(cycle)
            while end - start > 1:
                middle = (start + end) // 2
                start, end = (middle, end) if cycle[middle] <= edge else (start, middle)
            if edge < cycle[0] or end == len(cycle):
                slope = -rate_before if edge < cycle[0] else -rate_after
            else:
                slope = (soh[end] - soh[start]) / (cycle[end] - cycle[start])
            offset, before = edge - cycle[start], area
            area = areas[start] + offset * (soh[start] + slope * offset / 2)
            if column:
                means[row, column - 1] = (area - before) / (edge - edges[row, column - 1])
    return means


@njit(nogil=True, cache=True)
def _despiked(mirrored: Floats, noise: float) -> Floats:
    """The values within `mirrored`, which has two more at each end, kept within noise and fade of their median."""
    count = len(mirrored) - 4
    median, soh = np.empty(count), np.empty(count)
    for i in range(count):
        median[i] = median_of_five(mirrored, i + 2)
    for i in range(count):
        inner = min(max(i, 2), count - 4)
        slack = 3 * noise + 2 * abs(median[inner + 1] - median[inner])
        soh[i] = min(max(mirrored[i + 2], median[i] - slack), median[i] + slack)
    return soh
