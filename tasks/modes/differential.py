"""Incremental capacity (dQ/dV) and differential voltage (dV/dQ) of a sweep, and the peaks of the first.

Both are smoothed with a Gaussian, which is symmetric and so leaves a peak where it is.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.ndimage import gaussian_filter1d

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.modes.sweeps import POINTS, SHARES, Sweep

# The Gaussians' standard deviations are chosen. In voltage it follows the width of the curve's middle half, so that it
# is about 7 mV for NMC and 2 mV for LFP. Neither is ever much less than the spacing of the samples.
_SMOOTHING_OF_MIDDLE_HALF, _MIN_SMOOTHING_V = 0.02, 0.002
_SMOOTHING_OF_CAPACITY = 0.01
_SMOOTHING_OF_SPACING = 0.6
_STEPS_PER_SMOOTHING = 4
_KEPT_POINTS = 120
_MAX_PEAKS = 3
_MIN_PROMINENCE = 0.05  # chosen: a peak rises this share of the highest above the valleys beside it
_CAP = 0.2  # chosen: the share of its prominence that places a peak
_MAX_PEAK_SHIFT_V = 0.06  # chosen: from one slow cycle to the next


def incremental_capacity(sweep: Sweep) -> tuple[Floats, Floats]:
    """Return an even grid of voltages (V), and the magnitude of dQ/dV (Ah/V) of `sweep` on it.

    dQ/dV is taken as the density of charge over voltage. That needs no division by a noisy step, and its area is the
    sweep's capacity.
    """
    sorted_v = np.sort(sweep.voltage_v)
    middle_half_v = sorted_v[3 * POINTS // 4] - sorted_v[POINTS // 4]
    spacing_v = 2 * middle_half_v / len(sweep.passed_ah)
    smoothing_v = max(_SMOOTHING_OF_MIDDLE_HALF * middle_half_v, _SMOOTHING_OF_SPACING * spacing_v, _MIN_SMOOTHING_V)
    steps = int(np.clip(_STEPS_PER_SMOOTHING * (sorted_v[-1] - sorted_v[0]) / smoothing_v, 3, 100 * POINTS))
    edges_v, step_v = np.linspace(sorted_v[0] - 1e-6, sorted_v[-1] + 1e-6, steps + 1, retstep=True)
    density = sweep.capacity_ah * np.diff(np.interp(edges_v, sorted_v, SHARES)) / step_v
    return edges_v[:-1] + step_v / 2, gaussian_filter1d(density, _STEPS_PER_SMOOTHING)


def curve_points(sweep: Sweep) -> dict[str, Floats]:
    """Return `capacity_ah`, `voltage_v`, `dqdv_ah_per_v` and `dvdq_v_per_ah` along `sweep`, in order of time.

    The points are evenly spaced along the plotted curve, so that both plateaus and steep ends are resolved.
    """
    smoothing = POINTS * max(_SMOOTHING_OF_CAPACITY, _SMOOTHING_OF_SPACING / len(sweep.passed_ah))
    dvdq = gaussian_filter1d(np.gradient(sweep.voltage_v), smoothing) * POINTS / sweep.capacity_ah
    length = SHARES + np.cumsum(np.abs(dvdq)) / max(np.abs(dvdq).sum(), 1e-12) / 2
    share = np.interp(np.linspace(length[0], length[-1], _KEPT_POINTS), length, SHARES)
    share = share if sweep.direction == "charge" else share[::-1]
    voltage_v = np.interp(share, SHARES, sweep.voltage_v)
    return {
        "capacity_ah": sweep.capacity_ah * (share if sweep.direction == "charge" else 1 - share),
        "voltage_v": voltage_v,
        "dqdv_ah_per_v": np.interp(voltage_v, *incremental_capacity(sweep)),
        "dvdq_v_per_ah": np.interp(share, SHARES, dvdq),
    }


def tracked_peaks(sweeps: Sequence[Sweep]) -> Iterator[dict[str, object]]:
    """Yield the rows of `curve_peaks`, without `cell_id`, for a cell's `sweeps` of one direction in order of time.

    The most prominent peaks of the first sweep are numbered by voltage. Each then passes its number to the nearest peak
    of the next sweep, unless that one lies nearer to another.
    """
    known_v = np.empty(0)
    for sweep in sweeps:
        voltage_v, height, prominence = _peaks(*incremental_capacity(sweep))
        if not len(voltage_v):
            continue
        if not len(known_v):
            known_v = np.sort(voltage_v[np.argsort(-prominence)[:_MAX_PEAKS]])
        shift_v = np.abs(known_v[:, None] - voltage_v)
        for number, found in enumerate(shift_v.argmin(axis=1)):
            if shift_v[number, found] <= _MAX_PEAK_SHIFT_V and shift_v[:, found].argmin() == number:
                known_v[number] = voltage_v[found]
                peak = {"peak": number + 1, "voltage_v": voltage_v[found], "dqdv_ah_per_v": height[found]}
                yield {"cycle": sweep.cycle, "direction": sweep.direction, **peak}


def _peaks(grid_v: Floats, dqdv: Floats) -> Floats:
    """Three rows: each prominent peak's voltage, its height and its prominence.

    The voltage is the centroid of the peak's cap, since noise moves the highest point of a broad peak about.
    """
    tops = np.flatnonzero((dqdv[1:-1] > dqdv[:-2]) & (dqdv[1:-1] >= dqdv[2:])) + 1
    peaks, least = [], _MIN_PROMINENCE * dqdv.max()
    for top in tops[dqdv[tops] > least]:
        prominence = dqdv[top] - max(_valley(dqdv[top::-1]), _valley(dqdv[top:]))
        if prominence > least:
            excess = dqdv - (dqdv[top] - _CAP * prominence)
            cap = slice(top + 1 - np.argmax(excess[top::-1] < 0), top + np.argmax(excess[top:] < 0))
            peaks.append((grid_v[cap] @ excess[cap] / excess[cap].sum(), dqdv[top], prominence))
    return np.array(peaks).reshape(-1, 3).T


def _valley(onwards: Floats) -> float:
    """The lowest value before one that exceeds the first. scipy.signal has this, but takes a second to import."""
    return float(onwards[: np.argmax(onwards > onwards[0]) or None].min())
