"""Builds a trajectory of health for methods that forecast only the remaining life."""

import numpy as np

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.forecast import P05, P50, P95, Trajectory, trajectory_grid


def level_and_slope(track: Track, share: float = 0.1) -> tuple[float, float]:
    """State of health now and its change per cycle, from a line through the newest `share` of the points of `track`."""
    count = max(int(share * len(track)), 5)
    offsets, soh = (track.cycle[-count:] - track.age).astype(float), track.soh[-count:]
    middle = offsets.sum() / len(soh)
    centred = offsets - middle
    slope = float(centred @ soh / (centred @ centred)) if len(soh) > 1 else 0.0
    return float(soh.sum() / len(soh) - slope * middle), slope


def trajectory_to_limit(track: Track, quantiles: Floats) -> Trajectory:
    """Paths from the end of `track` to its limit, for the 5th, 50th and 95th percentiles in `quantiles` of RUL.

    Each starts at the present rate of fade, and a cubic term makes up the rest of the way.
    """
    level, slope = level_and_slope(track)
    margin = max(level - track.eol_soh, 1e-9)
    lives = np.maximum(quantiles[[P05, P50, P95], None], 1.0)
    grid = trajectory_grid(lives[-1, 0])
    spent = np.minimum(grid / lives, 1.5)
    straight = np.minimum(max(-slope, 0) * lives / margin, 1)  # the share of the margin that the present rate uses up
    fade = straight * spent + (1 - straight) * spent**3
    return Trajectory(grid, np.sort(np.maximum(level - margin * fade, 0), axis=0))
