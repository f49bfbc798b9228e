"""Covariances that allow for absorbed effects.

With A = D'WD and Z = A^-1 D'WX, a row's score for the slopes is that of its centred columns. A
quantity with gradient g by the parameters and h by the effects has the influence

    (g - Z'h)' S^-1 (the row's centred score)  +  (its slope) (D A^-1 h),

where S is the information. The second term is the score of one more column, D A^-1 h. So the
usual sandwich, on a few more columns, gives exactly what the fit with dummies would.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.codes import is_nested
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._errors import DataError
from quantal._immutable import cached_property
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.sandwich import Sandwich
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.absorbed.levels import LevelSystem, beside, blank_lines
from quantal._structures.absorbed.schur import SchurComplement
from quantal._typing import Array

# So many quantities share a solve and a pass.
_BATCH = 24
_ACCURACY = 1e-10


class Spread(NamedTuple):
    """Of some quantities: variances, those under the model, and gradients by the parameters."""

    variances: Array
    model: Array
    reduced: Array


class LevelCovariance:
    """The covariance of the parameters, and of anything that also depends on the effects."""

    def __init__(
        self, spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
    ) -> None:
        self._spec, self._estimate, self.request, self._engine = spec, estimate, request, engine
        self._rows = spec.data("This covariance").rows
        self.demeaning, self.bread = np.asarray(estimate.demeaning), estimate.inverse_information
        if request.information == "expected":
            schur, information = self._weighted
            self.demeaning, free = schur.demeaning, np.ix_(estimate.free, estimate.free)
            self.bread = np.zeros_like(information)
            self.bread[free] = factorize(information[free]).inverse

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_weighted"}

    def _shifted_effects(self, demeaning: Array) -> Array:
        layout, width = self._estimate.layout, self._estimate.layout.predictors[0].width
        return np.asarray(
            layout.effects + np.einsum("ij,j", demeaning[:, :width], self._estimate.theta[:width])
        )

    @cached_property
    def _weighted(self) -> tuple[SchurComplement, Array]:
        """The system at the estimate, and the information."""
        assert self._rows.codes is not None
        demeaning = blank_lines(*self.demeaning.shape)
        demeaning[:] = self.demeaning
        system = LevelSystem(self._rows.codes, self._engine)
        schur = SchurComplement(self._rows, self._estimate.layout, system, demeaning)
        schur.at = schur.at._replace(
            theta=self._estimate.theta, effects=self._shifted_effects(demeaning)
        )
        with np.errstate(all="ignore"):
            schur.evaluate(
                kind="expected" if self.request.information == "expected" else "observed"
            )
            return schur, schur.reduce(_ACCURACY).information

    @cached_property
    def _n_counted(self) -> int:
        """The parameters in a small-sample factor, as fixest counts them."""
        codes, absorbed = self._rows.codes, self._spec.recipe.absorbed
        assert codes is not None
        assert absorbed is not None
        assert absorbed.connectivity is not None
        clusters = [labels.values for labels in self.request.groups]
        count = self._estimate.layout.n_params + 1
        for line, is_used in zip(
            codes.lines, codes.split(absorbed.connectivity.is_used), strict=True
        ):
            if not any(is_nested(line, len(is_used), labels) for labels in clusters):
                count += int(is_used.sum()) - 1
        return count

    def meat(self, solutions: Array | None = None) -> tuple[Array, tuple[int, ...], None]:
        """Of the parameters' scores, and then those of the columns that `solutions` define."""
        estimate, rows = self._estimate, self._rows
        layout, n = estimate.layout, estimate.layout.n_params
        first, basis = layout.predictors[0], layout.bases[0]
        wide = n + (0 if solutions is None else solutions.shape[1])
        demeaning = blank_lines(len(self.demeaning), wide + 1)
        demeaning[:, :n] = self.demeaning[:, :n]
        if solutions is not None:
            demeaning[:, n:wide] = -solutions
        # The new columns are zeros, less their demeaning. A later parameter has one too, which
        # takes from its score what the effects explain.
        design, n_new = basis.select(rows.designs[0]).padded(wide), wide - first.width
        transform = None if basis.transform is None else np.eye(wide)
        if transform is not None:
            transform[: first.width, : first.width] = basis.transform
        predictors = [p._replace(start=p.start + n_new) for p in layout.predictors[1:]]
        layout = Layout(
            layout.family, (first._replace(width=wide), *predictors),
            (Basis(tuple(range(wide)), transform), *layout.bases[1:]),
            beside(demeaning, self._shifted_effects(demeaning)), demeaning,
        )  # fmt: skip
        theta = np.insert(estimate.theta, first.width, np.zeros(n_new))
        rows = replace(rows, designs=(design, *rows.designs[1:]))
        spec = replace(self._spec, observed=replace(self._spec.data(""), rows=rows))
        sandwich = Sandwich(
            spec, replace(estimate, layout=layout, theta=theta), self._engine, self._n_counted
        )
        meat, n_clusters, _ = sandwich.meat(self.request)
        joined = np.eye(wide, len(theta))
        joined[first.width : n, wide:] = np.eye(n - first.width)
        return joined @ meat @ joined.T, n_clusters, None

    def _reduce(self, jacobian: Array) -> Array:
        n = len(self.bread)
        return np.asarray(
            jacobian[:, :n] - np.einsum("ql,lj", jacobian[:, n:], self.demeaning[:, :n]).T
        )

    def _joint(self, gradients: Array, scale: float) -> tuple[Array, Array]:
        """The covariance of the parameters and some sums of effects; and that under the model."""
        schur, n, count = self._weighted[0], len(self.bread), len(gradients)
        lines = blank_lines(gradients.shape[1], count)
        lines[:, :count] = gradients.T
        with np.errstate(all="ignore"):
            inverses = np.where(schur.diagonal > 0, 1 / schur.diagonal, 0)
            squares = np.einsum("ql,ql,l->q", gradients, gradients, inverses)
            products, is_solved = schur.system.solve(
                lines, schur.diagonal, None, _ACCURACY, squares
            )
        model, bread = np.zeros((n + count,) * 2), np.eye(n + count)
        bread[:n, :n] = model[:n, :n] = self.bread
        model[n:, n:] = (products + products.T) / 2 if is_solved else np.nan
        if self.request.cov_type == "nonrobust":
            return scale * self.request.scaling_factor * model, model
        matrix = bread @ self.meat(lines[:, :count])[0] @ bread
        return self.request.scaling_factor * matrix if is_solved else model, model

    def _factored(self, jacobian: Array, scale: float) -> tuple[Array, Array, Array]:
        """Gradients by the parameters and a few sums of effects, and `_joint` of those."""
        gradients = jacobian[:, len(self.bread) :]
        shares = np.eye(len(gradients)) if len(gradients) <= max(gradients.shape[1], 1) else None
        if shares is None:
            # Any level alone is not estimable, so a basis must come from the quantities.
            lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
            unit = gradients / np.where(lengths > 0, lengths, 1)
            values, vectors = np.linalg.eigh(unit.T @ unit)
            basis = vectors[:, values >= 1e-11 * values[-1]]
            shares, gradients = gradients @ basis, basis.T
        return np.hstack([self._reduce(jacobian), shares]), *self._joint(gradients, scale)

    def matrix(self, jacobian: Array, scale: float) -> Array:
        """The covariance, given a Jacobian by the parameters and then the effects."""
        left, matrix, _ = self._factored(jacobian, scale)
        return np.asarray(left @ matrix @ left.T)

    def spread(self, jacobian: Array, scale: float) -> Spread:
        """Their variances."""
        n_parts = 1 if len(jacobian) > len(self.demeaning) else -(-len(jacobian) // _BATCH)
        found = []
        for part in np.array_split(jacobian, n_parts):
            left, *matrices = self._factored(part, scale)
            sizes = (((left @ matrix) * left).sum(axis=1) for matrix in matrices)
            found.append((*sizes, left[:, : len(self.bread)]))
        return Spread(*map(np.concatenate, zip(*found, strict=True)))

    def check_size(self, n_quantities: int) -> None:
        """Refuse standard errors for so many rows that they would take many minutes."""
        n_levels, n_rows = len(self.demeaning), len(self._rows)
        if n_quantities * min(n_levels**2 / 10 + n_rows * n_levels**2 / 1e6, 40 * n_rows) > 3e11:
            raise DataError(
                f"With absorbed effects each prediction's standard error needs a solve, and "
                f"{n_quantities:,} are too many. Pass fewer rows, or average=True; predict gives "
                "the values alone."
            )
