"""The tools that families use to choose starting values."""

import math
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.requests import Kernel, SweepRequest
from quantal._families.family import Family
from quantal._families.gaussian import Gaussian
from quantal._immutable import cached_property
from quantal._solver.convergence import DEFAULT_TOLERANCE
from quantal._solver.objective import Likelihood
from quantal._solver.starts.loose import fit_each_loosely
from quantal._typing import Array

# A share of the diagonal, for a subsample in which a rare column is aliased.
_RIDGE = 1e-10


class RowStarter:
    """Implements `Starter` on a modest number of rows."""

    def __init__(self, rows: Rows, layout: Layout, engine: Engine) -> None:
        self._rows, self._layout, self._engine = rows, layout, engine
        self.trials = rows.trials
        self._linear_kernels: dict[int, Kernel] = {}

    @cached_property
    def y(self) -> Array:
        return self._rows.outcome()

    @cached_property
    def weights(self) -> Array:
        return self._rows.weights_or_ones()

    def _alone(self, family: Family, equation: int) -> Layout:
        predictor = self._layout.equations[equation]._replace(start=0)
        return Layout(family, (predictor,), self._layout.bases)

    @cached_property
    def _regression(self) -> Array:
        """The target and frequency weights of the regression in hand."""
        return np.zeros((2, len(self._rows)))

    def _linear(self, equation: int) -> Kernel:
        """Least squares in one equation. Binding costs more than a small sweep, so is done once."""
        if equation not in self._linear_kernels:
            y, counts = self._regression
            rows = replace(self._rows, y=y, trials=None, freq_weights=counts)
            layout = self._alone(Gaussian(), equation)
            self._linear_kernels[equation] = self._engine.bind(rows, layout)
        return self._linear_kernels[equation]

    def _has_offset(self, equation: int) -> bool:
        rows, predictor = self._rows, self._layout.equations[equation]
        has_offset = bool(rows.offsets) and predictor.offset is not None
        return has_offset or (rows.exposure is not None and predictor.exposed)

    def zeros(self, equation: int) -> Array:
        return np.zeros(self._layout.equations[equation].width)

    def evaluate(self, equation: int, coefficients: Array) -> Array:
        return np.asarray(self._linear(equation).equations(coefficients)[0])

    def offset(self, equation: int) -> Array:
        if not self._has_offset(equation):
            return np.zeros(len(self._rows))
        return self.evaluate(equation, self.zeros(equation))

    def regress(self, equation: int, target: Array | float, weights: Array | None = None) -> Array:
        zeros = self.zeros(equation)
        if isinstance(target, float) and target == 0 and not self._has_offset(equation):
            return zeros
        y, counts = self._regression
        y[:], counts[:] = target, 1.0 if weights is None else weights
        if self._rows.freq_weights is not None:
            counts *= self._rows.freq_weights
        _, score, gram, _ = self._linear(equation).sweep(zeros, SweepRequest("observed"))
        assert gram is not None
        if not math.isfinite(sum(gram.diagonal().tolist() + score.tolist())):
            return zeros
        gram.flat[:: len(gram) + 1] = (1 + _RIDGE) * gram.diagonal()
        return factorize(gram).solve(score)

    def improve(
        self, family: Family, equation: int, start: Array, y: Array, weights: Array, steps: int
    ) -> Array:
        rows, layout = replace(self._rows, y=y).reweighted(weights), self._alone(family, equation)
        objective = Likelihood(self._engine.bind(rows, layout), layout, len(rows), 1.0)
        fits = fit_each_loosely(objective, [start], DEFAULT_TOLERANCE, steps)
        return fits[0].theta if fits else start
