"""The `GroupEffects` of a lone random intercept."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._design.matrix import Matrix
from quantal._formulas.encoding import INTERCEPT
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.profile import profile_limits
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.random.effects import Grouping, RandomEffects, TermColumns
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.modes import ModeCovariance, conditional_modes
from quantal._typing import Array

# One minus the coverage of the intraclass correlation's interval.
_ALPHA = 0.05


def _family(spec: Specification) -> Integrated:
    assert isinstance(spec.family, Integrated)
    return spec.family


@dataclass
class RandomIntercept(RandomEffects):
    """One for each level of the `grouping`'s one factor."""

    def n_nodes(self, spec: Specification) -> int:
        return _family(spec).n_nodes

    def term_columns(self, spec: Specification) -> list[TermColumns]:
        members = spec.data("").rows.members
        assert members is not None
        return [TermColumns(members.codes, members.size, Matrix.ones(len(members.codes)))]

    def groupings(self, fit: Fit) -> list[Grouping]:
        root, table = fit.params[fit.spec.position("spread"), None, None], conditional_modes(fit)
        return [Grouping(self.grouping.factors[0], [INTERCEPT], root, table[:1], table[1:])]

    def at_zero(self, fit: Fit) -> Fit:
        spec, layout = fit.spec, fit.estimate.layout
        assert isinstance(layout.family, Integrated)
        family = replace(layout.family, is_at_zero=True)
        spec = replace(spec, layout=replace(spec.layout, family=family))
        estimate = replace(fit.estimate, layout=replace(layout, family=family))
        return Fit(spec, estimate, fit.covariance, fit.engine)

    def conditional(self, fit: Fit) -> Fit:
        (modes, spreads), zero, observed = (
            conditional_modes(fit),
            self.at_zero(fit),
            fit.spec.observed,
        )
        factors = replace(self.grouping, connectivity=Connectivity(~np.isnan(spreads), 0))
        estimate = replace(zero.estimate, layout=replace(zero.estimate.layout, effects=modes))
        members = observed.rows.members if observed else None
        codes = Codes((members.codes,), factors.sizes) if members else None
        known = replace(zero, estimate=estimate)
        return self.with_factors(known, factors, codes, ModeCovariance(fit, spreads))

    def averaging_new_levels(self, fitted: Fit, marginal: Fit) -> tuple[Fit, Fit | None]:
        return fitted, marginal

    def drawn(self, fit: Fit, rng: "np.random.Generator") -> Array:
        return np.asarray(
            rng.normal(size=self.grouping.sizes) * fit.params[fit.spec.position("spread")]
        )

    def detached(self, fit: Fit) -> Estimate:
        return replace(fit.estimate, modes=conditional_modes(fit))

    def intraclass_correlation(self, fit: Fit) -> Any:
        """Its interval is symmetric in the log odds; or if the variance is 0, from the profile."""
        import pandas as pd
        from scipy.special import expit

        spec, layout, family = fit.spec, fit.estimate.layout, _family(fit.spec)
        has_alpha, gradient = "dispersion" in family.roles, np.zeros(layout.n_params)
        latent, by_alpha = family.latent_variance(
            fit.params[spec.position("dispersion")] if has_alpha else 0.0
        )
        if has_alpha:
            gradient[layout.position("dispersion")] = -by_alpha / latent
        at, shown = layout.position("spread"), spec.position("spread")
        gradient[at], sd = 2, fit.params[shown]
        with np.errstate(divide="ignore"):
            odds = 2 * np.log(sd) - math.log(latent)
            error = fit.std_errors(gradient[None])[0] if fit.estimate.free[at] else np.nan
            limits = interval(np.array([odds]), np.array([error]), _ALPHA, fit.covariance.df)[0]
            if sd == 0 and spec.observed and spec.mean_prob_weight is None:
                limits = 2 * np.log(profile_limits(fit, _ALPHA, [shown])[shown]) - math.log(latent)
        values = expit(odds), expit(odds) * expit(-odds) * error, *expit(limits)
        return pd.Series(values, ["estimate", "std_error", "conf_low", "conf_high"], name="icc")
