"""A conditional logit with and without one alternative, for the test of IIA."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._engine.layout import Basis
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._structures.choice.differences import as_conditional
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.sets import GroupedRows, Grouping, spread
from quantal._structures.choice.units import choices_of, grouped_rows
from quantal._typing import Array

# Of a fit whose covariance is subtracted from another that is nearly the same.
TOLERANCE = 1e-10


def alternatives_of(spec: Specification) -> tuple[Any, ...]:
    """What one outcome is chosen among."""
    return () if isinstance(spec.family, Matched) else choices_of(spec).alternatives or ()


def _conditional_fit(fit: Fit, rows: GroupedRows, what: str) -> Estimate:
    task, names = fit.spec.task(), fit.spec.recipe.designs[0].names
    rows, layout = as_conditional(rows, Basis(tuple(range(len(names)))))
    result = estimate(
        replace(task, rows=rows, layout=layout, names=[names]),
        Settings(fit.engine, tolerance=TOLERANCE),
    )
    if not result.converged:
        raise DataError(f"{what} has no estimate. {result.notices[-1].message}")
    return result


def _without(rows: GroupedRows, omitted: int) -> GroupedRows:
    """Without an alternative, and without the groups that chose it or have only one other."""
    assert rows.alternatives is not None
    assert rows.y is not None
    starts, is_kept = rows.grouping.starts, rows.alternatives != omitted
    sizes = np.add.reduceat(is_kept, starts[:-1], dtype=np.int64)
    groups = is_kept[rows.first_events] & (sizes > 1)
    if not groups.any():
        raise DataError("No choice is left without that alternative; the test needs three.")
    places = np.flatnonzero(is_kept & spread(groups, starts))
    grouping = Grouping(
        rows.grouping.labels, None, rows.grouping.given(places), np.r_[0, np.cumsum(sizes[groups])]
    )
    return GroupedRows(
        (rows.designs[0].take(places),), rows.y[places], tuple(o[places] for o in rows.offsets),
        freq_weights=None if rows.freq_weights is None else rows.freq_weights[groups],
        grouping=grouping, first_events=np.flatnonzero(rows.y[places]),
    )  # fmt: skip


def with_and_without(fit: Fit, omitted: int, label: Any) -> list[tuple[Array, Array]]:
    """The conditional logit without an alternative, and then with it: estimates and covariances.

    Both are of what the first can estimate, which leaves out that alternative's constant.
    """
    rows = as_conditional(grouped_rows(fit.spec, ""), Basis((0,)))[0]
    whole = (
        fit.estimate
        if fit.spec.family.concave
        else _conditional_fit(fit, rows, "The conditional logit")
    )
    part = _conditional_fit(fit, rows := _without(rows, omitted), f"The fit without {label!r}")
    natural = as_conditional(rows, Basis(tuple(range(rows.designs[0].width))))[1]
    of_part, of_whole = (e.layout.to_natural(natural, np.eye(len(e.theta))) for e in (part, whole))
    matrix = (
        fit.engine.bind(rows, natural).sweep(of_part @ part.theta, SweepRequest("observed")).matrix
    )
    change = part.inverse_information @ of_part.T @ matrix @ of_whole
    return [
        (part.theta, part.inverse_information),
        (change @ whole.theta, change @ whole.inverse_information @ change.T),
    ]
