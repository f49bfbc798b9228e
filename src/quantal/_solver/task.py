"""What to fit, and how."""

from collections.abc import Callable
from typing import NamedTuple

from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._immutable import immutable
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.jeffreys import PenalizedLikelihood
from quantal._solver.newton import DEFAULT_TOLERANCE, Iteration
from quantal._solver.objective import Likelihood, Point
from quantal._solver.penalty import Posterior, Prior
from quantal._typing import Array

_MAX_SAMPLE_ROWS = 1 << 17


class Settings(NamedTuple):
    """`report` hears of each iteration, with the natural parameters."""

    engine: Engine = Engine()
    method: str = "newton"
    maxiter: int = 100
    tolerance: float = DEFAULT_TOLERANCE
    report: Callable[[Iteration, Array], None] | None = None


@immutable
class Task:
    """`names` has a list for each design. `check_designs` raises if a value cannot be used."""

    rows: AnyRows
    layout: Layout
    names: list[list[str]]
    nobs: float
    weight_unit: float  # the mean sampling weight, so that its scale does not matter
    check_designs: Callable[[], object]
    prior: Prior | None = None

    def objective(self, layout: Layout, engine: Engine, rows: AnyRows | None = None) -> Likelihood:
        """The function to maximise, on all the rows or on some."""
        rows = self.rows if rows is None else rows
        kernel = engine.sweeper(rows, layout, is_repeated=True)
        if layout.family.jeffreys_penalty:
            return PenalizedLikelihood(kernel, layout, self.nobs, self.weight_unit, rows)
        common = kernel, layout, self.nobs, self.weight_unit, rows.excerpt.designs
        if self.prior is None:
            return Likelihood(*common)
        return Posterior(*common, self.prior, len(rows) / len(self.rows))

    def check_first_sweep(self, objective: Likelihood, point: Point) -> None:
        """It has read every value of the designs, and so serves as their check."""
        assert objective.box is not None
        if not (point.is_finite() and abs(objective.box).max() < MAX_MAGNITUDE / 2):
            self.check_designs()

    def sample_of(self, rows: AnyRows) -> Rows | None:
        """Enough rows to land within a few dozen standard errors, if that is a small share."""
        if not isinstance(rows, Rows):
            return rows.excerpt
        fewest = 2048 if self.layout.family.concave else 6144
        size = max(min(len(rows) // 16, _MAX_SAMPLE_ROWS), 50 * self.layout.n_params, fewest)
        return rows.sample(size) if len(rows) >= 5 * size else None
