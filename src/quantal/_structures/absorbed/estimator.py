"""A whole fit with absorbed factors."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import inflation
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.split import Sweeper
from quantal._solver.estimate import Estimate
from quantal._solver.fit import RowEstimator
from quantal._solver.starts.regression import RowStarter
from quantal._solver.task import Estimator, Settings, Task
from quantal._structures.absorbed.concentrated import ConcentratedSweeper, EffectFitter
from quantal._structures.absorbed.dispersion import fit_with_dispersion
from quantal._structures.absorbed.levels import LevelSystem
from quantal._structures.absorbed.rank import DemeanedRank, explained_columns, rebased
from quantal._structures.absorbed.runs import maximize_absorbed, start_effects
from quantal._structures.absorbed.schur import DoubtfulRankError, SchurComplement
from quantal._typing import Array


def _approach(schur: SchurComplement, task: Task, settings: Settings) -> None:
    """Bring the means near, with the dispersion of the null model; they are then concave."""
    null = task.null()
    rows = null.rows.excerpt
    (start,) = null.layout.family.starts(
        RowStarter(null.subsample(rows) or rows, null.layout, settings.engine)
    )
    schur.at.theta[schur.width :] = np.concatenate(start[1:])
    slopes = np.arange(schur.layout.n_params) < schur.width
    maximize_absorbed(schur, task, settings._replace(report=None), slopes, len(rows) ** 0.5 / 10)


def _fit(
    schur: SchurComplement, task: Task, settings: Settings, start: Array | None, is_held: bool
) -> Estimate:
    layout, family = schur.layout, schur.layout.family
    assert schur.rows.y is not None
    start_effects(schur)
    if start is not None:
        schur.at.theta[:] = layout.from_natural(task.layout, start)
    if span := family.dispersion_range(schur.rows.y):
        found = fit_with_dispersion(schur, task, settings, *span)
    else:
        every = np.ones(layout.n_params, dtype=bool)
        if start is None and family.dispersion_equation is not None:
            _approach(schur, task, settings)
        run = maximize_absorbed(schur, task, settings, every & (not is_held))
        found = run.estimate(every, settings.maxiter)

    used = found.free
    is_blurred = inflation(found.information[np.ix_(used, used)]) > family.max_inflation
    if found.separation or not is_blurred or not (better := rebased(schur, found)):
        return found
    rest = settings._replace(maxiter=settings.maxiter - len(found.history))
    again = maximize_absorbed(better, task, rest, used & (not is_held)).estimate(
        used, settings.maxiter
    )
    again = replace(again, limits=found.limits, history=found.history + again.history)
    return again.after(found.notices if found.converged else ())


def fit_absorbed(
    task: Task, settings: Settings, start: Array | None, is_held: bool = False
) -> Estimate:
    """If the `start` `is_held`, only the effects are fitted.

    No level's outcome may be constant at a limit. Other separated rows end the fit, and are named.
    """
    rows = task.rows
    assert isinstance(rows, Rows)
    assert rows.codes is not None
    system = LevelSystem(rows.codes, settings.engine)
    # A well-conditioned information matrix, at every step, makes a check of rank needless.
    with suppress(DoubtfulRankError):
        schur = SchurComplement(rows, task.layout, system, is_on_trust=True)
        return _fit(schur, task, settings, start, is_held)
    rank = DemeanedRank(task, rows, system)
    basis, notices = rank.basis()
    layout = task.layout.on_bases([basis, *task.layout.bases[1:]])
    schur = SchurComplement(rows, layout, system, rank.demeaning(layout.bases[0]))
    del rank
    return _fit(schur, task, settings, start, is_held).after(notices)


class AbsorbedEstimator(Estimator):
    """Its likelihood of the parameters alone has the effects concentrated out."""

    absorbs_constant = True
    _fitter: EffectFitter | None = None

    def _effects(self, task: Task, engine: Engine) -> EffectFitter:
        """One for the whole task, so that each fit of the effects starts from the last."""
        self._fitter = self._fitter or EffectFitter(task, engine)
        return self._fitter

    def estimate(
        self, task: Task, settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        return fit_absorbed(task, settings, start)

    def sweeper(self, task: Task, rows: AnyRows, layout: Layout, engine: Engine) -> Sweeper:
        assert isinstance(rows, Rows)
        return ConcentratedSweeper(self._effects(task, engine), rows, layout)

    def layout_at(self, task: Task, theta: Array, engine: Engine) -> Layout:
        with np.errstate(all="ignore"):
            found = self._effects(task, engine).fit(task.rows.excerpt, task.layout, theta)
        return replace(task.layout, effects=found.layout.effects)

    def for_null_model(self) -> Estimator:
        return RowEstimator()

    def inert_columns(self, task: Task, engine: Engine) -> Array:
        return explained_columns(task, self._effects(task, engine).system)
