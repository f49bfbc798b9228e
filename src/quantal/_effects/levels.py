"""Derivatives by absorbed effects, which follow those by the parameters in a Jacobian."""

from itertools import product

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.reference import Block
from quantal._engine.requests import EffectRequest, EffectSums
from quantal._families.jet import Jet
from quantal._inference.fit import Fit
from quantal._typing import Array


def _by_level(rows: Rows, values: Array) -> Array:
    assert rows.codes is not None
    weights = rows.weights()
    return rows.codes.by_level(
        values if weights is None else np.where(weights, weights * values, 0)
    )


def effect_sums(fit: Fit, rows: Rows, left: Matrix, request: EffectRequest) -> EffectSums:
    """What the kernel sums, with derivatives by any effects too."""
    kernel = fit.bind(rows, left)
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
            lines[0] = _by_level(rows, np.broadcast_to(jet.slope[0], len(rows)))
            if (curvature := jet.curvature(0, 0)) is None:
                continue
            for column in {push.column for push in request.pushes[0]}:
                totals = _by_level(rows, -curvature * left.column(column))
                for push in request.pushes[0]:
                    lines[1 + push.direction] += (push.column == column) * push.amount * totals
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
    np.put_along_axis(by_effects, codes.places(), jet.slope.get(0, 0 * jet.value)[:, None], axis=1)
    return np.hstack([gradients, by_effects])


def total_gradient(block: Block, jet: Jet) -> Array:
    """Their weighted sum."""
    total = block.rows.total(block.gradients(jet))
    return (
        total
        if block.rows.codes is None
        else np.r_[total, _by_level(block.rows, jet.slope.get(0, 0 * jet.value))]
    )
