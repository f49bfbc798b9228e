"""Adding random terms to a model."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from quantal._design.codes import Codes, is_nested
from quantal._design.factors import Factors
from quantal._design.matrix import Matrix
from quantal._design.members import Members
from quantal._design.random_terms import ARGUMENT, RandomLabels, ReadTerm
from quantal._design.recipe import ONES, Design
from quantal._engine.layout import Layout, Predictor
from quantal._formulas.encoding import INTERCEPT
from quantal._inference.specification import Specification
from quantal._inference.spreads import Spreads
from quantal._structures.random.mixed.effects import RandomTerms
from quantal._structures.random.mixed.estimator import MixedEstimator
from quantal._structures.random.mixed.family import Mixed, Term
from quantal._structures.random.units import CrossedUnits, GroupUnits


def with_terms(spec: Specification, grouping: Factors, is_crossed: bool) -> Specification:
    """A model of the mixed family, with the structure that goes with it."""
    units = CrossedUnits() if is_crossed else GroupUnits()
    return replace(spec, estimator=MixedEstimator, units=units, effects=RandomTerms(grouping))


def _outermost(levels: Codes) -> Members | None:
    """The grouping that holds each group of all the others whole."""
    for line, size in zip(levels.lines[::-1], levels.sizes[::-1], strict=True):
        others = zip(levels.lines, levels.sizes, strict=True)
        if all(own is line or is_nested(own, n, line) for own, n in others):
            return Members(line, size, levels=levels)
    return None


def _design(term: ReadTerm, grouping: str) -> Design:
    if term.encoding is None:
        return Design(None, (), (ONES,), f"|{grouping}")
    names = tuple(name for name, _ in term.encoding.columns)
    return Design(ARGUMENT, names, tuple(range(len(names))), f"|{grouping}", True, term.encoding)


def _names(design: Design, is_correlated: bool) -> Iterator[str]:
    for name in design.names:
        yield f"sd:{design.prefix[1:] if name == INTERCEPT else name + design.prefix}"
    for a, b in combinations(design.names, 2) if is_correlated else ():
        yield f"corr:{a},{b}{design.prefix}"


def with_random_terms(spec: Specification, labels: RandomLabels, levels: Codes) -> Specification:
    """Each term adds a design, and an equation for each of its columns."""
    observed, layout, recipe = spec.data(""), spec.layout, spec.recipe
    factors = tuple(
        replace(f, name=":".join(f.variables)) if f.variables else f for f in labels.factors.factors
    )
    designs, matrices = list(recipe.designs), list(observed.rows.designs)
    predictors, terms, names = list(layout.predictors), list[Term](), list[str]()
    blocks, n_used = list[Spreads](), 0
    for read in labels.terms:
        grouping = [factor.position for factor in factors].index(read.position)
        design, start = _design(read, factors[grouping].name), layout.n_params + len(names)
        width = len(design.columns)
        terms.append(term := Term(grouping, width, read.written.is_correlated or width == 1))
        for c in range(width):
            first, at = 0 if term.is_correlated else c, predictors[-1].params.stop
            predictors.append(Predictor(len(designs), first, c + 1 - first, at))
        names += _names(design, term.is_correlated)
        own = [Spreads(start, width)] if term.is_correlated else []
        blocks += own or [Spreads(start + c, 1) for c in range(width)]
        columns = range(n_used, n_used := n_used + len(design.argument_names))
        matrices.append(labels.matrix.select(columns) if columns else Matrix.ones(len(labels)))
        designs.append(design)
    members = _outermost(levels) or Members(np.zeros(len(levels), np.int8), 1, levels=levels)
    parameters = spec.parameters.extended("random effects", names)
    spec = replace(
        spec,
        layout=Layout.of(
            Mixed(layout.family, tuple(terms)), predictors, [m.width for m in matrices]
        ),
        parameters=replace(parameters, spreads=tuple(blocks)),
        recipe=replace(recipe, designs=tuple(designs)),
        observed=replace(
            observed, rows=replace(observed.rows, designs=tuple(matrices), members=members)
        ),
    )
    is_crossed = members.size == 1 and len(factors) > 1
    return with_terms(spec, replace(labels.factors, factors=factors), is_crossed)
