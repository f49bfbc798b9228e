"""What a prediction makes of a level that the fit lacked."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.rows import Rows
from quantal._design.streams import Part
from quantal._errors import DataError, one_of
from quantal._formulas.encoding import evaluate_again
from quantal._formulas.factor import Factor
from quantal._inference.fit import Fit
from quantal._inference.specification import LevelCounts, Specification
from quantal._tables.column import Columns
from quantal._tables.levels import level_totals
from quantal._typing import Array, Data

POLICIES = ("raise", "nan", "base", "average")


class Predictor(NamedTuple):
    """A fit as predictions see it. With `for_new_groups`, that serves the groups it lacks."""

    fit: Fit
    for_new_groups: Fit | None = None


def _count(terms: Mapping[str, Factor], columns: Columns | None, rows: Rows) -> list[Array]:
    if not terms:
        return []
    assert columns is not None
    # The weights of a choice model are those of its groups, and its rows count alike.
    weights = rows.weights() if len(rows) == len(columns) else None
    values = evaluate_again(terms, columns)
    return [
        level_totals(factor.codes(values[name]), len(factor.levels or ()), weights)
        for name, factor in terms.items()
    ]


def _counts_of(spec: Specification) -> LevelCounts | None:
    terms, has_effects = spec.categorical_terms, spec.recipe.effect_factors is not None
    if spec.observed is None or not (terms or has_effects):
        return spec.level_counts
    observed = spec.excerpt('unseen="average"')

    def of_part(part: Part, _: Any) -> list[Array]:
        return _count(terms, part.columns, part.rows)

    rows, stream = observed.rows, observed.stream
    parts = stream.visit(of_part) if stream else [_count(terms, observed.columns, rows)]
    totals = (np.sum(lines, axis=0, dtype=float) for lines in zip(*parts, strict=True))
    effects = rows.codes.by_level(rows.weights()) if has_effects and rows.codes else None
    return LevelCounts(dict(zip(terms, totals, strict=True)), effects)


def count_levels(spec: Specification) -> LevelCounts | None:
    """For when the rows are gone. None if they can no longer say, which stops nothing else."""
    try:
        return _counts_of(spec)
    except DataError:
        return None


def _known_counts(fit: Fit) -> LevelCounts:
    spec = fit.spec
    counts = fit.remembered("level counts", lambda: _counts_of(spec))
    if counts is None and (spec.categorical_terms or spec.recipe.effect_factors):
        raise DataError(
            'unseen="average" needs the number of rows in each level, which this model was saved '
            'without. Fit and save it again, or use unseen="base".'
        )
    return counts or LevelCounts({}, None)


def _with_spare_level(fit: Fit, unseen: str, shares: Array) -> Fit:
    """Each factor gets one more level, whose effect is the others' in these shares."""
    factors, layout = fit.spec.recipe.effect_factors, fit.estimate.layout
    assert factors is not None
    assert layout.effects is not None
    bases = list(layout.bases)
    if (aliases := bases[0].aliases) and aliases.levels is not None:
        levels = factors.with_averages(aliases.levels, shares)
        bases[0] = bases[0]._replace(aliases=aliases._replace(levels=levels))
    effects = factors.with_averages(layout.effects, shares)
    layout = replace(layout, bases=tuple(bases), effects=effects)
    recipe = replace(fit.spec.recipe, effect_factors=factors.with_spare(unseen, shares))
    spec = replace(fit.spec, recipe=recipe)
    return replace(fit, spec=spec, estimate=replace(fit.estimate, layout=layout))


def _allowing(fit: Fit, unseen: str, counts: LevelCounts) -> Fit:
    spec, units = fit.spec, fit.spec.units
    spec = units.with_recipe(spec, units.recipe_of(spec).allowing(unseen, counts.terms))
    fit = replace(fit, spec=spec)
    if (factors := spec.recipe.effect_factors) is None:
        return fit
    if unseen in ("raise", "nan"):
        recipe = replace(spec.recipe, effect_factors=replace(factors, unseen=unseen))
        return replace(fit, spec=replace(spec, recipe=recipe))
    return _with_spare_level(fit, unseen, spec.effects.stand_in(factors, counts.effects))


def checked_unseen(unseen: str | None, new_rows: Data) -> str | None:
    """The argument; or None without new rows, since the fit saw all the levels of its own."""
    unseen = unseen if unseen is None else one_of("unseen", unseen, POLICIES)
    return None if new_rows is None else unseen


def predictor_of(fit: Fit, re: str | None, unseen: str | None) -> Predictor:
    """From those arguments of ``predict``. With `unseen`, it serves only new rows."""
    seen = fit.spec.effects.for_predictions(fit, re)
    if unseen is None:
        return Predictor(seen)
    is_average = one_of("unseen", unseen, POLICIES) == "average"
    counts = _known_counts(fit) if is_average else LevelCounts({}, None)
    allowing = _allowing(seen, unseen, counts)
    if not (is_average and seen.spec.recipe.effect_factors) or fit.spec.recipe.effect_factors:
        return Predictor(allowing)
    # A group's own random effect is unknown, but its distribution is not.
    marginal = _allowing(fit, unseen, counts)
    return Predictor(*fit.spec.effects.averaging_new_levels(allowing, marginal))
