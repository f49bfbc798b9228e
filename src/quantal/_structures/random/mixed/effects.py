"""The `GroupEffects` of a mixed model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._engine.layout import Layout
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.random.effects import Grouping, RandomEffects, TermColumns
from quantal._structures.random.mixed.conditional import JointCovariance, roots
from quantal._structures.random.mixed.family import Mixed
from quantal._typing import Array

_MOST_NODES = 1 << 15


def _family(spec: Specification) -> Mixed:
    assert isinstance(spec.family, Mixed)
    return spec.family


def _knowing(fit: Fit, known: str, modes: Array | None = None) -> Fit:
    """With `modes`, each loading gets one more equation, which has nothing but its effect."""

    def of(layout: Layout) -> Layout:
        family, own = layout.family, layout.predictors
        assert isinstance(family, Mixed)
        empty = own[-1]._replace(first=0, width=0, start=layout.n_params)
        more = (empty,) * (0 if modes is None else len(family.groupings))
        return replace(layout, family=replace(family, known=known), predictors=own + more)  # type: ignore[arg-type]

    layout = of(fit.estimate.layout)
    layout = layout if modes is None else replace(layout, effects=modes)
    spec = replace(fit.spec, layout=of(fit.spec.layout))
    return Fit(spec, replace(fit.estimate, layout=layout), fit.covariance, fit.engine)


@dataclass
class RandomTerms(RandomEffects):
    """The family's terms number the `grouping`'s factors."""

    def with_nodes(self, spec: Specification, n_nodes: int) -> Specification:
        family = _family(spec)
        if n_nodes > 1 and not family.takes_nodes:
            raise ValueError(
                "n_nodes above 1 needs one grouping with at most three random effects, since the "
                "integral has a dimension for every effect that is linked to another. Leave it "
                "out, for Laplace's approximation."
            )
        if (count := n_nodes ** len(family.groupings)) > _MOST_NODES:
            raise ValueError(
                f"n_nodes={n_nodes} gives each group {count:,} nodes, and the limit is "
                f"{_MOST_NODES:,}. Lower it."
            )
        return super().with_nodes(spec, n_nodes)

    def n_nodes(self, spec: Specification) -> int:
        return _family(spec).n_nodes or int(len(_family(spec).groupings) > 1)

    def _designs(self, spec: Specification) -> Iterator[tuple[int, int, bool]]:
        terms = _family(spec).terms
        for d, term in enumerate(terms, len(spec.recipe.designs) - len(terms)):
            yield d, term.grouping, term.is_correlated

    def term_columns(self, spec: Specification) -> list[TermColumns]:
        rows = spec.data("").rows
        levels = rows.random_levels
        return [
            TermColumns(levels.lines[g], levels.sizes[g], rows.designs[d].select(own))
            for d, g, is_correlated in self._designs(spec)
            for every in [list(range(rows.designs[d].width))]
            for own in ([every] if is_correlated else ([j] for j in every))
        ]

    def _table(self, fit: Fit) -> Array:
        sizes = [self.grouping.sizes[g] for g in _family(fit.spec).groupings]
        unknown = np.tile([[0], [np.nan]], sum(sizes))
        return unknown if fit.estimate.modes is None else fit.estimate.modes

    def at_zero(self, fit: Fit) -> Fit:
        return _knowing(fit, "zero")

    def conditional(self, fit: Fit) -> Fit:
        """Each loading has a factor of its own, whose effects are the modes of v."""
        (modes, spreads), groupings = self._table(fit), _family(fit.spec).groupings
        factors = replace(
            self.grouping,
            factors=tuple(self.grouping.factors[g] for g in groupings),
            connectivity=Connectivity(~np.isnan(spreads), 0),
        )
        codes = None
        if observed := fit.spec.observed:
            lines = observed.rows.random_levels.lines
            codes = Codes(tuple(lines[g] for g in groupings), factors.sizes)
        known = _knowing(fit, "fitted", modes)
        return self.with_factors(known, factors, codes, JointCovariance(fit, spreads))

    def averaging_new_levels(self, fitted: Fit, marginal: Fit) -> tuple[Fit, Fit | None]:
        layout, factors = fitted.estimate.layout, fitted.spec.recipe.effect_factors
        assert factors is not None
        effects, family = np.array(layout.effects), replace(_family(fitted.spec), known="partly")
        effects[np.cumsum(factors.sizes) - 1] = np.nan
        spec = replace(fitted.spec, layout=replace(fitted.spec.layout, family=family))
        estimate = replace(fitted.estimate, layout=replace(layout, family=family, effects=effects))
        return replace(fitted, spec=spec, estimate=estimate), None

    def detached(self, fit: Fit) -> Estimate:
        return replace(fit.estimate, modes=self._table(fit))

    def drawn(self, fit: Fit, rng: "np.random.Generator") -> Array:
        return np.asarray(rng.normal(size=self._table(fit).shape[1]))

    def groupings(self, fit: Fit) -> list[Grouping]:
        spec, own = fit.spec, _family(fit.spec).groupings
        sizes = np.cumsum([self.grouping.sizes[g] for g in own])
        tables, found = np.hsplit(self._table(fit), sizes[:-1]), []
        for g, root in roots(spec.layout, fit.natural).items():
            v, spreads = np.stack([t for t, of in zip(tables, own, strict=True) if of == g], axis=1)
            designs = (spec.recipe.designs[d] for d, of, _ in self._designs(spec) if of == g)
            names = [name for design in designs for name in design.names]
            found.append(Grouping(self.grouping.factors[g], names, root, root @ v, spreads))
        return found
