"""CR2 and CR3 with absorbed effects, exactly as the fit with dummies would give them.

The largest factor's dummies are orthogonal, so they stay as runs of rows. The other factors join
the columns, which are demeaned within the largest one's levels.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantal._engine.reference import Block
from quantal._errors import DataError
from quantal._inference.bias_reduction import Adjusted, BiasReduction, Working
from quantal._inference.cluster_residuals import Runs
from quantal._limits import check_cells
from quantal._typing import Array

# Columns span a direction if it has this share of their squares; less is rounding.
_SPANNED = 1e-11
# Rows times the square of the columns that take a core a few minutes.
_MAX_WORK = 1e11
_REMEDY = 'Use cov_type="cluster", or wild_test.'


class _Part(NamedTuple):
    """A cluster's rows, in the order of their levels, and scaled by their roots of information."""

    working: Working
    levels: Array
    runs: Runs
    columns: Array
    targets: Array


def _parts(reduction: BiasReduction, demeaning: Array) -> Iterator[_Part]:
    rows, width = reduction.rows, reduction.width
    assert rows.codes is not None
    n_others = rows.codes.n_levels - rows.codes.sizes[0]
    for g in range(reduction.clusters.size):
        members = reduction.clusters.members(g)
        members = members[np.argsort(rows.codes.lines[0][members], kind="stable")]
        block, codes = (
            Block(rows.take(members), reduction.layout, reduction.theta),
            rows.codes.take(members),
        )
        working, targets = Working.of(block), -codes.by_row(demeaning)
        targets[:, :width] += block.x[0]
        dummies = np.zeros((len(members), n_others))
        np.put_along_axis(dummies, codes.places()[:, 1:] - codes.sizes[0], 1, axis=1)
        levels, starts = np.unique(codes.lines[0], return_index=True)
        roots = working.roots[:, None]
        columns = roots * np.hstack([targets[:, :width], dummies])
        yield _Part(working, levels, Runs(starts, working.roots), columns, roots * targets)


def _check_size(reduction: BiasReduction, n_columns: int) -> None:
    if not reduction.spec.family.is_glm:
        raise ValueError(
            f"With absorbed effects, cov_type={reduction.cov_type!r} needs a dispersion that is "
            f'independent of the mean, as in "nb2". {_REMEDY}'
        )
    if len(reduction.rows) * n_columns**2 > _MAX_WORK:
        raise DataError(
            f"cov_type={reduction.cov_type!r} takes a column for each level of all but the largest "
            f"absorbed factor, and {n_columns:,} are too many for so many rows. {_REMEDY}"
        )
    check_cells(3 * int(np.diff(reduction.clusters.starts).max()), n_columns)


def adjusted_scores(reduction: BiasReduction, demeaning: Array) -> Adjusted:
    """Of the parameters, whose demeaning coefficients come first, and then of further columns."""
    codes = reduction.rows.codes
    assert codes is not None
    n_levels, n_columns = codes.sizes[0], reduction.width + codes.n_levels - codes.sizes[0]
    _check_size(reduction, n_columns)
    check_cells(n_levels, n_columns)
    means, totals, n_owners = np.zeros((n_levels, n_columns)), *np.zeros((2, n_levels))
    gram = np.zeros((n_columns, n_columns))
    for working, levels, runs, columns, _ in _parts(reduction, demeaning):
        means[levels] += runs.totals(columns)
        totals[levels] += runs.totals(working.roots[:, None])[:, 0]
        n_owners[levels] += 1
        gram += columns.T @ columns
    totals[totals == 0] = 1
    means /= totals[:, None]
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1))
    values, vectors = np.linalg.eigh((gram - (means.T * totals) @ means) / np.outer(scale, scale))
    whitening = vectors[:, values > _SPANNED] / np.sqrt(values[values > _SPANNED]) / scale[:, None]

    # A level that lies within one cluster links it to no other.
    rank, is_shared = whitening.shape[1], n_owners > 1
    places = rank + np.cumsum(is_shared) - 1
    found = Adjusted.blank(reduction.clusters.size, demeaning.shape[1], rank + int(is_shared.sum()))
    for g, (working, levels, runs, columns, targets) in enumerate(_parts(reduction, demeaning)):
        basis = (columns - runs.times(means[levels])) @ whitening
        unit = runs._replace(entries=runs.times(totals[levels, None] ** -0.5)[:, 0])
        found.scores[g], found.own[g], shared = working.adjusted(
            basis, targets, unit, reduction.cov_type
        )
        links = is_shared[levels]
        found.shared[g][:, :rank] = shared[:, :rank]
        found.shared[g][:, places[levels[links]]] = shared[:, rank:][:, links]
    return reduction.with_others(found, np.eye(demeaning.shape[1]))
