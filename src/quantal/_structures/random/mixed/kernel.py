"""Sweeps of a mixed model. A row of scores, or a log-likelihood, is that of a whole nest."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from quantal._combinations import Feature, Request, require
from quantal._design.matrix import Matrix
from quantal._design.members import Members
from quantal._design.rows import Rows
from quantal._engine.cholesky import inflation
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout, Predictor
from quantal._engine.native import NativeKernel, keeps_sparse
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import EffectRequest, EffectSums, Sweep, SweepRequest
from quantal._families.gaussian import Gaussian
from quantal._immutable import cached_property
from quantal._limits import check_memory
from quantal._runtime import thread_count
from quantal._structures.random.mixed.factor import Factor, ReferenceColumns, SparseColumns
from quantal._structures.random.mixed.family import Mixed
from quantal._structures.random.mixed.integral import Integral, ProductRule, laplace, quadrature
from quantal._structures.random.mixed.modes import Peak, System, find_modes
from quantal._structures.random.mixed.pattern import Pattern
from quantal._structures.random.mixed.sums import NativeSums, ReferenceSums, Sums
from quantal._structures.random.quadrature import settled_order
from quantal._structures.random.units import outer_products
from quantal._typing import Array

# The Hessian is from differences of the score, over steps that move a predictor by at most this.
# Their rounding error and their bias are then both about 1e-7.
_STEP = 2e-7
# The steps' directions are chosen again, at most so often, if the Hessian inflates those errors.
_MOST_INFLATION, _MOST_ROUNDS = 30.0, 3
# A step that is a smaller share of a parameter is lost in its rounding.
_LEAST_DIGITS = 1e-13
_DRIFT_STEP, _BYTES_PER_NODE = 1e-5, 32


class MixedKernel:
    """Implements `Kernel`. Each sweep starts from the modes and the factor of the last."""

    def __init__(self, rows: Rows, layout: Layout, engine: Engine) -> None:
        assert isinstance(layout.family, Mixed)
        self._rows, self._layout, self._engine = rows, layout, engine
        self.family = layout.family
        self._peak: Peak | None = None
        self._directions = np.eye(layout.n_params)

    @property
    def _members(self) -> Members:
        assert self._rows.members is not None
        return self._rows.members

    @cached_property
    def _native(self) -> NativeKernel | None:
        rows, layout = self._rows, self._layout
        if self._engine.backend == "numpy" or rows.codes is not None:
            return None
        designs = tuple(
            design
            if not design.has_sparse
            or keeps_sparse(design, basis, [p for p in layout.predictors if p.design == d])
            else design.without_sparse()
            for d, (design, basis) in enumerate(zip(rows.designs, layout.bases, strict=True))
        )
        n_threads = thread_count(self._engine.n_threads)
        return NativeKernel(replace(rows, designs=designs), layout, n_threads)

    @cached_property
    def system(self) -> System:
        """The rows' effects."""
        rows, native = self._rows, self._native
        pattern = Pattern(rows.random_levels, self.family.groupings)
        weights = np.ones(pattern.order)
        if rows.prob_weights is not None:
            # Groups that have no weight keep their prior, which adds nothing.
            weights[pattern.slots()] = np.where(rows.prob_weights, rows.prob_weights, 1)
        sums: Sums
        columns: SparseColumns
        if native is None:
            sums, columns = ReferenceSums(rows, self._layout, pattern), ReferenceColumns(pattern)
        else:
            sums = NativeSums(native, self.family.roles.index("mean"), pattern)
            columns = pattern.core

        def with_prior(values: Array) -> Factor:
            values[pattern.diagonal] += weights
            return Factor(pattern, columns, values, native.n_threads if native else 1)

        return System(sums, pattern, weights, with_prior, len(rows))

    @cached_property
    def _ranges(self) -> Array:
        found = []
        for design, basis in zip(self._rows.designs, self._layout.bases, strict=True):
            alone = Layout(Gaussian(), (Predictor(0, 0, len(basis.kept), 0),), (basis,))
            kernel = self._engine.bind(Rows((design,), self._rows.y), alone)
            found.append(kernel.sweep(np.zeros(alone.n_params), SweepRequest(ranges=True)).ranges)
        return np.hstack(found)  # type: ignore[arg-type]

    @cached_property
    def _sizes(self) -> Array:
        """The largest size of each parameter's column."""
        return np.asarray(self._ranges.max(axis=0)[self._layout.column_of])

    def largest_loadings(self, theta: Array) -> list[float]:
        """A bound on each."""
        moves, equations = np.abs(theta) * self._sizes, self._layout.equations
        return [float(moves[equations[k].params].sum()) for k in self.family.loadings]

    def peak(self, theta: Array) -> Peak | None:
        """The modes; None if they cannot be found."""
        with np.errstate(all="ignore"):
            found = find_modes(self.system, theta, max(self.largest_loadings(theta)), self._peak)
        self._peak = found or self._peak
        return found

    def _integrate(self, system: System, theta: Array, peak: Peak, order: int) -> Integral:
        if order == 1:
            return laplace(system, theta, peak)
        width = len(self.family.groupings)
        n_cells = len(peak.modes) // width * order**width
        check_memory(_BYTES_PER_NODE * n_cells, f"{n_cells:,} nodes in all", "Lower n_nodes.")
        rule = ProductRule.of(order, width, bool(self.family.n_nodes))
        return quadrature(system, theta, peak, rule)

    def _integral(self, theta: Array, by_row: bool = False) -> Integral:
        family, system = self.family, self.system
        if (peak := self.peak(theta)) is None:
            score = np.full((len(self._rows),) * by_row + theta.shape, np.nan)
            return Integral(math.nan, system.weights * math.nan, score)
        with np.errstate(all="ignore"):
            order = family.n_nodes or family.order or int(len(family.groupings) > 1)
            by_order = partial(self._integrate, system, theta, peak)
            order = order or settled_order(lambda n: float(by_order(n).of_effects.sum()))
            if by_row:
                sums = ReferenceSums(self._rows, self._layout, system.pattern, by_row=True)
                system = system._replace(sums=sums)
                peak = peak._replace(totals=sums("slopes", theta, peak.modes))
            return self._integrate(system, theta, peak, order)

    def _differences(
        self, theta: Array, directions: Array, fall: Callable[[int, Array], Array]
    ) -> tuple[Array, Array]:
        """Minus the Hessian, and the same along some directions, given the score's fall by each.

        Its axes become the next directions, so that no slight curvature is lost beside a great one.
        """
        sizes = np.where(self._sizes > 0, self._sizes, 1)
        if np.abs(theta * sizes).max() > _STEP / _LEAST_DIGITS:
            return (np.full(directions.shape, np.nan),) * 2
        steps = _STEP * directions / np.abs(directions).sum(axis=0) / sizes[:, None]
        steps = (theta[:, None] + steps) - theta[:, None]
        along = np.array([fall(j, theta + step) for j, step in enumerate(steps.T)]) @ steps
        along, back = (along + along.T) / 2, np.linalg.inv(steps * sizes[:, None])
        if np.isfinite(scaled := back.T @ along @ back).all():
            self._directions = np.linalg.eigh(scaled)[1]
        return scaled * sizes * sizes[:, None], along

    def _information(self, theta: Array) -> Array:
        # A second visit takes the modes' last step, whose error would show in the differences.
        score = self._integral(theta).score
        for _ in range(_MOST_ROUNDS):
            matrix, along = self._differences(
                theta, self._directions, lambda _, at: score - self._integral(at).score
            )
            if not _MOST_INFLATION < inflation(along) < math.inf:
                break
        return matrix

    def _steering(self, theta: Array, score: Array) -> Array:
        """The determinant hardly bends with a coefficient, so those steps need no new factor."""
        sums, peak, coefficients = self.system.sums, self._peak, self._layout.coefficients()
        assert peak is not None

        def without_determinant(at: Array) -> Array:
            _, own, slopes = sums("slopes", at, peak.modes)
            step = peak.factor.solve(slopes - self.system.weights * peak.modes)
            return np.asarray(own + sums("shift", at, peak.modes, step).score)

        def fall(j: int, at: Array) -> Array:
            if j in coefficients:
                return np.asarray(before - without_determinant(at))
            return np.asarray(score - self._integral(at).score)

        before = without_determinant(theta)
        return self._differences(theta, np.eye(len(theta)), fall)[0]

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        if request.matrix == "expected":
            require(Request.EXPECTED, [Feature.RANDOM])
        of_rows, of_effects, score = self._integral(theta)
        loglike, matrix = float(of_rows + of_effects.sum()), None
        if request.matrix and not math.isfinite(loglike):
            matrix = np.full((len(theta),) * 2, np.nan)
        elif request.matrix == "observed":
            only_steers = request.single_matrix
            matrix = self._steering(theta, score) if only_steers else self._information(theta)
        elif request.matrix:
            matrix = outer_products(self._rows, self.row_scores(theta), request.matrix)
        return Sweep(loglike, score, matrix, self._ranges if request.ranges else None)

    def drifts(self, theta: Array) -> Array:
        """The derivatives of the modes by the parameters, from differences of their slopes."""
        peak, found = self.peak(theta), []
        assert peak is not None
        for step in np.diag(_DRIFT_STEP / self._sizes):
            up, down = (
                self.system.sums("slopes", theta + s, peak.modes).rest for s in (step, -step)
            )
            found.append(peak.factor.solve(up - down) / (2 * step.sum()))
        return np.transpose(found)

    def equations(self, theta: Array) -> Array:
        return (self._native or ReferenceKernel(self._rows, self._layout)).equations(theta)

    def row_loglikes(self, theta: Array) -> Array:
        (of_rows, of_effects, _), members = self._integral(theta, by_row=True), self._members
        nests = np.empty(len(of_effects), int)
        nests[self.system.pattern.slots()] = members.codes
        totals = np.bincount(members.codes, of_rows + np.zeros(len(self._rows)), members.size)
        return (totals + np.bincount(nests, of_effects, members.size))[members.arrangement.codes]

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        members = self._members
        return self.group_scores(theta, members.codes, members.size)[members.arrangement.codes]

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        scores = self._integral(theta, by_row=True).score
        return np.column_stack([np.bincount(codes, line, n_groups) for line in scores.T])

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        return ReferenceKernel(self._rows, self._layout).effects(theta, left, request)
