"""A quantile regression forest (Meinshausen 2006) of extremely randomised trees, which can leave out a cell."""

from dataclasses import dataclass

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.estimators.trees import Indices, Trees

# Both are chosen.
_MAX_ROWS_PER_TREE = 1500
_OUT_OF_BAG_FRACTION = 0.2  # of the trees are grown without any given cell


@dataclass(frozen=True)
class NeighbourForest:
    """Predicts a distribution from the targets of the training rows that share leaves with a query.

    Each cell is left out of a fifth of the trees, which give its out-of-bag predictions.

    Attributes:
        trees: The fitted trees.
        targets: The training rows' targets, in rising order.
        cells: The index of each training row's cell.
        left_out: A (cells, trees) mask of the trees grown without each cell.
        weights: Each training row's sample weight.
        members: The training rows in each leaf, leaf after leaf.
        starts: Where each node's `members` begin, and then where the last end.
    """

    trees: Trees
    targets: Floats
    cells: Integers
    left_out: Flags
    weights: Floats
    members: Indices
    starts: Indices

    @classmethod
    def fit(
        cls, inputs: Floats, targets: Floats, cells: Integers, weights: Floats, count: int, rng: np.random.Generator
    ) -> "NeighbourForest":
        """Grow and return a forest of `count` trees.

        Each row of `inputs` has an entry in `targets`, its cell's index in `cells`, and a sample weight in `weights`.
        """
        order = np.argsort(targets, kind="stable")
        inputs, targets, cells, weights = inputs[order], targets[order], cells[order], weights[order]
        left_out = _leave_out(cells.max() + 1, count, rng)
        bags = (np.flatnonzero(~out) for out in left_out[cells].T)
        thinned = (rng.permutation(bag if bag.size else len(cells))[:_MAX_ROWS_PER_TREE] for bag in bags)
        trees = Trees.grow(inputs, targets, weights, thinned, rng)
        members, starts = _by_leaf(trees.leaves(inputs).T, len(trees.column))
        return cls(trees, targets, cells, left_out, np.array(weights, float), members, starts)

    def quantiles(self, inputs: Floats, cells: Integers, levels: Floats) -> Floats:
        """Return a (rows of `inputs`, `levels`) matrix of the target's quantiles. Levels are probabilities.

        `cells` gives the index of the training cell to leave out of each prediction, or -1 for none. A row with no
        neighbours left is NaN.
        """
        usable = np.where(cells[:, None] < 0, True, self.left_out[cells])
        quantiles = np.full((len(inputs), len(levels)), np.nan)
        for query, (leaves, cell) in enumerate(zip(self.trees.leaves(inputs), cells, strict=True)):
            shares = _shares(leaves[usable[query]], self.members, self.starts, self.weights)
            rows = np.flatnonzero((shares > 0) & (self.cells != cell))
            if rows.size:
                weights = shares[rows]
                quantiles[query] = np.interp(levels * weights.sum(), weights.cumsum() - weights / 2, self.targets[rows])
        return quantiles


@njit(cache=True, nogil=True)
def _by_leaf(leaves: Indices, nodes: int) -> tuple[Indices, Indices]:
    """`members` and `starts`, from the `leaves` as (trees, rows), by counting sort."""
    members, starts = np.empty(leaves.size, np.int32), np.zeros(nodes + 2, np.int32)
    for leaf in leaves.flat:
        starts[leaf + 2] += 1
    for node in range(nodes):
        starts[node + 2] += starts[node + 1]
    for own in leaves:
        for row, leaf in enumerate(own):
            members[starts[leaf + 1]] = row
            starts[leaf + 1] += 1
    return members, starts[:-1]


@njit(cache=True, nogil=True, error_model="numpy")
def _shares(leaves: Indices, members: Indices, starts: Indices, weights: Floats) -> Floats:
    """Each training row's fraction of the weight in a leaf, summed over `leaves`."""
    shares = np.zeros(len(weights))
    for leaf in leaves:
        rows, total = members[starts[leaf] : starts[leaf + 1]], 0.0
        for row in rows:
            total += weights[row]
        for row in rows:
            shares[row] += weights[row] / total
    return shares


def _leave_out(cells: int, trees: int, rng: np.random.Generator) -> Flags:
    return rng.permuted(np.tile(np.arange(trees) < _OUT_OF_BAG_FRACTION * trees, (cells, 1)), axis=1)
