"""A model, described fully enough to fit it, report on it and apply it to new data."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_values
from quantal._design.outcomes import Outcome
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows, StreamedRows
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._families.family import Family
from quantal._immutable import immutable
from quantal._inference.parameters import Parameterization
from quantal._solver.penalty import Prior
from quantal._solver.task import Task
from quantal._structures.choice.recipe import Choices
from quantal._structures.choice.sets import GroupedRows
from quantal._tables.column import Columns
from quantal._tables.frame import Frame
from quantal._tables.levels import level_totals
from quantal._typing import Array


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


class Shrinkage(NamedTuple):
    """A prior or a penalty. A loaded model has no `prior`, as it cannot be fitted again."""

    note: str
    is_prior: bool
    prior: Prior | None = None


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
    # How a choice model makes its one design.
    choices: Choices | None = None
    shrinkage: Shrinkage | None = None

    @property
    def family(self) -> Family:
        """The likelihood."""
        return self.layout.family

    @property
    def event(self) -> Any:
        """The label that a binary model is of; None where that goes without saying."""
        levels = self.outcome.levels
        return levels[1] if self.family.kind == "binary" and levels and levels != (0, 1) else None

    @property
    def is_penalized(self) -> bool:
        """Whether a lasso or ridge penalty leaves it without standard errors."""
        return self.shrinkage is not None and not self.shrinkage.is_prior

    @property
    def n_absorbed(self) -> int:
        """How many free parameters any absorbed effects amount to, once they are fitted."""
        absorbed = self.recipe.absorbed
        return absorbed.connectivity.rank if absorbed and absorbed.connectivity else 0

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

    def grouped(self, purpose: str) -> GroupedRows:
        """The rows of a choice model."""
        rows = self.data(purpose).rows
        assert isinstance(rows, GroupedRows)
        return rows

    def rows(self, purpose: str) -> AnyRows:
        """The rows of the fit, wherever they are."""
        observed = self.excerpt(purpose)
        return observed.rows if observed.stream is None else observed.stream

    def excerpt(self, purpose: str) -> Observed:
        """The rows of the fit, or else a sample that shows their levels and ranges."""
        if self.observed is None:
            raise DataError(
                f"{purpose} needs the rows of the fit, which a loaded model, or one after "
                "remove_data(), does not have. Pass new data where that is possible, or refit."
            )
        return self.observed

    def require_mean(self) -> None:
        """Refuse what needs the outcome's distribution, if the model does not know it."""
        if not self.family.quantities:
            raise ValueError(
                f"{self.title} defines only a likelihood, so it has no fitted means, and no "
                "residuals, effects or diagnostics that rest on them."
            )

    def check_shrinkable(self, what: str) -> None:
        """Refuse a penalty or prior, unless the rows are independent and have none already."""
        obstacles = {
            "absorbed effects. Fit them as dummies, with C()": self.recipe.absorbed,
            "a random intercept. Fit the groups as dummies, with C()": self.recipe.grouping,
            "FirthLogit, which has its own penalty. Use Logit": self.family.jeffreys_penalty,
            f"{self.title}. Use fit() alone": self.family.kind in ("choice", "custom"),
        }
        for obstacle, is_there in obstacles.items():
            if is_there:
                raise ValueError(f"{what} is not available with {obstacle}.")

    def check_designs(self) -> None:
        """Raise the error for the first design value that cannot be used."""
        observed = self.excerpt("Checking the design")
        if self.choices is not None:
            assert isinstance(observed.rows, GroupedRows)
            self.choices.check_parts(observed.rows, observed.names)
        for design, matrix in zip(self.recipe.designs, observed.rows.designs, strict=True):
            if design.argument is not None:
                check_values(matrix, design.describe, observed.names)

    def task(self) -> Task:
        """What the solver needs."""
        names = [design.prefixed_names for design in self.recipe.designs]
        rows = self.rows("Fitting")
        prior = self.shrinkage.prior if self.shrinkage else None
        return Task(
            rows, self.layout, names, self.nobs, self.weight_unit, self.check_designs, prior
        )


def count_observations(rows: Rows) -> tuple[float, float | None]:
    """The number of rows or groups, with repeats, and their mean sampling weight, if any."""
    if isinstance(rows, GroupedRows) and rows.grouping.unit_starts is not None:
        rows = rows.reweighted(rows.groups_per_unit())
    freq, prob = rows.freq_weights, rows.prob_weights
    if prob is None:
        nobs = float(len(rows) if freq is None else freq.sum(dtype=float))
        return int(nobs) if nobs.is_integer() else nobs, None
    # A row with no sampling weight is not in the sample.
    nobs = float(np.count_nonzero(prob) if freq is None else freq.sum(dtype=float, where=prob != 0))
    if not nobs:
        raise DataError("No row has both a positive freq_weights and a positive prob_weights.")
    total = prob.sum(dtype=float) if freq is None else np.einsum("i,i", freq, prob, dtype=float)
    return int(nobs) if nobs.is_integer() else nobs, float(total) / nobs


def narrowed(spec: Specification, unwanted: Array) -> Specification | None:
    """The same columns on fewer rows; None if that would leave a level of the outcome empty."""
    observed, family = spec.data(""), spec.family
    kept = np.flatnonzero(~unwanted)
    rows = observed.rows.take(kept)
    if family.n_outcomes > 1:
        totals = level_totals(rows.outcome(), family.n_outcomes, rows.weights())
        if not totals.all():
            return None
        family = family.with_totals(tuple(totals.tolist()))
    nobs, mean_prob_weight = count_observations(rows)
    names = observed.names.within(replace(observed.names, kept=kept))
    observed = replace(
        observed,
        rows=rows,
        names=names,
        columns=observed.columns and observed.columns.take_later(kept),
    )
    return replace(
        spec, layout=replace(spec.layout, family=family), nobs=nobs,
        mean_prob_weight=mean_prob_weight, observed=observed,
    )  # fmt: skip


def with_separated(spec: Specification, before: Specification, flags: Array) -> Specification:
    """Record which of the rows that were in use `before` have been left out as separated."""
    names, earlier = before.data("").names, before.data("").separated
    separated = names.left_out(flags) & ~names.left_out()
    separated = separated if earlier is None else separated | earlier
    return replace(spec, observed=replace(spec.data(""), separated=separated))
