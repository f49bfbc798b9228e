"""Whether two fits are of the same choices, and one model lies within the other."""

from typing import Any

import numpy as np

from quantal._engine.layout import Basis
from quantal._inference.comparison import SAME_OFFSET, Comparison, spans
from quantal._inference.fit import Fit
from quantal._structures.choice.differences import as_conditional
from quantal._structures.choice.nested import Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.sets import ranges, spread
from quantal._structures.choice.units import ChoiceUnits, choices_of, grouped_rows
from quantal._typing import Array

# So many groups show whether one design spans another.
_SAMPLE_GROUPS = 2048


def _row_numbers(fit: Fit) -> Array:
    """Among all the rows given, for each place in the grouping's order."""
    names = fit.spec.data("").names
    kept = np.arange(names.n_given) if names.kept is None else names.kept
    return np.asarray(kept[grouped_rows(fit.spec, "").grouping.given(slice(None))])


def _same_choices(a: Fit, b: Fit) -> bool:
    """Whether two fits have the same rows, groups, events and weights, in whatever order."""

    def described(fit: Fit) -> Array:
        rows, numbers = (
            as_conditional(grouped_rows(fit.spec, ""), Basis((0,)))[0],
            _row_numbers(fit),
        )
        starts = rows.grouping.starts
        by_group = numbers[starts[:-1]], rows.weights_or_ones()
        return np.array([numbers, rows.outcome(), *(spread(v, starts) for v in by_group)])[
            :, np.argsort(numbers)
        ]

    are_choices = all(isinstance(fit.spec.units, ChoiceUnits) for fit in (a, b))
    return are_choices and np.array_equal(described(a), described(b))


def _differences(small: Fit, big: Fit) -> tuple[Array, Array]:
    """In some groups: the big fit's columns, and the small one's with the gap in their offsets."""
    starts, numbers = grouped_rows(small.spec, "").grouping.starts, _row_numbers(small)
    groups = np.unique(np.linspace(0, len(starts) - 2, _SAMPLE_GROUPS).astype(int))
    places = ranges(starts, groups)
    pairs, found = numbers[np.array([places, spread(starts[:-1], starts)[places]])], []
    for fit in (big, small):
        rows, order = grouped_rows(fit.spec, ""), np.argsort(own := _row_numbers(fit))
        high, low = order[np.searchsorted(own, pairs, sorter=order)]
        offset = 1.0 * rows.offsets[0][high] - rows.offsets[0][low] if rows.offsets else 0.0 * high
        found.append(
            (rows.designs[0].take(high).dense() - rows.designs[0].take(low).dense(), offset)
        )
    gap = found[1][1] - found[0][1]
    return found[0][0], np.c_[found[1][0], np.where(abs(gap) > SAME_OFFSET, gap, 0)]


def _nests_by_lambda(fit: Fit) -> list[set[frozenset[Any]]]:
    family, choices = fit.spec.family, choices_of(fit.spec)
    assert isinstance(family, Nested)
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


def _choice_relation(small: Fit, big: Fit) -> str | None:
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
            and len(grouped_rows(small.spec, "")) == len(grouped_rows(big.spec, ""))
        ):
            return "interior" if few == many else "boundary"
    elif isinstance(inner, Nested) and isinstance(outer, Nested) and not outer.concave:
        # Each lambda of the big model must be 1, or one lambda of the small, in all its nests.
        coarse, fine = _nests_by_lambda(small), _nests_by_lambda(big)
        if all(tied == set().union(*(own for own in fine if own <= tied)) for tied in coarse):
            return "interior"
    return None


class ChoiceComparison(Comparison):
    """For models of groups, in which only differences within them matter."""

    may_hide_several = True

    def rows_differ(self, a: Fit, b: Fit) -> str | None:
        is_same = _same_choices(a, b)
        return None if is_same else "their groups, alternatives, choices or weights differ"

    def boundary(self, small: Fit, big: Fit) -> list[str] | None:
        relation = _choice_relation(small, big)
        return None if relation is None else ["a spread of 0"] * (relation == "boundary")

    def designs_nest(self, small: Fit, big: Fit) -> bool:
        return spans(*_differences(small, big))
