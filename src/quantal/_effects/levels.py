"""Derivatives by the effects of levels, which follow those by the parameters in a Jacobian."""

from collections.abc import Callable
from functools import cache, partial
from itertools import product

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.layout import Layout
from quantal._engine.reference import Block
from quantal._engine.requests import EffectRequest, EffectSums
from quantal._families.jet import Jet, add_terms, times
from quantal._inference.fit import Fit
from quantal._tables.levels import level_totals
from quantal._typing import Array


def _by_level(rows: Rows, layout: Layout, lines: Callable[[int], Array | None]) -> Array:
    """A table of weighted totals, given the rows' values for each equation that has effects."""
    assert rows.codes is not None
    codes, weights = rows.codes, rows.weights()

    @cache
    def weighted(equation: int) -> Array:
        values = np.broadcast_to(0.0 if (own := lines(equation)) is None else own, len(rows))
        return values if weights is None else times(weights, values)

    parts = enumerate(zip(codes.lines, codes.sizes, strict=True))
    return np.concatenate(
        [level_totals(*own, weighted(layout.effect_equation(k))) for k, own in parts]
    )


def _pushed_slope(
    jet: Jet, left: Matrix, request: EffectRequest, direction: int, k: int
) -> Array | None:
    """The derivative of the slope by equation k, along a direction."""
    return add_terms(
        *(
            -push.amount * left.column(push.column) * curvature
            for m, pushes in enumerate(request.pushes)
            for push in pushes
            if push.direction == direction
            and (curvature := jet.curvature(max(k, m), min(k, m))) is not None
        )
    )


def effect_sums(fit: Fit, rows: Rows, left: Matrix, request: EffectRequest) -> EffectSums:
    """What the kernel sums, with derivatives by any effects too."""
    kernel, layout = fit.bind(rows, left), fit.estimate.layout
    sums = kernel.effects(fit.estimate.theta, left, request)
    if rows.codes is None:
        return sums
    eta = kernel.equations(fit.estimate.theta)
    found = np.zeros((len(sums.value), 1 + request.n_directions, rows.codes.n_levels))
    with np.errstate(all="ignore"):
        cases = product(request.scenarios, range(fit.spec.family.n_outcomes))
        for (shifts, level), lines in zip(cases, found, strict=True):
            jet = fit.spec.family.quantity("mean", eta + shifts[:, None], level).on_scale(
                request.logarithm
            )
            jet = jet._replace(curvature=cache(jet.curvature))
            lines[0] = _by_level(rows, layout, jet.slope.get)
            for d in range(request.n_directions):
                lines[1 + d] = _by_level(
                    rows, layout, partial(_pushed_slope, jet, left, request, d)
                )
    return sums._replace(
        gradient=np.concatenate([sums.gradient, found[:, 0]], axis=-1),
        second=np.concatenate([sums.second, found[:, 1:]], axis=-1),
    )


def row_gradients(block: Block, jet: Jet) -> Array:
    """Each row's derivatives by the parameters and any effects."""
    gradients, codes = block.gradients(jet), block.rows.codes
    if codes is None:
        return gradients
    by_effects = np.zeros((len(codes), codes.n_levels))
    for factor, places in enumerate(codes.places().T):
        slope = jet.slope.get(block.layout.effect_equation(factor), 0)
        by_effects[np.arange(len(codes)), places] = slope
    return np.hstack([gradients, by_effects])


def total_gradient(block: Block, jet: Jet) -> Array:
    """Their weighted sum."""
    total = block.rows.total(block.gradients(jet))
    if block.rows.codes is None:
        return total
    return np.concatenate([total, _by_level(block.rows, block.layout, jet.slope.get)])
