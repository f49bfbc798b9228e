"""The draws of a simulated likelihood: the twin of ``csrc/groups/draws.h``."""

from functools import lru_cache

import numpy as np

from quantal._limits import check_memory
from quantal._typing import Array

# In the order of ``qt_shape``.
SHAPES = ("normal", "lognormal", "-lognormal", "uniform", "triangular")
# The first points of Halton's sequences rise together, and are left out.
HALTON_START = 100
# Sobol's points are the middles of so many bits of equal strata, so that a draw can be looked up.
# Those are numbered with their bits reversed.
_BITS = 16


def _reversed(numbers: Array) -> Array:
    bits = np.arange(_BITS)
    return np.asarray(sum((numbers >> bit & 1) << _BITS - 1 - bit for bit in bits), np.int32)


@lru_cache(maxsize=1)
def _midpoints() -> Array:
    return np.asarray((_reversed(np.arange(1 << _BITS)) + 0.5) / (1 << _BITS))


@lru_cache(maxsize=len(SHAPES))
def strata(shape: str) -> Array:
    """The draw of each stratum."""
    return shaped(_midpoints(), shape)


@lru_cache(maxsize=8)
def sobol_points(n_dimensions: int, n_draws: int) -> Array:
    """A line of strata for each dimension, padded to whole vectors."""
    from scipy.stats import qmc

    count = -(-n_draws // 8) * 8
    check_memory(32 * count * n_dimensions, f"{n_draws:,} draws", "Lower n_draws.")
    points = qmc.Sobol(n_dimensions, scramble=False).random_base2((count - 1).bit_length())
    return _reversed(np.ascontiguousarray(points[:count].T * (1 << _BITS), dtype=np.int32))


def primes(count: int) -> Array:
    """The first few."""
    found: list[int] = []
    for candidate in range(2, 20 * count + 3):
        if len(found) < count and all(candidate % prime for prime in found):
            found.append(candidate)
    return np.array(found, dtype=np.int32)


def _mix_bits(x: Array) -> Array:
    x = x + np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(x ^ (x >> np.uint64(31)))


def sobol(numbers: Array, n_dimensions: int, n_draws: int, seed: int) -> Array:
    """Points by person, dimension and draw. Each person has a digital shift of their own."""
    people = _mix_bits(_mix_bits(np.array([seed], np.uint64)) + numbers.astype(np.uint64))
    shifts = _mix_bits(people[:, None] + np.arange(n_dimensions, dtype=np.uint64)) % (1 << _BITS)
    points = sobol_points(n_dimensions, n_draws)[:, :n_draws] ^ shifts.astype(np.int32)[..., None]
    return np.asarray(_midpoints()[points])


def halton(numbers: Array, n_dimensions: int, n_draws: int, start: int) -> Array:
    """The same, with a block of consecutive points for each person."""
    points = np.zeros((len(numbers), n_dimensions, n_draws))
    for dimension, base in enumerate(primes(n_dimensions).tolist()):
        rest, worth = start + numbers[:, None] * n_draws + np.arange(n_draws), 1.0
        while rest.any():
            (rest, digit), worth = np.divmod(rest, base), worth / base
            points[:, dimension] += digit * worth
    return points


def shaped(points: Array, shape: str) -> Array:
    """Draws that are standard normal, or else lie between -1 and 1."""
    from scipy.special import ndtri

    if shape == "uniform":
        return np.asarray(2 * points - 1)
    if shape == "triangular":
        return np.asarray(np.sign(points - 0.5) * (1 - np.sqrt(1 - np.abs(2 * points - 1))))
    return np.asarray(ndtri(points))
