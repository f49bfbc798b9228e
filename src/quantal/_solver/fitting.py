"""A whole fit: bases, starting values, the ascent, and the diagnosis if it fails."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import SweepRequest
from quantal._errors import CollinearityWarning, ConvergenceWarning, DataError, listing
from quantal._families.family import Verdict
from quantal._families.gaussian import Gaussian
from quantal._limits import MAX_MAGNITUDE
from quantal._solver.ascent import DEFAULT_TOLERANCE, Ascent, Iteration, maximize
from quantal._solver.basis import MAX_INFLATION, find_basis, is_sound, refine_bases
from quantal._solver.directions import NEWTON, MatrixRule, rule_for
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.objective import Likelihood, Point, Restricted
from quantal._solver.runaway import describe_runaway
from quantal._solver.starts import RowStarter
from quantal._typing import Array

# With more parameters than this, a Hessian costs enough score-only sweeps to be worth reusing.
_REUSE_HESSIAN_ABOVE = 48
_MAX_SAMPLE_ROWS = 1 << 17


class Settings(NamedTuple):
    """How to fit. `report` hears of each iteration, with the natural parameters."""

    engine: Engine = Engine()
    method: str = "newton"
    maxiter: int = 100
    tolerance: float = DEFAULT_TOLERANCE
    report: Callable[[Iteration, Array], None] | None = None


@dataclass(frozen=True)
class Task:
    """What to fit. `check_designs` raises the error for a design that is not finite."""

    rows: Rows
    layout: Layout
    names: list[list[str]]
    nobs: float
    weight_unit: float  # the mean sampling weight, so that its scale does not matter
    check_designs: Callable[[], object]

    def objective(self, layout: Layout, engine: Engine, rows: Rows | None = None) -> Likelihood:
        """The function to maximise, on all the rows or on some."""
        kernel = engine.bind(self.rows if rows is None else rows, layout)
        return Likelihood(kernel, layout, self.nobs, self.weight_unit)


def _sample(rows: Rows, n_params: int) -> Rows | None:
    """Enough rows to land within a few dozen standard errors, if that is a small share."""
    size = max(min(len(rows) // 16, _MAX_SAMPLE_ROWS), 50 * n_params, 2048)
    return rows.sample(size) if len(rows) >= 5 * size else None


def _design_basis(task: Task, design: int, sample: Rows | None, engine: Engine) -> Basis:
    def gram(rows: Rows, basis: Basis) -> Array:
        assert rows.y is not None
        informative = task.layout.family.informative_rows(design, rows.y)
        rows = rows if informative is None else rows.reweighted(informative)
        plain = replace(rows, designs=(rows.designs[design],), trials=None)
        width = len(basis.kept)
        layout = replace(Layout.single(Gaussian(), width), bases=(basis,))
        matrix = engine.bind(plain, layout).sweep(np.zeros(width), SweepRequest("observed")).matrix
        assert matrix is not None
        return matrix

    whole = task.layout.bases[design]
    # Columns that are independent in a sample are independent in all the rows.
    for rows in [task.rows] if sample is None else [sample, task.rows]:
        first = gram(rows, whole)
        squares = first.diagonal()
        if (
            not MAX_MAGNITUDE**-2
            < squares.min(initial=1)
            <= squares.max(initial=1)
            < MAX_MAGNITUDE**2
        ):
            task.check_designs()
        if is_sound(first):
            return whole
        basis = find_basis(partial(gram, rows), whole.kept, first)
        if basis.kept == whole.kept:
            break
    return basis


def working_layout(task: Task, sample: Rows | None, engine: Engine) -> tuple[Layout, list[Notice]]:
    """The layout without aliased columns, and a notice if there were any."""
    natural = task.layout
    bases = [_design_basis(task, d, sample, engine) for d in range(len(natural.bases))]
    if all(basis is whole for basis, whole in zip(bases, natural.bases, strict=True)):
        return natural, []
    dropped = [
        name
        for names, basis in zip(task.names, bases, strict=True)
        for j, name in enumerate(names)
        if j not in basis.kept
    ]
    if not all(basis.kept for basis in bases):
        raise DataError(
            f"Every column of a design is 0 in the rows that count: {listing(dropped)}."
        )
    message = (
        f"Dropped {listing(dropped, 20)}: each is zero or a linear combination of earlier columns, "
        "so its coefficient is NaN. Remove it from the model to silence this warning."
    )
    return natural.on_bases(bases), [Notice(CollinearityWarning, message)] if dropped else []


def _cold_start(task: Task, rows: Rows, layout: Layout, engine: Engine) -> Array:
    """The family's start; if it offers several, the end of the best of them."""
    starts = [np.concatenate(s) for s in layout.family.starts(RowStarter(rows, layout, engine))]
    if len(starts) == 1:
        return starts[0]
    objective = task.objective(layout, engine, rows)
    points = [objective.evaluate(start, "observed") for start in starts]
    ends = [maximize(objective, p, good_enough=0.02) for p in points if p.is_finite()]
    if not ends:
        return starts[0]
    # Among ends that are equally good, the earliest start is preferred.
    top = max(end.value for end in ends) - 1e-3 * task.weight_unit
    return next(end.point.theta for end in ends if end.value >= top)


