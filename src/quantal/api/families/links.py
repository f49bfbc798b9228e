"""Links between a mean and the linear predictor, in both of statsmodels' spellings."""

from typing import Any

import numpy as np

from quantal._families import links as _links

__all__ = [
    "CLogLog", "Identity", "InversePower", "InverseSquared", "Link", "Log", "Logit", "Power",
    "Probit", "Sqrt", "cloglog", "identity", "inverse_power", "inverse_squared", "log", "logit",
    "probit", "sqrt",
]  # fmt: skip

_NEAREST = {
    "cauchy": "Logit", "cdflink": "Probit", "loglog": "CLogLog, on 1 - y", "logc": "CLogLog",
    "negativebinomial": "Log", "nbinom": "Log",
}  # fmt: skip


class Link:
    """Calling a link gives the linear predictor of a mean."""

    def __call__(self, p: Any) -> Any:
        """The linear predictor."""
        raise NotImplementedError

    def inverse(self, z: Any) -> Any:
        """The mean, given the linear predictor `z`."""
        raise NotImplementedError

    def inverse_deriv(self, z: Any) -> Any:
        """The derivative of `inverse`."""
        raise NotImplementedError

    def deriv(self, p: Any) -> Any:
        """The derivative of the link at the mean `p`."""
        return 1 / self.inverse_deriv(self(p))


class Power(Link):
    """The mean to a `power`, which is not 0."""

    power = 1.0

    def __init__(self, power: float | None = None) -> None:
        if power is not None:
            if not 0 < abs(power) < np.inf:
                raise ValueError(f"power must be a number other than 0; got {power!r}. Use Log.")
            self.power = float(power)

    def __call__(self, p: Any) -> Any:  # noqa: D102
        return (1.0 * p) ** self.power

    def inverse(self, z: Any) -> Any:  # noqa: D102
        return (1.0 * z) ** (1 / self.power)

    def inverse_deriv(self, z: Any) -> Any:  # noqa: D102
        return np.asarray(z, dtype=float) ** (1 / self.power - 1) / self.power


class Identity(Power):
    """The mean itself."""


class InversePower(Power):
    """One over the mean."""

    power = -1.0


class InverseSquared(Power):
    """One over its square."""

    power = -2.0


class Sqrt(Power):
    """Its square root."""

    power = 0.5


class Log(Link):
    """The logarithm of the mean."""

    def __call__(self, p: Any) -> Any:  # noqa: D102
        return np.log(p)

    def inverse(self, z: Any) -> Any:  # noqa: D102
        return np.exp(z)

    inverse_deriv = inverse


class _Quantile(Link):
    _core: _links.Link

    def __call__(self, p: Any) -> Any:
        return self._core.quantile(np.asarray(p, dtype=float))

    def inverse(self, z: Any) -> Any:
        return self._core.cdf(np.asarray(z, dtype=float).ravel()).reshape(np.shape(z))[()]

    def inverse_deriv(self, z: Any) -> Any:
        jet = self._core.log_chance(0, np.asarray(z, dtype=float).ravel(), True)
        return (np.exp(jet.value) * jet.slope[0]).reshape(np.shape(z))[()]


class Logit(_Quantile):
    """The log odds."""

    _core = _links.Link("logit")


class Probit(_Quantile):
    """The normal quantile."""

    _core = _links.Link("probit")


class CLogLog(_Quantile):
    """``log(-log(1 - p))``."""

    _core = _links.Link("cloglog")


identity, log, logit, probit, cloglog = Identity, Log, Logit, Probit, CLogLog
inverse_power, inverse_squared, sqrt = InversePower, InverseSquared, Sqrt


def __getattr__(name: str) -> object:
    nearest = _NEAREST.get(name.replace("_", "").lower())
    hint = f"The {name} link is absent from Quantal; the nearest is {nearest}."
    raise AttributeError(hint if nearest else f"module {__name__!r} has no attribute {name!r}")
