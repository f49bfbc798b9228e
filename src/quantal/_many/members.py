"""Making one of many fits into an ordinary model."""

from collections.abc import Callable

import numpy as np

from quantal._design.outcomes import AbsentOutcomeError, ConstantOutcomeError
from quantal._inference.specification import Specification, on_rows
from quantal._many.lines import Status
from quantal._many.plan import Member
from quantal._typing import Array


def _has_enough_rows(spec: Specification) -> bool:
    """A column that is 0 throughout needs no row."""
    rows = spec.data("").rows
    size = max(len(rows), spec.nobs)
    scans = (design.scan() for design in rows.designs if design.width > size)
    return all(np.any([scan.low, scan.high], axis=0).sum() <= size for scan in scans)


def member_on(
    spec: Specification, rows: Array, finish: Callable[[Specification], Specification | Status]
) -> Member:
    """The model on some rows, to which `finish` adds what the fit has of its own."""
    if not len(rows):
        return Member(Status.TOO_FEW_ROWS, rows, 0)
    own = on_rows(spec, rows)
    found: Specification | Status
    try:
        found = finish(own)
    except ConstantOutcomeError:
        found = Status.CONSTANT
    except AbsentOutcomeError:
        found = Status.SEPARATED
    is_enough = _has_enough_rows(own if isinstance(found, Status) else found)
    return Member(found if is_enough else Status.TOO_FEW_ROWS, rows, own.nobs)
