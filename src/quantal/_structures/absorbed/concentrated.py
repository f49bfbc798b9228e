"""The likelihood with the effects concentrated out, for a solver that knows only the parameters.

At any parameters the effects are fitted alone, with the rest of the predictor as an offset. That
costs nothing for each column. The score is then the ordinary one, since that of the effects is 0,
and the information is the Schur complement.
"""

from dataclasses import replace

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import Sweep, SweepRequest
from quantal._errors import DataError
from quantal._solver.estimate import Estimate
from quantal._solver.task import Settings, Task
from quantal._structures.absorbed.levels import LevelSystem
from quantal._structures.absorbed.runs import maximize_absorbed, start_effects
from quantal._structures.absorbed.schur import SchurComplement
from quantal._tables.levels import level_totals
from quantal._typing import Array

# A column that keeps less than this share of its squares is demeaned again, up to so many times.
_LEAST_SHARE, _MAX_ROUNDS = 1e-6, 3


class EffectFitter:
    """Fits the effects of a task's rows at given parameters, from where they last were."""

    def __init__(self, task: Task, engine: Engine) -> None:
        self._codes = codes = task.rows.excerpt.codes
        assert codes is not None
        self._task, self.system = replace(task, penalty=None), LevelSystem(codes, engine)
        self._counts = np.maximum(level_totals(codes.lines[0], codes.sizes[0]), 1)
        # The last effects, with each of the largest factor's levels' mean offset added.
        self._last: Array | None = None

    def fit(self, rows: Rows, layout: Layout, theta: Array) -> Estimate:
        """The estimate of the model that has no columns. `rows` may have any of the task's."""
        assert self._codes is not None
        engine, first, size = self.system.engine, layout.equation("mean"), self._codes.sizes[0]
        offset = engine.bind(replace(rows, codes=None), layout).equations(theta)[0]
        designs = Matrix([], len(rows)), *rows.designs[1:]
        alone = layout.on_bases([Basis(()), *layout.bases[1:]])
        with_offset = alone.predictors[0]._replace(offset=0, exposed=False)
        alone = replace(alone, predictors=(with_offset, *alone.predictors[1:]))
        rows = replace(rows, designs=designs, offsets=(offset,), exposure=None)

        schur = SchurComplement(rows, alone, self.system)
        schur.at.theta[:] = np.delete(theta, first.params)
        means = np.zeros(len(schur.at.effects))
        means[:size] = level_totals(self._codes.lines[0], size, offset) / self._counts
        if self._last is None:
            start_effects(schur)
        else:
            schur.at.effects[:] = self._last - means
        settings, none = Settings(engine), np.zeros(alone.n_params, dtype=bool)
        found = maximize_absorbed(schur, self._task, settings, none).estimate(
            none, settings.maxiter
        )
        if found.converged:
            self._last = schur.natural_effects() + means
        return found


class ConcentratedSweeper:
    """Implements `Sweeper`. Where the effects have no maximum, the log-likelihood is NaN."""

    def __init__(self, fitter: EffectFitter, rows: Rows, layout: Layout) -> None:
        self._fitter, self._rows, self._layout = fitter, rows, layout

    def _effects(self, theta: Array) -> Array | None:
        try:
            found = self._fitter.fit(self._rows, self._layout, theta)
        except DataError:
            return None
        return found.layout.effects if found.converged else None

    def sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        with np.errstate(all="ignore"):
            return self._sweep(theta, request)

    def _sweep(self, theta: Array, request: SweepRequest) -> Sweep:
        system, n = self._fitter.system, len(theta)
        if (effects := self._effects(theta)) is None:
            matrix = np.full((n, n), np.nan) if request.matrix else None
            return Sweep(np.nan, np.full(n, np.nan), matrix, None)
        kernel = system.engine.bind(self._rows, replace(self._layout, effects=effects))
        sweep = kernel.sweep(theta, SweepRequest(ranges=request.ranges))
        if request.matrix is None:
            return sweep
        schur = SchurComplement(self._rows, self._layout, system)
        schur.move_to(theta, effects)
        for _ in range(_MAX_ROUNDS):
            schur.evaluate(kind=request.matrix)
            if not (reduced := schur.reduce()).retained < _LEAST_SHARE:
                break
        return sweep._replace(matrix=reduced.information)
