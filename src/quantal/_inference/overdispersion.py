"""Where the Poisson or binomial variance is plainly wrong, and with it the model's own errors."""

from typing import Any

import numpy as np

from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array

# A deviance for each observation above this leaves errors at least three times too small.
_GROSS = 10.0
_REMEDY = ' The estimates stand; for their errors, pass cov_type="HC0", or cluster.'


def _least_deviance(mean_loglike: Any, largest: Any) -> Any:
    """A lower bound for each observation, which takes no pass over the rows.

    By Stirling's formula, no saturated log-likelihood is below -log(2 pi y + 2) / 2.
    """
    return -2 * mean_loglike - np.log(2 * np.pi * largest + 2)


def is_gross(mean_loglikes: Array, largest: Array) -> Array:
    """The same judgement as `cautions` makes, of several fits."""
    return np.asarray(_least_deviance(mean_loglikes, largest) > _GROSS)


def cautions(spec: Specification, estimate: Estimate) -> list[str]:
    """A warning about errors that rest on the model's variance, if one is due."""
    if spec.is_quasi or spec.has_pearson_scale or not spec.family.fixes_variance:
        return []
    name, largest = spec.outcome.name, spec.outcome.largest
    if spec.outcome.is_fractional:
        return [
            f"{name!r} is not a count, as it has fractions, so its variance is not its mean. These "
            f"standard errors assume that it is, and would change with its units.{_REMEDY}"
        ]
    if (trials := spec.excerpt("").rows.trials) is not None:
        largest = float(trials.max())
    mean_loglike = estimate.loglike / spec.total_weight
    if largest is None or not (deviance := _least_deviance(mean_loglike, largest)) > _GROSS:
        return []
    return [
        f"{name!r} varies far more than {spec.title} allows: the deviance is over {deviance:,.0f} "
        f"for each observation, and not near 1. These standard errors are far too small.{_REMEDY}"
    ]
