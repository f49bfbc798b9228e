"""Elastic-net penalties on a model's coefficients, and the fits that they give."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from quantal._combinations import NO_ERRORS, Feature, Request
from quantal._design.recipe import ONES
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning, DataError, SeparationWarning, listing
from quantal._inference.covariance import Covariance
from quantal._inference.fit import Fit
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.columns import ColumnRoles
from quantal._solver.estimate import Estimate, Notice
from quantal._structures.penalized.coordinates import Coordinates, ElasticPenalty
from quantal._structures.penalized.proximal import ProximalNewton, Solution
from quantal._typing import Array, Data

# Columns are not centred, and beyond so many standard deviations from 0 they lose the Hessian.
_MAX_REMOTENESS = 1e6


def check_ratio(name: str, value: Any) -> float:
    """The lasso's share of a penalty."""
    if not (isinstance(value, Real) and 0 <= float(value) <= 1):
        raise ValueError(f"{name} must be from 0 (ridge) to 1 (lasso); got {value!r}.")
    return float(value)


def non_negative(name: str, values: Data, allows_infinity: bool = False) -> Array:
    """A user's numbers, as an array."""
    try:
        numbers = np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be numbers; got {values!r}.") from None
    if (is_bad := ~(numbers >= 0) | (np.isinf(numbers) & (not allows_infinity))).any():
        kind = "at least 0" if allows_infinity else "finite and at least 0"
        raise ValueError(f"{name} must be {kind}, but has {numbers[is_bad].flat[0]:g}.")
    return numbers


def _by_name(spec: Specification, given: Mapping[Any, Any]) -> Array:
    keys = [
        {design.prefix + name, design.prefix + term}
        for design in spec.recipe.designs
        for name, term in zip(design.names, design.terms, strict=True)
    ]
    factors = np.ones(len(keys))
    for key, value in given.items():
        if not any(matches := [str(key) in own for own in keys]):
            terms = (d.prefix + term for d in spec.recipe.designs for term in d.terms)
            raise ValueError(
                f"penalty_factor has {key!r}, which is not a term or a column of the model: "
                f"{listing(dict.fromkeys(terms))}."
            )
        factors[matches] = non_negative("penalty_factor", value, True)
    return factors


def read_factors(spec: Specification, roles: ColumnRoles, given: Data) -> Array:
    """A factor for each column, which as in glmnet sum to the number of slopes' columns."""
    designs, is_slope = spec.recipe.designs, ~roles.is_intercept
    factors = np.ones(len(is_slope))
    if hasattr(given, "items"):
        factors = _by_name(spec, given)
    elif given is not None:
        values = non_negative("penalty_factor", given, True)
        # The user's own columns, in the order in which they were given.
        places = np.concatenate(
            [
                first + np.argsort(d.columns)[d.columns.count(ONES) :]
                for first, d in zip(roles.firsts, designs, strict=False)
            ]
        )
        if values.shape not in (places.shape, places[is_slope[places]].shape):
            raise ValueError(
                f"penalty_factor has shape {values.shape}, but the model has {is_slope.sum():,} "
                "columns besides any intercept. Give one for each, or a dict by name."
            )
        factors[places if len(values) == len(places) else places[is_slope[places]]] = values
    total = np.where(np.isinf(factors), 1, factors)[is_slope].sum()
    if not (is_slope & (factors > 0) & np.isfinite(factors) & ~roles.scales.is_constant).any():
        raise ValueError(
            "No column is penalised: the model has none that varies, or penalty_factor is 0 or "
            "infinite for all. Use fit()."
        )
    return np.where(is_slope, factors * is_slope.sum() / total, 0)


class Problem:
    """A model's rows, ready for one penalty after another."""

    def __init__(self, spec: Specification, engine: Engine, symmetric: bool = True) -> None:
        spec.require(Request.PENALTY, "A penalty")
        self.spec, self.engine, self._task = spec, engine, spec.task()
        task = self._task
        self.roles = ColumnRoles(task)
        scales, names = self.roles.scales, [name for own in task.names for name in own]
        is_far = ~scales.is_constant & (scales.mean**2 > _MAX_REMOTENESS**2 * scales.variance)
        if is_far.any():
            raise DataError(
                f"Column {names[int(is_far.argmax())]!r} varies by less than a millionth of its "
                "size, so a penalised fit cannot tell it from a constant. Subtract its mean first."
            )
        self.coordinates = Coordinates(spec.layout, symmetric and spec.family.kind == "nominal")
        with np.errstate(all="ignore"):
            self._is_inert = scales.is_constant & ~self.roles.is_intercept
            self._is_inert[task.estimator.inert_columns(task, engine)] = True
            self.solver = ProximalNewton(task, engine, self.roles, self.coordinates)

    def layout_at(self, theta: Array) -> Layout:
        """What predicts with these parameters."""
        return self._task.estimator.layout_at(self._task, theta, self.engine)

    def by_column(self, lasso: Array, ridge: Array) -> ElasticPenalty:
        """The penalty with these weights for each column, times the rows' total weight.

        Intercepts are free, and columns that have no effect on the likelihood are held at 0.
        """
        roles, column_of = self.roles, self.coordinates.column_of
        lasso = np.where(self._is_inert, np.inf, np.where(roles.is_intercept, 0, lasso))
        ridge = np.where(roles.is_intercept | np.isinf(lasso), 0, ridge)
        lasso, ridge = roles.total * np.array([lasso, ridge]).take(column_of, axis=1)
        return self.coordinates.anchored(ElasticPenalty(lasso, ridge))


