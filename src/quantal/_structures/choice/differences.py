"""The rank and separation of a grouped design, which depend on differences within groups."""

import contextlib
from dataclasses import replace

import numpy as np

from quantal._design.matrix import Block, Matrix
from quantal._design.rows import Rows
from quantal._design.sparse import SparseBlock
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError, listing
from quantal._families.binomial import Binomial
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.estimate import Notice
from quantal._solver.rank.basis import is_sound
from quantal._solver.rank.layout import working_layout
from quantal._solver.separation.program import Separation, find_separation
from quantal._solver.task import Task
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows, ranges, spread
from quantal._typing import Array

# Beyond this many cells of differences, a divergence is taken for separation without proof.
_MAX_PAIR_CELLS = 1 << 25
_SECOND_PART = (
    " {names} never varies within a group, so it cannot sway the choice. A trait of the chooser "
    "goes in the formula's second part, as in 'chosen ~ cost | income', with alternatives=."
)


def as_conditional(rows: GroupedRows, basis: Basis) -> tuple[GroupedRows, Layout]:
    """The same groups under the plain conditional logit, each one a unit."""
    layout = replace(Layout.single(Nested(), len(basis.kept)), bases=(basis,))
    rows = replace(rows, designs=rows.designs[:1])
    if (starts := rows.grouping.unit_starts) is None:
        return rows, layout
    counts = rows.groups_per_unit()

    def by_group(weights: Array | None) -> Array | None:
        return None if weights is None else np.repeat(weights, counts)

    rows = replace(
        rows, grouping=replace(rows.grouping, unit_starts=None, people=None),
        units=None if rows.units is None else ranges(starts, rows.units),
        freq_weights=by_group(rows.freq_weights), prob_weights=by_group(rows.prob_weights),
    )  # fmt: skip
    return rows, layout


def _counted_groups(rows: GroupedRows) -> Array:
    rows = as_conditional(rows, Basis((0,)))[0]
    return np.asarray(rows.chosen_units()[rows.weights_or_ones() != 0])


def _differences(design: Matrix, places: Array, anchors: Array) -> Matrix:
    """Some rows less others. Sparse columns stay sparse."""

    def of_block(block: Block) -> Block:
        whole = Matrix([block], design.n_rows, design.rows)
        first, second = whole.take(places), whole.take(anchors)
        if isinstance(block, SparseBlock):
            return SparseBlock.of_matrix(first.compressed() - second.compressed())
        return first.dense() - second.dense()

    return Matrix(list(map(of_block, design.blocks)), len(places))


def grouped_layout(
    task: Task, subsample: Rows | None, engine: Engine
) -> tuple[Layout, list[Notice]]:
    """As `working_layout` does, for the differences within groups."""
    rows, natural = task.rows, task.layout
    for some in (subsample, rows):
        if isinstance(some, GroupedRows):
            kernel = engine.bind(*as_conditional(replace(some, offsets=()), natural.bases[0]))
            matrix = kernel.sweep(np.zeros(len(task.names[0])), SweepRequest("observed")).matrix
            assert matrix is not None
            if is_sound(matrix) and matrix.diagonal().min() > MAX_MAGNITUDE**-2:
                return natural, []
    task.check_designs()
    assert isinstance(rows, GroupedRows)
    starts, groups, names = rows.grouping.starts, _counted_groups(rows), task.names[0]
    places = ranges(starts, groups)
    x = _differences(rows.designs[0], places, spread(starts[:-1], starts)[places])
    is_constant = np.equal(x.scan().low, 0) & np.equal(x.scan().high, 0)
    constant = listing(np.array(names)[is_constant])
    if is_constant.all():
        raise DataError("No column can be estimated." + _SECOND_PART.format(names=constant))
    differences, single = (
        Rows((x,), np.ones(x.n_rows)),
        Layout.single(Binomial(), len(names)),
    )
    plain = replace(
        task, rows=differences, layout=single, names=[names], nobs=x.n_rows, weight_unit=1,
        check_designs=list,
    )  # fmt: skip
    layout, notices = working_layout(plain, None, engine)
    basis = layout.bases[0]
    if isinstance(family := natural.family, RandomCoefficients):
        if lost := [names[j] for j in family.columns if j not in basis.kept]:
            raise DataError(
                f"random has {listing(lost)}, which is aliased: within groups, it is constant or a "
                "combination of earlier columns. Remove it, or those columns."
            )
        if basis.transform is not None:
            # A random column must stay as it is. The others are conditioned among themselves.
            fixed = np.flatnonzero(~np.isin(basis.kept, family.columns))
            upper, transform = (
                np.linalg.qr(x.select(np.array(basis.kept)[fixed].tolist()).dense(), "r"),
                np.eye(len(basis.kept)),
            )
            transform[np.ix_(fixed, fixed)] = np.triu(np.linalg.inv(upper))
            basis = basis._replace(transform=transform)
    hint = _SECOND_PART.format(names=constant) if constant else ""
    return natural.on_bases([basis, *natural.bases[1:]]), [
        n._replace(message=n.message + hint) for n in notices
    ]


def grouped_separation(
    rows: GroupedRows, basis: Basis, engine: Engine
) -> tuple[bool, Separation | None]:
    """Whether it could be checked, and what was found.

    Each event must stay above each other row of its group, as in a logit of their differences. A
    row is predicted perfectly if all its pairs are.
    """
    assert rows.y is not None
    starts, groups = rows.grouping.starts, _counted_groups(rows)
    places = ranges(starts, groups)
    events = places[rows.y[places] != 0]
    group_of = np.searchsorted(starts, events, "right") - 1
    if np.diff(starts)[group_of].sum() * len(basis.kept) > _MAX_PAIR_CELLS:
        return False, None
    high, low = np.repeat(events, np.diff(starts)[group_of]), ranges(starts, group_of)
    high, low = high[rows.y[low] == 0], low[rows.y[low] == 0]
    design = basis.select(rows.designs[0])
    # Every other pair is turned round, or a column of constant differences would pass for an
    # intercept, which is never named.
    is_upright = np.arange(len(high)) % 2 == 0
    gaps = design.take(high).dense() - design.take(low).dense()
    pairs = Rows((Matrix.of(np.where(is_upright[:, None], gaps, -gaps)),), is_upright)
    layout = Layout.single(Binomial(), design.width)
    with contextlib.suppress(ArithmeticError):
        layout = replace(layout, bases=(layout.bases[0]._replace(transform=basis.transform),))
        if (found := find_separation(pairs, layout, engine)) is None:
            return True, None
        is_open = np.ones(len(high), dtype=bool)
        is_open[found.perfect] = False
        perfect = np.setdiff1d(places, np.r_[high[is_open], low[is_open]])
        return True, found._replace(
            n_rows=len(perfect), n_perfect=len(perfect), perfect=rows.grouping.given(perfect)
        )
    return False, None
