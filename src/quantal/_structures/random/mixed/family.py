"""Any row family, with normal effects of groups added to its mean's equation.

    L = integral over v of (the product of the rows' likelihoods) (the density of v)

A term's effects in one group are R v, where v is standard normal and R is an upper triangular root
of their covariance. So a row's equation gains the sum of a_c v_c, in which the *loading* a_c is the
row's columns of the term times column c of R. Each loading is one more equation, and therefore
bases, effects and exports treat a random slope's variable as they do any other.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import ConvergenceWarning, listing
from quantal._families.family import Diagnosis, Divergence, Quantity, Role
from quantal._families.jet import Jet, add_terms, compose, times
from quantal._structures.random.averaged import Averaged
from quantal._symbols import functions as f
from quantal._symbols.symbol import NotExportable, Symbol, apply, cases, symbol, total
from quantal._typing import Array

ENDLESS_SPREAD = (
    "The variance of {} runs away: each group's effects, with any predictors, give its outcomes "
    "almost perfectly. No finite estimate was found, and the coefficients and their standard "
    "errors mean nothing. Use coarser groups, or fewer random effects."
)
_MOST_DIMENSIONS = 3


class Term(NamedTuple):
    """So many effects in each level of a grouping. Each term has a design, after the family's."""

    grouping: int
    width: int
    is_correlated: bool


