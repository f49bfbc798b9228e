"""Sweeps over groups of rows, by the C core and by NumPy. To their callers, a unit is a row."""

from collections.abc import Iterator

import numpy as np

from quantal import _core
from quantal._combinations import Feature, Request, require
from quantal._design.matrix import Matrix
from quantal._engine.layout import Layout
from quantal._engine.native import design_fields
from quantal._engine.requests import EffectRequest, EffectSums, Sweep, SweepRequest
from quantal._families.jet import times
from quantal._structures.choice import draws
from quantal._structures.choice.family import ChoiceFamily
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows, Sets
from quantal._typing import Array


def working_family(layout: Layout) -> ChoiceFamily:
    """The family on the columns that are kept."""
    assert isinstance(layout.family, ChoiceFamily)
    return layout.family.on_columns(layout.bases[0].kept)


def sets_of(rows: GroupedRows, layout: Layout, is_relative: bool = True) -> Iterator[Sets]:
    """All the units, a batch at a time, on the working columns."""
    family, basis = working_family(layout), layout.bases[0]
    design = basis.select(rows.designs[0])
    numbers = family.numbers(rows.grouping) if isinstance(family, RandomCoefficients) else None
    for positions in rows.batches(family.cells_per_row * layout.n_params):
        sets = rows.sets(positions, lambda places: design.take(places).dense(), is_relative)
        yield sets._replace(
            x=sets.x if basis.transform is None else sets.x @ basis.transform,
            numbers=sets.numbers if numbers is None else numbers[sets.numbers],
        )


class GroupedKernel:
    """Implements `Kernel` in NumPy."""

    def __init__(self, rows: GroupedRows, layout: Layout) -> None:
        self._rows, self._layout, self._family = rows, layout, working_family(layout)

    def _sum(
        self, theta: Array, hessian: bool, each: Array | None
    ) -> tuple[Array, Array | None, Array]:
        """The log-likelihood and score, the information, and each column's largest difference.

        `each` receives the first of those for each unit.
        """
        n, all_weights = len(theta), self._rows.weights_or_ones()
        totals, information, sizes = np.zeros(1 + n), np.zeros((n, n)), np.zeros(1)
        with np.errstate(all="ignore"):
            for sets in sets_of(self._rows, self._layout):
                terms, weights = self._family.terms(sets, theta), all_weights[sets.positions, None]
                weighted = times(weights, np.c_[terms.loglike, terms.score])
                totals += weighted.sum(axis=0)
                information += times(weights[..., None], terms.information).sum(axis=0)
                sizes = np.maximum(sizes, np.ptp(sets.x, axis=1).max(axis=0))
                if each is not None:
                    each[sets.positions] = weighted
        return totals, information if hessian else None, sizes

    def _each(self, theta: Array) -> Array:
        each = np.zeros((len(self._rows), 1 + len(theta)))
        self._sum(theta, False, each)
        return each

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        if request.matrix == "expected" and not self._family.concave:
            require(Request.EXPECTED, [Feature.NESTED_OR_MIXED])
        by_scores = request.matrix in ("outer", "meat")
        each = np.zeros((len(self._rows), 1 + len(theta))) if by_scores else None
        totals, matrix, sizes = self._sum(theta, request.matrix in ("observed", "expected"), each)
        if each is not None:
            weights, sampling = self._rows.weights_or_ones(), self._rows.prob_weights
            factors = np.divide(1, weights, out=np.zeros(len(weights)), where=weights > 0)
            factors *= sampling if request.matrix == "meat" and sampling is not None else 1
            matrix = np.einsum("i,ia,ib->ab", factors, each[:, 1:], each[:, 1:])
        others = np.ones(len(theta) - len(sizes))
        if isinstance(family := self._family, RandomCoefficients):
            others = sizes[[family.columns[r] for r, _ in family.spreads]]
        return Sweep(float(totals[0]), totals[1:], matrix, np.tile(np.r_[sizes, others], (2, 1)))

    def row_loglikes(self, theta: Array) -> Array:
        return self._each(theta)[:, 0]

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        return self._each(theta)[:, 1:]

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        return np.column_stack(
            [np.bincount(codes, line, n_groups) for line in self.row_scores(theta).T]
        )

    def equations(self, theta: Array) -> Array:
        raise ValueError("This needs a model with one outcome in each row, and not a choice model.")

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        raise ValueError("This needs a model with one outcome in each row, and not a choice model.")


def _mixing(family: RandomCoefficients, rows: GroupedRows) -> tuple[object, ...]:
    n_random, is_sobol = len(family.columns), family.draws == "sobol"
    return (
        np.array(family.columns, np.int32),
        np.array(list(map(draws.SHAPES.index, family.shapes)), np.int32),
        np.array(family.spreads, np.int32),
        family.n_draws,
        draws.sobol_points(n_random, family.n_draws) if is_sobol else None,
        list(map(draws.strata, family.shapes)) if is_sobol else None,
        draws.primes(n_random),
        family.seed,
        family.numbers(rows.grouping).astype(np.int64, copy=False),
    )


class NativeGroupedKernel(GroupedKernel):
    """The same, by calling the C core."""

    def __init__(self, rows: GroupedRows, layout: Layout, n_threads: int) -> None:
        super().__init__(rows, layout)
        self._n_threads, family, basis = n_threads, self._family, layout.bases[0]
        design, grouping, weights = basis.select(rows.designs[0]), rows.grouping, rows.weights()
        assert rows.y is not None
        model, classes, lambda_of, mixing = 0, None, (-1,), None
        if isinstance(family, RandomCoefficients):
            model, mixing = 2, _mixing(family, rows)
        elif isinstance(family, Matched):
            model, classes, lambda_of = 1, rows.y.astype(np.int32), (-1, -1)  # type: ignore[assignment]
        elif isinstance(family, Nested) and not family.concave:
            classes, lambda_of = family.nests(np.asarray(rows.alternatives)), family.lambda_of  # type: ignore[assignment]

        def doubles(values: Array | None) -> Array | None:
            return None if values is None else np.require(values, float, ["C", "A"])

        problem = _core.Problem(
            design.n_rows, [design_fields(design, None)], n_params=layout.n_params
        )
        self._groups = _core.Groups(
            problem, model, grouping.starts, rows.first_events, grouping.unit_starts, rows.units,
            doubles(weights), doubles(rows.offsets[0] if rows.offsets else None),
            np.argsort(design.is_sparse, kind="stable").astype(np.int32), doubles(basis.transform),
            classes, np.array(lambda_of, np.int32), mixing,
        )  # fmt: skip

    def _sum(
        self, theta: Array, hessian: bool, each: Array | None
    ) -> tuple[Array, Array | None, Array]:
        n, matrix = len(theta), None
        totals = self._groups.sweep(np.ascontiguousarray(theta), self._n_threads, hessian, each)
        end = 1 + n + hessian * n * (n + 1) // 2
        if hessian:
            matrix, lower = np.empty((n, n)), np.tri(n, dtype=bool)
            matrix[lower] = matrix.T[lower] = totals[1 + n : end]
        return totals[: 1 + n], matrix, totals[end:]
