"""Whether the parts of a saved fit agree with each other, so that its first use cannot fail."""

import ast
import copy
import math
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from quantal._design.codes import Codes
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.recipe import ONES, Recipe
from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._formulas.factor import Factor
from quantal._formulas.smooths import penalties, smooth
from quantal._formulas.transforms import transforms
from quantal._formulas.values import as_value
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._storage.values import encode
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.units import ChoiceUnits
from quantal._structures.random.mixed.family import Mixed

# What is being checked, and whether it holds. Each may rely on those before it.
Checks = Iterator[tuple[str, object]]


def _are_distinct(labels: Collection[Any]) -> bool:
    return len(set(labels)) == len(labels)


def _smooth_width(state: Any, n_variables: int) -> int:
    knots = [np.array(margin["knots"], float) for margin in state["margins"]]
    if len(state["means"]) + 1 != math.prod(len(m["roughness"]) for m in state["margins"]):
        raise ValueError("a smooth's columns and margins do not agree")
    rows = smooth(*(own[:1] for own in knots), _state=state, _stands_alone=True).lines
    is_sound = all((np.diff(own) > 0).all() for own in knots) and penalties(state).min() >= 0
    if not (is_sound and len(knots) == n_variables and np.isfinite(rows).all()):
        raise ValueError("the state of a smooth is not valid")
    return len(rows)


def _transformed_width(factor: Factor, number: int, call: ast.Call) -> int | None:
    """How many columns a transform makes from its state, if its options are plain values."""
    expression, state = factor.expression, factor.expression.state[number]
    if ast.unparse(call.func) == "_smooth":
        return _smooth_width(state, len(call.args))
    nodes = [*call.args[1:], *(k.value for k in call.keywords if str(k.arg)[0] != "_")]
    if any(isinstance(part, ast.Name | ast.BinOp) for node in nodes for part in ast.walk(node)):
        return None
    if any(part in expression.program.learning_calls for part in ast.walk(call.args[0])):
        return None
    options = {str(k.arg): ast.literal_eval(k.value) for k in call.keywords if str(k.arg)[0] != "_"}
    x, after = np.full(2, float(state.get("lower_bound", 1.0))), copy.deepcopy(state)
    function = transforms()[ast.unparse(call.func)]
    value = as_value(
        function(x, *map(ast.literal_eval, call.args[1:]), **options, _state=after), "", 2
    )
    if encode(after) != encode(state) or any(len(line) != 2 for line in value.columns.values()):
        raise ValueError(f"the state of {expression.text!r} is incomplete")
    return len(value.columns)


def _of_factor(factor: Factor) -> Checks:
    expression, what = factor.expression, f"the parts of the term {factor.expression.text!r}"
    calls, width = expression.program.learning_calls, None
    yield what, set(expression.state) == set(range(len(calls)))
    yield what, len(expression.variables) >= expression.is_column
    for number, call in enumerate(calls):
        found = _transformed_width(factor, number, call)
        width = found if call is expression.program.tree else width
    if factor.levels is not None:
        width = len(factor.levels)
        yield what, _are_distinct(factor.levels)
    yield what, all(isinstance(kind, str) for kind in expression.kinds.values())
    for column in expression.types.values():
        yield what, _are_distinct(column.levels or ())
    picks = factor.full.picks
    yield what, factor.full.matrix is None or factor.levels
    every = list(range(width or len(picks)))
    own = [at for at in every if at in picks] if factor.is_indicator else every
    yield what, factor.full.matrix is not None or picks == own
    if factor.reduced:
        yield what, set(factor.reduced.picks) <= set(every)


def _of_recipe(recipe: Recipe) -> Checks:
    for design in recipe.designs:
        yield "a design's terms and columns", len(design.terms) == len(design.columns)
        if design.encoding is not None:
            own = [j for j in design.columns if j != ONES]
            yield "a design's columns", sorted(own) == list(range(len(design.argument_names)))
        is_coded = bool(recipe.formula and design.argument)
        yield "the formula and its designs", is_coded == (design.encoding is not None)
        yield (
            "a design's argument and columns",
            design.argument or not design.by_name or design.term_names,
        )
    for factor in (recipe.terms | recipe.offset_terms).values():
        yield from _of_factor(factor)


def _count_offsets(recipe: Recipe) -> int:
    zero = np.zeros(1)
    terms = [zero if d.encoding and d.encoding.offsets else None for d in recipe.designs]
    table = Table("offset", Matrix.of(zero)) if "offset" in recipe.extras else None
    return len(recipe.offsets(table, terms))


def _of_layout(layout: Layout) -> Checks:
    what = "the predictors and the designs"
    for p in layout.predictors:
        yield what, p.first + p.width <= len(layout.bases[p.design].kept)
    yield what, {p.design for p in layout.predictors} == set(range(len(layout.bases)))
    places = [j for e in layout.equations for j in range(e.start, e.start + e.width)]
    yield what, sorted(places) == list(range(layout.n_params))
    yield "the family and the predictors", len(layout.family.roles) == len(layout.equations)
    pair = [p for p in layout.predictors if p.n_sets]
    yield "the family and the predictors", not pair or pair == pair[-1].around_level()
    for basis in layout.bases:
        yield "a design's kept columns", (np.diff(basis.kept) > 0).all()


