"""The `GroupEffects` of a random intercept."""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._combinations import Feature
from quantal._design.codes import Codes, is_nested
from quantal._design.connectivity import Connectivity
from quantal._design.factors import Factors
from quantal._errors import one_of
from quantal._inference.distributions import interval
from quantal._inference.fit import Fit
from quantal._inference.group_effects import GroupEffects
from quantal._inference.profile import profile_limits
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.kernel import MAX_ORDER
from quantal._structures.random.modes import ModeCovariance, conditional_modes, count_groups

# One minus the coverage of the intraclass correlation's interval.
_ALPHA = 0.05


def _family(spec: Specification) -> Integrated:
    assert isinstance(spec.family, Integrated)
    return spec.family


def _at_zero(fit: Fit) -> Fit:
    """For a group whose intercept is 0."""
    spec, layout = fit.spec, fit.estimate.layout
    assert isinstance(layout.family, Integrated)
    family = replace(layout.family, is_at_zero=True)
    spec = replace(spec, layout=replace(spec.layout, family=family))
    estimate = replace(fit.estimate, layout=replace(layout, family=family))
    return Fit(spec, estimate, fit.covariance, fit.engine)


@dataclass
class RandomIntercept(GroupEffects):
    """One for each level of the `grouping`'s one factor."""

    grouping: Factors
    feature = Feature.RANDOM
    default_re = "marginal"

    def with_nodes(self, spec: Specification, n_nodes: int) -> Specification:
        if n_nodes > MAX_ORDER:
            raise ValueError(f"n_nodes is {n_nodes:,}, and the limit is {MAX_ORDER:,}.")
        if n_nodes == (family := _family(spec)).n_nodes:
            return spec
        return replace(spec, layout=replace(spec.layout, family=replace(family, n_nodes=n_nodes)))

    def boundary_within(self, small: Fit, big: Fit) -> list[str] | None:
        own, other = (fit.spec.data("").rows.members for fit in (small, big))
        if own is None or other is None:
            return None
        pairs = (own, other), (other, own)
        return [] if all(is_nested(a.codes, a.size, b.codes) for a, b in pairs) else None

    def boundary_of_none(self) -> list[str]:
        return ["a variance of 0"]

    def for_predictions(self, fit: Fit, re: str | None) -> Fit:
        re = one_of("re", re or self.default_re, ("marginal", "zero", "fitted"))
        return fit if re == "marginal" else _at_zero(fit) if re == "zero" else self.conditional(fit)

    def conditional(self, fit: Fit) -> Fit:
        """The modes are each level's effect, as absorbed ones are."""
        (modes, spreads), zero = conditional_modes(fit), _at_zero(fit)
        factors = replace(self.grouping, connectivity=Connectivity(~np.isnan(spreads), 0))
        spec = replace(zero.spec, recipe=replace(zero.spec.recipe, effect_factors=factors))
        estimate = replace(zero.estimate, layout=replace(zero.estimate.layout, effects=modes))
        covariance = fit.covariance
        if (observed := spec.observed) is not None:
            assert observed.rows.members is not None
            codes = Codes((observed.rows.members.codes,), factors.sizes)
            spec = replace(
                spec, observed=replace(observed, rows=replace(observed.rows, codes=codes))
            )
            covariance = covariance._replace(levels=ModeCovariance(fit, spreads))
        return Fit(spec, estimate, covariance, fit.engine)

    def check_unused(self, arguments: Collection[str]) -> None:
        if self.grouping.argument in arguments:
            raise ValueError(
                'random_intercept= names the new rows\' groups, and goes with re="fitted".'
            )

    def detached(self, fit: Fit) -> Estimate:
        return replace(fit.estimate, modes=conditional_modes(fit))

    def random_effects(self, fit: Fit) -> Any:
        import pandas as pd

        (factor,) = self.grouping.factors
        frame = pd.DataFrame(conditional_modes(fit).T, factor.index, ["mode", "sd"])
        return frame.iloc[np.argsort(factor.ranks())].dropna()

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

    def notes(self, fit: Fit) -> list[str]:
        name = self.grouping.factors[0].name
        return [f"Random intercept: {name} ({count_groups(fit):,} groups)."]
