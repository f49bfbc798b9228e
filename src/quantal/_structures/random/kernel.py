"""Sweeps with a random intercept. A row of scores, or a log-likelihood, is that of a group."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from quantal import _core
from quantal._combinations import Feature, Request, require
from quantal._design.matrix import Matrix
from quantal._design.members import Arrangement
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.layout import Basis, Layout
from quantal._engine.native import NativeKernel
from quantal._engine.reference import Block, ReferenceKernel, block_rows
from quantal._engine.requests import EffectRequest, EffectSums, Kernel, Sweep, SweepRequest
from quantal._engine.split import ExpandingKernel
from quantal._immutable import cached_property
from quantal._structures.random.integrated import NO_SPREAD, Integrated
from quantal._structures.random.quadrature import GroupTotals, Rule, integrate, settled_order
from quantal._structures.random.units import outer_products
from quantal._typing import Array

# In standard errors, and at most in any predictor: for the differences of a rule's score.
_STEP = 1e-3
# Those differences are along directions that a rule of this order finds.
_ORDER_FOR_DIRECTIONS = 16
# With log sd this far above a chosen rule's ceiling, its value is too coarse to accept a step by.
_BEYOND = 1.4
# Of the modes, when they are reported and not merely nodes' centres.
_MODE_TOLERANCE = 1e-11


def _sweep_natively(
    kernel: NativeKernel,
    theta: Array,
    log_sd: float,
    starts: Array,
    weights: Array,
    rule: Rule,
    hessian: bool,
    each: GroupTotals,
) -> Sweep:
    """What ``qt_intercept_sweep`` finds, which has log sd after the kernel's own parameters."""
    n, inward = len(theta), np.append(kernel.inward(theta), log_sd)
    totals = _core.intercept_sweep(
        kernel.problem, inward, starts, weights, *rule, hessian, *each, kernel.n_threads
    )
    back = np.append(kernel.outward(np.arange(n)), n)
    for table in (each.scores, each.drifts) if (np.diff(back) < 0).any() else ():
        if table is not None:
            table[:] = table[:, back]
    matrix = None
    if hessian:
        lower = np.zeros((n + 1, n + 1))
        lower[:n, :n], lower[n] = totals[2 + n : -n - 1].reshape(n, n), totals[-n - 1 :]
        matrix = (np.tril(lower) + np.tril(lower, -1).T)[np.ix_(back, back)]
    return Sweep(totals.item(0), totals[1 : 2 + n][back], matrix, None)


def _with_constant(rows: Rows, layout: Layout) -> tuple[Rows, Layout]:
    """One more column, of ones, at the end of the first predictor."""
    (first, *others), (kept, transform, _), design = (
        layout.predictors,
        layout.bases[0],
        rows.designs[0],
    )
    if transform is not None:
        transform = np.pad(transform, (0, 1))
        transform[-1, -1] = 1
    predictors = (
        first._replace(width=first.width + 1),
        *(p._replace(start=p.start + 1) for p in others),
    )
    bases = Basis((*kept, design.width), transform), *layout.bases[1:]
    designs = design.insert(design.width, 1.0), *rows.designs[1:]
    return replace(rows, designs=designs), replace(layout, predictors=predictors, bases=bases)


