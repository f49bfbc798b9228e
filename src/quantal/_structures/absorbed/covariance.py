"""Covariances that allow for absorbed effects.

With A = D'WD and Z = A^-1 D'WX, a row's score for the slopes is that of its demeaned columns. A
quantity with gradient g by the parameters and h by the effects has the influence

    (g - Z'h)' S^-1 (the row's demeaned score)  +  (its slope) (D A^-1 h),

where S is the information. The second term is the score of one more column, D A^-1 h. So the
usual sandwich, on a few more columns, gives exactly what the fit with dummies would.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._design.codes import is_nested
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout
from quantal._engine.requests import MatrixKind
from quantal._errors import DataError
from quantal._immutable import cached_property
from quantal._inference.covariance_request import BIAS_REDUCED, CovarianceRequest
from quantal._inference.sandwich import Robust, Sandwich, Spread
from quantal._inference.satterthwaite import ClusterTerms
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.absorbed.bias_reduction import adjusted_scores
from quantal._structures.absorbed.levels import LevelSystem, beside, blank_lines
from quantal._structures.absorbed.schur import SchurComplement
from quantal._typing import Array

# So many quantities share a solve and a pass.
_BATCH = 24
# Of those solves, whose errors go straight into a variance.
_ACCURACY = 1e-10
# One quantity's work: with few levels, for each cell of their matrix; else for each row of a solve.
_WORK_PER_CELL, _WORK_PER_CELL_AND_ROW, _WORK_PER_ROW = 0.1, 1e-6, 40
# Gradients span a direction if it has this share of the largest eigenvalue; less is rounding.
_SPANNED = 1e-11
# Multiplications that take a core a few minutes.
_MAX_WORK = 3e11


class _FixestSandwich(Sandwich):
    """The plain sums, with fixest's small-sample factors."""

    def __init__(self, spec: Specification, estimate: Estimate, engine: Engine, count: int) -> None:
        super().__init__(spec, estimate, engine)
        self._count = count

    @property
    def n_counted(self) -> int:
        return self._count

    def counted_clusters(self, counts: list[int]) -> list[int]:
        return [min(counts)] * len(counts)


class AbsorbedSandwich(Sandwich):
    """The sums over demeaned columns. The `request` says under which weights they are demeaned."""

    def __init__(
        self, spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
    ) -> None:
        super().__init__(spec, estimate, engine)
        self.request, self._rows = request, spec.data("This covariance").rows
        self.demeaning = np.asarray(estimate.demeaning)
        if request.information == "expected":
            self.demeaning = self.weighted[0].demeaning

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "weighted"}

    def _shifted_effects(self, demeaning: Array) -> Array:
        layout, width = self.estimate.layout, self.estimate.layout.equation("mean").width
        shift = np.einsum("ij,j", demeaning[:, :width], self.estimate.theta[:width])
        return np.asarray(layout.effects + shift)

    def _eliminated(self, kind: MatrixKind) -> tuple[SchurComplement, Array]:
        assert self._rows.codes is not None
        demeaning = blank_lines(*self.demeaning.shape)
        demeaning[:] = self.demeaning
        system = LevelSystem(self._rows.codes, self.engine)
        schur = SchurComplement(self._rows, self.estimate.layout, system, demeaning)
        schur.move_to(self.estimate.theta, np.asarray(self.estimate.layout.effects))
        with np.errstate(all="ignore"):
            schur.evaluate(kind=kind)
            return schur, schur.reduce(_ACCURACY).information

    @cached_property
    def weighted(self) -> tuple[SchurComplement, Array]:
        """The system at the estimate, and the information."""
        return self._eliminated(
            "expected" if self.request.information == "expected" else "observed"
        )

    def information(self, kind: MatrixKind) -> Array:
        return (self.weighted if kind == self.request.information else self._eliminated(kind))[1]

    @cached_property
    def _n_counted(self) -> int:
        """The parameters in a small-sample factor, as fixest counts them."""
        codes, factors = self._rows.codes, self.spec.recipe.effect_factors
        assert codes is not None
        assert factors is not None
        assert factors.connectivity is not None
        clusters = [labels.values for labels in self.request.groups]
        count = self.estimate.layout.n_params + 1
        for line, is_used in zip(
            codes.lines, codes.split(factors.connectivity.is_used), strict=True
        ):
            if not any(is_nested(line, len(is_used), labels) for labels in clusters):
                count += int(is_used.sum()) - 1
        return count

    def _demeaned(self, solutions: Array | None) -> tuple[Sandwich, Array]:
        """The plain sums of a wider model, and what turns its scores into those that are wanted."""
        estimate, rows = self.estimate, self._rows
        layout, n = estimate.layout, estimate.layout.n_params
        first, basis = layout.predictors[0], layout.bases[0]
        wide = n + (0 if solutions is None else solutions.shape[1])
        demeaning = blank_lines(len(self.demeaning), wide + 1)
        demeaning[:, :n] = self.demeaning[:, :n]
        if solutions is not None:
            demeaning[:, n:wide] = -solutions
        # The new columns are zeros, demeaned. A later parameter has one too, which takes from its
        # score what the effects explain.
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
        spec = replace(self.spec, observed=replace(self.spec.data(""), rows=rows))
        estimate = replace(estimate, layout=layout, theta=theta)
        joined = np.eye(wide, len(theta))
        joined[first.width : n, wide:] = np.eye(n - first.width)
        return _FixestSandwich(spec, estimate, self.engine, self._n_counted), joined

    def cluster_scores(self, codes: Array, n_codes: int) -> Array:
        plain, joined = self._demeaned(None)
        return np.asarray(plain.cluster_scores(codes, n_codes) @ joined.T)

    def meat(self, request: CovarianceRequest, solutions: Array | None = None) -> Robust:
        """Of the parameters' scores, and then those of the columns that `solutions` define."""
        if request.cov_type in BIAS_REDUCED:
            own = self.demeaning[:, : self.estimate.layout.n_params]
            demeaning = own if solutions is None else np.hstack([own, -solutions])
            return Robust.of(adjusted_scores(self.reduction(request), demeaning))
        plain, joined = self._demeaned(solutions)
        found = plain.meat(request)
        return found._replace(meat=joined @ found.meat @ joined.T)

    def of_effects(self, bread: Array, penalty_meat: Array | float) -> "LevelCovariance":
        return LevelCovariance(self, bread, penalty_meat)


