"""Statistics of the fit as a whole, and residuals."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.constant import constant_columns
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.layout import Basis, Layout
from quantal._engine.reference import block_rows
from quantal._engine.requests import SweepRequest
from quantal._families.gaussian import Gaussian
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._solver.fitting import estimate
from quantal._solver.task import Settings
from quantal._typing import Array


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


def reported_loglike(spec: Specification, loglike: float) -> float:
    """The log-likelihood; for least squares, with the variance at its maximum."""
    if not spec.family.quadratic:
        return loglike
    variance = -2 * loglike / spec.total_weight
    return (
        -spec.total_weight / 2 * (math.log(2 * math.pi * variance) + 1)
        if variance > 0
        else math.inf
    )


def null_layout(layout: Layout) -> Layout:
    """Each design cut down to one column, which stands for its intercept."""
    return layout.on_bases([Basis((0,))] * len(layout.bases))


def _null_loglike(fit: Fit) -> float:
    task = fit.spec.task()
    rows, closed_form = task.rows, fit.spec.family.null_loglike()
    if closed_form is not None and not rows.offsets:
        return closed_form
    rows = replace(rows, designs=(Matrix.ones(len(rows)),) * len(rows.designs))
    task = replace(task, rows=rows, layout=null_layout(task.layout))
    return estimate(task, Settings(fit.engine), layout=task.layout).loglike


def _constant_coefficients(fit: Fit, rows: Rows, design: int) -> list[float] | None:
    """The working coefficients that make a design equal 1 in every row, if there are any."""
    basis = fit.estimate.layout.bases[design]
    layout = replace(Layout.single(Gaussian(), len(basis.kept)), bases=(basis,))
    theta = np.zeros(layout.n_params)
    for column, value in constant_columns(basis.select(rows.designs[design])).items():
        if value:
            theta[column] = 1 / value
            return list(layout.transform(theta, inverse=True).tolist())
    ones = replace(rows, designs=(rows.designs[design],), y=np.broadcast_to(1.0, len(rows)))
    kernel = fit.engine.bind(ones, layout)
    total, score, gram, _ = kernel.sweep(theta, SweepRequest("observed"))
    assert gram is not None
    theta = factorize(gram).solve(score)
    return theta.tolist() if kernel.sweep(theta, SweepRequest()).loglike > 1e-16 * total else None


def by_row(fit: Fit, rows: Rows, function: Callable[[Rows, Array], Array]) -> Array:
    """Apply a function of some rows and their equations to all the rows, a block at a time."""
    result = None
    with np.errstate(all="ignore"):
        for place, block in rows.blocks(4 * block_rows(fit.estimate.layout)):
            values = function(block, fit.bind(block).equations(fit.estimate.theta))
            result = np.empty((len(rows), *values.shape[1:])) if result is None else result
            result[place] = values
        return (
            function(rows, np.empty((len(fit.spec.layout.equations), 0)))
            if result is None
            else result
        )


def total(fit: Fit, rows: Rows, function: Callable[[Rows, Array], Array]) -> Array:
    """The weighted sum of what `by_row` would give."""
    blocks = (block for _, block in rows.blocks(4 * block_rows(fit.estimate.layout)))
    with np.errstate(all="ignore"):
        theta = fit.estimate.theta
        return np.asarray(sum(b.total(function(b, fit.bind(b).equations(theta))) for b in blocks))


def _trials(rows: Rows) -> Array | None:
    return None if rows.trials is None else rows.trials.astype(float)


def baselines(fit: Fit) -> Baselines:
    """Fit the null model, and total the saturated one."""
    family, rows = fit.spec.family, fit.spec.data("The null model").rows
    saturated = total(fit, rows, lambda b, eta: family.saturated(b.outcome(), eta, _trials(b)))
    constants = [_constant_coefficients(fit, rows, d) for d in range(len(rows.designs))]
    result = Baselines(_null_loglike(fit), float(saturated), None not in constants)
    if family.quadratic:
        zeros = np.zeros_like(fit.estimate.theta)
        empty = fit.bind(rows).sweep(zeros, SweepRequest()).loglike
        return result._replace(empty=empty, constant=constants[0])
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
            variance = family.variance(eta) / (1 if trials is None else trials)
            return np.where(response == 0, 0, response / np.sqrt(variance))
        if kind == "deviance":
            gap = family.saturated(y, eta, trials) - family.loglike(y, eta, trials).value
            return np.asarray(np.sign(response) * np.sqrt(2 * np.maximum(gap, 0)))
        return np.asarray(response)

    return categorical if family.n_outcomes > 1 else numeric


def objection(fit: Fit, rows: Rows) -> str | None:
    """What the family has to say if the fitted model makes no sense in some of these rows."""
    family = fit.spec.family
    if not family.may_object:
        return None
    blocks = (block for _, block in rows.blocks(4 * block_rows(fit.estimate.layout)))
    found = [family.objection(fit.bind(block).equations(fit.estimate.theta)) for block in blocks]
    count = sum(count for count, _ in found)
    return found[0][1].format(rows=f"{count:,}") if count else None
