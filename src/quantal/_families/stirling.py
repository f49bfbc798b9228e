"""What Stirling's formula leaves of log Gamma, which keeps a density's digits at any shape."""

import numpy as np

from quantal._families.jet import Jet
from quantal._typing import Array

LOG_SQRT_2PI = 0.5 * float(np.log(2 * np.pi))
# The series, by odd powers of 1 / z, and where it becomes good to the last bit.
SERIES = np.array([1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156])
_START = 10


def stirling_terms(log_z: Array) -> Array:
    """Log Gamma(z) - (z - 1/2) log z + z - log(2 pi) / 2, and its two derivatives by log z."""
    from scipy.special import digamma, gammaln, zeta

    r, powers = np.exp(-np.maximum(log_z, 0)), -np.arange(1, 2 * len(SERIES), 2)
    terms = np.array([r * np.polyval((SERIES * powers**k)[::-1], r * r) for k in range(3)])
    log_z = log_z[low := r > 1 / _START]
    z = np.exp(log_z)
    first = z * (digamma(z + 1) - log_z) - 0.5
    value = gammaln(z + 1) - (z + 0.5) * log_z + z - LOG_SQRT_2PI
    terms[:, low] = value, first, first + z * z * zeta(2, z + 1) + 0.5 - z
    return terms


def stirling_error(log_z: Jet) -> Jet:
    """The same, of a function of the predictors."""
    return log_z.chain(*stirling_terms(log_z.value))
