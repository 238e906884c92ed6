"""Extremely randomised regression trees (Geurts, Ernst and Wehenkel 2006), kept as plain arrays.

They are grown here because importing scikit-learn takes longer than a small lab's forests do.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from fadecast.tasks.core.arrays import Floats, Integers

# Both are chosen.
_COLUMN_FRACTION = 0.4  # of the columns are tried at each split
_MIN_LEAF_ROWS = 2

_LANES = 32  # the columns are padded to a multiple of this, so that vector instructions leave no remainder
_ROWS_AT_ONCE = 32  # descend a level together, so that the processor need not wait for each one's next node

_Singles = NDArray[np.float32]
_Unsigned = NDArray[np.uint32]
Indices = NDArray[np.int32]


@dataclass(frozen=True)
class Trees:
    """The nodes of several trees, concatenated.

    Attributes:
        roots: The index of each tree's first node.
        column: The input column that each node splits on; negative at a leaf.
        threshold: The value above which a row goes to the right child; infinite at a leaf.
        left: Each node's left child, counted from its tree's root. The right one follows it. A leaf is its own child.
    """

    roots: Integers
    column: Indices
    threshold: Floats
    left: Indices

    @classmethod
    def grow(
        cls, inputs: Floats, targets: Floats, weights: Floats, bags: Iterable[Integers], rng: np.random.Generator
    ) -> "Trees":
        """Return a tree for each of `bags`, fitted to those row numbers of `inputs`, `targets` and `weights`."""
        columns = inputs.shape[1]
        padded = np.zeros((len(inputs), -(-columns // _LANES) * _LANES), np.float32)
        padded[:, :columns] = inputs
        targets, weights = np.array(targets, float), np.array(weights, float)
        grown = [_grow(padded, targets, weights, np.sort(bag), columns, rng) for bag in bags]
        roots = np.cumsum([0, *(len(column) for column, _, _ in grown[:-1])])
        return cls(roots, *(np.concatenate(parts) for parts in zip(*grown, strict=True)))

    def leaves(self, inputs: Floats) -> Indices:
        """Return a (rows, trees) matrix of the index of the leaf that each row of `inputs` reaches in each tree."""
        rows, column = np.ascontiguousarray(inputs, dtype=np.float32), np.maximum(self.column, 0)
        return _descend(rows, self.roots, column.view(np.uint32), self.threshold, self.left.view(np.uint32)).T


@njit(cache=True, nogil=True)
def _grow(
    inputs: _Singles, targets: Floats, weights: Floats, rows: Integers, columns: int, rng: np.random.Generator
) -> tuple[Indices, Floats, Indices]:
    """One tree's columns, thresholds and left children. Each node owns a span of `rows`, which is reordered."""
    size, order = 2 * len(rows), np.arange(columns)
    column, threshold, left = np.full(size, -1, np.int32), np.full(size, np.inf), np.empty(size, np.int32)
    singles, sums = np.empty((3, inputs.shape[1]), np.float32), np.empty((3, inputs.shape[1]))
    spans, node, count = np.zeros((size, 2), np.int64), 0, 1
    spans[0, 1] = len(rows)
    while node < count:
        start, end, left[node] = spans[node, 0], spans[node, 1], node
        if end - start >= 2 * _MIN_LEAF_ROWS:
            column[node], threshold[node] = _best_split(
                inputs, targets, weights, rows[start:end], order, singles, sums, rng
            )
        if column[node] >= 0:
            middle = start
            for place in range(start, end):
                if inputs[rows[place], column[node]] <= threshold[node]:
                    rows[middle], rows[place] = rows[place], rows[middle]
                    middle += 1
            spans[count, 0], spans[count, 1], spans[count + 1, 0], spans[count + 1, 1] = start, middle, middle, end
            left[node], count = count, count + 2
        node += 1
    return column[:count], threshold[:count], left[:count]


@njit(cache=True, nogil=True, error_model="numpy", fastmath={"nnan", "nsz", "contract"})
def _best_split(
    inputs: _Singles,
    targets: Floats,
    weights: Floats,
    rows: Integers,
    order: Integers,
    singles: _Singles,
    sums: Floats,
    rng: np.random.Generator,
) -> tuple[int, float]:
    """Of random cuts, each in another column, the one that leaves least squared error; column -1 if there is none.

    `singles` and `sums` are space to work in. All columns are scanned, as that is faster than picking out some.
    """
    low, high, left_rows, cuts, left_weight, left_moment = singles[0], singles[1], singles[2], sums[0], sums[1], sums[2]
    total_weight, total_moment, pure = 0.0, 0.0, True
    for j in range(len(low)):
        low[j] = high[j] = inputs[rows[0], j]
        cuts[j] = left_rows[j] = left_weight[j] = left_moment[j] = 0
    for row in rows:
        total_weight, total_moment = total_weight + weights[row], total_moment + weights[row] * targets[row]
        pure &= targets[row] == targets[rows[0]]
        values = inputs[row]
        for j in range(len(low)):
            low[j], high[j] = min(low[j], values[j]), max(high[j], values[j])
    drawn, varied = 0, False
    while drawn < len(order) and not pure and not (varied and drawn >= int(_COLUMN_FRACTION * len(order))):
        pick = drawn + int(rng.random() * (len(order) - drawn))
        order[drawn], order[pick] = order[pick], order[drawn]
        tried, drawn = order[drawn], drawn + 1
        varied |= high[tried] > low[tried]
        cuts[tried] = low[tried] + rng.random() * (float(high[tried]) - low[tried])
    for row in rows:
        values, weight, moment = inputs[row], weights[row], weights[row] * targets[row]
        for j in range(len(low)):
            is_left = 1.0 if values[j] <= cuts[j] else 0.0
            left_rows[j] += np.float32(is_left)
            left_weight[j] += is_left * weight
            left_moment[j] += is_left * moment
    best_column, best_cut, best_gain = -1, np.inf, -1.0
    for tried in order[:drawn]:
        weight, moment = left_weight[tried], left_moment[tried]
        if _MIN_LEAF_ROWS <= left_rows[tried] <= len(rows) - _MIN_LEAF_ROWS and 0 < weight < total_weight:
            gain = moment**2 / weight + (total_moment - moment) ** 2 / (total_weight - weight)
            if gain > best_gain:
                best_column, best_cut, best_gain = tried, cuts[tried], gain
    return best_column, best_cut


@njit(cache=True, nogil=True)
def _descend(rows: _Singles, roots: Integers, column: _Unsigned, threshold: Floats, left: _Unsigned) -> Indices:
    """The leaves as (trees, rows). Unsigned indices spare a test for negative ones."""
    leaves, node = np.empty((len(roots), len(rows)), np.int32), np.empty(_ROWS_AT_ONCE, np.uint32)
    for tree, root in enumerate(roots):
        columns, thresholds, lefts = column[root:], threshold[root:], left[root:]
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            block, moved = rows[first : first + _ROWS_AT_ONCE], True
            node[:] = 0
            while moved:
                moved = False
                for place in range(len(block)):
                    at = node[place]
                    node[place] = lefts[at] + np.uint32(block[place, columns[at]] > thresholds[at])
                    moved |= node[place] != at
            for place in range(len(block)):
                leaves[tree, first + place] = root + node[place]
    return leaves
