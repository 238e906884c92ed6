"""Flags capacities that do not fit the trend of the cycles before them.

A value becomes a suspected outlier (the column `doubted`) from earlier cycles alone, so that no later stage learns of
the future from the flag. Later cycles decide only whether it stays a spike: if the cell remains at the new level, it
was none.
"""

import numpy as np

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.core.importing import load_by_name

# A departure of less than this share of the cell's capacity is never flagged. Chosen.
_TOLERANCE = 0.025
# A first capacity is a spike if it is over this many times each of this many that follow. Chosen.
_GIANT_RATIO, _FOLLOWING_VALUES = 3.0, 4


def dwarfs_the_next(capacity: Floats) -> bool:
    """Whether the first of one cell's `capacity` values is far above the next, which no earlier value can show."""
    return len(capacity) > 2 and bool(capacity[0] > _GIANT_RATIO * capacity[1 : 1 + _FOLLOWING_VALUES].max())


def find_spikes(cycle: Integers, capacity: Floats, bounds: Integers) -> tuple[Flags, Flags]:
    """Flag the outliers of many cells at once.

    Args:
        cycle: The cycle numbers, cell after cell, rising within each.
        capacity: The capacity at each, in Ah.
        bounds: Cell i has the rows bounds[i]:bounds[i + 1].

    Returns:
        Two flags per row: whether it was a suspected outlier on arrival, and whether it remains a spike.
    """
    doubted, spike = np.zeros((2, len(cycle)), dtype=np.bool_)
    # Copies are writable and contiguous, so that one compiled version serves every caller.
    age, values = cycle.astype(np.float64), capacity.astype(np.float64)
    jumps = np.abs(np.diff(values)) > _TOLERANCE * values[:-1]
    for cell in map(slice, bounds[:-1].tolist(), bounds[1:].tolist()):
        if jumps[cell][: cell.stop - cell.start - 1].any():
            # Most cells never jump, and then the compiler need not even be loaded.
            flag_outliers = load_by_name("fadecast.tasks.ingest.cycles.outliers_kernel:flag_outliers")
            flag_outliers(age[cell], values[cell], _TOLERANCE, doubted[cell], spike[cell])
    return doubted, spike
