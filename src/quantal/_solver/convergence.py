"""The test of convergence. ``csrc/solver/maximize.c`` has its twin."""

from typing import NamedTuple

# Of the estimates in standard errors, and of the standard errors relatively.
DEFAULT_TOLERANCE = 1e-6
# The last step aims at an error this far within the tolerance, since that error is only estimated.
ERROR_MARGIN = 0.01
# Newton's steps shrink far faster than by this factor, until they are rounding error.
_STAGNATION = 0.1
# The bound on the Hessian's change is loose, but one above this is not put down to rounding.
_NOISY_HESSIAN_CHANGE = 1e-4


class Stopping(NamedTuple):
    """When Newton's method stops. A fit that need only come near may at a `loose_tolerance`.

    That is a decrement: the length of Newton's step, in standard errors. Unless the parameters
    `may_diverge`, the maximum is known to be finite.
    """

    maxiter: int = 100
    tolerance: float = DEFAULT_TOLERANCE
    loose_tolerance: float = 0.0
    may_diverge: bool = True


class Accuracy(NamedTuple):
    """What the last step may leave."""

    error: float  # in the estimate, in the units of a step's size
    hessian_error: float  # relatively
    noise: float  # the size up to which steps that have stopped shrinking are rounding error

    @classmethod
    def within(cls, tolerance: float) -> "Accuracy":
        """For estimates and their standard errors alike."""
        return cls(ERROR_MARGIN * tolerance, tolerance, ERROR_MARGIN * tolerance)


def has_converged(size: float, previous: float, hessian_error: float, accuracy: Accuracy) -> bool:
    """Whether a step of this size, after one of the `previous`, can be the last.

    The error that it leaves is about its size times the relative error of its Hessian, which for
    Newton's is the change along it. A small size is not enough: under separation the decrement
    vanishes too, but that change does not.
    """
    if hessian_error <= accuracy.hessian_error and size * hessian_error <= accuracy.error:
        return size < 1 or not hessian_error
    is_stagnant = _STAGNATION * previous < size <= accuracy.noise
    return is_stagnant and hessian_error <= max(_NOISY_HESSIAN_CHANGE, accuracy.hessian_error)
