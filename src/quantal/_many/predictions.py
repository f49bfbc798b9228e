"""Predictions in which each row goes to its own group's fit."""

from collections.abc import Callable

import numpy as np

from quantal import _core
from quantal._design.rows import Rows
from quantal._effects.predictions import Target, values_of
from quantal._engine.reference import Block, block_rows
from quantal._inference.estimability import undetermined_equations
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._inference.statistics import by_row
from quantal._many.lines import Lines
from quantal._typing import Array


def _from_lines(spec: Specification, natural: Array, rows: Rows, target: Target) -> Array:
    """`natural` has the parameters for each row."""
    block = Block(rows, spec.layout, np.zeros(spec.layout.n_params))
    for eta, x, params in zip(block.eta, block.x, block.params, strict=True):
        eta += np.einsum("ij,ij->i", x, natural[:, params])
    return target.values(spec.family, block.eta)


def _from_fit(fit: Fit, rows: Rows, target: Target) -> Array:
    """By one group's ordinary fit, whose outcome may lack some levels."""
    own, is_categorical = target, target.labels is not None and fit.spec.family.n_outcomes > 1
    if is_categorical:
        own = Target.read(fit.spec, target.which, None)
    unknown = undetermined_equations(fit.engine, fit.estimate.layout, rows)
    values = by_row(fit, rows, values_of(fit, rows, own), unknown)
    if not is_categorical or own.labels == target.labels:
        return values
    labels = list(target.labels or ())
    result = np.full((len(rows), len(labels)), np.nan if target.which == "cumprob" else 0.0)
    result[:, [labels.index(label) for label in own.labels or ()]] = values
    return result


def predict_by_group(
    spec: Specification,
    lines: Lines,
    fit_of: Callable[[int], Fit],
    rows: Rows,
    groups: Array,
    target: Target,
) -> Array:
    """NaN where a row's group is -1, or has no estimate, or does not determine that row's value."""
    result = np.full((len(rows), *([len(target.levels)] if target.levels else [])), np.nan)
    is_whole = lines.is_testable & np.isfinite(lines.std_errors).all(axis=1)
    with np.errstate(all="ignore"):
        natural = spec.parameters.to_natural(lines.estimates.T).T
        plain, size = np.flatnonzero(np.r_[is_whole, False][groups]), block_rows(spec.layout)
        for chosen in np.split(plain, range(size, len(plain), size)) if len(plain) else ():
            result[chosen] = _from_lines(spec, natural[groups[chosen]], rows.take(chosen), target)
    order, starts = _core.sort_by_group(groups.astype(np.int32), len(is_whole))
    for group in np.flatnonzero(lines.is_testable & ~is_whole & (np.diff(starts) > 0)).tolist():
        chosen = order[starts[group] : starts[group + 1]]
        result[chosen] = _from_fit(fit_of(group), rows.take(chosen), target)
    return result
