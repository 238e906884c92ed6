"""An electrode's open-circuit potential against lithium, as a function of its lithiation."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.ndimage import gaussian_filter1d

from fadecast.tasks.core.arrays import Floats
from fadecast.tasks.modes.resampling import bin_means

_POINTS = 2000
_MIDDLE, _PLATEAU_V = slice(_POINTS // 8, 3 * _POINTS // 4), 0.04  # chosen: graphite changes twice as much there
_SLOPE_SMOOTHING = 4.0  # in points; chosen so that the noise of a measured curve does not pass for features


@dataclass(frozen=True)
class HalfCell:
    """A half-cell curve at evenly spaced points.

    Attributes:
        lithiation: The share of the electrode's sites that hold lithium, rising.
        voltage_v: The potential against Li/Li+.
        slope_v: Its derivative by lithiation, lightly smoothed.
    """

    lithiation: Floats
    voltage_v: Floats
    slope_v: Floats

    @classmethod
    def from_points(cls, lithiation: Floats, voltage_v: Floats) -> "HalfCell":
        """Resample the points (`lithiation`, `voltage_v`), which may be noisy and in any order."""
        order = np.argsort(lithiation, kind="stable")
        grid, volts = bin_means(lithiation[order], voltage_v[order], _POINTS)
        return cls(grid, volts, gaussian_filter1d(np.gradient(volts, grid), _SLOPE_SMOOTHING, mode="nearest"))

    @property
    def has_plateau(self) -> bool:
        """Whether the potential hardly changes between the curve's ends, as with LFP and LTO."""
        return bool(np.ptp(self.voltage_v[_MIDDLE]) < _PLATEAU_V)

    def potential_v(self, lithiation: Floats) -> Floats:
        """The potential at each `lithiation`. Past the curve's ends it is that of the end."""
        return np.interp(lithiation, self.lithiation, self.voltage_v)


def graphite_v(x: Floats) -> Floats:
    """The potential (V) of graphite at lithiation `x`.

    The fit of Mohtat, Lee, Sulzer, Siegel and Stefanopoulou, J. Electrochem. Soc. 167 (2020) 110561, with the
    coefficients of its parameter set in PyBaMM.
    """
    heights_v = (0.012, 0.0118, 0.0035, 0.0095, 0.0145, 0.08)
    widths, centres = np.array([0.016, 0.016, 0.02, 0.013, 0.02, 0.055]), (0.127, 0.155, 0.22, 0.19, 0.49, 1.03)
    return 0.063 + 0.8 * np.exp(-75 * (x + 0.001)) - _steps_v(x, heights_v, 1 / widths, centres)


def nmc_v(y: Floats) -> Floats:
    """The potential (V) of NMC532 at lithiation `y`, from the source of `graphite_v`."""
    smooth_v = np.polyval([-2.2166, 3.5146, -2.0843, 1.6225, -1.6518, 4.3452], y).astype(np.float64)
    return smooth_v - 0.5623e-4 * np.exp(109.451 * y - 100.006)


def graphite_silicon_v(x: Floats) -> Floats:
    """The potential (V) of the LG M50's graphite with silicon oxide at lithiation `x`.

    Chen, Brosa Planella, O'Regan, Gastol, Widanage and Kendrick, J. Electrochem. Soc. 167 (2020) 080534.
    """
    steps_v = _steps_v(x, (0.0909, 0.04478, 0.0205), (29.8538, 14.9159, 30.4444), (0.1234, 0.2769, 0.6103))
    return 1.9793 * np.exp(-39.3631 * x) + 0.2482 - steps_v


def nmc811_v(y: Floats) -> Floats:
    """The potential (V) of the LG M50's NMC811 at lithiation `y`, from the same paper as `graphite_silicon_v`."""
    steps_v = _steps_v(y, (0.0428, 17.7326, -17.5842), (18.5138, 15.789, 15.9308), (0.5542, 0.3117, 0.312))
    return 4.4875 - 0.809 * y - steps_v


def lfp_v(y: Floats) -> Floats:
    """The potential (V) of LiFePO4 at lithiation `y`. Afshar, Morris and Khajepour (2017), arXiv:1709.03970."""
    return 3.4077 - 0.020269 * y + 0.5 * np.exp(-150 * y) - 0.9 * np.exp(-30 * (1 - y))


EQUATIONS: dict[str, Callable[[Floats], Floats]] = {
    "graphite": graphite_v,
    "graphite_silicon": graphite_silicon_v,
    "nmc": nmc_v,
    "nmc811": nmc811_v,
    "lfp": lfp_v,
}


@cache
def built_in(name: str) -> HalfCell:
    """Return the half-cell curve of the material `name`, which is among `EQUATIONS`."""
    lithiation = np.linspace(0, 1, 2 * _POINTS + 1)
    return HalfCell.from_points(lithiation, EQUATIONS[name](lithiation))


def _steps_v(lithiation: Floats, heights_v: ArrayLike, steepness: ArrayLike, centres: ArrayLike) -> Floats:
    total_v: Floats = np.tanh(np.multiply(steepness, np.subtract(lithiation[..., None], centres))) @ np.array(heights_v)
    return total_v
