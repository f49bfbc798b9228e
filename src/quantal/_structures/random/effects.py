"""The `GroupEffects` that a lone intercept and a mixed model share."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from quantal._combinations import Feature
from quantal._design.codes import Codes, is_nested
from quantal._design.factors import Factors, LevelFactor
from quantal._design.matrix import Matrix
from quantal._errors import one_of
from quantal._inference.comparison import spans
from quantal._inference.fit import Fit
from quantal._inference.group_effects import GroupEffects
from quantal._inference.sandwich import EffectCovariance
from quantal._inference.specification import Specification
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._structures.random.quadrature import MAX_ORDER
from quantal._typing import Array


class Grouping(NamedTuple):
    """A factor's fitted effects. `modes` and `spreads` have a line for each, over the levels."""

    factor: LevelFactor
    names: list[str]
    root: Array  # of their covariance
    modes: Array
    spreads: Array  # NaN for a level that has no rows


class TermColumns(NamedTuple):
    """Columns whose effects may have any covariance, in the groups that have these codes."""

    codes: Array
    size: int
    design: Matrix

    def holds(self, other: "TermColumns") -> bool:
        """Whether it can have any covariance that the other can."""
        pairs = (self, other), (other, self)
        has_same_groups = all(is_nested(a.codes, a.size, b.codes) for a, b in pairs)
        return has_same_groups and spans(self.design.dense(), other.design.dense())


def _edges(n_variances: int) -> list[str]:
    return ["a variance of 0", f"{n_variances - 1} more"][:n_variances]


@dataclass
class RandomEffects(GroupEffects):
    """Normal effects in the levels of the `grouping`'s factors."""

    grouping: Factors
    feature = Feature.RANDOM
    default_re = "marginal"

    def n_nodes(self, spec: Specification) -> int:
        """Those of the likelihood's rule; 0 if it is the integral."""
        raise NotImplementedError

    def term_columns(self, spec: Specification) -> list[TermColumns]:
        """Those of each term; effects that are independent count apart."""
        raise NotImplementedError

    def groupings(self, fit: Fit) -> list[Grouping]:
        """In the order of the formula."""
        raise NotImplementedError

    def at_zero(self, fit: Fit) -> Fit:
        """The fit, for a group whose effects are 0."""
        raise NotImplementedError

    def with_nodes(self, spec: Specification, n_nodes: int) -> Specification:
        if n_nodes > MAX_ORDER:
            raise ValueError(f"n_nodes is {n_nodes:,}, and the limit is {MAX_ORDER:,}.")
        family = replace(spec.family, n_nodes=n_nodes)  # type: ignore[call-arg]
        if family == spec.family:
            return spec
        return replace(spec, layout=replace(spec.layout, family=family))

    def boundary_within(self, small: Fit, big: Fit) -> list[str] | None:
        if not isinstance(others := big.spec.effects, RandomEffects):
            return None
        inner, outer = self.term_columns(small.spec), others.term_columns(big.spec)
        if not all(any(term.holds(own) for term in outer) for own in inner):
            return None
        n_inner, n_outer = (sum(term.design.width for term in each) for each in (inner, outer))
        return _edges(max(n_outer - n_inner, 0))

    def boundary_of_none(self, spec: Specification) -> list[str]:
        return _edges(sum(term.design.width for term in self.term_columns(spec)))

    def integrated_like(self, small: Fit, big: Fit) -> Fit:
        others = big.spec.effects
        assert isinstance(others, RandomEffects)
        if (n_nodes := others.n_nodes(big.spec)) == self.n_nodes(small.spec):
            return small
        spec = self.with_nodes(small.spec, n_nodes)
        return replace(small, spec=spec, estimate=estimate(spec.task(), Settings(small.engine)))

    def for_predictions(self, fit: Fit, re: str | None) -> Fit:
        re = one_of("re", re or self.default_re, ("marginal", "zero", "fitted"))
        if re == "marginal":
            return fit
        return self.at_zero(fit) if re == "zero" else self.conditional(fit)

    def with_factors(
        self, fit: Fit, factors: Factors, codes: Codes | None, levels: EffectCovariance
    ) -> Fit:
        """A fit whose layout has the modes as its effects, as absorbed ones would be."""
        spec = replace(fit.spec, recipe=replace(fit.spec.recipe, effect_factors=factors))
        if (observed := spec.observed) is None:
            return replace(fit, spec=spec)
        spec = replace(spec, observed=replace(observed, rows=replace(observed.rows, codes=codes)))
        return replace(fit, spec=spec, covariance=fit.covariance._replace(levels=levels))

    def check_unused(self, arguments: Collection[str]) -> None:
        if self.grouping.argument in arguments:
            raise ValueError(
                'random_intercept= names the new rows\' groups, and goes with re="fitted".'
            )

    def random_cov(self, fit: Fit) -> dict[str, Any]:
        import pandas as pd

        return {
            factor.name: pd.DataFrame(root @ root.T, names, names)
            for factor, names, root, *_ in self.groupings(fit)
        }

    def random_effects_by(self, fit: Fit) -> dict[str, Any]:
        import pandas as pd

        found = {}
        for factor, names, _, modes, spreads in self.groupings(fit):
            columns = pd.MultiIndex.from_product([["mode", "sd"], names], names=[None, "effect"])
            frame = pd.DataFrame(np.vstack([modes, spreads]).T, factor.index, columns)
            found[factor.name] = frame.iloc[np.argsort(factor.ranks())].dropna()
        return found

    def random_effects(self, fit: Fit) -> Any:
        import pandas as pd

        lines = {
            (name, effect): frame.xs(effect, axis=1, level="effect")
            for name, frame in self.random_effects_by(fit).items()
            for effect in frame["mode"]
        }
        if len(lines) == 1:
            return next(iter(lines.values()))
        flat = {key: line.set_axis(line.index.to_flat_index()) for key, line in lines.items()}
        return pd.concat(flat, names=["grouping", "effect", "level"])

    def notes(self, fit: Fit) -> list[str]:
        found = self.groupings(fit)
        kind = "intercept" if [g.names for g in found] == [["Intercept"]] else "effects"
        counts = (f"{g.factor.name} ({np.isfinite(g.spreads[0]).sum():,} groups)" for g in found)
        return [f"Random {kind}: {', '.join(counts)}."]
