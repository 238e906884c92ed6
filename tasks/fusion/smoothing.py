"""Causal filters: each output uses only its own row and earlier ones, so it never changes when later cycles arrive."""

import numpy as np

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.estimators.running_quantile import running_quantile

_MEDIAN_ROWS = 5  # chosen: removes a glitch of up to two rows
_MIN_HOLD_ROWS = 5  # chosen: how long a value outlives a signal that had no gaps before


def running_median(values: Floats) -> Floats:
    """`values` without glitches: the median of the last five at each row, or of all so far where there are fewer."""
    return running_quantile(values, _MEDIAN_ROWS)


def running_mean(values: Floats, widths: Integers | int) -> Floats:
    """The mean of the last `widths` of `values` at each row. `widths` is one number, or one for each row."""
    sums = np.concatenate([[0.0], np.cumsum(values)])
    ends = np.arange(1, len(values) + 1)
    counts = np.minimum(widths, ends)
    return np.asarray((sums[ends] - sums[ends - counts]) / counts)


def baseline(cycle: Integers, values: Floats, baseline_cycles: int) -> Floats:
    """At each row, the median of those `values` seen so far whose `cycle` is among the first `baseline_cycles`."""
    count = int(np.searchsorted(cycle, cycle[0] + baseline_cycles))
    return running_quantile(values[:count], count)[np.minimum(np.arange(len(values)), count - 1)]


def last_known_row(known: Flags) -> Integers:
    """For each row, the index of the last row up to it at which `known` is true; -1 before the first."""
    return np.maximum.accumulate(np.where(known, np.arange(len(known)), -1))


def forward_fill(known: Flags, values: Floats, indefinitely: bool = False) -> Floats:
    """Carry each known value forward over the rows that have none.

    Args:
        known: Which rows have a value.
        values: One value, or one array of them, for each known row.
        indefinitely: If false, the signal counts as stopped, and is NaN, once a gap is longer than five rows plus
            twice the longest gap before it.

    Returns:
        A value for every row of `known`; NaN before the first.
    """
    if known.all():
        return values
    rows, position = np.flatnonzero(known), np.cumsum(known) - 1
    if not rows.size:
        return np.full((len(known), *values.shape[1:]), np.nan)
    max_gap = _MIN_HOLD_ROWS + 2 * np.maximum.accumulate(np.diff(rows, prepend=rows[0]))
    stale = np.arange(len(known)) - rows[position] > max_gap[position]
    filled: Floats = values[position]
    filled[(position < 0) | (stale & (not indefinitely))] = np.nan
    return filled


def smooth_feature(values: Floats) -> Floats:
    """A feature's `values` with glitches removed by a running median, and short runs of NaN filled forward."""
    known = ~np.isnan(values)
    return forward_fill(known, running_median(values[known])) if known.any() else values
