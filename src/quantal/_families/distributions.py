"""The count distributions that the plain, truncated, inflated and hurdle families are built on.

With mean mu = exp(eta), dispersion a and x = a mu, the negative binomial has

    log P(y) = sum over j < y of log(1 + j a) + y eta - (y + 1/a) log(1 + x) - log y!

NB2 has a = alpha, NB1 has a = alpha / mu, the geometric has a = 1, and Poisson is a = 0.
"""

import math
from typing import NamedTuple

import numpy as np

from quantal._families.jet import Curvature, Jet
from quantal._families.stirling import SERIES
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol, symbol, total
from quantal._typing import Array

# Below this, mu is lost beside 1 and every log-probability is linear in eta.
LINEAR_BELOW = -300.0
_STIRLING = SERIES[:5]


def log_factorial(y: Array) -> Array:
    """Return log Gamma(y + 1), from a table where that is quicker."""
    from scipy.special import gammaln

    top = y.max(initial=0)
    if top < len(y) and ((whole := y.astype(np.intp)) == y).all():
        return np.asarray(gammaln(np.arange(top + 1) + 1)[whole])
    return np.asarray(gammaln(y + 1))


def _gap(x: Array) -> Array:
    """(log(1 + x) - x / (1 + x)) / x, which is about x / 2, without cancellation."""
    series = x * np.polyval([(-1) ** k * (k + 1) / (k + 2) for k in range(11, -1, -1)], x)
    return np.where(x < 0.04, series, (np.log1p(x) - x / (1 + x)) / x)


def _stirling_rising(t: Array, a: Array) -> Array:
    """Log Gamma(t + 1/a) + t log a, up to a constant, and its first two derivatives by log a."""
    x = t * a
    inverse, gap, powers = 1 / (1 + x), _gap(x), np.arange(1, 10, 2)
    r, share = a * inverse, x * inverse
    s0, s1, s2 = (r * np.polyval((_STIRLING * powers**k)[::-1], r * r) for k in range(3))
    return np.array(
        [
            t * (1 + x) * gap - np.log1p(x) / 2 + s0,
            t * (share - gap) - share / 2 + s1 * inverse,
            t * gap - (0.5 + s1) * share * inverse + s2 * inverse**2,
        ]
    )


def log_rising(y: Array, a: Array) -> Array:
    """The sum of log(1 + j a) over j < y, and its first two derivatives by log a."""
    from scipy.special import digamma, gammaln, polygamma

    if len(y) and (a == a[0]).all() and y.max() < min(len(y), 1024) and not (y % 1).any():
        steps = np.arange(y.max()) * a[0]
        terms = [np.log1p(steps), steps / (1 + steps), steps / (1 + steps) ** 2]
        return np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)[:, y.astype(np.intp)]
    result = np.zeros((3, len(y)))
    # Differences of SciPy's functions lose their digits as 1 / a grows.
    near = (a < 0.04) & (y > 0) & (y != 1)
    result[:, near] = _stirling_rising(y[near], a[near]) - _stirling_rising(0 * y[near], a[near])
    far = ~near & (y > 0) & (y != 1)
    size, rest = 1 / a[far], y[far] - 1
    first = size * (digamma(size + 1 + rest) - digamma(size + 1))
    second = size**2 * (polygamma(1, size + 1) - polygamma(1, size + 1 + rest))
    value = gammaln(size + 1 + rest) - gammaln(size + 1) - rest * np.log(size)
    result[:, far] = value, rest - first, first - second
    return result


def _dispersion_information(mu: Array, a: Array) -> Array:
    """The expected curvature of the negative binomial by log a.

    It is an infinite sum over the counts, which the generating function G turns into the integral
    of exp(-t / a) (t (1 - G(exp(-t))) / (1 - exp(-t)) - 1 + exp(-mu t)) / a^2 over t > 0. The
    trapezoid rule in log t converges geometrically. For tiny a x, where that cancels, the limit is
    as accurate.
    """
    x, total = a * mu, np.zeros(len(mu))
    reach = float(np.nan_to_num(np.log1p(x + a), posinf=0).max(initial=0))
    for log_u in np.arange(3.8, -10 - reach, -0.3):
        u = np.exp(log_u)
        lost = -np.expm1(-a * u)
        not_generating = -np.expm1(-np.log1p(x * lost) / a)
        total += np.exp(log_u - u) * (a * u / lost * not_generating + np.expm1(-x * u))
    return np.where(a * x > 1e-9, 0.3 * total / a, (x / (1 + x)) ** 2 / (2 + 2 * a))


