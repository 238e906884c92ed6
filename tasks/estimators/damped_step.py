"""One step of Levenberg-Marquardt, for fits that are compiled whole and so cannot call SciPy's."""

from numba import njit

from fadecast.tasks.core.arrays import Floats


@njit(nogil=True, cache=True)
def damped_step(normal: Floats, damping: Floats, start: Floats) -> Floats:
    """Return `start` moved by the solution of the normal equations, with `damping` added to their diagonal.

    `normal` is JᵀJ, with Jᵀr as a last column. Gauss-Jordan elimination compiles far sooner than np.linalg.
    """
    size, system, moved = len(start), normal.copy(), start.copy()
    for i in range(size):
        system[i, i] += damping[i]
    for pivot in range(size):
        for i in range(size):
            factor = system[i, pivot] / system[pivot, pivot] * (i != pivot)
            for j in range(size + 1):
                system[i, j] -= factor * system[pivot, j]
    for i in range(size):
        moved[i] += system[i, size] / system[i, i]
    return moved
