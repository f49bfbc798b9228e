"""Statistics of the fit as a whole, and residuals."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.constant import constant_columns
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import factorize
from quantal._engine.products import least_squares_sweep
from quantal._engine.reference import block_rows
from quantal._engine.requests import SweepRequest
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._tables.levels import level_totals, whole_range
from quantal._typing import Array

_MAX_DISTINCT = 1 << 16


class Baselines(NamedTuple):
    """What a fit is compared with. Log-likelihoods are the sweep's, before `reported_loglike`."""

    null: float
    saturated: float
    # Whether the designs span a constant, so that the null model is nested in the fit.
    has_intercept: bool
    # The log-likelihood of least squares with no coefficients at all.
    empty: float = math.nan
    # For least squares with an intercept: the working coefficients that give a constant.
    constant: list[float] | None = None
    # For amounts: the deviances of the fit and of the null model, at a phi of 1.
    deviances: list[float] | None = None


def reported_loglike(spec: Specification, loglike: float) -> float:
    """The log-likelihood; for least squares, with the variance at its maximum."""
    if not spec.family.estimates_scale:
        return math.nan if spec.has_pearson_scale else loglike
    variance = -2 * loglike / spec.total_weight
    return (
        -spec.total_weight / 2 * (math.log(2 * math.pi * variance) + 1)
        if variance > 0
        else math.inf
    )


def _tally(rows: Rows) -> Array | None:
    """Each whole outcome and its total weight, as two lines; None if they are not few."""
    assert rows.y is not None
    if (span := whole_range(rows.y)) is None and len(rows) > _MAX_DISTINCT:
        return None
    if span is None:
        y, position = np.unique(rows.outcome(), return_inverse=True)
        totals = np.bincount(position, rows.weights())
    else:
        y, totals = (
            span[0] + np.arange(span[1]),
            level_totals(rows.y, span[1], rows.weights(), span[0]),
        )
    return (
        np.array([y, totals])[:, totals > 0] if np.count_nonzero(totals) <= _MAX_DISTINCT else None
    )


def _distinct_outcomes(rows: AnyRows) -> Rows | None:
    """The outcomes alone, each once in each partition, with their total weights."""
    if rows.excerpt.trials is not None:
        return None
    if not isinstance(rows, Rows):
        glance = _tally(rows.excerpt)
        if glance is None or 4 * glance.shape[1] > len(rows.excerpt):
            return None
    parts = list(rows.collect(_tally))
    if any(part is None for part in parts):
        return None
    y, weights = np.hstack([part for part in parts if part is not None])
    return Rows((Matrix.ones(len(y)),) * len(rows.excerpt.designs), y, freq_weights=weights)


def _constant_coefficients(fit: Fit, rows: AnyRows, design: int) -> list[float] | None:
    """The working coefficients that make a design equal 1 in every row, if there are any."""
    basis = fit.estimate.layout.bases[design]
    constants = constant_columns(basis.select(rows.excerpt.designs[design]))
    first = sum(len(earlier.kept) for earlier in fit.estimate.layout.bases[:design])
    seen = fit.estimate.constants
    # A caller may have reused the other columns, if this one was constant in the fit too.
    if seen is None or not constants or not seen[first + next(iter(constants))]:
        fit.spec.excerpt("Finding the intercept")
    for column, value in constants.items():
        unit = np.eye(1, len(basis.kept), column)[0] / value
        theta = unit if basis.transform is None else np.linalg.solve(basis.transform, unit)
        return list(theta.tolist())
    if not fit.covariance.exists:
        # Such a design may be far too wide for its Gram matrix.
        return None
    total, score, gram, _ = least_squares_sweep(fit.engine, rows, design, basis, 1.0)
    assert gram is not None
    theta = factorize(gram).solve(score)
    left = least_squares_sweep(fit.engine, rows, design, basis, 1.0, False, theta).loglike
    return theta.tolist() if left > 1e-16 * total else None


def by_row(
    fit: Fit, rows: Rows, function: Callable[[Rows, Array], Array], unknown: Array | None = None
) -> Array:
    """Apply a function of some rows and their equations to all the rows, a block at a time.

    The equations are NaN where they are marked as `unknown`.
    """
    result = None
    with np.errstate(all="ignore"):
        for place, block in rows.blocks(4 * block_rows(fit.estimate.layout)):
            eta = fit.bind(block).equations(fit.estimate.theta)
            if unknown is not None:
                eta[unknown[:, place]] = np.nan
            values = function(block, eta)
            result = np.empty((len(rows), *values.shape[1:])) if result is None else result
            result[place] = values
        return (
            function(rows, np.empty((len(fit.spec.layout.equations), 0)))
            if result is None
            else result
        )


def _over_blocks(fit: Fit, rows: AnyRows, function: Callable[[Rows, Array], Array]) -> Array:
    """The sum, over blocks of the rows, of a function of a block and its equations."""
    fit, size = fit.within(rows), 4 * block_rows(fit.estimate.layout)

    def of_part(part: Rows) -> Array:
        with np.errstate(all="ignore"):
            blocks = (block for _, block in part.blocks(size))
            return np.asarray(
                sum(function(b, fit.bind(b).equations(fit.estimate.theta)) for b in blocks)
            )

    return np.asarray(sum(rows.collect(of_part)))


