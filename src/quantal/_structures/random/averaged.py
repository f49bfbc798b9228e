"""What the families of random effects share: a row family, and averages over a normal shift."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantal._families.family import Family, Quantity, Twin
from quantal._families.jet import Jet
from quantal._typing import Array

# Below the first, an average over the shift is its value at 0. The second bounds a grid's size.
_LEAST_LOG_SPREAD, WIDEST_LOG_SPREAD = -20, 6
# The trapezoid rule's error falls with the step over the distance to the integrand's nearest pole.
# These steps reach 1e-10: for the normal density, in its spreads; and in the predictor, for the
# logistic curve and for any sharper one.
_NORMAL_STEP, _LOGISTIC_STEP, _SHARP_STEP = 0.6, 0.7, 0.35
# The normal's tails beyond the first are under 1e-11. Probabilities add up to the second.
_NORMAL_REACH, _MAX_TILT = 7, 5
# The variance of each link's latent error.
LATENT_VARIANCES = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6}


@dataclass(frozen=True)
class Averaged(Family):
    """The equations of the `inner` family come first."""

    inner: Family
    integrates = True

    def __post_init__(self) -> None:
        for name in ("kind", "quantities", "takes_exposure"):
            object.__setattr__(self, name, getattr(self.inner, name))

    @property
    def n_inner(self) -> int:
        """How many equations the inner family has."""
        return len(self.inner.roles)

    def at_centre(self, eta: Array) -> Array:
        """The inner family's equations, with any effects that are known and no others."""
        return eta[: self.n_inner]

    @property
    def remedy(self) -> str:
        return ""

    @property
    def twin(self) -> Twin:
        return self.inner.twin

    @property
    def concave(self) -> bool:
        return False

    @property
    def n_outcomes(self) -> int:
        return self.inner.n_outcomes

    @property
    def sensitivity(self) -> float:
        return self.inner.sensitivity

    @property
    def dispersion_equation(self) -> int | None:
        return self.inner.dispersion_equation

    def normal_grid(self, log_sd: float, count: int = 0) -> tuple[Array, Array]:
        """Standard normal points and weights that average a prediction to 1e-10, up to this spread.

        On such smooth functions the trapezoid rule does far better than Gauss-Hermite's.
        """
        if not log_sd > _LEAST_LOG_SPREAD:
            return np.zeros(1), np.ones(1)
        sd, is_log = math.exp(min(log_sd, WIDEST_LOG_SPREAD)), self.takes_exposure
        is_logistic = self.twin.link == "logit" and not is_log
        detail = _LOGISTIC_STEP if is_logistic else _SHARP_STEP / math.sqrt(1 + count / 4)
        step = min(_NORMAL_STEP, detail / sd)
        # A mean's square tilts the normal by 2 sd; a small probability does so by up to sd.
        reach = _NORMAL_REACH + (2 * sd if is_log else min(sd, _MAX_TILT))
        z = step * np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1)
        density = np.exp(-(z**2) / 2)
        return z, density / density.sum()

    def shifted(self, eta: Array) -> Iterator[tuple[float, Array | float]]:
        """The weight of each point of a grid, and what it adds to the mean's equation."""
        raise NotImplementedError

    def is_unmoved(self, which: str, level: int) -> bool:
        """Whether a quantity's average is its value at the centre."""
        is_certain = which == "cumprob" and level == self.n_outcomes - 1
        return is_certain or which in ("linear", "dispersion")

    def as_quantity(self, which: str, average: Jet) -> Quantity:
        """An average, with the link that suits its range."""
        is_chance = self.range_of(which)[1] == 1
        quantity = (Quantity.probability if is_chance else Quantity.positive)(average.log())
        return quantity._replace(plain=average)

    def moved(self, centre: Array, shift: Array | float) -> Array:
        """The inner family's equations, with this added to the mean's."""
        moved = centre.copy()
        moved[self.roles.index("mean")] += shift
        return moved

    def means(self, eta: Array) -> Array:
        centre, inner = self.at_centre(eta), self.inner
        return np.asarray(sum(w * inner.means(self.moved(centre, b)) for w, b in self.shifted(eta)))

    def variance(self, eta: Array) -> Array:
        mean, centre, inner = self.means(eta), self.at_centre(eta), self.inner
        nodes = ((w, self.moved(centre, b)) for w, b in self.shifted(eta))
        parts = (w * (inner.variance(e) + (inner.means(e) - mean) ** 2) for w, e in nodes)
        return np.asarray(sum(parts))

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return self.inner.saturated(y, self.at_centre(eta), trials)

    def draw(self, eta: Array, trials: Array | None, rng: "np.random.Generator") -> Array:
        return self.inner.draw(self.at_centre(eta), trials, rng)

    def range_of(self, which: str) -> tuple[float, float]:
        return self.inner.range_of(which)

    def n_levels(self, which: str) -> int | None:
        return self.inner.n_levels(which)

    def ratio(self, equation: int) -> str | None:
        return self.inner.ratio(equation) if equation < self.n_inner else None

    def with_totals(self, totals: tuple[float, ...]) -> Family:
        return replace(self, inner=self.inner.with_totals(totals))
