"""The compiled engine."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Layout, Predictor
from quantal._engine.reference import ReferenceKernel
from quantal._engine.requests import EffectRequest, EffectSums, Sweep, SweepRequest
from quantal._typing import Array


class NativeKernel:
    """Implements `Kernel` by calling the C core."""

    def __init__(self, rows: Rows, layout: Layout, n_threads: int) -> None:
        self._rows, self._layout, self._n_threads = rows, layout, n_threads

    def _bind(self, predictors: Sequence[Predictor], left: Matrix | None = None) -> _core.Problem:
        rows, layout = self._rows, self._layout
        designs = [
            (basis.select(design).blocks, design.rows, basis.transform)
            for design, basis in zip(rows.designs, layout.bases, strict=True)
        ]
        if left is not None:
            designs.append((left.blocks, left.rows, None))
        fields = [
            (
                *p[:6],
                rows.offsets[p.offset] if rows.offsets and p.offset is not None else None,
                rows.exposure if p.exposed else None,
            )
            for p in predictors
        ]
        return _core.Problem(
            len(rows), designs, layout.family.twin, fields, layout.n_params,
            rows.y, rows.trials, rows.freq_weights, rows.prob_weights,
        )  # fmt: skip

    @cached_property
    def _problem(self) -> _core.Problem:
        return self._bind(self._layout.predictors)

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        is_expected = request.matrix == "expected" or request.expected_leverage
        if is_expected and not self._layout.family.twin_has_expectation:
            return ReferenceKernel(self._rows, self._layout).sweep(theta, request)
        totals = self._problem.sweep(theta, self._n_threads, *request)
        n = len(theta)
        end = 1 + n + (n * n if request.matrix else 0)
        return Sweep(
            totals.item(0),
            totals[1 : 1 + n],
            totals[1 + n : end].reshape(n, n) if request.matrix else None,
            totals[end:].reshape(2, -1) if request.ranges else None,
        )

    def equations(self, theta: Array) -> Array:
        values = np.empty((len(self._layout.equations), len(self._rows)))
        self._bind(self._layout.equations).rows(theta, self._n_threads, predictors=values)
        return values

    def row_loglikes(self, theta: Array) -> Array:
        values = np.empty(len(self._rows))
        self._problem.rows(theta, self._n_threads, loglike=values)
        return values

    def row_scores(self, theta: Array, whitening: Array | None = None) -> Array:
        scores = np.empty((len(self._rows), len(theta)))
        self._problem.rows(theta, self._n_threads, scores=scores, whitening=whitening)
        return scores

    def effects(self, theta: Array, left: Matrix, request: EffectRequest) -> EffectSums:
        layout = self._layout
        n_outcomes, n_equations = layout.family.n_outcomes, len(layout.equations)
        totals = self._bind(layout.predictors, left).effects(
            theta, self._n_threads, request.logarithm, n_outcomes, request.n_directions,
            layout.equation_of, request.pushes,
        )  # fmt: skip
        end = 1 + n_equations * left.width
        slopes = totals[:, 1:end].reshape(n_outcomes, n_equations, left.width)
        gradients = totals[:, end:].reshape(n_outcomes, 1 + request.n_directions, len(theta))
        return EffectSums(totals[:, 0], slopes, gradients[:, 0], gradients[:, 1:])
