"""Noticing that a caller's array has changed since the fit, which holds no copy of it.

Arrays are known by their fingerprints. For a large design that would take a third as long as the
fit, so there the witness is the log-likelihood, which the fit has found already.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from quantal import _core
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.sparse import SparseBlock
from quantal._engine.engine import Engine
from quantal._engine.requests import SweepRequest
from quantal._errors import DataError
from quantal._formulas.curves import Curves
from quantal._solver.estimate import Estimate
from quantal._tables.column import Columns
from quantal._typing import Array

# Up to so many cells, a fingerprint is a negligible part of any fit.
_FEW_CELLS = 1 << 13
# Of a log-likelihood, even on columns that are ill-conditioned.
_ROUNDING = 1e-10
_VECTORS = "endog", "exposure", "trials", "freq_weights", "prob_weights", "offset"

# What to call an array, the array, and which of its rows are used.
Held = tuple[str, Array, Array | None]


def _vectors(rows: Rows) -> list[Held]:
    given = rows.y, rows.exposure, rows.trials, rows.freq_weights, rows.prob_weights, *rows.offsets
    return [(_VECTORS[min(i, 5)], v, None) for i, v in enumerate(given) if v is not None]


def _blocks(design: Matrix) -> Iterator[Held]:
    for block in design.blocks:
        if isinstance(block, SparseBlock):
            parts = block.indices, block.values, block.starts
            yield from (("exog", part, None) for part in parts if part is not None)
        elif isinstance(block, Curves):
            yield from (("exog", v, design.rows) for v in (*block.variables, *block.multipliers))
        elif block.strides[0]:
            yield "exog", block, design.rows


def _others(rows: Rows, columns: Columns | None) -> Iterator[Held]:
    """The labels of groups, and a formula's variables unless they are columns of a design."""
    if rows.codes is not None:
        yield from (("absorb", codes, None) for codes in rows.codes.lines)
    if rows.members is not None:
        lines = (rows.members.codes,) if rows.members.levels is None else rows.members.levels.lines
        yield from (("random_intercept", codes, None) for codes in lines)
    blocks = [b for design in rows.designs for b in design.blocks if isinstance(b, np.ndarray)]
    for name, column in columns.sources.items() if columns else ():
        values = column.values
        is_own = values.flags.owndata or values.dtype.kind not in "biufmM"
        if not (is_own or any(np.may_share_memory(values, block) for block in blocks)):
            yield f"Column {name!r}", values.view(f"u{values.itemsize}"), None


def _fingerprints(arrays: list[Held]) -> list[int]:
    return [_core.fingerprint(values, rows) for _, values, rows in arrays]


def _gives_same_value(rows: Rows, estimate: Estimate, engine: Engine) -> bool:
    kernel, size = engine.bind(rows, estimate.layout), abs(estimate.loglike)
    weights = rows.prob_weights
    unit = 1.0 if weights is None else float(weights.mean())
    unit = 2 * size / len(rows) if estimate.layout.family.estimates_scale else unit
    # The last step was not evaluated, and all that it was expected to gain is in doubt.
    slack = _ROUNDING * size + unit * estimate.history[-1].decrement ** 2
    if estimate.layout.family.kind == "custom":
        return bool(abs(kernel.row_loglikes(estimate.theta).sum() - estimate.loglike) <= slack)
    return abs(kernel.sweep(estimate.theta, SweepRequest()).loglike - estimate.loglike) <= slack


class Seal(NamedTuple):
    """The first `n_vectors` arrays are all that a model with no predictors reads."""

    arrays: list[Held]
    fingerprints: list[int]
    n_vectors: int
    witness: tuple[Rows, Estimate, Engine] | None

    @classmethod
    def of(
        cls, rows: Rows, columns: Columns | None, plain: tuple[Estimate, Engine] | None
    ) -> "Seal":
        """`plain` is the fit, if one sweep of independent rows gives its log-likelihood."""
        arrays = _vectors(rows)
        n_vectors, n_cells = (
            len(arrays),
            rows.designs[0].n_rows * (plain[0].layout.n_params if plain else 0),
        )
        witness = None
        if plain and (found := plain[0]).converged and found.history and not found.penalty:
            # A likelihood of the user's own may read any array at all.
            is_worth_it = n_cells > _FEW_CELLS or found.layout.family.kind == "custom"
            is_inside = all(map(math.isfinite, found.limits.values()))
            witness = (rows, *plain) if is_worth_it and is_inside else None
        if columns is not None or rows.codes is not None or rows.members is not None:
            arrays += _others(rows, columns)
        for design in () if witness else rows.given_designs:
            arrays += _blocks(design)
        return cls(arrays, _fingerprints(arrays), n_vectors, witness)

    def _changed(self, count: int | None) -> str | None:
        found = zip(
            self.arrays, self.fingerprints, _fingerprints(self.arrays[:count]), strict=False
        )
        if name := next((held[0] for held, then, now in found if then != now), None):
            return name
        if count is not None or self.witness is None:
            return None
        return None if _gives_same_value(*self.witness) else "exog"

    def check(self, with_designs: bool = True) -> None:
        """Refuse to go on, if an array has changed."""
        if name := self._changed(None if with_designs else self.n_vectors):
            raise DataError(
                f"{name} has changed since the fit, and this has to read it again. The estimates "
                "and their covariance still stand. Fit a copy of the array, or ask for this "
                "before you reuse it; remove_data() settles the statistics at once."
            )