def notices_of(
    spec: Specification, coordinates: Coordinates, solutions: Mapping[str, Solution]
) -> list[Notice]:
    """What went wrong in any of some solutions, each under the name of its penalty."""
    names = np.array([name for design in spec.recipe.designs for name in design.prefixed_names])
    flags = np.any([solution.diverging for solution in solutions.values()], axis=0)
    if free := dict.fromkeys(names[coordinates.column_of[flags]].tolist()):
        message = (
            f"Separation: with no penalty, {listing(free)} has no finite estimate. Give it one."
        )
        return [Notice(SeparationWarning, message)]
    failed = [name for name, solution in solutions.items() if not solution.converged]
    message = (
        f"The fit did not converge at {listing(failed)}. Check the data for extreme values, and "
        "centre the columns."
    )
    if "dispersion" in spec.family.roles and spec.family.kind == "count":
        message += " If alpha grows without bound there, use the Poisson version of the model."
    if spec.family.kind in ("amount", "proportion"):
        message += (
            " With more columns than rows, the dispersion vanishes below some lambda. Stay above "
            "it, or use Poisson or Logit, which estimate the same mean."
        )
    return [Notice(ConvergenceWarning, message)] if failed else []


def penalized_fit(
    spec: Specification,
    engine: Engine,
    coordinates: Coordinates,
    name: str,
    solution: Solution,
    details: str,
    refit: Callable[[Specification, Engine], Fit] | None = None,
) -> Fit:
    """The record of a solution, whose penalty has this `name`."""
    notices = tuple(notices_of(spec, coordinates, {name: solution}))
    # Only group effects need the rows again.
    task = spec.task("A fit's effects" if spec.effects.feature else "")
    theta = coordinates.natural(solution.z)
    layout = task.estimator.layout_at(task, theta, engine)
    shrinkage = Shrinkage(Feature.PENALTY, (f"Penalised with {name}, {details}.",), refit=refit)
    estimate, covariance = without_errors(layout, theta, solution.loglike, notices)
    return Fit(replace(spec.sealed(), shrinkage=shrinkage), estimate, covariance, engine)


def fit_unscaled(
    spec: Specification, engine: Engine, alpha: float, l1_ratio: float, has_intercept: bool
) -> tuple[Fit, Array | None]:
    """With scikit-learn's objective, in which a constant column of the user's is penalised too.

    Gives also a multinomial's coefficients, with a row for each level.
    """
    problem, layout = Problem(spec, engine), spec.layout
    roles, coordinates = problem.roles, problem.coordinates
    is_free = np.zeros(len(roles.is_intercept), dtype=bool)
    is_free[roles.firsts[:-1]] = [has_intercept or not d.argument for d in spec.recipe.designs]
    weights = roles.total * alpha * ~is_free[coordinates.column_of]
    penalty = coordinates.anchored(ElasticPenalty(l1_ratio * weights, (1 - l1_ratio) * weights))
    solution, details = problem.solver.solve(penalty), f"l1_ratio={l1_ratio:g}"
    fit = penalized_fit(spec, engine, coordinates, f"alpha={alpha:g}", solution, details)
    is_nominal = layout.family.kind == "nominal"
    return fit, coordinates.by_level(solution.z, is_free) if is_nominal else None


def without_errors(
    layout: Layout, theta: Array, loglike: float, notices: tuple[Notice, ...]
) -> tuple[Estimate, Covariance]:
    """A penalised estimate. Its matrices take no memory, and its covariance is undefined."""
    n = len(theta)
    unknown, free = np.broadcast_to(np.nan, (n, n)), np.ones(n, dtype=bool)
    estimate = Estimate(
        layout, theta, loglike, 0.0, unknown, unknown, free, {}, (), not notices, (), notices
    )
    return estimate, Covariance.absent(n, NO_ERRORS)
