"""Any family with one normal intercept b for each group, added to its first equation.

    L = integral over b of (the product of the group's rows' likelihoods) (the density of b)

One more equation is log sd, the *spread*. What is predicted for a row is averaged over b.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning
from quantal._families.family import Diagnosis, Divergence, Quantity, Role
from quantal._families.jet import Jet, add_terms
from quantal._structures.random.averaged import LATENT_VARIANCES, WIDEST_LOG_SPREAD, Averaged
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


@dataclass(frozen=True)
class Integrated(Averaged):
    """With `n_nodes`, the likelihood is that quadrature rule. Otherwise it is the integral."""

    mean_outcome: float = 0.0
    n_nodes: int = 0
    order: int = 0  # of a rule that was found to give the integral
    is_at_zero: bool = False  # predictions are for b = 0

    @property
    def roles(self) -> tuple[Role, ...]:
        return (*self.inner.roles, "spread")

    @property
    def spread(self) -> int:
        """The number of the spread's equation."""
        return len(self.inner.roles)

    def own_kernel(self, rows: Rows, layout: Layout, engine: Engine) -> Any:
        from quantal._structures.random.kernel import InterceptKernel

        return InterceptKernel(rows, layout, engine.bind)

    def spread_range(self) -> tuple[float, float]:
        ceiling = max(self.order / _NODES_PER_UNIT, _USUAL_CEILING)
        return NO_SPREAD, math.log(min(ceiling, MAX_SPREAD))

    def grid(self, log_sd: float, count: int = 0) -> tuple[Array, Array]:
        """Intercepts and weights that average a prediction, or the chance of a count."""
        z, weights = self.normal_grid(-math.inf if self.is_at_zero else log_sd, count)
        return z * math.exp(min(log_sd, WIDEST_LOG_SPREAD)) if len(z) > 1 else z, weights

    def shifted(self, eta: Array, count: int = 0) -> Iterator[tuple[float, Array | float]]:
        b, weights = self.grid(np.fmax.reduce(eta[self.spread], initial=-np.inf), count)
        return zip(weights, b, strict=True)

    def _nodes(self, eta: Array, count: int) -> Iterator[tuple[Array | float, float, Array]]:
        """Each intercept and its weight, with the inner family's equations there."""
        centre = self.at_centre(eta)
        return ((b, weight, self.moved(centre, b)) for weight, b in self.shifted(eta, count))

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
        if self.is_at_zero or self.is_unmoved(which, level):
            return self.inner.quantity(which, self.at_centre(eta), level)
        jet = self._averaged(
            eta,
            level if self.kind == "count" else 0,
            lambda moved: self.inner.quantity(which, moved, level).on_scale(False),
        )
        return self.as_quantity(which, jet)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        inner = eta[: self.spread]
        if which in ("linear", "dispersion"):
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

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        assert self.is_at_zero, "a row has a likelihood only given its intercept"
        return self.inner.loglike(y, self.at_centre(eta), trials)

    def latent_variance(self, alpha: float) -> tuple[float, float]:
        """That of a row about its group, on the link's scale; and its derivative by log alpha.

        For counts it is that of a lognormal with the mean outcome, and the variance there.
        """
        if self.kind != "count":
            return LATENT_VARIANCES[self.twin.link], 0.0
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
