"""Cells' records reduced to arrays of one size, whether they hold three check-ups or ten thousand cycles.

State of health (SOH) is a fraction of nominal capacity. Ages are in the group's unit, cycles or days.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numba import njit

from fadecast.tasks.core.arrays import Flags, Floats, Integers
from fadecast.tasks.core.conditions import CONDITIONS, checked_conditions
from fadecast.tasks.core.track import Track
from fadecast.tasks.estimators.noise import MIN_NOISE, MIN_POINTS_TO_DESPIKE, median_of_five

# A record is read at the ages first + span × (i / STEPS)², which are dense early, where young cells meet it.
STEPS = 64


class Records(NamedTuple):
    """One row per cell.

    Attributes:
        first_age: The age at the first measurement.
        age: The age at the last one, or at end of life for a failed cell.
        margin: SOH less the cell's end-of-life limit at each of the STEPS + 1 ages, smoothed between them.
        noise: The standard deviation of one measurement of SOH.
        points: The number of measurements.
        failed: Whether the cell has reached its limit.
        conditions: The values of CONDITIONS; NaN where unknown.
    """

    first_age: Floats
    age: Floats
    margin: Floats
    noise: Floats
    points: Integers
    failed: Flags
    conditions: Floats


def records_of(tracks: Sequence[Track]) -> Records:
    """Reduce `tracks`, each of which has at least one value."""
    conditions = [_conditions(track) for track in tracks]
    return reduce_records(
        np.concatenate([np.empty(0), *(track.cycle for track in tracks)]),
        np.concatenate([np.empty(0), *(track.soh - track.eol_soh for track in tracks)]),
        np.cumsum([0, *map(len, tracks)]),
        np.array([np.inf if track.eol_cycle is None else track.eol_cycle for track in tracks], dtype=float),
        np.array(conditions, dtype=float).reshape(-1, len(CONDITIONS)),
    )


def reduce_records(age: Floats, margin: Floats, bounds: Integers, lives: Floats, conditions: Floats) -> Records:
    """Reduce records that lie end to end in `age` and `margin`, cell i from `bounds[i]` up to `bounds[i + 1]`.

    `lives` holds each failed cell's age at end of life, and infinity for a living one.
    """
    first_age, last_age, nodes, noise = _reduce(age, margin, bounds, lives)
    return Records(first_age, last_age, nodes, noise, np.diff(bounds), np.isfinite(lives), conditions)


def _conditions(track: Track) -> list[float | None]:
    given = {name: value for name in CONDITIONS if isinstance(value := track.attributes.get(name), int | float)}
    return list(checked_conditions(given)[0].values()) if given else [None] * len(CONDITIONS)


@njit(cache=True, nogil=True)
def _reduce(age: Floats, margin: Floats, bounds: Integers, lives: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    cells = len(lives)
    first_age, last_age, nodes, noise = np.empty(cells), np.empty(cells), np.empty((cells, STEPS + 1)), np.empty(cells)
    for cell in range(cells):
        own_age, own = age[bounds[cell] : bounds[cell + 1]], margin[bounds[cell] : bounds[cell + 1]]
        noise[cell] = _noise(own_age, own)
        own = _despiked(own, noise[cell])
        failed = lives[cell] < np.inf
        end = max(lives[cell] if failed else own_age[-1], own_age[0] + 1)
        if end > own_age[-1]:
            own_age, own = np.append(own_age, end), np.append(own, 0.0 if failed else own[-1])
        first_age[cell], last_age[cell] = own_age[0], end
        _smooth(own_age, own, nodes[cell])
        if failed:
            nodes[cell, STEPS] = 0.0
    return first_age, last_age, nodes, noise


@njit(cache=True, nogil=True)
def _noise(age: Floats, values: Floats) -> float:
    """From the median distance of up to 60 values from the line through their two neighbours."""
    if len(values) < 3:
        return MIN_NOISE
    stride = 1 + (len(values) - 3) // 60
    distances = np.empty(1 + (len(values) - 3) // stride)
    for place in range(len(distances)):
        row = 1 + place * stride
        weight = (age[row + 1] - age[row]) / (age[row + 1] - age[row - 1])
        distances[place] = abs(weight * values[row - 1] + (1 - weight) * values[row + 1] - values[row])
    return max(1.2 * float(np.median(distances)), MIN_NOISE)  # 1.4826 / √1.5, for white noise


@njit(cache=True, nogil=True)
def _despiked(values: Floats, noise: float) -> Floats:
    """The running median of five. The last two values, which have no such median, may only quicken the fade so much."""
    clean = values.copy()
    if len(values) < MIN_POINTS_TO_DESPIKE:
        return clean
    for row in range(2, len(values) - 2):
        clean[row] = median_of_five(values, row)
    for row in range(len(values) - 2, len(values)):
        slack = 3 * noise + 3 * abs(clean[row - 1] - clean[row - 2])
        clean[row] = min(max(values[row], clean[row - 1] - slack), clean[row - 1] + slack)
    return clean


@njit(cache=True, nogil=True)
def _smooth(age: Floats, values: Floats, nodes: Floats) -> None:
    """Fill `nodes` with the mean, around each node's age, of the straight lines between the measurements."""
    span, row, area = age[-1] - age[0], 0, 0.0
    left, area_to_left = age[0], 0.0
    for node in range(STEPS + 1):
        right = age[0] + span * min((node + 0.5) / STEPS, 1.0) ** 2
        while row < len(age) - 2 and age[row + 1] <= right:
            area += (age[row + 1] - age[row]) * (values[row] + values[row + 1]) / 2
            row += 1
        slope, offset = (values[row + 1] - values[row]) / (age[row + 1] - age[row]), right - age[row]
        area_to_right = area + offset * (values[row] + slope * offset / 2)
        nodes[node] = (area_to_right - area_to_left) / (right - left)
        left, area_to_left = right, area_to_right
    nodes[STEPS] += (nodes[STEPS] - nodes[STEPS - 1]) / 3  # its window ends at the node, so its mean lags
