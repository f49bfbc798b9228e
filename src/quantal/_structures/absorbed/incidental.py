"""The analytic correction of Fernandez-Val and Weidner (2016), for binary models.

An effect that rests on few rows is noisy, and in a nonlinear model that noise biases the slopes.
With expected curvatures w, demeaned columns x, the information S, and z = w F'' / F', the bias is

    -S^-1 (sum over all levels of (sum of z x) / (sum of w)) / 2.
"""

from dataclasses import replace

import numpy as np

from quantal._combinations import Request
from quantal._design.codes import is_nested
from quantal._engine.cholesky import factorize
from quantal._engine.reference import Block, block_rows
from quantal._inference.covariance import estimate_covariance
from quantal._inference.fit import Fit
from quantal._solver.estimate import Notice
from quantal._solver.task import Settings
from quantal._structures.absorbed.covariance import AbsorbedSandwich, LevelCovariance
from quantal._structures.absorbed.estimator import fit_absorbed
from quantal._typing import Array

CORRECTED = Notice(
    None,
    "The slopes are corrected for incidental-parameter bias, given strictly exogenous predictors. "
    "Average effects use them, and have no further correction.",
)


def _objection(fit: Fit) -> str | None:
    factors = fit.spec.recipe.effect_factors
    assert factors is not None
    if len(factors.factors) > 2:
        return "the correction is known for one or two factors"
    if fit.spec.mean_prob_weight is not None:
        return "the correction rests on a likelihood, which prob_weights do not give"
    if not fit.spec.allows(Request.LIKELIHOOD_TEST):
        return "the correction is of maximum likelihood, and this has a prior or smooths"
    if CORRECTED in fit.estimate.notices:
        return "its slopes are already corrected"
    return None if fit.estimate.converged else "it did not converge"


def _bias(fit: Fit, expected: AbsorbedSandwich) -> Array:
    rows, layout, theta = fit.spec.data("").rows, fit.estimate.layout, fit.estimate.theta
    assert rows.codes is not None
    curvatures, skews = np.empty((2, len(rows)))
    for place, part in rows.blocks(block_rows(layout)):
        block = Block(part, layout, theta)
        mean = layout.family.quantity("mean", block.eta).on_scale(False)
        weights = block.weigh(
            np.asarray(layout.family.expected_curvature(block.eta, block.trials)(0, 0))
        )
        ratio = -np.asarray(mean.curvature(0, 0)) / mean.slope[0]
        curvatures[place], skews[place] = weights, np.where(mean.slope[0] > 0, weights * ratio, 0)
    inverses, (first, *others) = 1 / rows.codes.by_level(curvatures), rows.codes.lines
    # A factor that the first one nests adds no parameters, and so no bias.
    if others and is_nested(first, rows.codes.sizes[0], others[0]):
        inverses[rows.codes.sizes[0] :] = 0
    copies = 1 if rows.codes.copies is None else rows.codes.copies
    skews *= rows.codes.by_row(copies * inverses)
    demeaned, total = replace(layout, demeaning=expected.demeaning), np.zeros(len(theta))
    for place, part in rows.blocks(block_rows(layout)):
        total += skews[place] @ Block(part, demeaned, theta).x[0]
    return np.asarray(-factorize(expected.information("expected")).inverse @ total / 2)


def bias_corrected(fit: Fit) -> Fit:
    """The corrected slopes, with the effects fitted again to suit them."""
    if objection := _objection(fit):
        raise ValueError(f"bias_corrected does not apply to this fit: {objection}.")
    spec, engine = fit.spec, fit.engine
    spec.data("bias_corrected")
    assert isinstance(fit.covariance.levels, LevelCovariance)
    request = fit.covariance.levels.request
    with np.errstate(all="ignore"):
        expected = AbsorbedSandwich(
            spec, fit.estimate, replace(request, information="expected"), engine
        )
        slopes = fit.to_natural(fit.estimate.theta - _bias(fit, expected))
        result = fit_absorbed(spec.task(), Settings(engine), slopes, is_held=True)
    result = result.noting(CORRECTED)
    return Fit(spec, result, estimate_covariance(spec, result, request, engine), engine)