class LevelCovariance:
    """Implements `EffectCovariance`."""

    def __init__(
        self, sandwich: AbsorbedSandwich, bread: Array, penalty_meat: Array | float
    ) -> None:
        self._sandwich, self.bread, self._penalty_meat = sandwich, bread, penalty_meat
        self.request, self.demeaning = sandwich.request, sandwich.demeaning

    def _reduce(self, jacobian: Array) -> Array:
        n = len(self.bread)
        return np.asarray(
            jacobian[:, :n] - np.einsum("ql,lj", jacobian[:, n:], self.demeaning[:, :n]).T
        )

    def _solved(self, gradients: Array) -> tuple[Array, Array, Array]:
        """For the parameters and some sums of effects: solutions, the model's covariance, bread."""
        schur, n, count = self._sandwich.weighted[0], len(self.bread), len(gradients)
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
        return lines[:, :count], model, bread

    def _joint(self, gradients: Array, scale: float) -> tuple[Array, Array]:
        """The covariance of the parameters and some sums of effects; and that under the model."""
        (solutions, model, bread), n = self._solved(gradients), len(self.bread)
        if self.request.cov_type == "nonrobust":
            return scale * self.request.scaling_factor * model, model
        if np.isnan(model[n:, n:]).any():
            return model, model
        meat = self._sandwich.meat(self.request, solutions).meat
        meat[:n, :n] += self._penalty_meat
        return self.request.scaling_factor * (bread @ meat @ bread), model

    def _split(self, jacobian: Array) -> tuple[Array, Array]:
        """Gradients by the parameters and a few sums of effects, and those sums' own gradients."""
        gradients = jacobian[:, len(self.bread) :]
        shares = np.eye(len(gradients)) if len(gradients) <= max(gradients.shape[1], 1) else None
        if shares is None:
            # Any level alone is not estimable, so a basis must come from the quantities.
            lengths = np.linalg.norm(gradients, axis=1, keepdims=True)
            unit = gradients / np.where(lengths > 0, lengths, 1)
            values, vectors = np.linalg.eigh(unit.T @ unit)
            basis = vectors[:, values >= _SPANNED * values[-1]]
            shares, gradients = gradients @ basis, basis.T
        return np.hstack([self._reduce(jacobian), shares]), gradients

    def _factored(self, jacobian: Array, scale: float) -> tuple[Array, Array, Array]:
        left, gradients = self._split(jacobian)
        return left, *self._joint(gradients, scale)

    def terms(self, jacobian: Array) -> tuple[ClusterTerms, Array]:
        """Of the scores of the parameters and a few sums of effects, and the Jacobian by those."""
        left, gradients = self._split(jacobian)
        solutions, _, bread = self._solved(gradients)
        terms = self._sandwich.meat(self.request, np.nan_to_num(solutions)).terms
        assert terms is not None
        return terms, left @ bread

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
        n_levels, n_rows = len(self.demeaning), len(self._sandwich.rows)
        by_factor = n_levels**2 * (_WORK_PER_CELL + _WORK_PER_CELL_AND_ROW * n_rows)
        if n_quantities * min(by_factor, _WORK_PER_ROW * n_rows) > _MAX_WORK:
            raise DataError(
                f"With absorbed effects each prediction's standard error needs a solve, and "
                f"{n_quantities:,} are too many. Pass fewer rows, or average=True; predict gives "
                "the values alone."
            )
