"""What to fit, and how."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._devices import DEVICES
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.split import Sweeper
from quantal._families.family import Family, Role
from quantal._immutable import immutable
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.convergence import DEFAULT_TOLERANCE, Stopping
from quantal._solver.estimate import Estimate
from quantal._solver.jeffreys import JeffreysLikelihood
from quantal._solver.newton import Report
from quantal._solver.objective import Likelihood, Point
from quantal._solver.penalty import AddedPenalty, Penalization, PenalizedLikelihood, Penalty
from quantal._solver.separation.program import Separation
from quantal._typing import Array

# With no more rows times parameters, a sweep takes less time than Python does to arrange it.
_SMALL_CELLS = 1 << 18
# A subsample has one row in so many, which lands within a few dozen standard errors; more rows
# than the second would cost more than the step that they save.
_SUBSAMPLE_STEP, _MAX_SUBSAMPLE_ROWS = 16, 1 << 17
# It needs so many rows for each parameter and in all; more, if it must tell maxima apart.
_ROWS_PER_PARAMETER, _FEWEST_ROWS, _FEWEST_IF_NOT_CONCAVE = 50, 2048, 6144
# Unless the rows are this many times those, fitting them at once is quicker.
_MIN_SAVING = 5
_NO_PENALTY = Penalization()


class Settings(NamedTuple):
    """`report` hears of each iteration, with the natural parameters."""

    engine: Engine = Engine()
    method: str = "newton"
    maxiter: int = 100
    tolerance: float = DEFAULT_TOLERANCE
    report: Report | None = None

    @property
    def stopping(self) -> Stopping:
        """The limits of one run."""
        return Stopping(self.maxiter, self.tolerance)


class Estimator:
    """How one structure of model is fitted. Each task has its own, so it may keep what it learns.

    The defaults suit independent rows.
    """

    # Whether a constant column has no effect on the likelihood.
    absorbs_constant = False

    def estimate(
        self, task: "Task", settings: Settings, start: Array | None, layout: Layout | None
    ) -> Estimate:
        """The whole fit, as `quantal._solver.fit.estimate` describes it."""
        raise NotImplementedError

    def sweeper(self, task: "Task", rows: AnyRows, layout: Layout, engine: Engine) -> Sweeper:
        """The likelihood, as a function of the parameters alone."""
        return engine.sweeper(rows, layout, is_repeated=True)

    def layout_at(self, task: "Task", theta: Array, engine: Engine) -> Layout:
        """The natural layout, with whatever else a prediction at these parameters needs."""
        return task.layout

    def for_null_model(self) -> "Estimator":
        """What fits the model that has intercepts alone."""
        return self

    def check_separation(self, task: "Task", engine: Engine) -> tuple[Layout, Separation | None]:
        """The exact check, with no fit: what it finds, and the layout that its columns are of."""
        raise NotImplementedError

    def design_rows(self, task: "Task") -> AnyRows:
        """The rows of the designs, each with its weight."""
        return task.rows

    def further_intercepts(self, task: "Task") -> list[int]:
        """Columns of the first design that vary, and yet are intercepts."""
        return []

    def inert_columns(self, task: "Task", engine: Engine) -> Array:
        """The columns of the first design that vary, and yet have no effect on the likelihood."""
        return np.empty(0, int)


def _random_designs(layout: Layout) -> set[int]:
    """Those of any random terms, which a null model keeps."""
    pairs = zip(layout.equations, layout.family.roles, strict=True)
    return {equation.design for equation, role in pairs if role == "loading"}


def _with_ones(kept: set[int], rows: Rows) -> Rows:
    ones = Matrix.ones(len(rows))
    designs = tuple(design if d in kept else ones for d, design in enumerate(rows.designs))
    return replace(rows, designs=designs, codes=None)


def null_layout(layout: Layout) -> Layout:
    """Each design of coefficients cut down to one column, which stands for its intercept."""
    predictors = tuple(p if p.width or p.first else p._replace(width=1) for p in layout.predictors)
    kept = _random_designs(layout)
    bases = [basis if d in kept else Basis((0,)) for d, basis in enumerate(layout.bases)]
    return replace(layout, predictors=predictors).on_bases(bases)


@immutable
class Task:
    """`names` has a list for each design. `check_designs` raises if a value cannot be used."""

    rows: AnyRows
    layout: Layout
    names: list[list[str]]
    nobs: float
    weight_unit: float  # the mean sampling weight, so that its scale does not matter
    check_designs: Callable[[], object]
    estimator: Estimator
    penalty: Penalty | None = None

    @property
    def is_small(self) -> bool:
        """Whether a sweep takes less time than Python does to arrange it."""
        rows = self.rows
        return isinstance(rows, Rows) and len(rows) * self.layout.n_params <= _SMALL_CELLS

    @property
    def settles_all(self) -> bool:
        """Whether a penalty gives every coefficient a finite maximum."""
        return self.penalty is not None and not self.penalty.is_partial

    def settled(self, design: int) -> tuple[int, ...]:
        """The columns of a design that have a maximum under a penalty, whatever the rows."""
        return () if self.penalty is None else self.penalty.settled(self.layout, design)

    def basis_under_penalty(self, design: int, basis: Basis) -> Basis:
        """With the settled columns put back. A stiff one would swamp any that it was mixed into."""
        basis = basis.including(settled := self.settled(design))
        return basis.apart_from(settled) if settled and not self.settles_all else basis

    def penalization(self, layout: Layout, share: float = 1.0) -> Penalization:
        """On a share of the rows, a penalty has that share of its weight."""
        if self.penalty is None:
            return _NO_PENALTY
        weight = share * self.weight_unit
        return AddedPenalty(self.penalty, layout, weight, weight * self.nobs)

    def objective(self, layout: Layout, engine: Engine, rows: AnyRows | None = None) -> Likelihood:
        """The function to maximise, on all the rows or on some."""
        rows = self.rows if rows is None else rows
        common = self.estimator.sweeper(self, rows, layout, engine), layout, self.nobs
        if layout.family.jeffreys_penalty:
            return JeffreysLikelihood(*common, self.weight_unit, rows)
        arguments = *common, self.weight_unit, rows.excerpt.designs
        if self.penalty is None:
            return Likelihood(*arguments)
        return PenalizedLikelihood(
            self.penalization(layout, len(rows) / len(self.rows)), *arguments
        )

    def check_first_sweep(self, objective: Likelihood, point: Point) -> None:
        """It has read every value of the designs, and so serves as their check."""
        assert objective.box is not None
        if not (point.is_finite() and abs(objective.box).max() < MAX_MAGNITUDE / 2):
            self.check_designs()

    def subsample(self, rows: AnyRows) -> Rows | None:
        """Enough rows to start from, if that is a small share of them."""
        if not isinstance(rows, Rows):
            return rows.excerpt
        size = max(
            min(len(rows) // _SUBSAMPLE_STEP, _MAX_SUBSAMPLE_ROWS),
            _ROWS_PER_PARAMETER * self.layout.n_params,
            _FEWEST_ROWS if self.layout.family.concave else _FEWEST_IF_NOT_CONCAVE,
        )
        return rows.sample(size) if len(rows) >= _MIN_SAVING * size and DEVICES.subsample else None

    def null(self) -> "Task":
        """The model that has intercepts alone, and no penalty."""
        rows = self.rows.map(partial(_with_ones, _random_designs(self.layout)))
        return replace(
            self, rows=rows, layout=null_layout(self.layout), penalty=None,
            estimator=self.estimator.for_null_model(),
        )  # fmt: skip

    def without(self, role: Role, family: Family) -> "Task":
        """The model of another family, which lacks the equation that has this role."""
        design = self.layout.equation(role).design
        return replace(
            self,
            rows=self.rows.map(lambda part: part.without_design(design)),
            layout=self.layout.without(role, family),
            names=self.names[:design] + self.names[design + 1 :],
        )
