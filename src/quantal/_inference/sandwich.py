"""The sums over rows that covariances are made of."""

from typing import NamedTuple, Protocol

import numpy as np

from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._design.streams import AnyRows
from quantal._engine.cholesky import Cholesky, factorize
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._engine.products import gram
from quantal._engine.requests import MatrixKind, SweepRequest
from quantal._inference.autocorrelation import lagged_meat
from quantal._inference.bias_reduction import Adjusted, BiasReduction
from quantal._inference.clusters import cluster_meats, streamed_meats
from quantal._inference.covariance_request import BIAS_REDUCED, CovarianceRequest
from quantal._inference.degeneracy import NO_VARIANCE, UndefinedVariance, usual_dispersion
from quantal._inference.leverage import leverage_meat
from quantal._inference.satterthwaite import ClusterTerms
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._tables.levels import level_totals
from quantal._typing import Array


def invert(matrix: Array, free: Array) -> Array:
    """The inverse of the free parameters' block, and zeros elsewhere."""
    inverse, block = np.zeros_like(matrix), np.ix_(free, free)
    inverse[block] = factorize(matrix[block]).inverse
    return inverse


class Robust(NamedTuple):
    """The meat of a sandwich, and what else its sums have shown."""

    meat: Array
    n_clusters: tuple[int, ...] = ()
    undefined: UndefinedVariance | None = None
    terms: ClusterTerms | None = None  # of the scores, under CR2 and CR3
    n_strata: int = 0

    @classmethod
    def of(cls, adjusted: Adjusted) -> "Robust":
        """Under CR2 or CR3."""
        scores, own, shared = adjusted
        return cls(scores.T @ scores, (len(scores),), None, ClusterTerms(own, shared))


class Spread(NamedTuple):
    """Of some quantities: variances, those under the model, and gradients by the parameters."""

    variances: Array
    model: Array
    reduced: Array


class EffectCovariance(Protocol):
    """For quantities whose Jacobian is by the parameters, and then by an effect for each level."""

    def matrix(self, jacobian: Array, scale: float) -> Array:
        """Their covariance."""

    def spread(self, jacobian: Array, scale: float) -> Spread:
        """Their variances."""

    def terms(self, jacobian: Array) -> tuple[ClusterTerms, Array]:
        """Under CR2 or CR3: the terms of some estimates, and the quantities' Jacobian by those."""

    def check_size(self, n_quantities: int) -> None:
        """Refuse so many that they would take many minutes."""


