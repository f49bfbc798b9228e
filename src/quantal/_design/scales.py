"""Each design column's weighted mean, spread and range, found without a copy of the design."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Block, Matrix
from quantal._design.rows import Rows
from quantal._design.sparse import SparseBlock
from quantal._design.streams import AnyRows
from quantal._typing import Array

_BLOCK_CELLS = 1 << 16


class Scales(NamedTuple):
    """Over the rows that have weight, each trial counting as a row. Variances divide by `total`."""

    total: float
    mean: Array
    variance: Array
    low: Array
    high: Array

    @property
    def is_constant(self) -> Array:
        """Which columns hold one value."""
        return np.asarray(self.low == self.high)

    @property
    def has_two_values(self) -> Array:
        """Only then does the variance reach the most that the mean and range allow."""
        most = (self.high - self.mean) * (self.mean - self.low)
        return np.asarray(~self.is_constant & (self.variance >= (1 - 1e-7) * most))


def _pooled(a: Scales, b: Scales) -> Scales:
    total, gap = a.total + b.total, b.mean - a.mean
    share = b.total / total
    variance = (1 - share) * (a.variance + share * gap**2) + share * b.variance
    return Scales(
        total, a.mean + share * gap, variance, np.minimum(a.low, b.low), np.maximum(a.high, b.high)
    )


def _pieces(n_rows: int, width: int) -> list[slice]:
    step = max(_BLOCK_CELLS // max(width, 1), 16)
    return [slice(start, min(start + step, n_rows)) for start in range(0, n_rows, step)]


def _dense_moments(block: Matrix, shares: Array) -> Array:
    # Squares are taken about one of the rows, so that no digits cancel.
    origin = block.take(np.array([shares.argmax()])).dense()[0]
    shift, squares = np.zeros((2, len(origin)))
    for piece in _pieces(len(shares), len(origin)):
        gaps = block.take(piece).dense() - origin
        shift += np.einsum("i,ij->j", shares[piece], gaps)
        squares += np.einsum("i,ij->j", shares[piece], np.square(gaps, out=gaps))
    return np.array([origin + shift, np.maximum(squares - shift**2, 0)])


def _sparse_moments(block: SparseBlock, rows: Array | None, shares: Array) -> Array:
    def about(origin: Array, *powers: int) -> Array:
        sums = np.zeros((len(powers), block.width))
        for piece in _pieces(len(shares), block.most_per_row):
            chosen = np.arange(piece.start, piece.stop) if rows is None else rows[piece]
            owners, columns, values = block.entries(chosen)
            own, gaps = shares[piece][owners], values - origin[columns]
            sums += [np.bincount(columns, own * gaps**power, block.width) for power in powers]
        return sums

    stored, mean = about(np.zeros(block.width), 0, 1)
    if block.values is None:
        return np.array([mean, mean * np.maximum(1 - mean, 0)])
    return np.array([mean, about(mean, 2)[0] + np.maximum(1 - stored, 0) * mean**2])


def _moments(block: Block, rows: Array | None, shares: Array) -> Array:
    """The means and variances, as two lines, for weights that sum to 1."""
    if isinstance(block, SparseBlock):
        return _sparse_moments(block, rows, shares)
    return _dense_moments(Matrix([block], len(shares), rows), shares)


def _of_designs(designs: list[Matrix], weights: Array) -> Scales:
    total, scans = float(weights.sum()), [design.scan() for design in designs]
    shares = weights / total
    mean, variance = np.hstack([_moments(b, d.rows, shares) for d in designs for b in d.blocks])
    low, high = np.hstack([(scan.low, scan.high) for scan in scans])
    is_constant = low == high
    mean[is_constant], variance[is_constant] = low[is_constant], 0
    return Scales(total, mean, variance, low, high)


def trial_weights(rows: Rows) -> Array:
    """Each row's weight, times its number of trials."""
    return np.asarray(rows.weights_or_ones() * (1 if rows.trials is None else rows.trials))


def _of_part(rows: Rows) -> Scales | None:
    designs, weights = list(rows.designs), trial_weights(rows)
    if not weights.all():
        used = np.flatnonzero(weights)
        designs, weights = [design.take(used) for design in designs], weights[used]
    with np.errstate(all="ignore"):
        return _of_designs(designs, weights) if len(weights) else None


def column_scales(rows: AnyRows) -> Scales:
    """Those of all the designs, side by side."""
    with np.errstate(all="ignore"):
        return reduce(_pooled, filter(None, rows.collect(_of_part)))