def _of_parameters(spec: Specification) -> Checks:
    parameters, what = spec.parameters, "the lists of parameters"
    every = list(range(n := spec.layout.n_params))
    yield "the parameters and the designs", len(parameters.names) == n
    yield what, parameters.order is None or sorted(parameters.order) == every
    yield what, parameters.signs is None or len(parameters.signs) == n
    yield what, {*parameters.exponentials, *parameters.log_steps} <= set(every)
    yield what, all(at < n and low < high for at, low, high in parameters.logistics)
    if (columns := parameters.columns) is not None:
        yield what, 0 < len(columns) == len(parameters.sections) == spec.family.n_outcomes - 1
        yield what, _are_distinct(columns)
    for section in parameters.sections:
        yield what, len(section.names) == len(section.positions)
        yield what, set(section.positions) <= set(every)


def _of_random_terms(spec: Specification) -> Checks:
    family, layout, what = spec.family, spec.layout, "the random terms and their parameters"
    terms = family.terms if isinstance(family, Mixed) else ()
    designs = [(d, own) for d, own in enumerate(spec.recipe.designs) if own.is_random]
    yield what, [term.width for term in terms] == [len(own.columns) for _, own in designs]
    expected, blocks = list[tuple[int, int, int]](), list[int]()
    for (d, _), (_, width, is_correlated) in zip(designs, terms, strict=True):
        expected += [(d, 0, c + 1) if is_correlated else (d, c, 1) for c in range(width)]
        blocks += [width] if is_correlated else [1] * width
    found = layout.equations[len(layout.equations) - len(expected) :]
    yield what, [(e.design, e.first, e.width) for e in found] == expected
    yield what, [block.order for block in spec.parameters.spreads] == blocks
    starts = [found[first].start for first in np.cumsum([0, *blocks])[:-1]]
    yield what, [block.start for block in spec.parameters.spreads] == starts


def _of_choices(spec: Specification, units: ChoiceUnits) -> Checks:
    family, what, choices = spec.family, "the family and the alternatives", units.choices
    yield what, _are_distinct(choices.alternatives or ())
    yield what, choices.design().terms == spec.recipe.designs[0].terms
    yield what, choices.base < len(choices.alternatives or [None])
    yield what, (choices.alternatives is None) == ("alternatives" not in choices.labels)
    if isinstance(family, Nested):
        yield what, len(family.nest_of) in (len(choices.alternatives or ()), -(not family.concave))
        yield what, max(family.nest_of, default=0) < len(family.lambda_of)
    if isinstance(family, RandomCoefficients):
        yield what, len(family.columns) == len(family.shapes)
        yield what, set(family.columns) <= set(spec.layout.bases[0].kept)


def _of_rows(fit: Fit) -> Checks:
    """The core checks a family against its predictors, so it is given one row."""
    recipe, layout = fit.spec.recipe, fit.estimate.layout
    sizes = recipe.effect_factors.sizes if recipe.effect_factors else ()
    for aliases in (basis.aliases for basis in layout.bases if basis.aliases):
        n_levels = 0 if aliases.levels is None else len(aliases.levels)
        yield (
            "the aliases and the absorbed levels",
            n_levels == sum(sizes) or layout.bases[0].aliases is not aliases,
        )
    designs = tuple(Matrix.of(np.zeros((1, len(d.columns)))) for d in recipe.designs)
    codes = Codes((np.zeros(1, int),) * len(sizes), sizes) if sizes else None
    rows = Rows(designs, offsets=(np.zeros(1),) * _count_offsets(recipe), codes=codes)
    yield (
        "the family and the predictors",
        len(fit.engine.bind(rows, layout).equations(fit.estimate.theta)),
    )


def _of_fit(fit: Fit) -> Checks:
    spec, estimate, family = fit.spec, fit.estimate, fit.spec.family
    recipe = spec.units.recipe_of(spec)
    yield from _of_recipe(recipe)
    yield from _of_layout(spec.layout)
    yield from _of_layout(estimate.layout)
    yield from _of_parameters(spec)
    yield from _of_random_terms(spec)
    if isinstance(spec.units, ChoiceUnits):
        yield from _of_choices(spec, spec.units)
    else:
        yield from _of_rows(fit)
    n_equations, levels = len(spec.layout.equations), spec.outcome.levels
    yield "the estimate and the equations", all(k < n_equations for k in estimate.limits)
    yield "the estimate and the equations", all(k < n_equations for k in estimate.diverging)
    if family.n_outcomes > 1:
        yield "the family and the outcome's levels", len(levels or ()) == family.n_outcomes
    elif levels is not None:
        yield "the family and the outcome's levels", len(levels) == 2
    yield (
        "the information and its inverse",
        not (estimate.information.diagonal() < 0).any() or not estimate.converged,
    )
    weight, df = spec.mean_prob_weight, fit.covariance.df
    yield "the counts of observations", spec.nobs > 0 and (weight is None or weight > 0)
    yield (
        "the counts of observations",
        df is None or df <= spec.nobs or fit.covariance.cov_type == "user",
    )
    for _, places, _ in spec.columns or ():
        is_inside = all(j < len(spec.recipe.designs[d].columns) for d, j in places)
        yield "the variables and the designs", places and is_inside


def check_coherence(fit: Fit) -> None:
    """ValueError, naming the first parts that disagree."""
    for what, holds in _of_fit(fit):
        if not holds:
            raise ValueError(f"{what} do not agree")
