"""A count model's outcome as a frozen SciPy distribution. Imports ``scipy.stats``."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

from quantal._typing import Array


def _plain(mu: Array, dispersion: Array) -> Any:
    """With variance mu + dispersion mu^2."""
    if not np.any(dispersion):
        return stats.poisson(mu)
    return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * mu))


class _ZeroModified(stats.rv_discrete):  # type: ignore[misc]
    """The positive counts' probabilities are multiplied by `share`, and 0 takes the rest."""

    def _argcheck(self, mu: Array, dispersion: Array, share: Array) -> Array:
        return np.asarray((mu > 0) & (dispersion >= 0) & (share >= 0))

    def _pmf(self, k: Array, mu: Array, dispersion: Array, share: Array) -> Array:
        plain = _plain(mu, dispersion)
        return np.asarray(np.where(k == 0, 1 - share * plain.sf(0), share * plain.pmf(k)))

    def _cdf(self, k: Array, mu: Array, dispersion: Array, share: Array) -> Array:
        return np.asarray(1 - share * _plain(mu, dispersion).sf(k))

    def _ppf(self, q: Array, mu: Array, dispersion: Array, share: Array) -> Array:
        return np.asarray(np.maximum(_plain(mu, dispersion).isf(np.minimum((1 - q) / share, 1)), 0))

    def _stats(self, mu: Array, dispersion: Array, share: Array) -> tuple[Any, ...]:
        return share * mu, share * mu * (1 + (1 + dispersion - share) * mu), None, None


def of_counts(family: Any, alpha: float, predict: Callable[[str], Array]) -> Any:
    """`predict` gives any of the family's quantities."""
    mu = np.exp(predict("linear"))
    dispersion = {"poisson": 0, "geometric": 1, "nb2": alpha, "nb1": alpha / mu}[
        family.distribution
    ] + 0 * mu
    if family.twin.name == "count":
        return _plain(mu, dispersion)
    return _ZeroModified(name=family.twin.name)(mu, dispersion, predict("mean") / mu)
