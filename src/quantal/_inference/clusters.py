"""The meat of a cluster-robust sandwich: outer products of each cluster's total score."""

from collections.abc import Callable, Sequence

import numpy as np

from quantal._design.inputs import Labels
from quantal._design.levels import factorize, level_totals
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._typing import Array

# The most memory given to clusters' totals, and to a block of row scores, in float64 cells.
_TOTAL_CELLS = 1 << 21
_BLOCK_CELLS = 1 << 18


def cluster_codes(groups: Sequence[Labels]) -> list[Array]:
    """Codes for each grouping and, if there are two, for their intersection."""
    codes = [factorize(labels)[0] for labels in groups]
    if len(codes) == 2:
        pairs = codes[0].astype(np.int64) * (int(codes[1].max()) + 1) + codes[1]
        codes.append(factorize(Labels("groups", pairs))[0])
    return codes


def count_clusters(codes: Array, weights: Array | None) -> int:
    """The number of clusters that have any weight."""
    count = int(np.count_nonzero(level_totals(codes, int(codes.max()) + 1, weights)))
    if count < 2:
        raise DataError(
            "groups has only one cluster, and a cluster covariance needs at least two (dozens, "
            'to be reliable). Use a finer grouping, or cov_type="HC1".'
        )
    return count


def add_by_code(totals: Array, codes: Array, values: Array) -> None:
    """``totals[codes] += values``, where codes may repeat."""
    from scipy.sparse import csc_array

    present, local = np.unique(codes, return_inverse=True)
    ones, starts = np.ones(len(codes)), np.arange(len(codes) + 1)
    totals[present] += csc_array((ones, local, starts), (len(present), len(codes))) @ values


def cluster_meat(rows: Rows, scores_of: Callable[[Rows], Array], codes: Array, width: int) -> Array:
    """Many clusters are totalled a range at a time, which still reads each row once."""
    n_codes, step = int(codes.max()) + 1, max(_TOTAL_CELLS // width, 1)
    meat = np.zeros((width, width))
    for low in range(0, n_codes, step):
        part, local = rows, codes
        if step < n_codes:
            chosen = np.flatnonzero((codes >= low) & (codes <= min(low + step, n_codes) - 1))
            part, local = rows.take(chosen), codes[chosen] - low
        totals = np.zeros((min(step, n_codes - low), width))
        for place, block in part.blocks(max(_BLOCK_CELLS // width, 256)):
            add_by_code(totals, local[place], scores_of(block))
        meat += totals.T @ totals
    return meat
