"""Fitting with absorbed factors, on the rows that bear on the slopes."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from quantal._design.connectivity import (
    CONSTANT,
    SEPARATED,
    SINGLETON,
    WEIGHTLESS,
    Connectivity,
    prune,
)
from quantal._design.factors import Dropped
from quantal._errors import DataError
from quantal._inference.specification import Specification, narrowed, with_separated
from quantal._limits import check_level_memory
from quantal._solver.estimate import Estimate
from quantal._structures.absorbed.separation import sides_of
from quantal._typing import Array


def _nothing_left(reasons: Array) -> DataError:
    if (reasons == SEPARATED).any():
        return DataError(
            "Complete separation: the predictors and the absorbed effects give the outcome "
            "perfectly in every row that is left. Use fewer predictors or factors."
        )
    return DataError(
        "No rows are left: each is alone in a level of an absorbed factor, or in one whose outcome "
        "is constant. Absorb fewer or coarser factors, and check that none identifies the rows."
    )


def fit_pruned(
    spec: Specification, solve: Callable[[Specification], Estimate]
) -> tuple[Specification, Estimate, Array]:
    """The model on the rows that remain, its estimate, and which rows were left out."""
    rows, absorbed = spec.data("").rows, spec.recipe.absorbed
    assert absorbed is not None
    assert rows.codes is not None
    check_level_memory(rows.codes.n_levels, spec.layout.n_params)
    reasons, repeats = np.zeros(len(rows), np.int8), rows.repeats()
    for weights in (repeats, rows.prob_weights):
        if weights is not None:
            reasons[weights == 0] = WEIGHTLESS
    while True:
        is_used = prune(
            rows.codes,
            sides_of(spec.family, rows),
            None if repeats is None else repeats > 1,
            reasons,
        )
        if (unwanted := reasons != 0).all():
            raise _nothing_left(reasons)
        rest = narrowed(spec, unwanted) if unwanted.any() else spec
        assert rest is not None
        if (result := solve(rest)).separation is None:
            break
        reasons[np.flatnonzero(~unwanted)[result.separation.perfect]] = SEPARATED
    counts = [np.count_nonzero(reasons == reason) for reason in (CONSTANT, SINGLETON, SEPARATED)]
    codes, dropped = rest.data("").rows.codes, Dropped(*np.add(absorbed.dropped, counts).tolist())
    assert codes is not None
    absorbed = replace(absorbed, connectivity=Connectivity.of(codes, is_used), dropped=dropped)
    rest = replace(rest, recipe=replace(rest.recipe, absorbed=absorbed))
    is_separated = (reasons == CONSTANT) | (reasons == SEPARATED)
    return with_separated(rest, spec, is_separated), result, unwanted
