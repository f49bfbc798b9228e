"""The meat of HC2 and HC3, which divide each row's squared score by a power of 1 - leverage."""

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.cholesky import Cholesky
from quantal._engine.engine import Engine
from quantal._engine.layout import Layout
from quantal._engine.reference import Block, block_rows
from quantal._engine.requests import FULL_LEVERAGE, SweepRequest
from quantal._inference.degeneracy import UndefinedVariance
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array


def leverages(block: Block, whitening: Array, expected: bool) -> Array:
    """Of each row, or of one of its repeats."""
    family, weights = block.layout.family, block.rows.prob_weights
    curvature = (
        family.expected_curvature(block.eta, block.trials)
        if expected
        else block.loglike().curvature
    )
    leverage = np.asarray(curvature(0, 0)) * np.asarray(block.spread(whitening))
    return np.asarray(leverage if weights is None else leverage * weights)


def _full_rows(rows: Rows, layout: Layout, theta: Array, whitening: Array, expected: bool) -> Array:
    """Which rows that count have a leverage of 1, and so a residual of 0 whatever their error."""
    with np.errstate(all="ignore"):
        parts = (Block(part, layout, theta) for _, part in rows.blocks(block_rows(layout)))
        leverage = np.concatenate([leverages(block, whitening, expected) for block in parts])
    # The margin takes in a row that the sweep, which rounds in its own way, found at the limit.
    return np.asarray((1 - leverage < 2 * FULL_LEVERAGE) & (rows.weights_or_ones() != 0))


def leverage_meat(
    spec: Specification, estimate: Estimate, engine: Engine, power: int, expected: bool
) -> tuple[Array, UndefinedVariance | None]:
    """The sum over the rows for which it is defined, and what the others leave undefined."""
    rows, layout, theta = spec.rows("This covariance"), estimate.layout, estimate.theta
    sweeper, engine = engine.sweeper(rows, layout), engine.within(rows)
    # The fit's own information is from one step back, which would blur a leverage of 1.
    information = sweeper.sweep(theta, SweepRequest("expected" if expected else "observed")).matrix
    assert information is not None
    if (root := Cholesky.of(information)) is None:
        reason = "the information is singular, so there are no leverages"
        return np.full_like(information, np.nan), UndefinedVariance(
            np.zeros((len(theta), 0)), reason
        )
    whitening = root.whitening
    request = SweepRequest("meat", whitening, power, expected)
    meat = sweeper.sweep(theta, request).matrix
    assert meat is not None
    if np.isfinite(meat).all():
        return meat, None

    def without_full(part: Rows) -> tuple[Array | None, Array, Array]:
        is_full = _full_rows(part, layout, theta, whitening, expected)
        rest = engine.bind(part.reweighted(~is_full), layout).sweep(theta, request).matrix
        full = np.flatnonzero(is_full)
        return rest, layout.bases[0].dense(part.designs[0].take(full)), full

    meats, columns, positions = zip(*rows.collect(without_full), strict=True)
    if not len(whitened := np.vstack(columns) @ whitening):
        return meat, None
    directions = whitening @ (whitened / np.linalg.norm(whitened, axis=1, keepdims=True)).T
    which = f"{len(whitened):,} of the rows"
    if isinstance(rows, Rows):
        more = f" and {len(whitened) - 1:,} more" if len(whitened) > 1 else ""
        which = spec.data("").names.name(positions[0][0]) + more
    reason = (
        f"HC{power + 1} divides by 1 - leverage, and the leverage is 1 in {which}: such a row "
        "alone sets a coefficient. Drop it, or merge its level with another"
    )
    return np.asarray(sum(meats)), UndefinedVariance(directions, reason)
