"""The independent unit, which clusters, weights, folds and the bootstrap go by."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from quantal._combinations import Feature
from quantal._design.checks import RowNames
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._tables.column import Column
from quantal._typing import Array

if TYPE_CHECKING:
    from quantal._inference.comparison import Comparison
    from quantal._inference.specification import Specification


class Draws(NamedTuple):
    """What a resample draws from: clusters of the entries of some `Rows`, or else the entries."""

    codes: Array | None
    counts: Array | None  # how often each entry stands in the data, if not once
    noun: str


class Units:
    """Here each row is one. Where a unit is a group of rows, its structure has a subclass."""

    are_rows = True
    noun = "rows"
    feature: Feature | None = None

    def count(self, rows: Rows) -> tuple[float, float | None]:
        """The number of observations, with repeats, and their mean sampling weight, if any."""
        freq, prob = rows.freq_weights, rows.prob_weights
        if prob is None:
            nobs = float(len(rows) if freq is None else freq.sum(dtype=float))
            return int(nobs) if nobs.is_integer() else nobs, None
        # A row with no sampling weight is not in the sample.
        is_in = prob != 0
        nobs = float(
            np.count_nonzero(is_in) if freq is None else freq.sum(dtype=float, where=is_in)
        )
        if not nobs:
            raise DataError("No row has both a positive freq_weights and a positive prob_weights.")
        total = prob.sum(dtype=float) if freq is None else np.einsum("i,i", freq, prob, dtype=float)
        return int(nobs) if nobs.is_integer() else nobs, float(total) / nobs

    def recipe_of(self, spec: "Specification") -> Recipe:
        """The one that reads the user's columns."""
        return spec.recipe

    def with_recipe(self, spec: "Specification", recipe: Recipe) -> "Specification":
        """The model that has another in its place."""
        return replace(spec, recipe=recipe)

    def check_values(self, rows: Rows, names: RowNames) -> None:
        """Raise the error for any unusable value that the units' designs are made from."""

    def check_clusters(self, rows: Rows, labels: Column) -> None:
        """Refuse labels, one for each row, that split a unit."""

    def check_weights(self, rows: Rows, weights: Column) -> None:
        """Refuse replicate weights, one for each row, that differ within a unit."""
        try:
            self.check_clusters(rows, weights)
        except DataError:
            raise DataError(
                "replicates varies within a group of rows that the model takes as one unit. Give "
                "all its rows the unit's weight."
            ) from None

    def labels(self, rows: Rows, labels: Column) -> Column:
        """From such labels, those of the entries of `rows`."""
        return labels

    def by_row(self, rows: Rows, values: Array) -> Array:
        """From a value for each entry, one for each row of the designs."""
        return values

    def draws(self, rows: Rows, clusters: Array | None) -> Draws:
        """What to resample, given the codes of any clusters."""
        return Draws(clusters, rows.freq_weights, self.noun if clusters is None else "clusters")

    def resampled(self, rows: Rows, counts: Array, clusters: Array | None = None) -> Rows:
        """The rows of a resample, in which each entry stands so many times.

        If whole `clusters` were drawn, a group within one that was drawn twice is two groups.
        """
        return replace(rows, freq_weights=counts)

    def comparison(self) -> "Comparison | None":
        """How two fits to such units are compared, if not row by row."""
        return None