class Sandwich:
    """The sums for one estimate."""

    def __init__(self, spec: Specification, estimate: Estimate, engine: Engine) -> None:
        self.spec, self.estimate, self.engine = spec, estimate, engine

    @property
    def rows(self) -> AnyRows:
        """Those of the fit."""
        return self.spec.rows("This covariance")

    @property
    def n_counted(self) -> int:
        """The parameters in a small-sample factor."""
        return self.estimate.layout.n_params

    @property
    def per_residual_df(self) -> float:
        """One over the observations less those."""
        n, k = self.spec.nobs, self.n_counted - self.spec.shrinkage.lost_df
        return 1 / (n - k) if n > k else np.nan

    def counted_clusters(self, counts: list[int]) -> list[int]:
        """The clusters in each way's small-sample factor, given how many it has."""
        return counts

    def information(self, kind: MatrixKind) -> Array:
        """That of the likelihood, without any penalty."""
        return self.matrix(SweepRequest(kind))

    def of_effects(self, bread: Array, penalty_meat: Array | float) -> EffectCovariance | None:
        """The covariance of what also depends on group effects, if the estimate has any."""
        return None

    def matrix(self, request: SweepRequest) -> Array:
        """That of one sweep."""
        kernel = self.engine.sweeper(self.rows, self.estimate.layout)
        matrix = kernel.sweep(self.estimate.theta, request).matrix
        assert matrix is not None
        return matrix

    def _row_meat(self, request: CovarianceRequest) -> tuple[Array, UndefinedVariance | None]:
        if request.cov_type in ("HC0", "HC1"):
            factor = self.spec.nobs * self.per_residual_df if request.cov_type == "HC1" else 1
            return factor * self.matrix(SweepRequest("meat")), None
        if request.lag_weights is not None:
            factor = self.spec.nobs * self.per_residual_df if request.correction else 1
            rows = self.spec.data("").rows
            return factor * lagged_meat(rows, self.estimate, self.engine, request.lag_weights), None
        power, expected = int(request.cov_type[-1]) - 1, request.information == "expected"
        return leverage_meat(self.spec, self.estimate, self.engine, power, expected)

    def inverse_outer(self, scale: float) -> tuple[Array, UndefinedVariance | None]:
        """The inverse of the scores' outer product, along the directions in which they vary."""
        outer, free = self.matrix(SweepRequest("outer")), self.estimate.free
        floor = NO_VARIANCE * usual_dispersion(self.spec, scale) / self.spec.weight_unit
        block, information = np.ix_(free, free), self.estimate.information
        if not np.isfinite(floor + outer.sum()) or Cholesky.of(
            (outer - floor * information)[block]
        ):
            return invert(outer, free), None
        root = np.zeros((len(free), free.sum()))
        root[free] = factorize(information[block]).whitening
        values, vectors = np.linalg.eigh(root.T @ outer @ root)
        varies, vectors = values > max(floor, 1e-12 * values[-1]), root @ vectors
        reason = "the model fits the rows that bear on it exactly, so their scores are all zero"
        inverse = (vectors[:, varies] / values[varies]) @ vectors[:, varies].T
        return inverse, None if varies.all() else UndefinedVariance(vectors[:, ~varies], reason)

    def _square(self, totals: Array) -> Array:
        # Not by BLAS, whose threads would go on spinning through the next pass.
        whole = Basis(tuple(range(totals.shape[1])))
        return gram(self.engine, Rows((Matrix.of(totals),)), 0, whole)

    def cluster_scores(self, codes: Array, n_codes: int) -> Array:
        """The total score of the entries with each code."""
        kernel = self.engine.bind(self.spec.data("").rows, self.estimate.layout)
        return kernel.group_scores(self.estimate.theta, codes, n_codes)

    def _survey_meat(self, request: CovarianceRequest) -> Robust:
        design, rows = request.design, self.spec.data('cov_type="survey"').rows
        assert design is not None
        units, n_units = (
            self.spec.units.labels(rows, request.groups[0]).values,
            len(design.stratum_of),
        )
        is_used = level_totals(units, n_units, rows.weights()) > 0
        meat = self._square(design.deviations(self.cluster_scores(units, n_units), is_used))
        return Robust(meat, (int(is_used.sum()),), n_strata=int(design.strata_with(is_used).sum()))

    def reduction(self, request: CovarianceRequest) -> BiasReduction:
        """For CR2 or CR3."""
        return BiasReduction(
            self.spec, self.estimate, self.engine, request.groups[0], request.cov_type
        )

    def _cluster_meat(self, request: CovarianceRequest) -> tuple[Array, tuple[int, ...]]:
        layout, theta, rows = self.estimate.layout, self.estimate.theta, self.rows
        engine = self.engine.within(rows)

        def scores(part: Rows, codes: Array, n_groups: int) -> Array:
            return engine.bind(part, layout).group_scores(theta, codes, n_groups)

        if isinstance(rows, Rows):
            groups = [self.spec.units.labels(rows, labels) for labels in request.groups]
            ways = cluster_meats(rows, groups, scores, self._square, len(theta))
        else:
            ways = streamed_meats(rows, request.groups, scores, self._square, len(theta))
        meat = np.zeros((len(theta),) * 2)
        counts = self.counted_clusters([way.n_clusters for way in ways])
        for (matrix, _, sign), count in zip(ways, counts, strict=True):
            factor = count / (count - 1) if request.correction else 1
            if request.correction and request.correction != "stata":
                factor *= (self.spec.nobs - 1) * self.per_residual_df
            meat += sign * factor * matrix
        return meat, tuple(way.n_clusters for way in ways[: len(request.groups)])

    def meat(self, request: CovarianceRequest) -> Robust:
        """Of any sandwich."""
        if request.cov_type in BIAS_REDUCED:
            return Robust.of(self.reduction(request).adjusted())
        if request.design is not None:
            return self._survey_meat(request)
        if request.cov_type == "cluster":
            return Robust(*self._cluster_meat(request))
        meat, undefined = self._row_meat(request)
        return Robust(meat, (), undefined)
