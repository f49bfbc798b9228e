"""Willingness to pay: the utility of a unit of something, over that of a unit of cost."""

import numpy as np

from quantal._effects.averages import Effects
from quantal._effects.formula_population import FormulaPopulation
from quantal._errors import DataError, listing
from quantal._formulas.encoding import variables_of
from quantal._inference.estimability import hypothesis_gaps
from quantal._inference.fit import Fit
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import spread
from quantal._structures.choice.units import choices_of, grouped_rows
from quantal._typing import Array


def _columns_of(fit: Fit, variable: str) -> Array:
    """Which columns of the design depend on a variable."""
    parts = choices_of(fit.spec).parts
    terms = [
        product.term
        for design in parts.designs
        if design.encoding
        for product in design.encoding.products
        if variable in variables_of({n: design.encoding.factors[n] for n, _ in product.factors})
    ]
    return np.isin(fit.spec.recipe.designs[0].terms, terms)


def _mean_slopes(fit: Fit, variable: str) -> Array:
    """Each column's derivative by a variable, averaged over the rows of the fit."""
    rows = grouped_rows(fit.spec, f"The average derivative by {variable!r}")
    choices, columns = choices_of(fit.spec), fit.spec.data("").columns
    assert rows.parts is not None
    assert columns is not None
    places = rows.grouping.given(np.arange(rows.designs[0].n_rows))
    population = FormulaPopulation(rows.parts, columns, choices.parts).take(places)
    if population.levels(variable) is not None or not population.is_quantity(variable):
        raise DataError(f"{variable!r} is not a number, so nothing can be valued in it.")
    weights = spread(rows.weights_or_ones(), rows.grouping.unit_rows)
    left, (changes,) = population.derivatives([variable])
    totals = np.zeros(rows.designs[0].width)
    for design, column, source in changes:
        values = weights * left.column(source)
        first, picks = choices.place_of(design, column)
        if picks is None:
            totals[first] += values.sum()
        else:
            assert rows.alternatives is not None
            by_level = np.bincount(rows.alternatives, values, len(choices.alternatives or ()))
            totals[first : first + len(picks)] += by_level[picks]
    return np.asarray(totals / weights.sum())


def _combinations(fit: Fit, cost: str) -> tuple[Array, Array, list[str]]:
    """Of the coefficients: the cost's marginal utility, and each other column's, with its name."""
    names, parts = fit.spec.recipe.designs[0].names, choices_of(fit.spec).parts
    identity, uses_cost = np.eye(len(names)), _columns_of(fit, cost)
    if cost in variables_of(parts.offset_terms):
        raise DataError(f"{cost!r} is in an offset(), which wtp does not follow. Make it a term.")
    if cost in names and uses_cost.sum() <= 1:
        others = [j for j, name in enumerate(names) if name != cost]
        return identity[names.index(cost)], identity[others], [names[j] for j in others]
    if not uses_cost.any():
        raise DataError(
            f"cost={cost!r} is not a coefficient or a variable of the model: {listing(names, 20)}."
        )
    others = np.flatnonzero(~uses_cost).tolist()
    for j in others:
        # The cost's own terms have no line, so what interacts with it takes its share of them.
        if (uses_cost & _columns_of(fit, names[j])).any():
            identity[j] += uses_cost * _mean_slopes(fit, names[j])
    return _mean_slopes(fit, cost), identity[others], [names[j] for j in others]


def willingness_to_pay(fit: Fit, cost: str) -> tuple[Effects, list[str]]:
    """For each column but the cost's, and their names. With random coefficients, the mean."""
    price, goods, names = _combinations(fit, cost)
    family, width = fit.spec.family, len(price)
    mixed = family if isinstance(family, RandomCoefficients) else None
    random = [j for j in (mixed.columns if mixed else ()) if price[j]]
    if mixed and random and not (np.count_nonzero(price) == 1 and mixed.signs(width)[random[0]]):
        raise ValueError(
            f"The coefficient of {cost!r} can be near 0 for some people, so their willingness "
            'to pay has no mean. Keep it fixed, or make it "-lognormal" and its only term.'
        )

    def ratios(theta: Array) -> Array:
        mean, covariance = mixed.moments(theta) if mixed else (theta[:width], theta)
        # For a lognormal b, E[1 / b] = (1 + Var[b] / E[b]^2) / E[b].
        excess = 0
        if mixed and random:
            excess = covariance.diagonal()[mixed.columns.index(random[0])] / mean[random[0]] ** 2
        return np.asarray(-(goods @ mean) * (1 + excess) / (price @ mean))

    # A complex step gives the derivatives without any subtraction.
    jacobian = np.transpose(
        [ratios(fit.natural + 1e-100j * d).imag * 1e100 for d in fit.natural_by_working.T]
    )
    lines = np.pad(np.vstack([price, goods]), ((0, 0), (0, len(fit.params) - width)))
    unknown = np.asarray(hypothesis_gaps(fit, lines).any(axis=1))
    return Effects(ratios(fit.natural), jacobian).without(unknown[1:] | unknown[0]), names
