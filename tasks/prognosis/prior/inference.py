"""From the prior's networks to quantiles of remaining life, and to curves that agree with any such quantiles."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numba import njit
from scipy.special import ndtri

from fadecast.tasks.core.arrays import Flags, Floats
from fadecast.tasks.core.track import Track
from fadecast.tasks.prognosis.forecast import LEVELS, P05, P50, P95, TRAJECTORY_POINTS, Trajectory
from fadecast.tasks.prognosis.prior.analogues import toward_failed_cells
from fadecast.tasks.prognosis.prior.inputs import MAX_Z, Z_OFFSET, Inputs, Singles, network_inputs
from fadecast.tasks.prognosis.prior.network import LIFE_LEVELS, MEDIAN, SHARES, Network, fade_from_scale
from fadecast.tasks.prognosis.prior.records import Records, records_of
from fadecast.tasks.prognosis.prior.weights import PriorWeights

# From the networks' levels to LEVELS, linearly in the normal score.
_TO_LEVELS = np.array([np.interp(ndtri(LEVELS), ndtri(LIFE_LEVELS), one) for one in np.eye(len(LIFE_LEVELS))])
_KNOTS = np.concatenate([[0], SHARES, [1]]).astype(float)
_FARTHEST_SHARE = 1.5  # of a life; past its limit a curve runs on straight this far, and then stays level


@dataclass(frozen=True)
class Outlook:
    """What a prior makes of some cells, before any is asked for its life or its curve.

    Attributes:
        weights: The prior.
        cells: The cells' records.
        group: Those of their group.
        limit: Each cell's end-of-life limit, as a state of health.
        inputs: What the networks read of it.
        z: The networks' mean quantiles of log(remaining life / age + 0.03), at LIFE_LEVELS.
        constant: Whether its record never varies.
        states: Each network's summary of it, from which the shape of its fade follows.
    """

    weights: PriorWeights
    cells: Records
    group: Records
    limit: Floats
    inputs: Inputs
    z: Floats
    constant: Flags
    states: Sequence[Singles]

    @classmethod
    def of(cls, weights: PriorWeights, tracks: Sequence[Track], group: Records, group_ids: Sequence[str]) -> "Outlook":
        """Read `tracks` among their `group`, whose cells are `group_ids`. No cell is its own neighbour."""
        row_of, cells = {cell_id: row for row, cell_id in enumerate(group_ids)}, records_of(tracks)
        own_rows = np.array([row_of.get(track.cell_id, -1) for track in tracks])
        inputs = network_inputs(cells, group, own_rows, tracks[0].clock == "days")
        z, states = zip(*(Network(layers).life(*inputs[:3]) for layers in weights.networks), strict=True)
        limit = np.array([track.eol_soh for track in tracks])
        constant = np.array([track.soh.min() == track.soh.max() for track in tracks])
        return cls(weights, cells, group, limit, inputs, np.mean(z, axis=0, dtype=float), constant, states)

    def remaining_lives(self) -> Floats:
        """Quantiles of remaining life as (cell, LEVELS), on the cells' clock. Infinity means no end in sight."""
        median = self.z[:, MEDIAN, None]
        z = median + self.weights.life_widening * ((self.z - median)[:, :, None] * _TO_LEVELS).sum(axis=1)
        lives = self.cells.age[:, None] * np.maximum(np.exp(np.minimum(z, MAX_Z)) - Z_OFFSET, 0)
        # No measured cell keeps the very same value, so the networks have never seen one, and may not guess its end.
        return np.where(self.constant[:, None] & (LEVELS >= 0.5), np.inf, lives)

    def trajectories(self, remaining_lives: Floats, horizons: Floats) -> list[Trajectory]:
        """Each cell's health from now on, given these quantiles of its remaining life, and at most its horizon ahead.

        The band's lower edge, median and upper edge meet the limit at the 5, 50 and 95 % points of remaining life.
        """
        lives = np.clip(remaining_lives[:, [P05, P50, P95]], 0.5, self.cells.age[:, None] * np.exp(MAX_Z))
        z = np.log(lives / self.cells.age[:, None] + Z_OFFSET).astype(np.float32)
        pace, margin = self.inputs.pace.astype(np.float32), self.inputs.margin[:, None, None]
        networks = zip(self.weights.networks, self.states, strict=True)
        median, below, above = np.mean([Network(n).shape(state, z, pace) for n, state in networks], 0, dtype=float)
        for case, remaining in enumerate(lives.T):
            median[:, case] = toward_failed_cells(median[:, case], self.cells, remaining, self.group)
        widening = self.weights.shape_widening
        fade = fade_from_scale(np.stack([median, median + widening * above, median - widening * below], axis=2))
        # The steps lengthen, so that the near future is drawn finely even when the end is far off.
        last = np.minimum(np.minimum(lives[:, 2], 4 * lives[:, 1]), horizons)
        ahead = np.ceil(last[:, None] * (np.arange(1, TRAJECTORY_POINTS + 1) / TRAJECTORY_POINTS) ** 1.5)
        soh = np.maximum(self.limit[:, None, None] + margin * (1 - _bands(fade, lives, ahead)), 0)
        distinct = np.diff(ahead, prepend=0) > 0
        return [Trajectory(at[kept], band[:, kept]) for at, band, kept in zip(ahead, soh, distinct, strict=True)]


@njit(cache=True, nogil=True)
def _bands(fade: Floats, lives: Floats, ahead: Floats) -> Floats:
    """The most, the median and the least fade as (cell, 3, time), from `fade` as (cell, life, the same 3, share).

    An edge adds two independent distances from the median: to the curve of a short or a long life, and that curve's
    own uncertainty of shape.
    """
    bands = np.empty((len(lives), 3, ahead.shape[1]))
    for cell in range(len(lives)):
        for time in range(ahead.shape[1]):
            shares = ahead[cell, time] / lives[cell]
            middle = bands[cell, 1, time] = _fade_at(fade[cell, 1, 0], shares[1])
            for life, edge, sign in ((0, 1, 1), (2, 2, -1)):
                curve = _fade_at(fade[cell, life, 0], shares[life])
                shape = _fade_at(fade[cell, life, edge], shares[life]) - curve if shares[life] < 1 else 0.0
                bands[cell, life, time] = middle + sign * np.hypot(max(sign * (curve - middle), 0), shape)
    return bands


@njit(cache=True, nogil=True)
def _fade_at(fade: Floats, share: float) -> float:
    """`fade`, which is given at SHARES of a remaining life, at any `share` of it."""
    if share >= 1:
        return float(1 + max((1 - fade[-1]) / (1 - _KNOTS[-2]), 0.3) * (min(share, _FARTHEST_SHARE) - 1))
    knot = np.searchsorted(_KNOTS, share, side="right") - 1
    before = fade[knot - 1] if knot else 0.0
    after = fade[knot] if knot < len(fade) else 1.0
    return float(before + (after - before) * (share - _KNOTS[knot]) / (_KNOTS[knot + 1] - _KNOTS[knot]))
