"""The families of `quantal.api.GLM`: each a variance function, a deviance and a likelihood."""

from typing import Any, ClassVar

import numpy as np

from quantal._errors import listing
from quantal._families import exponential
from quantal.api.families import links

__all__ = [
    "Binomial", "Family", "Gamma", "Gaussian", "InverseGaussian", "NegativeBinomial", "Poisson",
    "Tweedie", "links",
]  # fmt: skip


class Family:
    """A distribution and a `link`, which is one of `links`; by default the first."""

    links: ClassVar[tuple[type[links.Link], ...]]

    def __init__(self, link: Any = None, check_link: bool = True) -> None:
        known = {cls.__name__.lower(): cls for cls in self.links}
        # The name is enough, so that a link of statsmodels' own serves too.
        name = next(iter(known)) if link is None else getattr(link, "__name__", type(link).__name__)
        key = name.lower().replace("_", "")
        if key not in known:
            raise ValueError(
                f"The {name} link is absent from Quantal's {type(self).__name__} family, which has "
                f"{listing(cls.__name__ for cls in self.links)}. For a log-linear mean or a risk "
                'ratio, the nearest is Poisson with cov_type="HC0"; for a linear one, Gaussian.'
            )
        self.link = links.Power(link.power) if key == "power" else known[key]()

    @property
    def _core(self) -> exponential.Exponential:
        raise NotImplementedError

    def variance(self, mu: Any) -> Any:
        """The variance at a mean, before scale and weights."""
        return self._core.variance(mu)

    def fitted(self, lin_pred: Any) -> Any:
        """The mean, given the linear predictor."""
        return self.link.inverse(lin_pred)

    def predict(self, mu: Any) -> Any:
        """The linear predictor, given the mean."""
        return self.link(mu)

    def weights(self, mu: Any) -> Any:
        """The weights of iteratively reweighted least squares."""
        return 1 / (self.link.deriv(mu) ** 2 * self.variance(mu))

    def deviance(
        self,
        endog: Any,
        mu: Any,
        var_weights: Any = 1.0,
        freq_weights: Any = 1.0,
        scale: float = 1.0,
    ) -> float:
        """Twice the gap to the saturated log-likelihood."""
        deviances = self._core.unit_deviance(endog, mu)
        return float(np.sum(deviances * var_weights * freq_weights) / scale)

    def resid_dev(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Residuals whose squares sum to the deviance."""
        return self._core.deviance_residuals(endog, mu, var_weights, scale)

    def resid_anscombe(
        self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0
    ) -> Any:
        """Residuals on the scale on which the outcome is nearest to normal."""
        return self._core.anscombe_residuals(endog, mu, var_weights, scale)

    def loglike_obs(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Each row's log-likelihood."""
        return self._core.log_density(endog, mu, var_weights, scale)

    def loglike(
        self,
        endog: Any,
        mu: Any,
        var_weights: Any = 1.0,
        freq_weights: Any = 1.0,
        scale: float = 1.0,
    ) -> float:
        """Their weighted sum."""
        return float(np.sum(self.loglike_obs(endog, mu, var_weights, scale) * freq_weights))

    def get_distribution(
        self, mu: Any, scale: float = 1.0, var_weights: Any = 1.0, n_trials: Any = 1
    ) -> Any:
        """SciPy's frozen distribution at these means. A count or a share has no scale."""
        from scipy import stats

        if isinstance(self, Binomial):
            return stats.binom(n=n_trials, p=mu)
        if isinstance(self, NegativeBinomial):
            return stats.nbinom(1 / self.alpha, 1 / (1 + self.alpha * mu))
        if isinstance(self, Poisson):
            return stats.poisson(mu)
        if isinstance(self, Gamma):
            return stats.gamma(var_weights / scale, scale=mu * scale / var_weights)
        if isinstance(self, InverseGaussian):
            return stats.invgauss(mu * scale / var_weights, scale=var_weights / scale)
        if isinstance(self, Tweedie):
            raise ValueError("SciPy has no Tweedie distribution; loglike_obs gives its density.")
        return stats.norm(loc=mu, scale=np.sqrt(scale / var_weights))


class Gaussian(Family):
    """A normal outcome, under the identity link."""

    links = (links.Identity,)
    _core = exponential.Normal()


class Poisson(Family):
    """A count, or any outcome that is not negative, under the log link."""

    links = (links.Log,)
    _core = exponential.Poisson()


class NegativeBinomial(Family):
    """A count with variance ``mu + alpha * mu**2``, for a known `alpha`, under the log link."""

    links = (links.Log,)

    def __init__(self, link: Any = None, alpha: float = 1.0, check_link: bool = True) -> None:
        if not 0 < alpha < np.inf:
            raise ValueError(f"alpha must be a positive number; got {alpha!r}. At 0, use Poisson.")
        super().__init__(link)
        self.alpha = float(alpha)

    @property
    def _core(self) -> exponential.Exponential:
        return exponential.NegativeBinomial(self.alpha)


class Binomial(Family):
    """A share of trials, under the logit, probit or complementary log-log link.

    `n` is the number of trials, which a model sets from an outcome with two columns.
    """

    links = (links.Logit, links.Probit, links.CLogLog)
    n: Any = 1

    @property
    def _core(self) -> exponential.Exponential:
        return exponential.Binomial(self.n)


_POWERS = (
    links.Log,
    links.Identity,
    links.InversePower,
    links.InverseSquared,
    links.Sqrt,
    links.Power,
)


class _Amounts(Family):
    _power: float

    @property
    def _core(self) -> exponential.Exponential:
        return exponential.Power(self._power)


class Gamma(_Amounts):
    """A positive amount with variance ``scale * mu**2``; by default under the inverse link."""

    links = (links.InversePower, *_POWERS)
    _power = 2.0


class InverseGaussian(_Amounts):
    """One with variance ``scale * mu**3``; by default under the inverse squared link."""

    links = (links.InverseSquared, *_POWERS)
    _power = 3.0


class Tweedie(_Amounts):
    """An amount with variance ``scale * mu**var_power``; by default under the log link.

    The power is 1 or more. With `eql`, the log-likelihood is the extended quasi-likelihood.
    """

    links = _POWERS

    def __init__(
        self, link: Any = None, var_power: float = 1.0, eql: bool = False, check_link: bool = True
    ) -> None:
        if not 1 <= var_power < np.inf:
            raise ValueError(f"var_power must be 1 or more; got {var_power!r}. At 0, use Gaussian.")
        super().__init__(link)
        self.var_power = self._power = float(var_power)
        self.eql = eql

    @property
    def _core(self) -> exponential.Exponential:
        return exponential.Power(self._power, self.eql)
