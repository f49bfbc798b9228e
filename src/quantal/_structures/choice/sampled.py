"""The conditional logit where each choice has a few of very many alternatives.

Their constants are then a sparse factor. With D each row less its group's chosen row, p the chances
and M each group's total of p D, the score is -M'w and the information is D' diag(w p) D - M' w M.
Both cost only as much as the entries that are stored.
"""

from typing import Any

import numpy as np

from quantal._engine.layout import Layout
from quantal._engine.requests import Sweep, SweepRequest
from quantal._structures.choice.kernel import GroupedKernel
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.sets import GroupedRows, ranges
from quantal._typing import Array

# The dense kernel squares the width for each row. This one squares a group's entries, at about this
# many times the cost for each, and starts to pay at the second width.
_SPARSE_COST, _LEAST_WIDTH = 600, 64


def is_sampled(rows: GroupedRows, layout: Layout) -> bool:
    """Whether the groups are so sparse that `SampledKernel` is the quicker."""
    design, grouping = rows.designs[0], rows.grouping
    is_conditional = isinstance(layout.family, Nested) and layout.family.concave
    if not (is_conditional and design.width >= _LEAST_WIDTH and grouping.unit_starts is None):
        return False
    size, stored = grouping.starts[-1] / grouping.n_groups, design.stored_width
    n_dense = design.width - int(design.is_sparse.sum())
    return bool(_SPARSE_COST * (n_dense + size * (stored - n_dense)) ** 2 < size * design.width**2)


class SampledKernel(GroupedKernel):
    """Implements `Kernel`, with SciPy's sparse matrices. To its callers, a group is a row."""

    def __init__(self, rows: GroupedRows, layout: Layout) -> None:
        from scipy.sparse import csr_array

        super().__init__(rows, layout)
        basis, starts, groups = layout.bases[0], rows.grouping.starts, rows.chosen_units()
        self._sizes, self.places = np.diff(starts)[groups], ranges(starts, groups)
        self._starts = np.append(0, np.cumsum(self._sizes))
        chosen = starts if rows.first_events is None else rows.first_events
        anchors, design = np.repeat(chosen[groups], self._sizes), basis.select(rows.designs[0])
        self._gaps = design.take(self.places).compressed() - design.take(anchors).compressed()
        if basis.transform is not None:
            self._gaps = self._gaps @ csr_array(basis.transform)
        self._offset = sum(v[self.places].astype(float) - v[anchors] for v in rows.offsets[:1])

    def chances(self, theta: Array) -> tuple[Array, Array]:
        """Those of the rows at `places`, and the log of that of each group's chosen row."""
        utility, firsts = self._gaps @ theta + self._offset, self._starts[:-1]
        with np.errstate(all="ignore"):
            top = np.maximum.reduceat(utility, firsts)
            terms = np.exp(utility - np.repeat(top, self._sizes))
            total = np.add.reduceat(terms, firsts)
            return terms / np.repeat(total, self._sizes), -top - np.log(total)

    def _totals(self, factors: Array) -> Any:
        """For each group, the sum of its rows of D times these."""
        from scipy.sparse import csr_array

        return csr_array((factors, np.arange(len(factors)), self._starts)) @ self._gaps

    def _scores(self, theta: Array) -> Any:
        weights = np.repeat(self._rows.weights_or_ones(), self._sizes)
        return self._totals(-weights * self.chances(theta)[0])

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        weights, (chances, loglikes) = self._rows.weights_or_ones(), self.chances(theta)
        by_row, matrix, sizes = np.repeat(weights, self._sizes) * chances, None, None
        if request.matrix:
            means, sampling = self._totals(chances), self._rows.prob_weights
            is_squared = request.matrix == "meat" and sampling is not None
            matrix = _gram(means, weights * sampling if is_squared else weights)
        if request.matrix in ("observed", "expected"):
            matrix = _gram(self._gaps, by_row) - matrix
        if request.ranges:
            spans = self._gaps.max(axis=0).toarray() - self._gaps.min(axis=0).toarray()
            sizes = np.tile(spans.ravel(), (2, 1))
        return Sweep(float(self._rows.total(loglikes)), -(by_row @ self._gaps), matrix, sizes)

    def row_loglikes(self, theta: Array) -> Array:
        return np.asarray(self._rows.weights_or_ones() * self.chances(theta)[1])

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        return np.asarray(self._scores(theta).toarray())

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        from scipy.sparse import csr_array

        members = np.ones(len(codes)), (codes, np.arange(len(codes)))
        return np.asarray(
            (csr_array(members, (n_groups, len(codes))) @ self._scores(theta)).toarray()
        )


def _gram(matrix: Any, weights: Array) -> Array:
    product = (matrix.T @ matrix.multiply(weights[:, None]).tocsr()).toarray()
    return np.asarray((product + product.T) / 2)
