"""The null space of a design: how each aliased column follows from the kept ones."""

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import GOLDEN_FRACTION
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Aliases, Basis
from quantal._engine.products import gram, least_squares_sweep
from quantal._typing import Array

# A kept column with a smaller share in an aliased one is there by rounding.
_NO_SHARE = 1e-11
# The most, as a root mean square, that the direction may move the rows of the fit.
_MAX_DRIFT = 1e-11
# A column's spread counts as at least this share of its size, which its rounding error goes with.
_LEAST_SPREAD = 1e-5


def _reach(null: Array, low: Array, high: Array) -> Array:
    """For each null vector, about how far it moves a row that breaks it.

    That is the spread of its terms. But terms far from 0 cancel with large rounding errors.
    """
    reach = np.maximum(high - low, _LEAST_SPREAD * np.maximum(high, -low))
    reach = (np.abs(null) * reach[:, None]).max(axis=0)
    return np.where(reach > 0, reach, 1)


def approximate_aliases(
    products: Array, matrix: Matrix, design: int, basis: Basis, size: float, aliased: list[int]
) -> Aliases:
    """Regress the aliased columns on the kept ones, in the working basis that `products` are of."""
    whole, kept = basis.widened(matrix.width), list(basis.kept)
    factor, lengths = factorize(products[np.ix_(kept, kept)]), np.sqrt(products.diagonal())
    shares = np.array([factor.solve(products[a, kept]) for a in aliased]).T
    shares[np.abs(shares) * lengths[kept, None] <= _NO_SHARE * lengths[aliased]] = 0
    null, blur = np.zeros((matrix.width, len(aliased))), np.zeros(matrix.width)
    null[kept], null[aliased, np.arange(len(aliased))] = -shares, 1
    blur[kept] = np.sqrt(size) / lengths[kept]

    scan, natural = matrix.scan(), null if whole.transform is None else whole.transform @ null
    null /= _reach(natural, np.array(scan.low), np.array(scan.high))
    # Irrational weights, so that no two vectors cancel in a row that breaks both.
    weights = np.sqrt(0.1 + (design + 1 + np.arange(len(aliased))) * GOLDEN_FRACTION % 1)
    return Aliases(null, np.einsum("jk,k", null, weights), blur)


def as_natural(aliases: Aliases, whole: Basis, drift: float) -> Aliases:
    """On the user's columns. `drift` is how far the direction moves the rows of the fit."""
    (null, direction, blur, levels), excess = aliases, max(drift / _MAX_DRIFT, 1)
    if (upper := whole.transform) is not None:
        null, direction, blur = upper @ null, upper @ direction, np.abs(upper) @ blur
    return Aliases(null, direction / excess, blur, None if levels is None else levels / excess)


def find_aliases(
    engine: Engine, rows: AnyRows, design: int, basis: Basis, size: float, aliased: list[int]
) -> Aliases:
    """The null space. `size` is the rows' total weight."""
    matrix, kept = rows.excerpt.designs[design], list(basis.kept)
    whole = basis.widened(matrix.width)
    products = gram(engine, rows, design, whole)
    aliases = approximate_aliases(products, matrix, design, basis, size, aliased)
    # The normal equations lose half the digits, which one pass over the rows restores.
    left = least_squares_sweep(engine, rows, design, whole, 0.0, False, aliases.direction)
    correction = factorize(products[np.ix_(kept, kept)]).solve(left.score[kept])
    correction *= aliases.null[kept].any(axis=1)
    aliases.direction[kept] += correction
    drift = np.sqrt(max(-2 * left.loglike - correction @ left.score[kept], 0) / size)
    return as_natural(aliases, whole, drift)