def _warm_start(task: Task, sample: Rows, layout: Layout, engine: Engine) -> Ascent | None:
    """A rough fit to a sample, itself started from a smaller sample; None if it fails."""
    smaller = _sample(sample, layout.n_params)
    earlier = None if smaller is None else _warm_start(task, smaller, layout, engine)
    objective = task.objective(layout, engine, sample)
    point = None if earlier is None else objective.evaluate(earlier.theta, "observed")
    if point is None or not point.is_finite():
        point = objective.evaluate(_cold_start(task, sample, layout, engine), "observed")
    if not point.is_finite():
        return None
    # Stopping early keeps a column that is separated in the sample alone from running away.
    ascent = maximize(objective, point, maxiter=30, good_enough=0.7)
    return ascent if ascent.status == "converged" else None


def _first_point(
    task: Task, objective: Likelihood, sample: Rows | None, settings: Settings, start: Array | None
) -> tuple[Point, MatrixRule]:
    layout, engine = objective.layout, settings.engine
    if start is None and sample is not None and not layout.family.quadratic:
        rough = _warm_start(task, sample, layout, engine)
        if rough is not None:
            seed = None
            if layout.n_params > _REUSE_HESSIAN_ABOVE and isinstance(
                rough.direction.factor, Cholesky
            ):
                seed = rough.direction.factor.matrix * (len(task.rows) / len(sample))
            rule = rule_for(settings.method, seed)
            if (point := objective.evaluate(rough.theta, rule.matrix)).is_finite():
                return point, rule
            task.check_designs()

    rule = rule_for(settings.method)
    for rows in [task.rows] if sample is None or start is not None else [sample, task.rows]:
        theta = _cold_start(task, rows, layout, engine) if start is None else start
        if (point := objective.evaluate(theta, rule.matrix)).is_finite():
            return point, rule
        task.check_designs()
    if start is not None:
        raise ValueError("The log-likelihood is not finite at start_params; try the default start.")
    raise DataError(
        "The log-likelihood overflows at the starting values. Check the offset, weights and "
        "outcome for extreme values; an exposure must not be passed as an offset without its log."
    )


