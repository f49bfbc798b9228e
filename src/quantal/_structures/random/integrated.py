"""Any family with one normal intercept b for each group, added to its first equation.

    L = integral over b of (the product of the group's rows' likelihoods) (the density of b)

One more equation is log sd, the *spread*. What is predicted for a row is averaged over b.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning
from quantal._families.family import Diagnosis, Divergence, Family, Quantity, Role, Twin
from quantal._families.jet import Jet, add_terms
from quantal._symbols.symbol import Symbol, apply, total
from quantal._typing import Array

ENDLESS_SPREAD = (
    "The random intercept's variance runs away: each group's intercept, with any predictors, gives "
    "its outcomes almost perfectly. No finite estimate was found, and the coefficients and their "
    "standard errors mean nothing. Use one row for each group, or coarser groups."
)
# The logarithm of a spread that is as good as 0.
NO_SPREAD = -30.0
# A rule is trusted up to the first spread, or with so many nodes to each unit, as far as the last.
_USUAL_CEILING, _NODES_PER_UNIT, MAX_SPREAD = 30, 16, 256
# Below the first, an average over the intercept is its value at 0. The second bounds a grid's size.
_GRID_LOG_SPREADS = -20, 6
# The trapezoid rule's error falls with the step over the distance to the integrand's nearest pole.
# These steps reach 1e-10: for the normal density, in its spreads; and in the predictor, for the
# logistic curve and for any sharper one.
_NORMAL_STEP, _LOGISTIC_STEP, _SHARP_STEP = 0.6, 0.7, 0.35
# The normal's tails beyond the first are under 1e-11. Probabilities add up to the second.
_NORMAL_REACH, _MAX_TILT = 7, 5
# The variance of each link's latent error.
_LATENT = {"logit": math.pi**2 / 3, "probit": 1.0, "cloglog": math.pi**2 / 6}


@dataclass(frozen=True)
class Integrated(Family):
    """With `n_nodes`, the likelihood is that quadrature rule. Otherwise it is the integral."""

    inner: Family
    mean_outcome: float = 0.0
    n_nodes: int = 0
    order: int = 0  # of a rule that was found to give the integral
    is_at_zero: bool = False  # predictions are for b = 0
    integrates = True

    def __post_init__(self) -> None:
        for name in ("kind", "quantities", "takes_exposure"):
            object.__setattr__(self, name, getattr(self.inner, name))

    @property
    def roles(self) -> tuple[Role, ...]:
        return (*self.inner.roles, "spread")

    @property
    def spread(self) -> int:
        """The number of the spread's equation."""
        return len(self.inner.roles)

    def _inner_equations(self, eta: Array) -> Array:
        return eta[: self.spread]

    def own_kernel(self, rows: Rows, layout: Layout, engine: Engine) -> Any:
        from quantal._structures.random.kernel import InterceptKernel

        return InterceptKernel(rows, layout, engine.bind)

    def spread_range(self) -> tuple[float, float]:
        ceiling = max(self.order / _NODES_PER_UNIT, _USUAL_CEILING)
        return NO_SPREAD, math.log(min(ceiling, MAX_SPREAD))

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

    def grid(self, log_sd: float, count: int = 0) -> tuple[Array, Array]:
        """Intercepts and weights that average a prediction, or the chance of a count, to 1e-10.

        On such smooth functions the trapezoid rule does far better than Gauss-Hermite's.
        """
        if self.is_at_zero or not log_sd > _GRID_LOG_SPREADS[0]:
            return np.zeros(1), np.ones(1)
        sd, is_count = math.exp(min(log_sd, _GRID_LOG_SPREADS[1])), self.kind == "count"
        is_logistic = self.twin.link == "logit" and not is_count
        detail = _LOGISTIC_STEP if is_logistic else _SHARP_STEP / math.sqrt(1 + count / 4)
        step = min(_NORMAL_STEP, detail / sd)
        # A count's square tilts the normal by 2 sd; a small probability does so by up to sd.
        reach = _NORMAL_REACH + (2 * sd if is_count else min(sd, _MAX_TILT))
        z = step * np.arange(-math.ceil(reach / step), math.ceil(reach / step) + 1)
        density = np.exp(-(z**2) / 2)
        return sd * z, density / density.sum()

    def _nodes(self, eta: Array, count: int = 0) -> Iterator[tuple[float, float, Array]]:
        """Each intercept and its weight, with the inner family's equations there."""
        for b, weight in zip(
            *self.grid(np.fmax.reduce(eta[self.spread], initial=-np.inf), count), strict=True
        ):
            moved = self._inner_equations(eta).copy()
            moved[0] += b
            yield b, weight, moved

    def _averaged(self, eta: Array, count: int, function: Callable[[Array], Jet]) -> Jet:
        spread, value, slope = self.spread, np.zeros(eta.shape[1]), dict[int, Array]()
        for b, weight, moved in self._nodes(eta, count):
            jet = function(moved)
            value += weight * jet.value
            for k, line in {**jet.slope, spread: b * jet.slope.get(0, 0 * value)}.items():
                slope[k] = slope.get(k, 0) + weight * line

        def curvature(k: int, m: int) -> Array | None:
            total = None
            for b, weight, moved in self._nodes(eta, count):
                jet = function(moved)
                line = jet.curvature(*sorted((k % spread, m % spread), reverse=True))
                if line is not None:
                    line = line * b ** ((k == spread) + (m == spread))
                    line = line - b * jet.slope[0] if m == spread else line
                    total = add_terms(total, weight * line)
            return total

        return Jet(value, slope, curvature)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        is_certain = which == "cumprob" and level == self.n_outcomes - 1
        if self.is_at_zero or which == "linear" or is_certain:
            return self.inner.quantity(which, self._inner_equations(eta), level)
        jet = self._averaged(
            eta,
            level if self.kind == "count" else 0,
            lambda moved: self.inner.quantity(which, moved, level).on_scale(False),
        )
        is_chance = self.kind != "count" or which != "mean"
        return (Quantity.probability if is_chance else Quantity.positive)(jet.log())._replace(
            plain=jet
        )

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        inner = eta[: self.spread]
        if which == "linear":
            return self.inner.express(which, inner, level)
        grid = self.grid(eta[self.spread].data, level if self.kind == "count" else 0)
        return (
            total(
                apply(
                    "small_product", self.inner.express(which, [inner[0] + b, *inner[1:]], level), w
                )
                for b, w in zip(*grid, strict=True)
            )
            if len(grid[0]) > 1
            else self.inner.express(which, inner, level)
        )

    def range_of(self, which: str) -> tuple[float, float]:
        return self.inner.range_of(which)

    def n_levels(self, which: str) -> int | None:
        return self.inner.n_levels(which)

    def means(self, eta: Array) -> Array:
        return np.asarray(sum(w * self.inner.means(moved) for _, w, moved in self._nodes(eta)))

    def variance(self, eta: Array) -> Array:
        mean, inner = self.means(eta), self.inner
        parts = (
            w * (inner.variance(e) + (inner.means(e) - mean) ** 2) for _, w, e in self._nodes(eta)
        )
        return np.asarray(sum(parts))

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        assert self.is_at_zero, "a row has a likelihood only given its intercept"
        return self.inner.loglike(y, self._inner_equations(eta), trials)

    def saturated(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return self.inner.saturated(y, self._inner_equations(eta), trials)

    def latent_variance(self, alpha: float) -> tuple[float, float]:
        """That of a row about its group, on the link's scale; and its derivative by log alpha.

        For counts it is that of a lognormal with the mean outcome, and the variance there.
        """
        if self.kind != "count":
            return _LATENT[self.twin.link], 0.0
        kind = self.twin.count_kind
        excess = {"poisson": 0, "geometric": 1, "nb2": alpha, "nb1": alpha / self.mean_outcome}[
            kind
        ]
        total = 1 + 1 / self.mean_outcome + excess
        return math.log(total), excess / total * kind.startswith("nb")

    def explain(self, divergence: Divergence) -> Diagnosis:
        if divergence.columns[self.spread]:
            return Diagnosis(ConvergenceWarning, ENDLESS_SPREAD)
        return self.inner.explain(divergence.without(self.spread))

    def ratio(self, equation: int) -> str | None:
        return self.inner.ratio(equation)

    def with_totals(self, totals: tuple[float, ...]) -> Family:
        return replace(self, inner=self.inner.with_totals(totals))
