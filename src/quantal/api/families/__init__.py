"""The families of `quantal.api.GLM`: each a variance function, a deviance and a likelihood."""

from typing import Any, ClassVar

import numpy as np

from quantal._errors import listing
from quantal.api.families import links

__all__ = ["Binomial", "Family", "Gaussian", "NegativeBinomial", "Poisson", "links"]

_NEAREST = {
    "Gamma": 'Poisson with cov_type="HC0", which estimates the same log-linear mean',
    "Tweedie": 'Poisson with cov_type="HC0", which estimates the same log-linear mean',
    "InverseGaussian": 'Poisson with cov_type="HC0", or OLS on log(y)',
}


def _special() -> Any:
    import scipy.special

    return scipy.special


class Family:
    """A distribution and a `link`, which is one of `links`; by default the first."""

    links: ClassVar[tuple[type[links.Link], ...]]

    def __init__(self, link: Any = None, check_link: bool = True) -> None:
        known = {cls.__name__.lower(): cls for cls in self.links}
        # The name is enough, so that a link of statsmodels' own serves too.
        name = next(iter(known)) if link is None else getattr(link, "__name__", type(link).__name__)
        if name.lower() not in known:
            raise ValueError(
                f"The {name} link is absent from Quantal's {type(self).__name__} family, which has "
                f"{listing(cls.__name__ for cls in self.links)}. For a log-linear mean or a risk "
                'ratio, the nearest is Poisson with cov_type="HC0"; for a linear one, Gaussian.'
            )
        self.link = known[name.lower()]()

    def variance(self, mu: Any) -> Any:
        """The variance at a mean, before scale and weights."""
        raise NotImplementedError

    def _unit_deviance(self, y: Any, mu: Any) -> Any:
        raise NotImplementedError

    def _normalizing(self, y: Any) -> Any:
        """Anscombe's transformation: the integral of the variance to the power -1/3."""
        raise NotImplementedError

    def _log_density(self, y: Any, mu: Any) -> Any:
        raise NotImplementedError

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
        return float(np.sum(self._unit_deviance(endog, mu) * var_weights * freq_weights) / scale)

    def resid_dev(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Residuals whose squares sum to the deviance."""
        squares = np.maximum(self._unit_deviance(endog, mu), 0) * var_weights / scale
        return np.sign(endog - mu) * np.sqrt(squares)

    def resid_anscombe(
        self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0
    ) -> Any:
        """Residuals on the scale on which the outcome is nearest to normal."""
        gap = self._normalizing(endog) - self._normalizing(mu)
        return gap / self.variance(mu) ** (1 / 6) * np.sqrt(var_weights / scale)

    def loglike_obs(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:
        """Each row's log-likelihood."""
        return self._log_density(endog, mu) * var_weights / scale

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


class Gaussian(Family):
    """A normal outcome, under the identity link."""

    links = (links.Identity,)

    def variance(self, mu: Any) -> Any:  # noqa: D102
        return np.ones_like(mu, dtype=float)

    def _unit_deviance(self, y: Any, mu: Any) -> Any:
        return (y - mu) ** 2

    def _normalizing(self, y: Any) -> Any:
        return y

    def loglike_obs(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:  # noqa: D102
        variance = scale / var_weights
        return -((endog - mu) ** 2 / variance + np.log(2 * np.pi * variance)) / 2


class Poisson(Family):
    """A count, or any outcome that is not negative, under the log link."""

    links = (links.Log,)

    def variance(self, mu: Any) -> Any:  # noqa: D102
        return 1.0 * mu

    def _unit_deviance(self, y: Any, mu: Any) -> Any:
        return 2 * _special().kl_div(y, mu)

    def _normalizing(self, y: Any) -> Any:
        return 1.5 * y ** (2 / 3)

    def _log_density(self, y: Any, mu: Any) -> Any:
        return _special().xlogy(y, mu) - mu - _special().gammaln(y + 1)


class NegativeBinomial(Family):
    """A count with variance ``mu + alpha * mu**2``, for a known `alpha`, under the log link."""

    links = (links.Log,)

    def __init__(self, link: Any = None, alpha: float = 1.0, check_link: bool = True) -> None:
        if not 0 < alpha < np.inf:
            raise ValueError(f"alpha must be a positive number; got {alpha!r}. At 0, use Poisson.")
        super().__init__(link)
        self.alpha = float(alpha)

    def variance(self, mu: Any) -> Any:  # noqa: D102
        return mu + self.alpha * mu**2

    def _unit_deviance(self, y: Any, mu: Any) -> Any:
        size = 1 / self.alpha
        return 2 * (_special().rel_entr(y, mu) - (y + size) * np.log1p((y - mu) / (mu + size)))

    def _normalizing(self, y: Any) -> Any:
        return 1.5 * y ** (2 / 3) * _special().hyp2f1(2 / 3, 1 / 3, 5 / 3, -self.alpha * y)

    def _log_density(self, y: Any, mu: Any) -> Any:
        size, x = 1 / self.alpha, self.alpha * mu
        ways = -_special().betaln(y + 1, size) - np.log(y + size)
        return ways + _special().xlogy(y, x) - (y + size) * np.log1p(x)


class Binomial(Family):
    """A share of trials, under the logit, probit or complementary log-log link.

    `n` is the number of trials, which a model sets from an outcome with two columns.
    """

    links = (links.Logit, links.Probit, links.CLogLog)
    n: Any = 1

    def variance(self, mu: Any) -> Any:  # noqa: D102
        return mu * (1 - mu)

    def _unit_deviance(self, y: Any, mu: Any) -> Any:
        return 2 * self.n * (_special().rel_entr(y, mu) + _special().rel_entr(1 - y, 1 - mu))

    def _normalizing(self, y: Any) -> Any:
        return np.sqrt(self.n) * _special().betainc(2 / 3, 2 / 3, y) * _special().beta(2 / 3, 2 / 3)

    def loglike_obs(self, endog: Any, mu: Any, var_weights: Any = 1.0, scale: float = 1.0) -> Any:  # noqa: D102
        special, events, others = _special(), self.n * endog, self.n * (1 - endog)
        ways = -special.betaln(events + 1, others + 1) - np.log1p(self.n)
        return var_weights * (ways + special.xlogy(events, mu) + special.xlog1py(others, -mu))


def __getattr__(name: str) -> object:
    if name in _NEAREST:
        raise AttributeError(
            f"The {name} family is absent from Quantal; the nearest is {_NEAREST[name]}."
        )
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
