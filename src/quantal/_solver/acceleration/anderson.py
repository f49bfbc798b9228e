"""Anderson's extrapolation, for proximal steps whose Hessian is out of date."""

import numpy as np

from quantal._typing import Array

# So many steps are blended; older ones no longer show the same error.
_MEMORY = 5
# A share of the diagonal, for steps that are nearly parallel.
_RIDGE = 1e-8


def extrapolated(steps: list[tuple[Array, Array]], weights: Array) -> Array:
    """A blend of the last steps' ends, given with those steps; if it keeps their signs."""
    last = steps[-1][0]
    signs = np.sign(last)
    while not np.array_equal(np.sign(steps[0][0]), signs) or len(steps) > _MEMORY:
        del steps[0]
    if len(steps) < 2:
        return last
    used = np.flatnonzero(signs)
    ends, moves = np.array([(end[used], move[used]) for end, move in steps]).swapaxes(0, 1)
    changes = np.diff(moves, axis=0) * weights[used]
    changes /= (lengths := np.sqrt(np.square(changes).sum(axis=1)) + 1e-300)[:, None]
    gram = np.einsum("ik,jk", changes, changes) + _RIDGE * np.eye(len(changes))
    shares = np.linalg.solve(gram, np.einsum("ik,k", changes, moves[-1] * weights[used])) / lengths
    blend = last.copy()
    blend[used] -= np.einsum("i,ik", shares, np.diff(ends, axis=0))
    return blend if np.array_equal(np.sign(blend), signs) else last
