"""The NumPy engine: the same sums as the C core, from BLAS and the NumPy families."""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.requests import (
    FULL_LEVERAGE,
    EffectRequest,
    EffectSums,
    MatrixKind,
    Sweep,
    SweepRequest,
)
from quantal._families.jet import Curvature, Jet, times
from quantal._typing import Array

# Blocks of about this many cells keep the temporaries in cache.
_BLOCK_CELLS = 1 << 18


def block_rows(layout: Layout) -> int:
    """How many rows to work on at a time in NumPy."""
    width = sum(len(basis.kept) for basis in layout.bases) + 4 * len(layout.equations)
    return max(_BLOCK_CELLS // width, 2048)


class Block:
    """Some rows, with each equation's working columns `x` and value `eta`."""

    def __init__(self, rows: Rows, layout: Layout, theta: Array) -> None:
        self.rows, self.layout = rows, layout
        layout.check_absorbed(rows)
        self.designs = [basis.dense(d) for d, basis in zip(rows.designs, layout.bases, strict=True)]
        if rows.codes is not None and layout.demeaning is not None:
            for demeaning in rows.codes.entries(layout.demeaning):
                self.designs[0] = self.designs[0] - demeaning[:, : self.designs[0].shape[1]]
        self.x = [self.designs[e.design][:, e.columns] for e in layout.equations]
        self.params = [e.params for e in layout.equations]
        self.eta = np.array([x @ theta[at] for x, at in zip(self.x, self.params, strict=True)])
        for eta, equation in zip(self.eta, layout.equations, strict=True):
            if rows.offsets and equation.offset is not None:
                eta += rows.offsets[equation.offset]
            if rows.exposure is not None and equation.exposed:
                eta += np.log(rows.exposure, dtype=float)
        if rows.codes is not None and layout.effects is not None:
            for factor, effects in enumerate(rows.codes.entries(layout.effects)):
                self.eta[layout.effect_equation(factor)] += effects
        self.trials = None if rows.trials is None else rows.trials.astype(float)
        self._weights = rows.weights()

    def weigh(self, values: Array) -> Array:
        """Multiply by the weights. A row of weight 0 gives 0, whatever its value."""
        return values if self._weights is None else times(self._weights, values)

    def spread(self, whitening: Array | None) -> Array | None:
        """X' (inverse information) x, for a model with one equation."""
        return None if whitening is None else np.square(self.x[0] @ whitening).sum(axis=1)

    def loglike(self, spread: Array | None = None) -> Jet:
        """Each row's log-likelihood."""
        family = self.layout.family
        jet = family.loglike(self.rows.outcome(), self.eta, self.trials)
        return jet if spread is None else family.adjust(jet, self.eta, self.trials, spread)

    def gradients(self, jet: Jet) -> Array:
        """Each row's derivatives by the parameters."""
        result = np.zeros((len(self.rows), self.layout.n_params))
        for k, slope in jet.slope.items():
            result[:, self.params[k]] = slope[:, None] * self.x[k]
        return result


def _pair_weights(block: Block, jet: Jet, spread: Array | None, request: SweepRequest) -> Curvature:
    """The row weights of each block of the requested matrix."""
    curvature = jet.curvature
    if request.matrix == "expected" or request.expected_leverage:
        curvature = block.layout.family.scoring_curvature(
            block.rows.outcome(), block.eta, block.trials
        )
    if request.matrix in ("observed", "expected"):
        return curvature
    factor: Array = np.ones(1)
    if request.matrix == "meat" and block.rows.prob_weights is not None:
        factor = block.rows.prob_weights.astype(float)
    if request.leverage_power and spread is not None:
        rest = 1 - factor * spread * curvature(0, 0)
        factor = factor / np.where(rest < FULL_LEVERAGE, np.nan, rest) ** request.leverage_power
    return lambda k, m: factor * jet.slope[k] * jet.slope[m]


class ReferenceKernel:
    """Implements `Kernel` in NumPy."""

    def __init__(self, rows: Rows, layout: Layout) -> None:
        self._rows, self._layout = rows, layout

    def _blocks(self, theta: Array) -> Iterator[tuple[slice, Block]]:
        for place, rows in self._rows.blocks(block_rows(self._layout)):
            yield place, Block(rows, self._layout, theta)

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        loglike, score = 0.0, np.zeros(len(theta))
        lower = np.zeros((len(theta),) * 2 if request.matrix else 0)
        ranges = np.full((2, sum(len(basis.kept) for basis in self._layout.bases)), -np.inf)
        with np.errstate(all="ignore"):
            for _, block in self._blocks(theta):
                spread = block.spread(request.whitening)
                jet = block.loglike(spread)
                loglike += float(block.weigh(jet.value).sum())
                for k, slope in jet.slope.items():
                    score[block.params[k]] += block.weigh(slope) @ block.x[k]
                if request.matrix:
                    self._add_blocks(block, _pair_weights(block, jet, spread, request), lower)
                if request.ranges:
                    found = np.hstack([[x.max(axis=0), -x.min(axis=0)] for x in block.designs])
                    ranges = np.maximum(ranges, found)
        matrix = np.tril(lower) + np.tril(lower, -1).T if request.matrix else None
        return Sweep(loglike, score, matrix, ranges if request.ranges else None)

    def sweep_levels(
        self,
        theta: Array,
        kind: MatrixKind,
        stride: int,
        totals: Array,
        curvatures: Array | None,
        places: Array | None,
    ) -> None:
        """Fill the arrays as ``qt_sweep`` does, by level."""
        assert self._rows.codes is not None
        request, size = SweepRequest(kind), self._rows.codes.n_levels * stride
        loglike, score, matrix, _ = self.sweep(theta, request)
        totals[:size], totals[size:] = 0, np.r_[loglike, score, np.asarray(matrix).ravel()]
        lines = totals[:size].reshape(-1, stride)[:, : len(theta) + 2]
        with np.errstate(all="ignore"):
            for place, block in self._blocks(theta):
                assert block.rows.codes is not None
                pair = _pair_weights(block, jet := block.loglike(), None, request)
                own, *crossed = (
                    block.weigh(np.zeros(len(block.rows)) if (w := pair(k, 0)) is None else w)
                    for k in range(len(block.x))
                )
                parts = [own[:, None] * block.x[0], *crossed, block.weigh(jet.slope[0]), own]
                np.add.at(lines, block.rows.codes.places(), np.column_stack(parts)[:, None])
                if curvatures is not None and places is not None:
                    curvatures[places[place]] = own

    @staticmethod
    def _add_blocks(block: Block, pair_weights: Curvature, lower: Array) -> None:
        for k, left in enumerate(block.x):
            for m, right in enumerate(block.x[: k + 1]):
                if (weights := pair_weights(k, m)) is not None:
                    product = left.T @ (block.weigh(weights)[:, None] * right)
                    lower[block.params[k], block.params[m]] += product

    def _by_row(self, theta: Array, shape: tuple[int, ...], of: Callable[[Block], Array]) -> Array:
        result = np.empty((len(self._rows), *shape))
        with np.errstate(all="ignore"):
            for place, block in self._blocks(theta):
                result[place] = of(block)
        return result

    def equations(self, theta: Array) -> Array:
        return self._by_row(theta, (len(self._layout.equations),), lambda block: block.eta.T).T

    def row_loglikes(self, theta: Array) -> Array:
        return self._by_row(theta, (), lambda block: block.weigh(block.loglike().value))

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        def scores(block: Block) -> Array:
            return block.weigh(block.gradients(block.loglike(block.spread(whitening))).T).T

        return self._by_row(theta, theta.shape, scores)

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        totals = np.zeros((n_groups, len(theta)))
        for place, rows in self._rows.blocks(block_rows(self._layout)):
            np.add.at(totals, codes[place], ReferenceKernel(rows, self._layout).row_scores(theta))
        return totals

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        family, n_equations = self._layout.family, len(self._layout.equations)
        shapes = (), (n_equations, left.width), theta.shape, (request.n_directions, len(theta))
        cases = list(itertools.product(request.scenarios, range(family.n_outcomes)))
        sums = EffectSums(*(np.zeros((len(cases), *shape)) for shape in shapes))
        with np.errstate(all="ignore"):
            for place, block in self._blocks(theta):
                columns = left.take(place).dense()
                for j, (shifts, outcome) in enumerate(cases):
                    eta = block.eta + shifts[:, None]
                    jet = family.quantity("mean", eta, outcome).on_scale(request.logarithm)
                    sums.value[j] += block.weigh(jet.value).sum()
                    for k, slope in jet.slope.items():
                        sums.slopes[j, k] += block.weigh(slope) @ columns
                        sums.gradient[j, block.params[k]] += block.weigh(slope) @ block.x[k]
                        moved = self._moved_slopes(jet, k, columns, request)
                        sums.second[j, :, block.params[k]] += block.weigh(moved) @ block.x[k]
        return sums

    @staticmethod
    def _moved_slopes(jet: Jet, k: int, columns: Array, request: EffectRequest) -> Array:
        """The derivative of the slope by equation k, along each direction."""
        moved = np.zeros((request.n_directions, len(columns)))
        for m, pushes in enumerate(request.pushes):
            if pushes and (curvature := jet.curvature(max(k, m), min(k, m))) is not None:
                for direction, column, amount in pushes:
                    moved[direction] -= amount * columns[:, column] * curvature
        return moved