class _Climb:
    """The ascent on all the rows, resumed in a better basis or on an edge as the need arises."""

    def __init__(self, task: Task, settings: Settings, objective: Likelihood) -> None:
        self.task, self.settings, self.objective = task, settings, objective
        self.history: list[Iteration] = []
        self.free = np.ones(objective.layout.n_params, dtype=bool)
        self.limits: dict[int, float] = {}

    @property
    def layout(self) -> Layout:
        return self.objective.layout

    def run(self, theta: Array, point: Point | None = None, rule: MatrixRule = NEWTON) -> Ascent:
        """Climb in the free parameters. `theta` of the result has all the parameters."""
        settings, objective = self.settings, self.objective
        target: Likelihood | Restricted = objective
        expand: Callable[[Array], Array] = np.asarray
        if self.limits:
            target = Restricted(objective, theta * ~self.free, np.eye(len(theta))[:, self.free])
            theta, expand = theta[self.free], target.expand

        def report(iteration: Iteration, theta: Array) -> None:
            if settings.report:
                settings.report(iteration, self.layout.to_natural(self.task.layout, expand(theta)))

        ascent = maximize(
            target, point or target.evaluate(theta, "observed"), rule, report=report,
            maxiter=settings.maxiter - len(self.history), tolerance=settings.tolerance,
        )  # fmt: skip
        self.history += ascent.history
        if ascent.status == "maxiter" and rule is not NEWTON:
            point = target.evaluate(ascent.theta, "observed")
            ascent = ascent._replace(point=point, direction=NEWTON.direction(point))
        return ascent._replace(theta=expand(ascent.theta))

    def padded(self, values: Array) -> Array:
        """A vector or matrix over the free parameters, with zeros for the others."""
        if not self.limits:
            return values
        result = np.zeros((len(self.free),) * values.ndim)
        result[np.ix_(*[self.free] * values.ndim)] = values
        return result

    def improve_basis(self, ascent: Ascent) -> Ascent:
        """Resume in a better basis, if the information is too ill-conditioned to trust."""
        factor = ascent.direction.factor
        is_fine = isinstance(factor, Cholesky) and factor.inflation <= 100 * MAX_INFLATION
        if is_fine or ascent.status == "maxiter" or ascent.point.matrix is None:
            return ascent
        layout = replace(self.layout, bases=tuple(refine_bases(self.layout, ascent.point.matrix)))
        theta = layout.transform(self.layout.transform(ascent.theta), inverse=True)
        objective = self.task.objective(layout, self.settings.engine)
        if not (point := objective.evaluate(theta, "observed")).is_finite():
            return ascent
        self.objective = objective
        return self.run(theta, point)

    def diagnose(self, ascent: Ascent) -> Verdict:
        """Ask the family why the likelihood keeps rising."""
        layout = self.layout
        root = np.zeros((len(self.free), self.free.sum()))
        root[self.free] = ascent.direction.factor.whitening
        std_errors = np.linalg.norm(layout.transform(root), axis=1) * math.sqrt(
            self.task.weight_unit
        )
        step = self.padded(ascent.direction.step)
        task, engine = self.task, self.settings.engine
        runaway = describe_runaway(
            task.rows, layout, engine, task.names, ascent.theta, step, std_errors
        )
        return layout.family.explain(runaway)

    def hold(self, ascent: Ascent, limits: dict[int, float]) -> Ascent:
        """Resume with some equations held where they are, which is as good as at their limits."""
        self.limits |= limits
        for equation in limits:
            self.free[self.layout.equations[equation].params] = False
        return self.run(ascent.theta)


def _failure(ascent: Ascent, n_iterations: int) -> Notice:
    if ascent.status == "maxiter":
        cause = f"it reached maxiter={n_iterations}. Raise maxiter"
    else:
        cause = "no step improves the likelihood, though it is not at a maximum. Try start_params"
    message = f"The fit did not converge: {cause}, and check the data for extreme values."
    return Notice(ConvergenceWarning, message)


def estimate(
    task: Task, settings: Settings, start: Array | None = None, layout: Layout | None = None
) -> Estimate:
    """Maximise the likelihood, from natural parameters `start` if they are given.

    A working `layout` that is known to suit the rows saves finding one.
    """
    with np.errstate(all="ignore"):
        sample = _sample(task.rows, task.layout.n_params)
        notices: list[Notice] = []
        if layout is None:
            layout, notices = working_layout(task, sample, settings.engine)
        if start is not None:
            start = layout.transform(start[layout.positions_in(task.layout)], inverse=True)
        climb = _Climb(task, settings, task.objective(layout, settings.engine))
        point, rule = _first_point(task, climb.objective, sample, settings, start)
        ascent = climb.improve_basis(climb.run(point.theta, point, rule))

        while ascent.status == "runaway":
            verdict = climb.diagnose(ascent)
            notices.append(Notice(verdict.category, verdict.message))
            if not verdict.limits.keys() - climb.limits.keys():
                break
            ascent = climb.hold(ascent, verdict.limits)
        if ascent.status in ("maxiter", "stalled"):
            notices.append(_failure(ascent, settings.maxiter))

        loglike, information = climb.objective.loglike_and_information(
            ascent.point, ascent.theta, ascent.value
        )
        factor = (
            ascent.direction.factor
            if information is ascent.point.matrix
            else factorize(information)
        )
        return Estimate(
            layout=climb.layout,
            theta=ascent.theta,
            loglike=loglike,
            penalty=ascent.value - loglike,
            information=climb.padded(information),
            inverse_information=climb.padded(factor.inverse),
            free=climb.free,
            limits=climb.limits,
            converged=ascent.status == "converged",
            history=tuple(climb.history),
            notices=tuple(notices),
        )
