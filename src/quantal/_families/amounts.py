"""What the families of amounts share: a mean mu, a variance phi mu^p, and so a deviance.

With t = log(mu / y), and E(a) = (exp(a t) - 1) / a, which is t at a = 0,

    d / 2 = y^(2 - p) (E(2 - p) - E(1 - p)),    or mu^(2 - p) / (2 - p) at y = 0.

Each log-likelihood is -d / (2 phi), plus a term that is free of the mean. `Quasi` has no more.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from quantal._families.dispersed import Dispersed
from quantal._families.family import Constraint, Family, Quantity, Role, Starter, Tails, Twin
from quantal._families.jet import Curvature, Jet, times
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol
from quantal._typing import Array

# The residuals of an exact fit are rounding error, whose relative variance is below this.
LOG_EXACT = math.log(1e-22)


def half_deviance(y: Array, log_mu: Array, power: Any) -> Array:
    """Half the unit deviance."""
    from scipy.special import exprel

    with np.errstate(all="ignore"):
        log_y, a = np.log(y), 2 - np.asarray(power, dtype=float)
        t = log_mu - log_y
        positive = np.exp(a * log_y) * t * (exprel(a * t) - exprel((a - 1) * t))
        return np.asarray(np.where(y > 0, positive, np.exp(a * log_mu) / a))


def _average(values: Array, weights: Array) -> float:
    return float(times(weights, values).sum() / weights.sum())


@dataclass(frozen=True)
class Amount(Dispersed):
    """The mean is exp(eta)."""

    kind = "amount"
    dispersion_name = "phi"
    takes_exposure = True
    # Whether a start's phi is the mean deviance, or else is Pearson's.
    _starts_by_deviance: ClassVar[bool] = True

    def power_of(self, eta: Array) -> Any:
        """That of the variance: one number, or one for each row."""
        raise NotImplementedError

    @property
    def is_glm(self) -> bool:
        return True

    @property
    def typical_power(self) -> float:
        """The same, or a guess at it."""
        return float(self.power_of(np.zeros(3)))

    def log_mean(self, eta: Array) -> Jet:
        """Return log E[y]."""
        return Jet.predictor(0, eta[0])

    def log_phi(self, eta: Array) -> Array:
        """In each row."""
        return np.asarray(eta[1])

    def minus_half_deviance(self, y: Array, eta: Array) -> Jet:
        """Return -d / (2 phi), as a function of the mean's equation and that of phi."""
        log_mu, power, scale = self.log_mean(eta), self.power_of(eta), np.exp(-self.log_phi(eta))
        value = -scale * half_deviance(y, log_mu.value, power)
        size, ratio = scale * np.exp((2 - power) * log_mu.value), times(y, np.exp(-log_mu.value))
        bend = size * (power - 2 + (1 - power) * ratio)
        by_mean = log_mu.chain(value, size * (ratio - 1), bend)
        if self.dispersion_equation is None:
            return by_mean
        pairs = {(0, 0): by_mean.curvature(0, 0), (1, 0): by_mean.slope[0], (1, 1): -value}
        return Jet(value, {0: by_mean.slope[0], 1: -value}, lambda k, m: pairs.get((k, m)))

    def mean_information(self, eta: Array) -> Array:
        """The expected curvature by the mean's equation."""
        log_mu = self.log_mean(eta)
        size = np.exp((2 - self.power_of(eta)) * log_mu.value - self.log_phi(eta))
        return np.asarray(size * log_mu.slope[0] ** 2)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which == "dispersion":
            return self.dispersion(eta)
        if which == "linear":
            return Quantity.real(Jet.predictor(0, eta[0]))
        return Quantity.positive(self.log_mean(eta))

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        if which == "dispersion":
            return self.express_dispersion(eta)
        return eta[0] if which == "linear" else f.exp(eta[0])

    def means(self, eta: Array) -> Array:
        return np.asarray(np.exp(eta[0]))

    def range_of(self, which: str) -> tuple[float, float]:
        return (-np.inf if which == "linear" else 0.0), np.inf

    def variance(self, eta: Array) -> Array:
        return np.asarray(np.exp(self.log_phi(eta) + self.power_of(eta) * self.log_mean(eta).value))

    def unit_deviance(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return 2 * half_deviance(y, self.log_mean(eta).value, self.power_of(eta))

    def _start_mean(self, starter: Starter) -> Array:
        y, ones, power = starter.y, np.ones(len(starter.y)), self.typical_power
        exposure, typical = np.exp(starter.offset(0)), _average(y, starter.weights) or 1.0
        shrunk = (y + typical * exposure / _average(exposure, starter.weights)) / 2
        slopes = starter.regress(0, np.log(shrunk), (shrunk / typical) ** (2 - power))
        # With this phi, the steps do not depend on the outcome's units.
        known = Quasi(power, known_log_phi=(2 - power) * math.log(typical))
        return starter.improve(known, 0, slopes, y, ones, 6)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        slopes = self._start_mean(starter)
        if self.dispersion_equation is None:
            yield [slopes]
            return
        y, log_mu, power = starter.y, starter.evaluate(0, slopes), self.typical_power
        if self._starts_by_deviance:
            squares = 2 * half_deviance(y, log_mu, power)
        else:
            squares = (y - np.exp(log_mu)) ** 2 * np.exp(-power * log_mu)
        log_phi = float(np.log(_average(squares, starter.weights)))
        log_phi = log_phi if log_phi > self.exact_below(y) else self.exact_below(y) - 1
        others = map(starter.zeros, range(2, len(self.roles)))
        yield [slopes, self.start_dispersion(starter, log_phi), *others]

    def exact_below(self, y: Array) -> float:
        return LOG_EXACT + (2 - self.typical_power) * math.log(float(y.max()) or 1)

    def link_of(self, means: Array) -> Array:
        return np.asarray(np.log(means))

    def ratio(self, equation: int) -> str | None:
        return self.dispersion_name if equation else "mean"

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        unit = np.eye(len(self.roles))[0]
        yield Constraint(y == 0, -unit)
        yield Constraint(y > 0, unit, fixed=True)

    def for_pearson_scale(self) -> Family | None:
        return None if self.varies else Quasi(self.typical_power)


@dataclass(frozen=True)
class Quasi(Amount):
    """The extended quasi-likelihood, less a term in y: log L = -d / (2 phi) - log(phi) / 2.

    If phi is known, it has no equation and the second term is left out. The mean may then be
    eta^(1 / `link_power`), and `typical_mean` gives that equation its unit.
    """

    power: float
    known_log_phi: float | None = None
    link_power: float = 0.0
    typical_mean: float = 1.0

    def power_of(self, eta: Array) -> float:
        return self.power

    @property
    def roles(self) -> tuple[Role, ...]:
        return super().roles if self.known_log_phi is None else ("mean",)

    @property
    def twin(self) -> Twin:
        log_phi = self.known_log_phi or 0.0
        return Twin("quasi", log_alpha=log_phi, power=self.power, link_power=self.link_power)

    @property
    def concave(self) -> bool:
        return self.known_log_phi is not None and not self.link_power and self.power <= 2

    @property
    def has_one_start(self) -> bool:
        return not self.link_power

    @property
    def predictor_unit(self) -> float:
        return float(self.typical_mean**self.link_power)

    def log_mean(self, eta: Array) -> Jet:
        plain = super().log_mean(eta)
        return plain.log().scaled(1 / self.link_power) if self.link_power else plain

    def log_phi(self, eta: Array) -> Array:
        return super().log_phi(eta) if self.known_log_phi is None else np.array(self.known_log_phi)

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        jet = self.minus_half_deviance(y, eta)
        return jet.plus(Jet.predictor(1, eta[1]).scaled(-0.5)) if len(self.roles) > 1 else jet

    def expected_curvature(self, eta: Array, trials: Array | None) -> Curvature:
        pairs = {(0, 0): self.mean_information(eta), (1, 1): np.full(eta.shape[1], 0.5)}
        return lambda k, m: pairs.get((k, m))

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        if which != "mean" or not self.link_power:
            return super().quantity(which, eta, level)
        # Beyond the link's range, the power itself may still have a value, as the identity has.
        k, plain = 1 / self.link_power, Jet.predictor(0, x := eta[0])
        mean = plain.chain(x**k, k * x ** (k - 1), times(k * (k - 1) + 0 * x, x ** (k - 2)))
        sign = math.copysign(1, k)

        def inverse(z: Array) -> Array:
            with np.errstate(all="ignore"):
                return z if k == 1 else np.asarray(np.maximum(sign * z, 0) ** k)

        return Quantity(plain.scaled(sign), inverse, mean, False)

    def means(self, eta: Array) -> Array:
        return eta[0] ** (1 / self.link_power) if self.link_power else super().means(eta)

    def starts(self, starter: Starter) -> Iterator[list[Array]]:
        if not self.link_power:
            yield from super().starts(starter)
            return
        # The second is the nearer, but may leave the link's range.
        yield [starter.regress(0, self.predictor_unit)]
        shrunk = (starter.y + self.typical_mean) / 2
        weights = (shrunk / self.typical_mean) ** (2 - self.power - 2 * self.link_power)
        yield [starter.regress(0, shrunk**self.link_power, weights)]

    def constraints(self, y: Array, trials: Array | None) -> Iterator[Constraint]:
        for rows, unit, fixed in super().constraints(y, trials):
            yield Constraint(rows, -unit if self.link_power < 0 else unit, fixed)

    def for_pearson_scale(self) -> Family | None:
        return self

    def tails(self, y: Array, eta: Array, trials: Array | None) -> Tails:
        from quantal._families.gamma import Gamma
        from quantal._families.tweedie import Tweedie

        return (Gamma() if self.power == 2 else Tweedie(self.power)).tails(y, eta, trials)