def total(fit: Fit, rows: AnyRows, function: Callable[[Rows, Array], Array]) -> Array:
    """The weighted sum of what `by_row` would give."""
    return _over_blocks(fit, rows, lambda block, eta: block.total(function(block, eta)))


def _trials(rows: Rows) -> Array | None:
    return None if rows.trials is None else rows.trials.astype(float)


def baselines(fit: Fit) -> Baselines:
    """Fit the null model, and total the saturated one."""
    task, family = fit.spec.checked("The null model", with_designs=False).task(), fit.spec.family
    fixed = [d for d, design in enumerate(fit.spec.recipe.designs) if not design.is_random]
    designs = () if task.estimator.absorbs_constant else fixed
    constants = [_constant_coefficients(fit, task.rows, d) for d in designs]
    result = Baselines(family.null_loglike() or 0.0, 0.0, None not in constants)
    if result.null and not task.rows.excerpt.offsets:
        return result
    # Unless offsets set rows apart, those with the same outcome are alike in both models.
    outcomes, few = _distinct_outcomes(task.rows), task.rows.excerpt
    is_plain = outcomes is not None and not few.offsets and few.exposure is None
    alone = task.null()
    rows = outcomes if outcomes and is_plain and fit.spec.units.are_rows else alone.rows
    layout = alone.layout
    null = estimate(replace(alone, rows=rows), Settings(fit.engine), layout=layout)
    result = result._replace(null=null.loglike)

    def summed(of: Fit, rows: AnyRows, function: Callable[..., Array]) -> float:
        return float(total(of, rows, lambda b, eta: function(b.outcome(), eta, _trials(b))))

    # A power, or a dispersion that has no columns, is the same in every row.
    eta = fit.bind(task.rows.excerpt.take(slice(1))).equations(fit.estimate.theta)

    def deviance(y: Array, own: Array, trials: Array | None) -> Array:
        own[1:] = eta[1:]
        return family.unit_deviance(y, own, trials)

    if family.kind == "amount" and not family.integrates:
        pairs = (fit, task.rows), (replace(fit, estimate=null), rows)
        return result._replace(deviances=[summed(*pair, deviance) for pair in pairs])
    if "variation" in family.roles:
        return result._replace(saturated=summed(fit, task.rows, family.saturated))

    def saturated(part: Rows) -> float:
        with np.errstate(all="ignore"):
            return sum(
                float(
                    b.total(
                        family.saturated(
                            b.outcome(), np.broadcast_to(eta, (len(eta), len(b))), _trials(b)
                        )
                    )
                )
                for _, b in part.blocks(1 << 16)
            )

    result = result._replace(saturated=sum((outcomes or rows).collect(saturated)))
    if family.estimates_scale:
        empty = fit.engine.sweeper(rows, layout).sweep(np.zeros(1), SweepRequest()).loglike
        return result._replace(empty=empty, constant=next(iter(constants), None))
    return result


def residual_function(fit: Fit, kind: str) -> Callable[[Rows, Array], Array]:
    """Residuals of a `kind`: ``"response"``, ``"pearson"`` or ``"deviance"``."""
    family = fit.spec.family

    def categorical(rows: Rows, eta: Array) -> Array:
        if kind == "deviance":
            return np.asarray(np.sqrt(-2 * family.loglike(rows.outcome(), eta, None).value))
        p = family.means(eta)
        response = (rows.outcome()[:, None] == np.arange(family.n_outcomes)) - p
        return np.asarray(response if kind == "response" else response / np.sqrt(p))

    def numeric(rows: Rows, eta: Array) -> Array:
        y, trials = rows.outcome(), _trials(rows)
        response = (y if trials is None else y / trials) - family.means(eta)
        if kind == "pearson":
            variance = family.variance_of_share(eta, trials)
            return np.where(response == 0, 0, response / np.sqrt(variance))
        if kind == "deviance":
            squares = np.maximum(family.unit_deviance(y, eta, trials), 0)
            return np.asarray(np.sign(response) * np.sqrt(squares))
        return np.asarray(response)

    return categorical if family.n_outcomes > 1 else numeric


def sum_of_squares(fit: Fit, rows: AnyRows, kind: str) -> float:
    """Of the ``"pearson"`` or ``"deviance"`` residuals."""
    residuals = residual_function(fit, kind)
    return float(total(fit, rows, lambda block, eta: residuals(block, eta) ** 2))


def objection(fit: Fit, rows: AnyRows) -> str | None:
    """What the family has to say if the fitted model makes no sense in some of these rows."""
    family = fit.spec.family
    if not family.may_object:
        return None
    count = int(_over_blocks(fit, rows, lambda _, eta: np.array(family.objection(eta)[0])))
    return family.objection(np.empty((2, 0)))[1].format(rows=f"{count:,}") if count else None
