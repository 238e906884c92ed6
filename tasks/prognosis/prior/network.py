"""The network's equations, written once for forecasting with NumPy and for training with autograd.

A cell's inputs are encoded. Two rounds of attention pool what its neighbours show. One head then gives quantiles of
z = log(remaining life / age + 0.03). Another gives the shape of the fade on the way to any given end of life.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from fadecast.tasks.prognosis.prior.inputs import (
    CELL_ESTIMATES,
    CELL_INPUTS,
    PAIR_ESTIMATES,
    PAIR_INPUTS,
    Z_OFFSET,
    Singles,
)

Array = Any  # a NumPy array, or autograd's wrapper of one

LIFE_LEVELS = np.array([0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99])
MEDIAN = 3  # its place in LIFE_LEVELS
# The shares of the remaining life at which fade is forecast. They crowd near 0 for cells whose end is very far off.
SHARES = np.array([0.005, 0.015, 0.04, 0.09, 0.18, 0.3, 0.45, 0.6, 0.75, 0.88], dtype=np.float32)
_FADE_UNIT = 0.15  # of the margin: fade is forecast as asinh(fade / this), so that a little is as exact as a lot

# The sizes were chosen on left-out families.
_WIDTH, _PAIR_WIDTH, _HEADS, _SHAPE_WIDTH = 96, 48, 2, 64
_POOLED = _HEADS * (_PAIR_WIDTH + PAIR_ESTIMATES + 1)
_ESTIMATES = CELL_ESTIMATES + 2 * _HEADS * PAIR_ESTIMATES
_BASELINES = 3
LAYERS = {  # inputs and outputs; a layer's last row is its bias
    "cell": (CELL_INPUTS, _WIDTH),
    "cell_to_pairs": (_WIDTH, _PAIR_WIDTH),
    "pairs": (PAIR_INPUTS, _PAIR_WIDTH),
    "pairs_1": (_PAIR_WIDTH, _PAIR_WIDTH),
    "attention_1": (_PAIR_WIDTH, _HEADS),
    "pooled_to_pairs": (_POOLED, _PAIR_WIDTH),
    "pairs_2": (_PAIR_WIDTH, _PAIR_WIDTH),
    "attention_2": (_PAIR_WIDTH, _HEADS),
    "state_1": (_WIDTH + 2 * _POOLED, _WIDTH),
    "state_2": (_WIDTH, _WIDTH),
    "life_out": (_WIDTH, _ESTIMATES + len(LIFE_LEVELS)),
    "shape_state": (_WIDTH, _SHAPE_WIDTH),
    "shape_life": (3, _SHAPE_WIDTH),
    "shape_2": (_SHAPE_WIDTH, _SHAPE_WIDTH),
    "shape_out": (_SHAPE_WIDTH, (2 + _BASELINES) * len(SHARES)),
}

# Each quantile is the median plus or minus the positive gaps between, which start out as a Gaussian's.
_GAPS_TO_OFFSETS = (
    np.diff(ndtri(LIFE_LEVELS))[:, None] * (np.triu(np.ones((6, 7)), 1) - (np.arange(6) < MEDIAN)[:, None]) * 0.4
).astype(np.float32)


def fade_scale(fade: Array) -> Array:
    """The scale on which `fade`, as a share of the margin, is forecast. `fade_from_scale` undoes it."""
    return np.arcsinh(fade / _FADE_UNIT)


def fade_from_scale(scaled: Array) -> Array:
    """Fade as a share of the margin, from `scaled`."""
    return _FADE_UNIT * np.sinh(scaled)


@dataclass(frozen=True)
class Network:
    """One set of weights. Every array has the axes (cell, neighbour or 1, channel).

    Attributes:
        layers: A matrix for each of LAYERS.
        xp: The NumPy-like module to compute with.
        affine: Applies a layer to an array. The default multiplies cell by cell, so no batch changes a sum.
        relu: max(x, 0).
    """

    layers: Mapping[str, Array]
    xp: Any = np
    affine: Callable[[Array, Array], Array] = lambda layer, x: x @ layer[:-1] + layer[-1]
    relu: Callable[[Array], Array] = lambda x: np.maximum(x, 0)

    def life(self, cell: Singles, pairs: Singles, present: Singles) -> tuple[Array, Array]:
        """From the first three fields of `Inputs`: z at LIFE_LEVELS (cell, level), and the state that `shape` takes."""
        xp, cell = self.xp, cell[:, None]
        own = self.relu(self._layer("cell", cell))
        encoded = self.relu(self._layer("pairs", pairs) + self._layer("cell_to_pairs", own))
        encoded = self.relu(self._layer("pairs_1", encoded))
        first, first_estimates = self._pool("attention_1", encoded, pairs, present)
        encoded = self.relu(self._layer("pairs_2", encoded) + self._layer("pooled_to_pairs", first))
        second, second_estimates = self._pool("attention_2", encoded, pairs, present)
        state = self.relu(self._layer("state_1", xp.concatenate([own, first, second], axis=2)))
        state = state + self.relu(self._layer("state_2", state))
        out = self._layer("life_out", state)[:, 0]
        estimates = xp.concatenate([cell[:, 0, :CELL_ESTIMATES], first_estimates, second_estimates], axis=1)
        median = xp.sum(out[:, :_ESTIMATES] * estimates, axis=1, keepdims=True) / 4 + out[:, -1:]
        gaps = xp.exp(3 * xp.tanh(out[:, _ESTIMATES:-1] / 3))
        return median + xp.sum(gaps[:, :, None] * _GAPS_TO_OFFSETS, axis=1), state

    def shape(self, state: Array, z: Singles, pace: Singles) -> tuple[Array, Array, Array]:
        """The fade at each of SHARES of the remaining life, if that life turns out to be `z` (cell, case).

        `pace` is that of `Inputs`. Returns, each as (cell, case, share) on `fade_scale`: the median, and the distances
        from it to the 5 % and 95 % points. All three vanish at the end of life, where the fade is the whole margin.
        """
        xp, remaining = self.xp, np.maximum(np.exp(z) - Z_OFFSET, 1e-3)[:, :, None]
        ahead, pace = remaining * SHARES, pace[:, None, None]
        straight = fade_scale(SHARES)
        # The median is a straight line to the limit, bent toward the cell's own trend in age or in its square root.
        trends = [fade_scale(np.clip(pace * reach, -0.3, 1.5)) for reach in (ahead, 1.7 * (np.sqrt(1 + ahead) - 1))]
        given = np.concatenate([z[:, :, None] / 2, np.arcsinh(pace * remaining / 0.2), trends[1][:, :, 5:6]], axis=2)
        hidden = self.relu(self._layer("shape_state", state) + self._layer("shape_life", given))
        out = self._layer("shape_out", self.relu(self._layer("shape_2", hidden)))
        bend, linear, root, below, above = (out[:, :, i * len(SHARES) : (i + 1) * len(SHARES)] for i in range(5))
        free = np.sqrt(1 - SHARES)
        median = straight + free * (bend / 3 + linear * (trends[0] - straight) + root * (trends[1] - straight))
        return median, *(0.2 * free * xp.exp(3 * xp.tanh(side / 3)) for side in (below, above))

    def _layer(self, name: str, inputs: Array) -> Array:
        return self.affine(self.layers[name], inputs)

    def _pool(self, name: str, encoded: Array, pairs: Singles, present: Singles) -> tuple[Array, Array]:
        """Weighted means over the neighbours, with one part of weight always on none. The second holds estimates."""
        xp, cells = self.xp, len(pairs)
        weights = xp.exp(8 * xp.tanh(self._layer(name, encoded) / 8)) * present[:, :, None]
        total = xp.sum(weights, axis=1, keepdims=True) + 1
        weights = xp.swapaxes(weights / total, 1, 2)
        estimates = xp.reshape(xp.matmul(weights, pairs[:, :, :PAIR_ESTIMATES]), (cells, 1, -1))
        means = xp.reshape(xp.matmul(weights, encoded), (cells, 1, -1))
        return xp.concatenate([means, estimates, xp.log(total) / 3], axis=2), estimates[:, 0]
