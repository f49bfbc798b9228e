"""In a choice model, the independent unit is a group of rows or, in a panel, a person."""

from dataclasses import dataclass, replace
from functools import partial

from quantal._design.checks import RowNames
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._inference.comparison import Comparison
from quantal._inference.specification import Specification
from quantal._inference.units import Units
from quantal._structures.choice.estimator import ChoiceEstimator
from quantal._structures.choice.recipe import Choices
from quantal._structures.choice.sets import GroupedRows, spread
from quantal._tables.column import Column
from quantal._typing import Array


def _grouped(rows: Rows) -> GroupedRows:
    assert isinstance(rows, GroupedRows)
    return rows


@dataclass
class ChoiceUnits(Units):
    """`GroupedRows` has an entry for each, so they are weighted and resampled as rows are."""

    choices: Choices
    are_rows = False
    noun = "choices, or people in a panel"

    def count(self, rows: Rows) -> tuple[float, float | None]:
        """An observation is a group, even in a panel."""
        rows = _grouped(rows)
        is_panel = rows.grouping.unit_starts is not None
        return super().count(rows.reweighted(rows.groups_per_unit()) if is_panel else rows)

    def recipe_of(self, spec: Specification) -> Recipe:
        return self.choices.parts

    def with_recipe(self, spec: Specification, recipe: Recipe) -> Specification:
        return choosing(spec, replace(self.choices, parts=recipe))

    def check_values(self, rows: Rows, names: RowNames) -> None:
        self.choices.check_parts(_grouped(rows), names)

    def check_clusters(self, rows: Rows, labels: Column) -> None:
        _grouped(rows).check_clusters(labels)

    def labels(self, rows: Rows, labels: Column) -> Column:
        return _grouped(rows).labels_by_unit(labels)

    def by_row(self, rows: Rows, values: Array) -> Array:
        return spread(values, _grouped(rows).grouping.unit_rows)

    def comparison(self) -> Comparison:
        from quantal._structures.choice.comparison import ChoiceComparison

        return ChoiceComparison()


def choosing(spec: Specification, choices: Choices) -> Specification:
    """A model of a choice family, with the structure that goes with it."""
    return replace(spec, estimator=partial(ChoiceEstimator, choices), units=ChoiceUnits(choices))


def choices_of(spec: Specification) -> Choices:
    """How a choice model reads its arguments."""
    assert isinstance(spec.units, ChoiceUnits)
    return spec.units.choices


def grouped_rows(spec: Specification, purpose: str = "") -> GroupedRows:
    """Its rows, or an error that says what needed them."""
    return _grouped(spec.data(purpose).rows)
