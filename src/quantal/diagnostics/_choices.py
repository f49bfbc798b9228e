"""What the tests of nesting and of irrelevant alternatives need from choice models."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._engine.layout import Basis
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError
from quantal._inference.fit import Fit
from quantal._solver.estimate import Estimate
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._structures.choice.differences import as_conditional
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import GroupedRows, Grouping, ranges, spread
from quantal._typing import Array

_SAMPLE_GROUPS = 2048
# Of a fit whose covariance is subtracted from another that is nearly the same.
TOLERANCE = 1e-10


def _row_numbers(fit: Fit) -> Array:
    """Among all the rows given, for each place in the grouping's order."""
    names = fit.spec.data("").names
    kept = np.arange(names.n_given) if names.kept is None else names.kept
    return np.asarray(kept[fit.spec.grouped("").grouping.given(slice(None))])


def same_choices(a: Fit, b: Fit) -> bool:
    """Whether two fits have the same rows, groups, events and weights, in whatever order."""

    def described(fit: Fit) -> Array:
        rows, numbers = as_conditional(fit.spec.grouped(""), Basis((0,)))[0], _row_numbers(fit)
        starts = rows.grouping.starts
        by_group = numbers[starts[:-1]], rows.weights_or_ones()
        return np.array([numbers, rows.outcome(), *(spread(v, starts) for v in by_group)])[
            :, np.argsort(numbers)
        ]

    return bool(a.spec.choices and b.spec.choices) and np.array_equal(described(a), described(b))


def differences(small: Fit, big: Fit) -> tuple[Array, Array]:
    """In some groups: the big fit's columns, and the small one's with the gap in their offsets."""
    starts, numbers = small.spec.grouped("").grouping.starts, _row_numbers(small)
    groups = np.unique(np.linspace(0, len(starts) - 2, _SAMPLE_GROUPS).astype(int))
    places = ranges(starts, groups)
    pairs, found = numbers[np.array([places, spread(starts[:-1], starts)[places]])], []
    for fit in (big, small):
        rows, order = fit.spec.grouped(""), np.argsort(own := _row_numbers(fit))
        high, low = order[np.searchsorted(own, pairs, sorter=order)]
        offset = 1.0 * rows.offsets[0][high] - rows.offsets[0][low] if rows.offsets else 0.0 * high
        found.append(
            (rows.designs[0].take(high).dense() - rows.designs[0].take(low).dense(), offset)
        )
    gap = found[1][1] - found[0][1]
    return found[0][0], np.c_[found[1][0], np.where(abs(gap) > 1e-12, gap, 0)]


def _nests_by_lambda(fit: Fit) -> list[set[frozenset[Any]]]:
    family, choices = fit.spec.family, fit.spec.choices
    assert isinstance(family, Nested)
    assert choices is not None
    levels = list(zip(choices.alternatives or (), family.nest_of, strict=True))
    nests = [
        frozenset(level for level, own in levels if own == n) for n in range(len(family.lambda_of))
    ]
    return [
        {
            nest
            for nest, own in zip(nests, family.lambda_of, strict=True)
            if own == number and len(nest) > 1
        }
        for number in range(max(family.lambda_of) + 1)
    ]


def choice_relation(small: Fit, big: Fit) -> str | None:
    """``"interior"``, ``"boundary"`` (some spread is 0), or None if the families are not nested."""
    inner, outer = small.spec.family, big.spec.family
    if inner.concave:
        return "boundary" if isinstance(outer, RandomCoefficients) else "interior"
    if isinstance(inner, RandomCoefficients) and isinstance(outer, RandomCoefficients):
        few, many = (
            {
                (fit.spec.parameters.names[j], shape)
                for j, shape in zip(family.columns, family.shapes, strict=True)
            }
            for fit, family in ((small, inner), (big, outer))
        )
        if (
            few <= many
            and inner.correlated <= outer.correlated
            and len(small.spec.grouped("")) == len(big.spec.grouped(""))
        ):
            return "interior" if few == many else "boundary"
    elif isinstance(inner, Nested) and isinstance(outer, Nested) and not outer.concave:
        # Each lambda of the big model must be 1, or one lambda of the small, in all its nests.
        coarse, fine = _nests_by_lambda(small), _nests_by_lambda(big)
        if all(tied == set().union(*(own for own in fine if own <= tied)) for tied in coarse):
            return "interior"
    return None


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
    rows = as_conditional(fit.spec.grouped(""), Basis((0,)))[0]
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
