"""Pearson's estimate of the scale, which takes the place of a likelihood's own."""

import math
from dataclasses import replace

import numpy as np

from quantal._engine.engine import Engine
from quantal._errors import DataError, one_of
from quantal._inference.covariance import Covariance, residual_df
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._inference.statistics import sum_of_squares
from quantal._solver.estimate import Estimate


def as_quasi_likelihood(
    spec: Specification, scale: str | None, has_prior: bool = False
) -> Specification:
    """The model that is to be fitted, given the argument ``scale``."""
    if scale is None:
        return spec
    one_of("scale", scale, ("pearson",))
    if spec.family.estimates_scale:
        return spec
    if (family := spec.family.for_pearson_scale()) is None or has_prior:
        raise ValueError(
            f'scale="pearson" is not available with this {spec.title} model. It is for Logit, '
            "Probit, CLogLog, Poisson, Gamma, and Tweedie with a given power; without a prior, "
            'random effects or a dispersion equation. Use cov_type="HC0".'
        )
    return replace(spec, layout=replace(spec.layout, family=family), has_pearson_scale=True)


def with_pearson_scale(spec: Specification, estimate: Estimate, engine: Engine) -> Estimate:
    """The estimate, with that scale if the model asks for it.

    Where phi is a parameter, it is moved there and held. It is orthogonal to the coefficients.
    """
    if not spec.has_pearson_scale or estimate.limits:
        return estimate
    fit = Fit(spec, estimate, Covariance.absent(0, ""), engine)
    if (df := residual_df(spec, estimate)) <= 0:
        raise DataError(
            'scale="pearson" needs more observations than coefficients. Use fewer columns.'
        )
    ratio = sum_of_squares(fit, spec.rows(""), "pearson") / df
    if (k := spec.family.dispersion_equation) is None or not 0 < ratio < math.inf:
        return replace(estimate, scale=ratio)
    is_phi = np.arange(len(estimate.theta)) == estimate.layout.position("dispersion")
    theta, others = estimate.theta + is_phi * math.log(ratio), np.outer(~is_phi, ~is_phi)
    before, after = (-spec.total_weight / 2 * at[is_phi].item() for at in (estimate.theta, theta))
    loglike = (estimate.loglike - before) / ratio + after
    return replace(
        estimate, theta=theta, loglike=loglike, information=estimate.information / ratio * others,
        inverse_information=estimate.inverse_information * ratio * others,
        free=estimate.free & ~is_phi, limits={k: theta[is_phi].item()},
    )  # fmt: skip
