"""Sparse linear regression by forward selection, averaged over the number of columns."""

import numpy as np

from fadecast.tasks.core.arrays import Floats

# Both are chosen.
_RIDGE = 0.01  # keeps a column that barely varies, or repeats a selected one, from being selected
_MIN_SAMPLES_PER_COLUMN = 8


def sparse_trend(
    inputs: Floats, targets: Floats, weights: Floats, sample_size: float, max_columns: int
) -> tuple[float, Floats]:
    """Fit a linear model on a few columns. If none stands out, the model is close to the targets' mean.

    Columns are added greedily, and the fits along the way are averaged with weights from the extended Bayesian
    information criterion (Chen and Chen 2008).

    Args:
        inputs: The standardised (rows, columns) inputs.
        targets: The target of each row.
        weights: The sample weight of each row.
        sample_size: The effective number of independent rows.
        max_columns: The maximum number of columns to select.

    Returns:
        The intercept, and a slope for every column, zero for those never selected.
    """
    weights = weights / weights.sum()
    if not max_columns:
        return float(weights @ targets), np.zeros(inputs.shape[1])
    centre, mean = weights @ inputs, float(weights @ targets)
    columns, response = (inputs - centre) * np.sqrt(weights)[:, None], (targets - mean) * np.sqrt(weights)
    rest, residual, width = columns, response, inputs.shape[1]
    chosen: list[int] = []
    fits, criteria = [np.zeros(width)], [sample_size * np.log(residual @ residual + 1e-12)]
    for count in range(1, min(max_columns, int(sample_size) // _MIN_SAMPLES_PER_COLUMN) + 1):
        chosen.append(int(np.argmax((residual @ rest) ** 2 / ((rest**2).sum(axis=0) + _RIDGE))))
        direction = rest[:, chosen[-1]] / (np.linalg.norm(rest[:, chosen[-1]]) + 1e-12)
        rest, residual = rest - np.outer(direction, direction @ rest), residual - direction * (direction @ residual)
        fits.append(np.zeros(width))
        fits[-1][chosen] = np.linalg.lstsq(columns[:, chosen], response)[0]
        criteria.append(sample_size * np.log(residual @ residual + 1e-12) + count * np.log(sample_size * width))
    model_weights = np.exp((min(criteria) - np.array(criteria)) / 2)
    slopes = model_weights @ np.array(fits) / model_weights.sum()
    return mean - float(centre @ slopes), slopes
