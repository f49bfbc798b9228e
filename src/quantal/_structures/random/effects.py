"""What a fit with a random intercept adds to its results."""

import math
from typing import Any

import numpy as np

from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.profile import profile_limits
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.modes import conditional_modes


def random_effects(fit: Fit) -> Any:
    """A frame with a row for each group, in the order of their labels."""
    if (grouping := fit.spec.recipe.grouping) is None:
        return None
    import pandas as pd

    (factor,) = grouping.factors
    frame = pd.DataFrame(conditional_modes(fit).T, factor.index, ["mode", "sd"])
    return frame.iloc[np.argsort(factor.ranks())].dropna()


def intraclass_correlation(fit: Fit) -> Any:
    """Its interval is symmetric in the log odds; or if the variance is 0, from the profile."""
    if not isinstance(family := fit.spec.family, Integrated):
        return None
    import pandas as pd
    from scipy.special import expit

    latent, by_alpha = family.latent_variance(fit.params[-2])
    gradient, sd = np.zeros(len(fit.estimate.theta)), fit.params[-1]
    gradient[-2:] = -by_alpha / latent, 2
    with np.errstate(divide="ignore"):
        odds = 2 * np.log(sd) - math.log(latent)
        error = fit.std_errors(gradient[None])[0] if fit.estimate.free[-1] else np.nan
        limits = interval(np.array([odds]), np.array([error]), 0.05, fit.covariance.df)[0]
        if sd == 0 and fit.spec.observed and fit.spec.mean_prob_weight is None:
            limits = 2 * np.log(profile_limits(fit, 0.05, [len(fit.params) - 1])[-1]) - math.log(
                latent
            )
    values = expit(odds), expit(odds) * expit(-odds) * error, *expit(limits)
    return pd.Series(values, ["estimate", "std_error", "conf_low", "conf_high"], name="icc")