class Distribution(NamedTuple):
    """``"poisson"``, ``"nb2"``, ``"nb1"`` or ``"geometric"``, on the equations from `first` on."""

    name: str
    first: int = 0
    log_alpha: float = 0.0  # the geometric's a, if it is fixed at another value than 1

    @property
    def has_alpha(self) -> bool:
        """Whether log alpha is an equation, after that of the mean."""
        return self.name in ("nb2", "nb1")

    def _mean_and_dispersion(self, eta: Array) -> tuple[Array, Array]:
        log_mu = np.maximum(eta[self.first], LINEAR_BELOW)
        if not self.has_alpha:
            return log_mu, np.full_like(log_mu, (self.name == "geometric") * np.exp(self.log_alpha))
        return log_mu, np.exp(eta[self.first + 1] - (log_mu if self.name == "nb1" else 0))

    def _by_equation(self, by_mean: Array, cross: Array, by_log_a: Array) -> Curvature:
        """Curvatures by (eta, log a), as curvatures by the equations."""
        if self.name == "nb1":
            by_mean, cross = by_mean - 2 * cross + by_log_a, cross - by_log_a
        k = self.first
        pairs = {(k, k): by_mean, (k + 1, k): cross, (k + 1, k + 1): by_log_a}
        return lambda i, j: pairs.get((i, j))

    def bounded_log_probability(self, y: Array, eta: Array) -> Jet:
        """Return log P(y), with the log mean raised to `LINEAR_BELOW` if it is less."""
        log_mu, a = self._mean_and_dispersion(eta)
        mu, k = np.exp(log_mu), self.first
        if self.name == "poisson":
            return Jet.of_one(k, y * log_mu - log_factorial(y) - mu, y - mu, mu)
        x = a * mu
        inverse, gap, rising = 1 / (1 + x), mu * _gap(x), log_rising(y, a)
        share, by_mean = x * inverse, (y - mu) * inverse
        value = rising[0] - log_factorial(y) + y * (log_mu - np.log1p(x)) - gap - mu * inverse
        by_log_a = rising[1] - y * share + gap
        slope = {k: by_mean - by_log_a if self.name == "nb1" else by_mean}
        slope |= {k + 1: by_log_a} if self.has_alpha else {}
        cross = by_mean * share
        curvatures = (mu * inverse + y * share) * inverse, cross, cross + gap - rising[2]
        return Jet(value, slope, self._by_equation(*curvatures))

    def extend(self, jet: Jet, eta: Array) -> Jet:
        """Continue a function that was taken at the bounded log mean along its tangent."""
        if not (below := eta[self.first] < LINEAR_BELOW).any():
            return jet
        rise = np.where(below, jet.slope[self.first] * (eta[self.first] - LINEAR_BELOW), 0)
        return jet._replace(value=jet.value + rise)

    def log_probability(self, y: Array | int, eta: Array) -> Jet:
        """Return log P(y)."""
        counts = np.broadcast_to(np.asarray(y, dtype=float), eta.shape[1])
        return self.extend(self.bounded_log_probability(counts, eta), eta)

    def log_zero(self, eta: Array) -> Array:
        """Return the value of log P(0), at the bounded log mean."""
        log_mu, a = self._mean_and_dispersion(eta)
        x = a * (mu := np.exp(log_mu))
        return np.asarray(
            -mu if self.name == "poisson" else np.where(x < 1e-20, -mu, -np.log1p(x) / a)
        )

    def log_positive(self, eta: Array) -> Jet:
        """Return log P(y > 0), at the bounded log mean."""
        return self.bounded_log_probability(np.zeros(eta.shape[1]), eta).log_complement()

    def log_truncated(self, y: Array | int, eta: Array) -> Jet:
        """Return log P(y | y > 0), for y > 0."""
        counts = np.broadcast_to(np.asarray(y, dtype=float), eta.shape[1])
        jet = self.bounded_log_probability(counts, eta).minus(self.log_positive(eta))
        return self.extend(jet, eta)

    def log_mean(self, eta: Array) -> Jet:
        """Return log E[y]."""
        return Jet.predictor(self.first, eta[self.first])

    def log_truncated_mean(self, eta: Array) -> Jet:
        """Return log E[y | y > 0]."""
        return self.log_mean(np.maximum(eta, LINEAR_BELOW)).minus(self.log_positive(eta))

    def variance(self, eta: Array) -> Array:
        """Return Var[y]."""
        log_mu, a = self._mean_and_dispersion(eta)
        return np.asarray(np.exp(log_mu) * (1 + a * np.exp(log_mu)))

    def cumulative(self, y: Array, eta: Array) -> tuple[Array, Array]:
        """Return P(count <= y) and P(count > y), for whole y >= 0."""
        from scipy.special import betainc, betaincc, gammainc, gammaincc

        log_mu, a = self._mean_and_dispersion(eta)
        mu, is_poisson = np.exp(log_mu), a < 1e-12
        rest = y + 1, 1 / a, 1 / (1 + 1 / (a * mu))
        return (
            np.where(is_poisson, gammaincc(y + 1, mu), betaincc(*rest)),
            np.where(is_poisson, gammainc(y + 1, mu), betainc(*rest)),
        )

    def draw(self, eta: Array, rng: "np.random.Generator") -> Array:
        """A count for each row: Poisson, at a mean that has a gamma distribution."""
        log_mu, a = self._mean_and_dispersion(eta)
        mixing = rng.gamma(1 / np.maximum(a, 1e-300), np.maximum(a, 1e-300)) if a.any() else 1
        return np.asarray(rng.poisson(np.exp(log_mu) * mixing), float)

    def draw_positive(self, eta: Array, rng: "np.random.Generator") -> Array:
        """One that is not 0. Where the first try is, it is found by bisection of the upper tail."""
        y = self.draw(eta, rng)
        eta = eta[:, y == 0]
        low, high = np.zeros(eta.shape[1]), np.full(eta.shape[1], np.inf)
        chance = (1 - rng.random(len(low))) * self.cumulative(low, eta)[1]
        while len(rows := np.flatnonzero(high - low > 1)):
            middle = np.minimum(2 * low[rows] + 1, np.floor((low[rows] + high[rows]) / 2))
            is_above = self.cumulative(middle, eta[:, rows])[1] > chance[rows]
            low[rows[is_above]], high[rows[~is_above]] = middle[is_above], middle[~is_above]
        y[y == 0] = high
        return y

    def truncated_mean(self, eta: Array) -> Array:
        """Return E[y | y > 0], with none of the derivatives that its logarithm's jet has."""
        mu = np.exp(np.maximum(eta[self.first], LINEAR_BELOW))
        return np.asarray(mu / -np.expm1(self.log_zero(eta)))

    def truncated_variance(self, eta: Array) -> Array:
        """Return Var[y | y > 0]."""
        log_mu, a = self._mean_and_dispersion(eta)
        log_mean = self.log_truncated_mean(eta).value
        return np.asarray(np.exp(log_mean) * ((1 + a) * np.exp(log_mu) - np.expm1(log_mean)))

    def information(self, eta: Array) -> Curvature:
        """The expected curvature of log P(y)."""
        log_mu, a = self._mean_and_dispersion(eta)
        mu, zeros = np.exp(log_mu), np.zeros_like(a)
        by_log_a = _dispersion_information(mu, a) if self.has_alpha else zeros
        return self._by_equation(mu / (1 + a * mu), zeros, by_log_a)

    def express_log_probability(self, count: int, eta: list[Symbol]) -> Symbol:
        """As a symbol: log P(count)."""
        log_mu, mu = eta[self.first], f.exp(eta[self.first])
        plain = count * log_mu - math.lgamma(count + 1) if count else symbol(0)
        if self.name == "poisson":
            return plain - mu
        log_alpha = eta[self.first + 1] if self.has_alpha else symbol(self.log_alpha)
        if self.name == "nb1":
            rising = (f.softplus(log_alpha - log_mu + math.log(j)) for j in range(1, count))
            growth = f.softplus(log_alpha)
            zero = f.exp(log_mu + f.log(growth) - log_alpha)
            return total([plain, *rising]) - count * growth - zero
        rising = (f.softplus(log_alpha + math.log(j)) for j in range(1, count))
        return total([plain, *rising]) - (count + f.exp(-log_alpha)) * f.softplus(
            log_mu + log_alpha
        )

    def express_truncated(self, count: int | None, eta: list[Symbol]) -> Symbol:
        """As a symbol, given y > 0: log P(count) or, for None, the logarithm of the mean."""
        raised, log_mu = list(eta), eta[self.first]
        raised[self.first] = f.maximum(log_mu, LINEAR_BELOW)
        positive = f.log(-f.expm1(self.express_log_probability(0, raised)))
        if count is None:
            return raised[self.first] - positive
        value = self.express_log_probability(count, raised) - positive
        return value if self.name == "nb1" else value + (count - 1) * (log_mu - raised[self.first])
