"""A model, described fully enough to fit it, report on it and apply it to new data."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from quantal import _combinations
from quantal._combinations import Feature, Request
from quantal._design.checks import RowNames, check_values
from quantal._design.outcomes import Outcome
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows, StreamedRows
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._families.family import Family, Role
from quantal._formulas.factor import Factor
from quantal._immutable import amended, immutable
from quantal._inference.bounds import CORRELATION, NOT_NEGATIVE, SPREAD, UNBOUNDED, Bounds
from quantal._inference.group_effects import GroupEffects
from quantal._inference.parameters import Parameterization
from quantal._inference.seal import Seal
from quantal._inference.smooth_terms import SmoothTerm
from quantal._inference.units import Units
from quantal._solver.estimate import Estimate
from quantal._solver.fit import RowEstimator
from quantal._solver.penalty import Penalty
from quantal._solver.task import Estimator, Task
from quantal._tables.column import Columns
from quantal._tables.frame import Frame
from quantal._tables.levels import level_totals
from quantal._typing import Array

if TYPE_CHECKING:
    from quantal._inference.fit import Fit


@immutable
class Observed:
    """The rows of a fit. A formula also has the user's `data`, and its variables in `columns`.

    If there is a `stream`, it has the rows, and the other fields describe an excerpt of them.
    """

    rows: Rows
    names: RowNames
    data: Frame | None = None
    columns: Columns | None = None
    stream: StreamedRows | None = None
    # Which of the rows given were left out for being predicted perfectly.
    separated: Array | None = None
    # In a choice model, which of them are alternatives that could not be chosen.
    unavailable: Array | None = None
    # Once they are fitted, this shows whether they have changed.
    seal: Seal | None = None


class Shrinkage(NamedTuple):
    """A prior, smooth terms, a lasso or ridge, or by default none. The first two have a `penalty`.

    A loaded fit has none, as it cannot be fitted again.
    """

    feature: Feature | None = None
    notes: tuple[str, ...] = ()
    penalty: Penalty | None = None
    # Under a lasso or ridge: fits the same penalty to a model of other rows.
    refit: "Callable[[Specification, Engine], Fit] | None" = None
    smooths: tuple[SmoothTerm, ...] = ()

    @property
    def lost_df(self) -> float:
        """How many degrees of freedom fewer than coefficients the smooth terms have."""
        return sum(term.lost_df for term in self.smooths)


class LevelCounts(NamedTuple):
    """The observations in each level: of each categorical term, and of any absorbed factors."""

    terms: Mapping[str, Array]
    effects: Array | None


@immutable
class Specification:
    """Only `observed` grows with the number of rows."""

    title: str
    layout: Layout
    parameters: Parameterization
    recipe: Recipe
    outcome: Outcome
    labelled: bool
    nobs: float
    n_dropped: int
    # The mean sampling weight, or None without sampling weights.
    mean_prob_weight: float | None
    observed: Observed | None
    # The design columns as variables, kept for when the rows that they are found from are gone.
    columns: tuple[tuple[str, list[tuple[int, int]], bool], ...] | None = None
    level_counts: LevelCounts | None = None  # kept for then too
    # Its structure. The defaults are those of independent rows.
    estimator: Callable[[], Estimator] = RowEstimator
    units: Units = Units()
    effects: GroupEffects = GroupEffects()
    shrinkage: Shrinkage = Shrinkage()
    # Whether the sampling weights are in truth inverse variances, as in weighted least squares.
    weights_are_precisions: bool = False
    # Whether the caller relies on the mean alone, and will rescale the errors or not use them.
    is_quasi: bool = False
    has_pearson_scale: bool = False

    @property
    def family(self) -> Family:
        """The likelihood."""
        return self.layout.family

    @property
    def categorical_terms(self) -> dict[str, Factor]:
        """The factors of its formula that have levels."""
        terms = self.units.recipe_of(self).terms
        return {name: factor for name, factor in terms.items() if factor.levels is not None}

    @property
    def event(self) -> Any:
        """The label that a binary model is of; None where that goes without saying."""
        levels = self.outcome.levels
        return levels[1] if self.family.kind == "binary" and levels and levels != (0, 1) else None

    @property
    def features(self) -> tuple[Feature | None, ...]:
        """What it has that may not combine with a request."""
        several = Feature.SEVERAL_EQUATIONS if len(self.layout.equations) > 1 else None
        pearson = Feature.PEARSON if self.has_pearson_scale else None
        of_structure = self.effects.feature, self.units.feature
        return *of_structure, self.family.feature, several, self.shrinkage.feature, pearson

    def allows(self, request: Request) -> bool:
        """Whether a request combines with it."""
        return _combinations.allows(request, self.features)

    def require(self, request: Request, what: str = "") -> None:
        """Refuse a request that does not. `what` is the user's word for it."""
        _combinations.require(request, self.features, self.title, what)

    @property
    def n_effects(self) -> int:
        """How many free parameters any group effects amount to."""
        return self.effects.n_parameters(self)

    def position(self, role: Role) -> int:
        """Where the one parameter that has a role stands in ``params``."""
        natural, order = self.layout.position(role), self.parameters.order
        return natural if order is None else order.index(natural)

    def parameter_bounds(self) -> Bounds:
        """The range of each of ``params``."""
        family, equations = self.family, self.layout.equations
        # A dispersion may be 0, and keeps the test that says whether it is.
        kinds = {
            equations[k].start: SPREAD if k in family.spread_equations else NOT_NEGATIVE
            for k, role in enumerate(family.roles)
            if role in ("dispersion", "nesting") or k in family.spread_equations
        }
        kinds |= {at: Bounds(low, high, True) for at, low, high in self.parameters.logistics}
        for block in self.parameters.spreads:
            places = range(block.start, block.params.stop)
            kinds |= {at: SPREAD if at in places[: block.order] else CORRELATION for at in places}
        if not kinds:
            return UNBOUNDED
        order = self.parameters.rearrange(np.arange(self.layout.n_params)).tolist()
        return Bounds.joined([kinds.get(place, UNBOUNDED) for place in order])

    def bounds_of(self, which: str) -> Bounds:
        """The range of a quantity that can be predicted."""
        return Bounds(*self.family.range_of(which), is_linked=True)

    @property
    def is_sampled(self) -> bool:
        """Whether sampling weights make its likelihood a pseudo-likelihood."""
        return self.mean_prob_weight is not None and not self.weights_are_precisions

    @property
    def weight_unit(self) -> float:
        """The mean sampling weight, or 1."""
        return self.mean_prob_weight or 1.0

    @property
    def total_weight(self) -> float:
        """The sum of all rows' weights."""
        return self.nobs * self.weight_unit

    def data(self, purpose: str) -> Observed:
        """The rows of the fit in memory, or an error that says what needed them."""
        if (observed := self.excerpt(purpose)).stream is not None:
            raise DataError(
                f"{purpose or 'This'} needs all the rows in memory, and this model reads its data "
                "in partitions. Collect the data, or a sample of it, and fit that."
            )
        return observed

    def rows(self, purpose: str) -> AnyRows:
        """The rows of the fit, wherever they are."""
        observed = self.excerpt(purpose)
        return observed.rows if observed.stream is None else observed.stream

    def excerpt(self, purpose: str) -> Observed:
        """The rows of the fit, or else a sample that shows their levels and ranges.

        Whatever first asks for them names its `purpose`, and they are then checked for changes.
        """
        if self.observed is None:
            raise DataError(
                f"{purpose} needs the rows of the fit, which a loaded model, or one after "
                "remove_data(), does not have. Pass new data where that is possible, or refit."
            )
        if purpose and self.observed.seal is not None:
            self.observed.seal.check()
        return self.observed

    def sealed(self, plain: tuple[Estimate, Engine] | None = None) -> "Specification":
        """With a record of the rows as they are now; `plain` is as in `Seal.of`."""
        if (observed := self.excerpt("")).stream is not None or observed.seal is not None:
            return self
        seal = Seal.of(
            observed.rows, observed.columns, plain if self.estimator is RowEstimator else None
        )
        return amended(self, observed=amended(observed, seal=seal))

    def checked(self, purpose: str, with_designs: bool = True) -> "Specification":
        """For work that asks for the rows many times: check them now, and not again."""
        if self.observed is None or self.observed.seal is None:
            self.excerpt(purpose)
            return self
        self.observed.seal.check(with_designs)
        return amended(self, observed=amended(self.observed, seal=None))

    def require_mean(self) -> None:
        """Refuse what needs the outcome's distribution, if the model does not know it."""
        if not self.family.quantities:
            raise ValueError(
                f"{self.title} defines only a likelihood, so it has no fitted means, and no "
                "residuals, effects or diagnostics that rest on them."
            )

    def check_designs(self) -> None:
        """Raise the error for the first design value that cannot be used."""
        observed = self.excerpt("Checking the design")
        self.units.check_values(observed.rows, observed.names)
        for design, matrix in zip(self.recipe.designs, observed.rows.designs, strict=True):
            if design.argument is not None:
                check_values(matrix, design.describe, observed.names)

    def task(self, purpose: str = "Fitting") -> Task:
        """What the solver needs."""
        names = [design.prefixed_names for design in self.recipe.designs]
        rows = self.rows(purpose)
        return Task(
            rows, self.layout, names, self.nobs, self.weight_unit, self.check_designs,
            self.estimator(), self.shrinkage.penalty,
        )  # fmt: skip

    def with_rows(self, rows: Rows) -> "Specification | None":
        """The same columns on other rows; None if that would leave a level of the outcome empty."""
        family = self.family
        if family.n_outcomes > 1:
            totals = level_totals(rows.outcome(), family.n_outcomes, rows.weights())
            if not totals.all():
                return None
            family = family.with_totals(tuple(totals.tolist()))
        nobs, mean_prob_weight = self.units.count(rows)
        return replace(
            self, layout=replace(self.layout, family=family), nobs=nobs,
            mean_prob_weight=mean_prob_weight, observed=replace(self.data(""), rows=rows),
        )  # fmt: skip


def on_rows(spec: Specification, kept: Array) -> Specification:
    """Some of its rows, for which a categorical family's totals are yet to be counted."""
    observed = spec.data("")
    rows, names = observed.rows.take(kept), observed.names.within(RowNames(0, None, kept))
    columns = observed.columns and observed.columns.take_later(kept)
    nobs, mean_prob_weight = spec.units.count(rows)
    observed = replace(observed, rows=rows, names=names, columns=columns)
    return replace(spec, nobs=nobs, mean_prob_weight=mean_prob_weight, observed=observed)


def narrowed(spec: Specification, unwanted: Array) -> Specification | None:
    """The same, on fewer of its rows."""
    rest = on_rows(spec, np.flatnonzero(~unwanted))
    return rest.with_rows(rest.data("").rows) if spec.family.n_outcomes > 1 else rest


def with_separated(spec: Specification, before: Specification, flags: Array) -> Specification:
    """Record which of the rows that were in use `before` have been left out as separated."""
    names, earlier = before.data("").names, before.data("").separated
    separated = names.left_out(flags) & ~names.left_out()
    separated = separated if earlier is None else separated | earlier
    return replace(spec, observed=replace(spec.data(""), separated=separated))
