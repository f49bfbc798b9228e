"""``fit(separation="drop")``: leaving out the rows that are predicted perfectly."""

from dataclasses import replace

import numpy as np

from quantal._combinations import Request
from quantal._errors import CollinearityWarning, DataError, listing, one_of
from quantal._inference.dropping import Solved
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.separation.divergence import name_columns
from quantal._typing import Array


def drops_separated(separation: str, spec: Specification) -> bool:
    """Read the argument ``separation``."""
    if one_of("separation", separation, ("warn", "drop")) == "warn":
        return False
    spec.require(Request.DROP_SEPARATED)
    spec.data('separation="drop"')
    return True


def perfect_rows(spec: Specification, result: Estimate) -> Array:
    """Which of the rows in use are predicted perfectly."""
    assert result.separation is not None
    rows = spec.data("").rows
    flags = np.zeros(len(rows), dtype=bool)
    flags[result.separation.perfect] = True
    if not rows.total(1.0 * ~flags):
        raise DataError(
            f"Complete separation: {listing(separating_columns(spec, result))} predict the outcome "
            'perfectly in every row, so separation="drop" leaves no rows. Remove those columns'
            f"{spec.family.remedy}."
        )
    return flags


def separating_columns(spec: Specification, result: Estimate) -> list[str]:
    """The names of the columns that predict those rows."""
    assert result.separation is not None
    names = name_columns(result.layout, spec.task().names, result.separation.columns)
    return [name for own in names for name in own]


def with_notice(result: Estimate, earlier: list[Solved]) -> Estimate:
    """Say what earlier fits left out. Columns that are aliased only for that need no warning."""
    first, found = earlier[0].estimate, [each.estimate.separation for each in earlier]
    n_rows = sum(separation.n_perfect for separation in found if separation)
    columns = [name for each in earlier for name in separating_columns(*each)]
    text = (
        f"{n_rows:,} row{'s' * (n_rows > 1)} dropped for separation: the outcome there is "
        f"predicted perfectly by {listing(dict.fromkeys(columns))}. What the other rows cannot "
        "estimate is NaN."
    )
    aliased = [notice for notice in first.notices if notice.category is CollinearityWarning]
    others = [notice for notice in result.notices if notice.category is not CollinearityWarning]
    return replace(result, notices=(Notice(None, text), *aliased, *others))
