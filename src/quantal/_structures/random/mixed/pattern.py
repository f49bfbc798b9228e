"""The order in which a mixed model's effects are eliminated, and the fill that this leaves."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from quantal import _core
from quantal._design.codes import Codes, is_nested
from quantal._errors import DataError
from quantal._limits import available_memory, check_memory
from quantal._tables.levels import level_totals
from quantal._typing import Array

# A fit holds two factors, an inverse and their indices; and the tail's own factors besides.
_BYTES_PER_ENTRY, _BYTES_PER_TAIL_ENTRY = 48, 56
_MOST_VALUES = 2**32 - 1
# Dense kernels do about so many multiplications in the time of a sparse one.
DENSE_SPEED = 10
_REMEDY = (
    "Crossed groupings fill in the factor: about the square of the levels outside the largest. "
    "Use fewer levels or random effects there, or fit separate parts of the data."
)


def _fill_reducing_order(leading: Array, others: Array, n_leading: int, n_others: int) -> Array:
    """COLAMD's order of the other levels, given the pairs that rows join.

    Once a leading level is eliminated, those that it met are a clique. COLAMD works on the cliques
    and never forms their product. SciPy offers it only within a factorisation, here an empty one.
    """
    from scipy import sparse
    from scipy.sparse.linalg import spilu

    size = n_leading + n_others
    joined = sparse.csc_matrix((np.ones(len(leading)), (leading, n_leading + others)), (size, size))
    joined.data[:] = 1e-9
    places = spilu(
        joined + sparse.identity(size, format="csc"), drop_tol=1, fill_factor=1,
        permc_spec="COLAMD", diag_pivot_thresh=0, options={"SymmetricMode": True},
    ).perm_c  # fmt: skip
    return np.argsort(places[n_leading:])


def _order_of_levels(levels: Codes, widths: Array, counts: Array) -> tuple[Array, int]:
    """The levels that have rows, as places in a table; and how many effects lead."""
    tables = levels.split(np.arange(levels.n_levels))
    sizes = np.array([np.count_nonzero(counts[table]) for table in tables])
    ranked = np.argsort(-sizes, kind="stable").tolist()
    is_chain = all(
        is_nested(levels.lines[a], levels.sizes[a], levels.lines[b]) for a, b in pairwise(ranked)
    )
    if not is_chain:
        ranked = np.argsort(-sizes * widths, kind="stable").tolist()
    first, *rest = ranked
    order = np.concatenate([tables[k] for k in ranked])
    n_rest, n_leading = int((sizes * widths)[rest].sum()), levels.sizes[first]
    # An order is worth finding unless the rest costs less, dense, than the leading levels do.
    leading_work = np.square(np.minimum(counts[tables[first]] * widths[rest].sum(), n_rest)).sum()
    if not is_chain and n_rest**3 / (2 * DENSE_SPEED) > leading_work:
        others = Codes(tuple(levels.lines[k] for k in rest), tuple(levels.sizes[k] for k in rest))
        leading = np.repeat(levels.lines[first], len(rest))
        found = _fill_reducing_order(leading, others.places().ravel(), n_leading, others.n_levels)
        order[n_leading:] = order[n_leading:][found]
    return order[counts[order] > 0], int(sizes[first] * widths[first])


class Pattern:
    """A level's effects lie together. Those of the largest grouping, which never meet, lead.

    Nested groupings follow from the inside out, and so have no fill. `places` has the position of
    each loading's effect in each level, or -1 if the level has no rows.
    """

    def __init__(self, levels: Codes, groupings: Sequence[int]) -> None:
        counts = np.concatenate(list(map(level_totals, levels.lines, levels.sizes)))
        widths = np.bincount(groupings, minlength=len(levels.sizes))
        order, n_leading = _order_of_levels(levels, widths, counts)
        ends = np.cumsum(own := np.repeat(widths, levels.sizes)[order])
        firsts = np.full(levels.n_levels, -1, np.int32)
        firsts[order], self.order = ends - own, int(ends[-1])
        self.places = [
            np.where(table < 0, -1, table + list(groupings[:c]).count(g)).astype(np.int32)
            for c, g in enumerate(groupings)
            for table in [levels.split(firsts)[g]]
        ]
        self._lines = [levels.lines[g] for g in groupings]
        n_cells = len(levels) * len(groupings) * (len(groupings) + 2)
        check_memory(4 * n_cells, f"The indices of {len(groupings)} random effects a row", _REMEDY)
        most = min(available_memory() // _BYTES_PER_ENTRY, _MOST_VALUES)
        self.core = _core.Pattern(self.slots(), self.order, n_leading, most)
        self.n_sparse, self.n_entries, self.side = self.core.sizes
        self._check_size()
        self.work = self.core.index() + self.side**3 / (6 * DENSE_SPEED)
        tail = self.n_entries + np.arange(self.side) * (self.side + 1)
        self.diagonal = np.concatenate([self.core.starts()[:-1], tail])

    def _check_size(self) -> None:
        count = self.n_entries + self.side * (self.side + 1) // 2
        what = f"The {count:,} entries in the Cholesky factor of {self.order:,} random effects"
        needed = _BYTES_PER_ENTRY * self.n_entries + _BYTES_PER_TAIL_ENTRY * self.side**2
        check_memory(needed, what, _REMEDY)
        if self.n_entries + self.side**2 > _MOST_VALUES:
            raise DataError(f"{what} need {needed / 1e9:,.1f} GB, and are too many. {_REMEDY}")

    def slots(self) -> Array:
        """A line for each loading, with each row's effect."""
        return np.array(
            [places[line] for places, line in zip(self.places, self._lines, strict=True)]
        )

    def tail(self, values: Array) -> Array:
        """The square at the end of some values, as a view."""
        return values[self.n_entries :].reshape(self.side, self.side)

    def blocks(self, firsts: Array, width: int) -> Array:
        """For the levels whose effects start here: where each entry of their block is."""
        own = np.arange(width)
        columns = firsts[:, None, None] + np.minimum.outer(own, own)
        strides = np.where(columns < self.n_sparse, 1, self.side)
        return np.asarray(self.diagonal[columns] + np.abs(own[:, None] - own) * strides)
