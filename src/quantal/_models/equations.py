"""From a model's checked inputs to its specification."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from quantal._design.checks import Inputs, check_table
from quantal._design.outcomes import Outcome
from quantal._design.recipe import Design, Recipe
from quantal._design.rows import Rows
from quantal._engine.layout import Layout, Predictor
from quantal._errors import DataError
from quantal._families.family import Family
from quantal._inference.parameters import Parameterization
from quantal._inference.specification import Observed, Specification
from quantal._inference.units import Units
from quantal._limits import check_columns
from quantal._models.groupings import with_group_effects
from quantal._models.origins import Origin
from quantal._typing import Array

# A design of up to this many cells is checked at once. A larger one is checked by the first pass
# of a fit, which costs nothing extra.
CHECK_AT_ONCE = 1 << 18
_UNWEIGHTED, _UNITS = Rows(()), Units()


class Equations(NamedTuple):
    """What a model class decides."""

    y: Array
    outcome: Outcome
    family: Family
    designs: Sequence[Design]
    predictors: Sequence[Predictor]
    parameters: Parameterization

    @classmethod
    def in_turn(
        cls, coded: tuple[Array, Outcome], family: Family, designs: Sequence[Design]
    ) -> "Equations":
        """A predictor on each design; the one without a prefix takes the offset and exposure."""
        return cls(*coded, family, designs, *_in_turn(*designs))


@lru_cache(maxsize=64)
def _in_turn(*designs: Design) -> tuple[tuple[Predictor, ...], Parameterization]:
    predictors, start = [], 0
    for d, design in enumerate(designs):
        is_main = not design.prefix
        offset = 0 if is_main else None
        predictors.append(Predictor(d, 0, len(design.columns), start, 0, 0, offset, is_main))
        start += len(design.columns)
    names = tuple(name for design in designs for name in design.prefixed_names)
    return tuple(predictors), Parameterization(names)


def main_design(inputs: Inputs) -> Design:
    """All of ``exog``, which needs no columns if there are effects to absorb."""
    table = inputs.tables["exog"]
    is_empty = "absorb" in inputs.tables and not table.matrix.width
    return Design("exog", (), (), "", table.names is not None) if is_empty else Design.of(table)


def read_weights(inputs: Inputs) -> Rows:
    """Rows that have their weights, and nothing else yet."""
    if inputs.tables.keys().isdisjoint(("freq_weights", "prob_weights")):
        return _UNWEIGHTED
    return Rows(
        (), freq_weights=inputs.vector("freq_weights"), prob_weights=inputs.vector("prob_weights")
    )


def check_enough_rows(spec: Specification) -> None:
    """Refuse a design with more columns than observations."""
    rows = spec.rows("Fitting")
    for design in spec.recipe.designs:
        width, counts = len(design.columns), rows.excerpt.freq_weights
        if len(rows) < width and (counts is None or counts.sum() < width):
            raise DataError(
                f"{design.argument} has fewer rows ({len(rows):,}) than columns ({width:,}), so "
                "the coefficients cannot be identified. Check that rows and columns are not "
                "swapped; then use fewer columns, fit_path, or a prior."
            )


def _plain_recipe(inputs: Inputs, equations: Equations) -> Recipe:
    n_offsets = 1
    for predictor in equations.predictors:
        n_offsets = max(n_offsets, 1 + (predictor.offset or 0))
    extras = dict.fromkeys(filter(("offset", "exposure").__contains__, inputs.tables))
    return Recipe(tuple(equations.designs), extras, n_offsets)


def specify(
    title: str, inputs: Inputs, weights: Rows, equations: Equations, origin: Origin
) -> Specification:
    """Check what remains to be checked, and put the pieces together."""
    tables, names, n_rows = inputs.tables, inputs.rows, len(equations.y)
    matrices, widths, labelled = [], [], inputs.endog.index is not None
    for design in equations.designs:
        matrix = tables[design.argument].matrix if design.argument else None
        matrices.append(design.arrange(matrix, n_rows))
        widths.append(len(design.columns))
        labelled |= design.by_name
    recipe, term_offsets = origin.recipe(_plain_recipe(inputs, equations))
    predictors = list(equations.predictors)
    for k, p in enumerate(predictors if term_offsets else ()):
        if recipe.designs[p.design].prefix and term_offsets[p.design] is not None:
            predictors[k] = p._replace(offset=recipe.n_offsets)
    layout = Layout.of(equations.family, predictors, widths)
    check_columns(layout.n_params)
    if "offset" in tables:
        check_table(tables["offset"], names)
    offsets = recipe.offsets(tables.get("offset"), term_offsets)
    rows = Rows(
        tuple(matrices), equations.y, offsets, inputs.vector("exposure"), inputs.vector("trials"),
        weights.freq_weights, weights.prob_weights,
    )  # fmt: skip
    nobs, mean_prob_weight = _UNITS.count(rows)
    n_dropped = names.n_given - names.n_unselected - n_rows
    spec = Specification(
        title, layout, equations.parameters, recipe, equations.outcome, labelled, nobs, n_dropped,
        mean_prob_weight, Observed(rows, names),
    )  # fmt: skip
    spec = with_group_effects(spec, inputs)
    if n_rows * sum(widths) <= CHECK_AT_ONCE:
        spec.check_designs()
    return origin.finish(spec)