@dataclass(frozen=True)
class Mixed(Averaged):
    """With `n_nodes`, the likelihood is that quadrature rule.

    By default it is Laplace's approximation, or the integral if there is only one effect. To
    predict, v is unknown and averaged over, or 0, or has an equation of its own for each loading.
    If it is "partly" known, NaN there stands for unknown.
    """

    terms: tuple[Term, ...] = ()
    n_nodes: int = 0
    order: int = 0  # of a rule that was found to give the integral
    known: Literal["no", "zero", "fitted", "partly"] = "no"

    @property
    def groupings(self) -> list[int]:
        """That of each loading."""
        return [term.grouping for term in self.terms for _ in range(term.width)]

    @property
    def loadings(self) -> range:
        """Their equations."""
        return range(self.n_inner, self.n_inner + len(self.groupings))

    @property
    def is_categorical(self) -> bool:
        """Whether the outcome only says where a latent variable lies."""
        return self.kind in ("binary", "ordered", "successes")

    @property
    def takes_nodes(self) -> bool:
        """Whether the integral is one of few dimensions in each group."""
        return len(set(self.groupings)) == 1 and len(self.groupings) <= _MOST_DIMENSIONS

    @property
    def _has_modes(self) -> bool:
        return self.known in ("fitted", "partly")

    @property
    def roles(self) -> tuple[Role, ...]:
        own: list[Role] = ["loading", "effect"] if self._has_modes else ["loading"]
        return (*self.inner.roles, *(role for role in own for _ in self.groupings))

    def own_kernel(self, rows: Rows, layout: Layout, engine: Engine) -> Any:
        from quantal._structures.random.mixed.kernel import MixedKernel

        return MixedKernel(rows, layout, engine)

    def _parts(self, eta: Array) -> Iterator[tuple[int, Array, Array]]:
        """Each loading's equation, with its v where that is known, and whether it is not."""
        for k in self.loadings:
            if not self._has_modes:
                yield k, np.zeros(eta.shape[1]), np.full(eta.shape[1], self.known == "no")
                continue
            modes = eta[k + len(self.groupings)]
            is_unknown = np.isnan(modes) & (self.known == "partly")
            yield k, np.where(is_unknown, 0, modes), is_unknown

    def at_centre(self, eta: Array) -> Array:
        shift = sum(eta[k] * modes for k, modes, _ in self._parts(eta))
        return self.moved(eta[: self.n_inner], shift)

    def _centre_jets(self, eta: Array) -> list[Jet]:
        jets, mean = (
            [Jet.predictor(k, eta[k]) for k in range(self.n_inner)],
            self.roles.index("mean"),
        )
        for k, modes, is_unknown in self._parts(eta) if self._has_modes else ():
            own, is_known = k + len(self.groupings), 1.0 * ~is_unknown
            crossed = {(own, k): -is_known}
            slopes = {k: modes, own: eta[k] * is_known}
            product = Jet(eta[k] * modes, slopes, lambda *pair, c=crossed: c.get(pair))
            jets[mean] = jets[mean].plus(product)
        return jets

    def _grid(self, eta: Array, count: int = 0) -> tuple[Array, Array, Array]:
        """Each row's spread, and the points and weights that suit them all."""
        sd = np.sqrt(sum(times(is_unknown, eta[k] ** 2) for k, _, is_unknown in self._parts(eta)))
        widest = np.fmax.reduce(sd, initial=0)
        return sd, *self.normal_grid(math.log(widest) if widest else -math.inf, count)

    def shifted(self, eta: Array) -> Iterator[tuple[float, Array]]:
        sd, points, weights = self._grid(eta)
        return ((weight, z * sd) for z, weight in zip(points, weights, strict=True))

    def _averaged(self, which: str, eta: Array, level: int) -> Jet:
        """A function of the inner equations, and then of the loadings whose v is unknown.

        By Stein's lemma, its derivative by such a loading is the loading times its second
        derivative by the mean's equation.
        """
        (sd, points, weights), n = self._grid(eta, level * (self.kind == "count")), self.n_inner
        centre, mean = self.at_centre(eta), self.roles.index("mean")
        loadings = [times(is_unknown, eta[k]) for k, _, is_unknown in self._parts(eta)]
        cosines = [times(loading, 1 / sd) for loading in loadings]
        zeros = np.zeros(eta.shape[1])

        def jets() -> Iterator[tuple[float, float, Jet]]:
            for z, weight in zip(points, weights, strict=True):
                moved = self.moved(centre, z * sd)
                yield z, weight, self.inner.quantity(which, moved, level).on_scale(False)

        value, slope, bend = zeros, dict[int, Array](), zeros
        for _, weight, jet in jets():
            value = value + weight * jet.value
            slope |= {k: slope.get(k, 0) + weight * line for k, line in jet.slope.items()}
            bend = bend if (own := jet.curvature(mean, mean)) is None else bend + weight * own

        @cache
        def moments() -> dict[tuple[int, int, int], Array]:
            """The averages of each curvature times Hermite's polynomials of degrees 0 to 2."""
            found: dict[tuple[int, int, int], Array] = {}
            for z, weight, jet in jets():
                for k, m in ((k, m) for k in jet.slope for m in jet.slope if m <= k):
                    factors = (1, z, z * z - (len(points) > 1))[: 1 + (k == mean) + (m == mean)]
                    if (line := jet.curvature(k, m)) is not None:
                        for degree, factor in enumerate(factors):
                            key = k, m, degree
                            found[key] = found.get(key, 0) + weight * factor * line
            return found

        def curvature(k: int, m: int) -> Array | None:
            if k < n:
                return moments().get((k, m, 0))
            if m < n:
                return cosines[k - n] * moments().get((max(m, mean), min(m, mean), 1), zeros)
            both = cosines[k - n] * cosines[m - n] * moments().get((mean, mean, 2), zeros)
            return add_terms(both, bend if k == m else None)

        slope |= {n + c: -loading * bend for c, loading in enumerate(loadings)}
        return Jet(value, slope, curvature)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        centre = self._centre_jets(eta)
        if self.known in ("zero", "fitted") or self.is_unmoved(which, level):
            link, inverse, jet, is_log, plain = self.inner.quantity(
                which, self.at_centre(eta), level
            )
            plain = plain and compose(plain, centre)
            return Quantity(compose(link, centre), inverse, compose(jet, centre), is_log, plain)
        loadings = [Jet.predictor(k, eta[k]).scaled(flags) for k, _, flags in self._parts(eta)]
        average = compose(self._averaged(which, eta, level), centre + loadings)
        return self.as_quantity(which, average)

    def express(self, which: str, eta: list[Symbol], level: int) -> Symbol:
        inner, mean = eta[: self.n_inner], self.roles.index("mean")
        variance, widest = symbol(0), symbol(0)
        for k in self.loadings if self.known != "zero" else ():
            if self.known == "fitted":
                inner[mean] += eta[k] * eta[k + len(self.groupings)]
                continue
            square = eta[k] * eta[k]
            widest += square
            if self.known == "partly":
                is_known = apply("present", modes := eta[k + len(self.groupings)])
                inner[mean] += cases(is_known, eta[k] * modes, 0)
                square = cases(is_known, 0, square)
            variance += square

        def at(shift: Symbol) -> Symbol:
            moved = [line + shift if k == mean else line for k, line in enumerate(inner)]
            return self.inner.express(which, moved, level)

        if self.is_unmoved(which, level) or (widest.is_constant and not widest.data):
            return at(symbol(0))
        if which == "mean" and self.twin.name in ("count", "inflated", "gamma", "tweedie"):
            return at(variance / 2)
        if not widest.is_constant:
            raise NotExportable('an average over random slopes. Pass re="zero" or re="fitted"')
        sd = f.sqrt(variance)
        grid = self.normal_grid(math.log(widest.data) / 2, level * (self.kind == "count"))
        return total(apply("small_product", at(z * sd), w) for z, w in zip(*grid, strict=True))

    def loglike(self, y: Array, eta: Array, trials: Array | None) -> Jet:
        assert self.known in ("zero", "fitted"), "a row has a likelihood only given its effects"
        return compose(self.inner.loglike(y, self.at_centre(eta), trials), self._centre_jets(eta))

    def variance_of_share(self, eta: Array, trials: Array | None) -> Array:
        assert self.known in ("zero", "fitted"), "only residuals ask, and they know the effects"
        return self.inner.variance_of_share(self.at_centre(eta), trials)

    def unit_deviance(self, y: Array, eta: Array, trials: Array | None) -> Array:
        return self.inner.unit_deviance(y, self.at_centre(eta), trials)

    def explain(self, divergence: Divergence) -> Diagnosis:
        if names := [name for k in self.loadings for name in divergence.columns[k]]:
            return Diagnosis(ConvergenceWarning, ENDLESS_SPREAD.format(listing(set(names))))
        for k in reversed(self.loadings):
            divergence = divergence.without(k)
        return self.inner.explain(divergence)
