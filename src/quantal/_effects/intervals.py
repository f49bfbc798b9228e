"""Standard errors of predictions, by the delta method."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from quantal._design.new_rows import NewRows
from quantal._design.rows import Rows
from quantal._effects.averages import Effects, total_weight
from quantal._effects.levels import row_gradients, total_gradient
from quantal._effects.predictions import Target, report_gaps
from quantal._engine.reference import Block
from quantal._inference.bounds import Bounds
from quantal._inference.distributions import interval
from quantal._inference.estimability import (
    Displaced,
    undetermined_equations,
    warn_of_undetermined,
)
from quantal._inference.fit import Fit
from quantal._typing import Array

_BLOCK_CELLS = 1 << 19


class Uncertain(NamedTuple):
    """Predictions and their errors, also on an unbounded scale; each has a column for each level.

    `inverses` map that scale back, level by level.
    """

    value: Array
    std_error: Array
    link: Array
    link_std_error: Array
    inverses: list[Callable[[Array], Array]]
    bounds: Bounds
    df: Array | float | None


def _blocks(fit: Fit, rows: Rows) -> list[tuple[slice, Rows]]:
    return list(rows.blocks(max(_BLOCK_CELLS // len(fit.estimate.theta), 64)))


def each_row(fit: Fit, new: NewRows, target: Target) -> Uncertain:
    """Predictions for each row."""
    rows, layout, levels = new.rows, fit.estimate.layout, target.levels or [0]
    unknown, blocks = undetermined_equations(fit.engine, layout, rows), _blocks(fit, rows)
    if fit.covariance.levels:
        fit.covariance.levels.check_size(len(rows) * len(levels))
        blocks = list(rows.blocks(max(16 * _BLOCK_CELLS // fit.n_derivatives, 8)))
    result = np.empty((5, len(rows), len(levels)))
    has_own_df = fit.covariance.terms is not None and fit.covariance.df is not None
    inverses: list[Callable[[Array], Array]] = [np.asarray] * len(levels)
    with np.errstate(all="ignore"):
        for place, part in blocks:
            block = Block(part, layout, fit.estimate.theta)
            if unknown is not None:
                block.eta[unknown[:, place]] = np.nan
            for j, level in enumerate(levels):
                quantity = layout.family.quantity(target.which, block.eta, level)
                for at, jet in ((0, quantity.on_scale(False)), (2, quantity.link)):
                    gradients = row_gradients(block, jet)
                    result[at : at + 2, place, j] = jet.value, fit.std_errors(gradients)
                result[4, place, j] = fit.df_of(gradients) if has_own_df else np.nan
                inverses[j] = quantity.inverse
    result[1:, np.isnan(result[0])] = np.nan
    failed = np.flatnonzero((np.isnan(result[1]) > np.isnan(result[0])).any(axis=1))
    if len(failed) and rows.codes is None:
        block = Block(rows.take(failed[:64]), layout, fit.estimate.theta)
        with np.errstate(all="ignore"):
            jets = [layout.family.quantity(target.which, block.eta, j).link for j in levels]
            fit.warn_of_errors(np.array([block.gradients(jet) for jet in jets]))
    report_gaps(fit, new, unknown, result[0], "prediction")
    bounds, df = fit.spec.bounds_of(target.which), result[4] if has_own_df else fit.covariance.df
    return Uncertain(result[0], result[1], result[2], result[3], inverses, bounds, df)


def _average(fit: Fit, rows: Rows, target: Target) -> Effects:
    layout, levels = fit.estimate.layout, target.levels or [0]
    value, jacobian = np.zeros((1, len(levels))), np.zeros((1, len(levels), fit.n_derivatives))
    with np.errstate(all="ignore"):
        for _, part in _blocks(fit, rows):
            block = Block(part, layout, fit.estimate.theta)
            for j, level in enumerate(levels):
                jet = layout.family.quantity(target.which, block.eta, level).on_scale(False)
                value[0, j] += part.total(jet.value)
                jacobian[0, j] += total_gradient(block, jet)
    return Effects(value, jacobian).times(1 / total_weight(rows))


def averaged(fit: Fit, new: NewRows, target: Target) -> Uncertain:
    """The weighted average of the predictions, as one row. No link of the model's suits it."""
    effects, is_unknown = _average(fit, new.rows, target), np.zeros(1, dtype=bool)
    if other := Displaced.of(fit):
        is_unknown = other.changes(effects.value, *_average(other.fit, new.rows, target))
        effects = effects.without(is_unknown)
    warn_of_undetermined(fit, "the average prediction" if is_unknown.any() else None)
    fit.warn_of_errors(effects.jacobian)
    value, std_error = effects.value, fit.std_errors(effects.jacobian)
    bounds, df = fit.spec.bounds_of(target.which), fit.df_of(effects.jacobian)
    return Uncertain(value, std_error, value, std_error, [], bounds, df)


def link_limits(uncertain: Uncertain, alpha: float) -> Array:
    """Intervals that are symmetric on the unbounded scale, along a last axis."""
    df = uncertain.df
    limits = uncertain.bounds.interval(uncertain.value, uncertain.std_error, alpha, df)
    with np.errstate(all="ignore"):
        linked = interval(uncertain.link, uncertain.link_std_error, alpha, df)
        for j, inverse in enumerate(uncertain.inverses):
            # A probability of exactly 0 or 1, or a negative one, has no log odds.
            usable = np.isfinite(linked[:, j]).all(axis=-1)
            limits[usable, j] = uncertain.bounds.cut(inverse(linked[usable, j]))
    return limits
