"""Marginal effects by design column, as statsmodels' ``get_margeff`` defines them."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._effects.averages import (
    Change,
    Effects,
    coefficients_of,
    mean_of,
    sum_of_means,
    sum_of_slopes,
    total_weight,
)
from quantal._effects.columns import DesignColumn, find_columns, typical_row
from quantal._effects.weights import for_averaging
from quantal._errors import DataError, listing, one_of
from quantal._inference.estimability import (
    Displaced,
    warn_of_undetermined,
)
from quantal._inference.fit import Fit
from quantal._inference.statistics import by_row
from quantal._typing import Array, Data


class Margins(NamedTuple):
    """`value` is (variables, outcomes), or has a first axis of rows and then no Jacobian."""

    names: list[str]
    at: str
    method: str
    value: Array
    jacobian: Array | None


def _fixed_values(
    fit: Fit, columns: Sequence[DesignColumn], atexog: Data
) -> list[tuple[DesignColumn, float]]:
    """Read ``atexog``: values by name or by position in ``exog``, or a whole row of it."""
    designs = fit.spec.recipe.designs
    main = next(d for d, design in enumerate(designs) if not design.prefix)
    by_position = {
        designs[main].columns[j]: column
        for column in columns
        for d, j in column.places
        if d == main
    }
    if not isinstance(atexog, Mapping):
        row = np.asarray(atexog, dtype=float).ravel()
        if len(row) != len(designs[main].argument_names):
            raise ValueError(
                "atexog must be a dict, or a row with a value for each column of exog."
            )
        atexog = {position: row[position] for position in by_position}
    known = by_position | {column.name: column for column in columns}
    if unknown := [key for key in atexog if key not in known]:
        names = listing(column.name for column in columns)
        raise DataError(
            f"atexog has {listing(unknown)}, which is not a column that varies: {names}."
        )
    if not np.isfinite(np.array(list(atexog.values()), dtype=float)).all():
        raise DataError("atexog has a value that is missing or infinite.")
    return [(known[key], float(value)) for key, value in atexog.items()]


class _Step(NamedTuple):
    """A discrete change: from 0 to 1 for a dummy, and half that from x - 1 to x + 1 for a count."""

    column: DesignColumn
    is_dummy: bool

    @property
    def factor(self) -> float:
        return 1.0 if self.is_dummy else 0.5

    def ends(self, rows: Rows) -> tuple[Rows, Rows]:
        if self.is_dummy:
            return self.column.set(rows, 0.0), self.column.set(rows, 1.0)
        values = self.column.matrix(rows).column(0)
        return self.column.set(rows, values - 1), self.column.set(rows, values + 1)


def _discrete_steps(
    rows: AnyRows, columns: Sequence[DesignColumn], dummy: bool, count: bool
) -> dict[int, _Step]:
    if not (dummy or count):
        return {}
    scans = list(rows.collect(lambda part: _beside(part, columns).scan()))
    _, whole, low, high = np.swapaxes(scans, 0, 1)
    is_count, is_dummy = (whole.all(axis=0) & (low >= 0).all(axis=0)), (high <= 1).all(axis=0)
    chosen = np.flatnonzero(is_count & np.where(is_dummy, dummy, count)).tolist()
    return {v: _Step(columns[v], bool(is_dummy[v])) for v in chosen}


def _beside(rows: Rows, columns: Sequence[DesignColumn]) -> Matrix:
    return Matrix.side_by_side(rows.designs, [column.places[0] for column in columns])


def _average(
    fit: Fit,
    rows: AnyRows,
    columns: Sequence[DesignColumn],
    steps: Mapping[int, _Step],
    method: str,
) -> Effects:
    fit, logarithm, by_log_x = fit.within(rows), method.startswith("ey"), method.endswith("ex")
    changes = [
        [Change(d, j, v if by_log_x else 0) for d, j in column.places]
        for v, column in enumerate(columns)
    ]

    def sums(part: Rows) -> tuple[Effects, float]:
        left = _beside(part, columns) if by_log_x else Matrix.ones(len(part))
        effects = sum_of_slopes(fit, part, left, changes, logarithm)
        for v, step in steps.items():
            low, high = (sum_of_means(fit, end, logarithm) for end in step.ends(part))
            effects.value[v], effects.jacobian[v] = high.plus(low, -1).times(step.factor)
        return effects, total_weight(part)

    return mean_of(rows.collect(sums))


def _each_row(
    fit: Fit, rows: Rows, columns: Sequence[DesignColumn], steps: Mapping[int, _Step], method: str
) -> Array:
    family, logarithm = fit.spec.family, method.startswith("ey")
    coefficients = np.zeros((len(fit.spec.layout.equations), len(columns)))
    for v, column in enumerate(columns):
        for design, j in column.places:
            for equation, position in coefficients_of(fit, Change(design, j, 0)):
                coefficients[equation, v] += fit.natural[position]

    def effects(block: Rows, eta: Array) -> Array:
        result = np.zeros((len(block), len(columns), family.n_outcomes))
        ends = {
            v: [fit.bind(end).equations(fit.estimate.theta) for end in step.ends(block)]
            for v, step in steps.items()
        }
        for level in range(family.n_outcomes):
            for k, slope in family.quantity("mean", eta, level).on_scale(logarithm).slope.items():
                result[:, :, level] += slope[:, None] * coefficients[k]
            for v, etas in ends.items():
                low, high = (family.quantity("mean", e, level).on_scale(logarithm) for e in etas)
                result[:, v, level] = steps[v].factor * (high.value - low.value)
        return (
            result * _beside(block, columns).dense()[:, :, None]
            if method.endswith("ex")
            else result
        )

    return by_row(fit, rows, effects)


def marginal_effects(
    fit: Fit, at: str, method: str, atexog: Data, dummy: bool, count: bool, wts: Data
) -> Margins:
    """The effect of each design column that varies."""
    at = one_of("at", at, ("overall", "mean", "median", "zero", "all"))
    method = one_of("method", method, ("dydx", "eyex", "dyex", "eydx"))
    if (dummy or count) and method.endswith("ex"):
        raise ValueError(f'dummy and count need method "dydx" or "eydx", not {method!r}.')
    fit.spec.require_mean()
    fit = fit.checked(purpose := f"get_margeff(at={at!r})")
    rows = fit.spec.rows(purpose) if at == "overall" else fit.spec.data(purpose).rows
    if at == "all" and wts is not None:
        raise ValueError('at="all" takes no average, and so no wts.')
    observed = fit.spec.excerpt(purpose)
    rows, columns = for_averaging(rows, wts, observed.data, observed.names), find_columns(fit)
    steps = _discrete_steps(rows, columns, dummy, count)
    if at not in ("overall", "all"):
        rows = typical_row(rows.excerpt, columns, at)
    for column, held in [] if atexog is None else _fixed_values(fit, columns, atexog):
        rows = rows.map(partial(column.set, values=held))

    names, other = [column.name for column in columns], Displaced.of(fit)
    is_aliased = np.array([column.is_aliased(fit) for column in columns], dtype=bool)[:, None]
    if at == "all":
        value, jacobian = _each_row(fit, rows.excerpt, columns, steps, method), None
        if other is not None:
            gaps = np.abs(_each_row(other.fit, rows.excerpt, columns, steps, method) - value)
            largest = np.nan_to_num(np.abs(value)).max(axis=0)
            value[~(gaps <= 1e-8 * np.abs(value) + 1e-11 * largest + 1e-14)] = np.nan
        value[:, is_aliased[:, 0]] = np.nan
    else:
        effects = _average(fit, rows, columns, steps, method).without(is_aliased)
        if other is not None:
            moved = _average(other.fit, rows, columns, steps, method)
            effects = effects.without(other.changes(effects.value, *moved))
        value, jacobian = effects
    if fit.has_aliases:
        is_unknown = np.ravel(np.isnan(value).any(axis=(0, 2) if at == "all" else 1))
        terms = listing(compress(names, is_unknown))
        warn_of_undetermined(fit, terms and f"effects of {terms}")
    return Margins(names, at, method, value, jacobian)