class InterceptKernel:
    """Implements `Kernel`. Frequency weights repeat rows, and sampling weights are of groups."""

    def __init__(self, rows: Rows, layout: Layout, bind: Callable[..., Kernel]) -> None:
        assert isinstance(layout.family, Integrated)
        self._rows, self._layout, self._family, self._bind = rows, layout, layout.family, bind
        self._inner = layout.without("spread", self._family.inner)
        # The core and its twin both give the spread's derivatives after the others.
        assert layout.position("spread") == self._inner.n_params

    def _split(self, theta: Array) -> tuple[Array, float]:
        """The inner family's parameters, and log sd."""
        return theta[: self._inner.n_params], theta.item(self._inner.n_params)

    @cached_property
    def _inner_rows(self) -> Rows:
        return replace(self._rows, members=None).without_design(
            self._layout.equation("spread").design
        )

    @property
    def arrangement(self) -> Arrangement:
        """The groups that results are for."""
        assert self._rows.members is not None
        return self._rows.members.arrangement

    @cached_property
    def counts(self) -> Array:
        """Each group's sampling weight."""
        if (weights := self._rows.prob_weights) is None:
            return np.ones(len(self.arrangement.codes))
        return self.arrangement.first_of(weights).astype(float)

    @cached_property
    def _together(self) -> tuple[Rows, Kernel]:
        rows, order = replace(self._inner_rows, prob_weights=None), self.arrangement.order
        rows = rows if order is None else rows.take(order)
        if isinstance(kernel := self._bind(rows, self._inner), ExpandingKernel):
            rows = replace(rows, designs=tuple(d.without_sparse() for d in rows.designs))
            kernel = self._bind(rows, self._inner)
        return rows, kernel

    @cached_property
    def _ranges(self) -> Array:
        request, kernel = (
            SweepRequest(ranges=True),
            self._bind(self._inner_rows, self._inner),
        )
        ranges = np.asarray(kernel.sweep(np.zeros(self._inner.n_params), request).ranges)
        return np.hstack([ranges, [[1], [-1]]])

    def _sum(self, theta: Array, rule: Rule, hessian: bool, each: GroupTotals) -> Sweep:
        (rows, kernel), starts = self._together, self.arrangement.starts
        inner, log_sd = self._split(theta)
        log_sd = float(np.maximum(log_sd, NO_SPREAD))
        if isinstance(kernel, NativeKernel):
            return _sweep_natively(kernel, inner, log_sd, starts, self.counts, rule, hessian, each)
        loglike, score, matrix = 0.0, np.zeros(len(theta)), np.zeros((len(theta),) * 2)
        cuts = np.searchsorted(starts, np.arange(0, len(rows), block_rows(self._inner) // 4))
        for first, end in pairwise(np.unique([*cuts, len(starts) - 1])):
            with np.errstate(all="ignore"):
                block = Block(rows.take(slice(starts[first], starts[end])), self._inner, inner)
                found, information = integrate(
                    block, starts[first : end + 1] - starts[first], self.counts[first:end],
                    log_sd, rule,
                )  # fmt: skip
            for target, values in zip(each, found, strict=True):
                if target is not None:
                    target[first:end] = values
            loglike += float(np.asarray(found.facts)[:, 0].sum())
            score += np.asarray(found.scores).sum(axis=0)
            matrix += 0 if information is None else information
        return Sweep(loglike, score, matrix if hessian else None, None)

    def _rule(self, theta: Array) -> Rule:
        """If none has been chosen: one that doubling does not improve."""
        if order := self._family.n_nodes or self._family.order:
            return Rule.of(order, bool(self._family.n_nodes))

        def value_at(order: int) -> float:
            return self._sum(theta, Rule.of(order, False), False, GroupTotals()).loglike

        return Rule.of(settled_order(value_at), False)

    def by_group(self, theta: Array, wanted: str) -> Array:
        """One of `GroupTotals`."""
        rule = self._rule(theta)
        found = np.zeros((len(self.counts), 4 if wanted == "facts" else len(theta)))
        self._sum(
            theta, rule._replace(tolerance=_MODE_TOLERANCE), False, GroupTotals(**{wanted: found})
        )
        return found

    def _differenced(self, theta: Array, rule: Rule) -> Array:
        """A rule's own information, along directions in which the integral's is round."""
        integral = self._sum(
            theta, Rule.of(_ORDER_FOR_DIRECTIONS, False), True, GroupTotals()
        ).matrix
        if integral is None or not np.isfinite(integral).all():
            return np.full((len(theta),) * 2, np.nan)
        steps = factorize(integral / self.counts.mean()).whitening
        sizes = self._ranges.max(axis=0)[self._layout.column_of]
        steps = _STEP * steps / np.clip(sizes @ np.abs(steps), 1, None)
        scores = [
            [self._sum(theta + sign * step, rule, False, GroupTotals()).score for step in steps.T]
            for sign in (-1, 1)
        ]
        inner, back = (np.array(scores[0]) - scores[1]) @ steps / 2, np.linalg.inv(steps)
        return np.asarray(back.T @ (inner + inner.T) @ back / 2)

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        if request.matrix == "expected":
            require(Request.EXPECTED, [Feature.RANDOM])
        rule, by_scores = self._rule(theta), request.matrix in ("outer", "meat")
        scores = np.zeros((len(self.counts), len(theta))) if by_scores else None
        is_summed = request.matrix == "observed" and not rule.is_literal
        loglike, score, matrix, _ = self._sum(theta, rule, is_summed, GroupTotals(scores=scores))
        if scores is not None:
            matrix = outer_products(self._rows, scores, request.matrix)
        elif request.matrix and not is_summed:
            matrix = self._differenced(theta, rule)
        if self._family.order and self._split(theta)[1] > self._family.spread_range()[1] + _BEYOND:
            loglike = np.nan
        return Sweep(loglike, score, matrix, self._ranges if request.ranges else None)

    def equations(self, theta: Array) -> Array:
        inner, log_sd = self._split(theta)
        values = self._bind(self._inner_rows, self._inner).equations(inner)
        return np.vstack([values, np.full(values.shape[1], log_sd)])

    def row_loglikes(self, theta: Array) -> Array:
        return self.by_group(theta, "facts")[:, 0]

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        return self.by_group(theta, "scores")

    def group_scores(self, theta: Array, codes: Array, n_groups: int) -> Array:
        codes = self.arrangement.first_of(codes)
        return np.column_stack([np.bincount(codes, s, n_groups) for s in self.row_scores(theta).T])

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        if request.logarithm:
            return ReferenceKernel(self._rows, self._layout).effects(theta, left, request)
        # Each intercept is one more scenario, and a column of ones has the derivatives by it.
        (inner, log_sd), spread = self._split(theta), self._family.spread
        (b, weights), at = self._family.grid(log_sd), self._inner.predictors[0].width
        shifts = np.repeat(request.scenarios[:, :spread], len(b), axis=0)
        shifts[:, 0] += np.tile(b, len(request.scenarios))
        kernel = self._bind(*_with_constant(self._inner_rows, self._inner), left)
        sums = kernel.effects(
            np.insert(inner, at, 0),
            left,
            request._replace(pushes=request.pushes[:spread], shifts=shifts),
        )

        def mean(values: Array, factors: Array) -> Array:
            split = values.reshape(
                len(request.scenarios), len(b), self._family.n_outcomes, *values.shape[1:]
            )
            return np.concatenate(np.einsum("q,sq...->s...", factors, split))

        def by_parameters(values: Array) -> Array:
            by_sd = mean(values[..., at : at + 1], weights * b)
            return np.concatenate([mean(np.delete(values, at, -1), weights), by_sd], axis=-1)

        slopes = np.hstack([mean(sums.slopes, weights), mean(sums.slopes[:, :1], weights * b)])
        return EffectSums(mean(sums.value, weights), slopes, *map(by_parameters, sums[2:]))
