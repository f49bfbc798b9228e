"""The check for separation."""

from typing import Any, NamedTuple

import numpy as np

from quantal._engine.engine import Engine
from quantal._errors import listing
from quantal._inference.specification import Specification
from quantal._solver.separation.divergence import name_columns
from quantal.diagnostics._applies import refuse_grouped


class SeparationCheck(NamedTuple):
    """What `separation` found. It is true if there is any.

    Attributes
    ----------
    kind : {"none", "quasi-complete", "complete"}
    columns : list of str
        Columns that, with the intercepts, separate every row that can be separated.
    n_rows : int
        The rows in which some outcome can be ruled out.
    """

    kind: str
    columns: list[str]
    n_rows: int

    def __bool__(self) -> bool:
        return self.kind != "none"

    def __repr__(self) -> str:
        if not self:
            return "No separation: no combination of the columns predicts any row perfectly."
        return (
            f"{self.kind.capitalize()} separation of {self.n_rows:,} rows by "
            f"{listing(self.columns)}: no finite maximum-likelihood estimate exists."
        )


def separation(res: Any) -> SeparationCheck:
    """Check exactly, by linear programming, whether some columns predict outcomes perfectly.

    Separation is complete if it holds strictly in every row, and otherwise quasi-complete. In count
    models it means that columns single out rows with the lowest possible count. Gaps below about
    1e-9 of a column's size count as ties.

    Parameters
    ----------
    res : model or results
        Any model but `OLS`. It need not have been fitted.

    Returns
    -------
    SeparationCheck
    """
    spec = getattr(getattr(res, "_fit", None), "spec", None) or getattr(res, "_spec", None)
    if not isinstance(spec, Specification):
        raise TypeError(f"separation takes a model or its results; got {type(res).__name__}.")
    if spec.family.kind in ("continuous", "custom"):
        raise ValueError(
            f"separation does not apply to {spec.title}. It takes a binary, count, ordered, "
            "multinomial or choice model."
        )
    refuse_grouped(spec, "separation")
    spec.data("separation")
    spec.check_designs()
    task, engine = spec.task(), Engine()
    with np.errstate(all="ignore"):
        layout, found = task.estimator.check_separation(task, engine)
    if found is None:
        return SeparationCheck("none", [], 0)
    names = (name for names in name_columns(layout, task.names, found.columns) for name in names)
    kind = "complete" if found.complete else "quasi-complete"
    return SeparationCheck(kind, list(dict.fromkeys(names)), found.n_rows)
