"""CR2 and CR3: each cluster's score, enlarged for the fit's having been drawn towards it.

CR3 is one Newton step of the jackknife. CR2 is unbiased if the model holds. In the mean of a
generalised linear model it is Bell and McCaffrey's, on the residuals; in any other equation it is
the same correction, on the cluster's share of the information.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._combinations import Request
from quantal._design.rows import Rows
from quantal._engine.cholesky import factorize
from quantal._engine.engine import Engine
from quantal._engine.native import NativeKernel
from quantal._engine.reference import Block
from quantal._engine.requests import FULL_LEVERAGE, MatrixKind, SweepRequest
from quantal._families.family import Family
from quantal._inference.cluster_residuals import Cluster, Runs, inverse_root_rule
from quantal._inference.clusters import count_clusters
from quantal._inference.satterthwaite import ClusterTerms
from quantal._inference.specification import Specification
from quantal._limits import check_memory
from quantal._runtime import thread_count
from quantal._solver.estimate import Estimate
from quantal._tables.column import Column
from quantal._tables.levels import any_codes, code_type, level_totals
from quantal._typing import Array

# The core's sums serve a cluster that has at most this share of the information in any direction.
_MOST_LEVERAGE = 0.75
# That of the square root. There it bears only on what the correction adds to a score.
_CORE_ERROR = 1e-6
_BATCH_CELLS = 1 << 21
# The core holds a line for each pair of columns, which with more would leave the cache.
_MOST_CORE_COLUMNS = 64


class Adjusted(NamedTuple):
    """A score for each cluster, and the fields of their `ClusterTerms`."""

    scores: Array
    own: Array
    shared: Array

    @classmethod
    def blank(cls, n_clusters: int, n_scores: int, n_shared: int) -> "Adjusted":
        """All zeros."""
        check_memory(
            32 * n_clusters * n_scores * (n_scores + n_shared),
            f"The degrees of freedom of {n_clusters:,} clusters",
            'Use cov_type="cluster", or wild_test.',
        )
        shapes = (n_scores,), (n_scores, n_scores), (n_scores, n_shared)
        return cls(*(np.zeros((n_clusters, *shape)) for shape in shapes))

    def mapped(self, matrix: Array) -> "Adjusted":
        """Those of a matrix times each score."""
        return Adjusted(self.scores @ matrix.T, *ClusterTerms(*self[1:]).mapped(matrix))

    def plus(self, other: "Adjusted") -> "Adjusted":
        """The sum of scores that are uncorrelated under the model."""
        shared = np.concatenate([self.shared, other.shared], axis=2)
        return Adjusted(self.scores + other.scores, self.own + other.own, shared)

    def put(self, place: int | slice, values: tuple[Array, ...]) -> None:
        """Fill in some clusters."""
        for field, value in zip(self, values, strict=True):
            field[place] = value


class Clustering(NamedTuple):
    """The entries of some rows that have any weight, cluster by cluster."""

    order: Array
    starts: Array

    @classmethod
    def of(cls, rows: Rows, labels: Column) -> "Clustering":
        """Given a label for each entry."""
        (codes, n_codes), weights = any_codes(labels), rows.weights()
        count_clusters(codes, weights)
        order = np.argsort(codes.astype(code_type(n_codes), copy=False), kind="stable")
        if weights is not None and not weights.all():
            order, codes = order[weights[order] > 0], codes[weights > 0]
        sizes = level_totals(codes, n_codes).astype(np.int64)
        return cls(order, np.r_[0, np.cumsum(sizes[sizes > 0])])

    @property
    def size(self) -> int:
        """The number of clusters."""
        return len(self.starts) - 1

    def members(self, first: int, end: int | None = None) -> Array:
        """The entries of a cluster, or of a run of them."""
        return self.order[self.starts[first] : self.starts[first + 1 if end is None else end]]


def _by_shares(scores: Array, shares: Array, cov_type: str) -> Adjusted:
    """In coordinates where the clusters' informations, `shares`, add up to the identity."""
    leverages, vectors = np.linalg.eigh(shares)
    gaps = np.maximum(1 - leverages, FULL_LEVERAGE)
    factors = (gaps > FULL_LEVERAGE) * gaps ** (-0.5 if cov_type == "CR2" else -1)
    adjustment, own, shared = (
        (vectors * values[:, None]) @ vectors.swapaxes(-1, -2)
        for values in (factors, factors**2 * leverages * gaps, factors * leverages)
    )
    return Adjusted(np.einsum("gij,gj->gi", adjustment, scores), own, shared)


def _by_information(scores: Array, informations: Array, cov_type: str) -> Adjusted:
    whitening = factorize(informations.sum(axis=0)).whitening
    # An observed information may be negative in some direction, which is no leverage.
    values, vectors = np.linalg.eigh(whitening.T @ informations @ whitening)
    shares = (vectors * values.clip(min=0)[:, None]) @ vectors.swapaxes(-1, -2)
    again = factorize(shares.sum(axis=0)).whitening
    found = _by_shares(scores @ whitening @ again, again.T @ shares @ again, cov_type)
    return found.mapped(np.linalg.inv(whitening @ again).T)


def _by_moments(matrices: Array, scores: Array, weights: Array, shifts: Array) -> Adjusted:
    """CR2 from the totals of ``qt_cluster_moments``, as `cluster_residuals` derives it.

    B = X + sum(f X M), where f = T^2 / (T^2 + shift). Products of two f's are partial fractions.
    """
    share, by_ratio, by_f, by_square = matrices[:, 0], *(matrices[:, j::3] for j in (1, 2, 3))
    steps = weights[:, None, None] * np.linalg.solve(np.eye(share.shape[1]) - by_f, by_ratio)
    gaps = shifts[:, None] - shifts + np.diag(np.full(len(shifts), np.inf))
    others = ((shifts[:, None] / gaps) @ steps.reshape(*steps.shape[:2], -1)).reshape(steps.shape)
    products = steps.swapaxes(-1, -2) @ by_f
    first = products.sum(axis=1)
    half = first + (products @ others + steps.swapaxes(-1, -2) @ by_square @ steps / 2).sum(axis=1)
    shared = share + first
    score = scores[:, 0] + np.einsum("gkij,gki->gj", steps, scores[:, 1:])
    return Adjusted(
        score, share + half + half.swapaxes(-1, -2) - shared @ shared.swapaxes(-1, -2), shared
    )


def _variances(family: Family, eta: Array, information: Array) -> Array:
    """Of the outcomes, given the expected curvature by the mean's equation."""
    return np.asarray(family.quantity("mean", eta).on_scale(False).slope[0] ** 2 / information)


class Working(NamedTuple):
    """Rows of a generalised linear model, as weighted least squares sees them."""

    roots: Array  # of the weighted information
    residuals: Array  # times those
    variances: Array

    @classmethod
    def of(cls, block: Block) -> "Working":
        """A row whose information has underflowed counts for nothing."""
        family, weights = block.layout.family, block.rows.prob_weights
        with np.errstate(all="ignore"):
            curvature = family.scoring_curvature(block.rows.outcome(), block.eta, block.trials)
            information = np.asarray(curvature(0, 0)) + np.zeros(len(block.rows))
            variances = _variances(
                family, block.eta, information * (1 if weights is None else weights)
            )
            roots = np.sqrt(block.weigh(information))
            residuals = block.weigh(block.loglike().slope[0]) / roots
        is_used = (roots > 0) & (variances > 0) & np.isfinite(variances)
        usual = variances[is_used].max() if is_used.any() else 1.0
        return cls(roots, np.where(is_used, residuals, 0), np.where(is_used, variances, usual))

    def adjusted(
        self, basis: Array, targets: Array, runs: Runs | None, cov_type: str
    ) -> tuple[Array, Array, Array]:
        """One cluster's fields of `Adjusted`. What it shares through any runs comes last."""
        weights = Cluster(self.variances, basis, runs).weights(targets, cov_type)
        shared = weights.T @ basis
        if runs is not None:
            shared = np.hstack([shared, runs.totals(weights).T])
        return weights.T @ self.residuals, weights.T @ weights - shared @ shared.T, shared


class BiasReduction:
    """The adjusted scores of one estimate."""

    def __init__(
        self, spec: Specification, estimate: Estimate, engine: Engine, labels: Column, cov_type: str
    ) -> None:
        self.spec, self.engine, self.cov_type = spec, engine, cov_type
        self.layout, self.theta, self.free = estimate.layout, estimate.theta, estimate.free
        self.rows = spec.data(f'cov_type="{cov_type}"').rows
        self.clusters = Clustering.of(self.rows, spec.units.labels(self.rows, labels))
        self.width = self.layout.equations[0].width if spec.family.is_glm else 0

    def adjusted(self) -> Adjusted:
        """For all the working parameters."""
        identity = np.eye(len(self.theta))
        return self.with_others(self._of_mean().mapped(identity[:, : self.width]), identity)

    def with_others(self, of_mean: Adjusted, places: Array) -> Adjusted:
        """Add the parameters of the other equations, whose places are these columns."""
        others = self.width + np.flatnonzero(self.free[self.width :])
        if not len(others):
            return of_mean
        kind: MatrixKind = "expected" if self.spec.allows(Request.EXPECTED) else "observed"
        sums = Adjusted.blank(self.clusters.size, len(others), 0)
        for g in range(self.clusters.size):
            kernel = self.engine.bind(self.rows.take(self.clusters.members(g)), self.layout)
            _, score, matrix, _ = kernel.sweep(self.theta, SweepRequest(kind))
            sums.scores[g], sums.own[g] = score[others], np.asarray(matrix)[np.ix_(others, others)]
        found = _by_information(sums.scores, sums.own, self.cov_type)
        return of_mean.plus(found.mapped(places[:, others]))

    def _rule(self) -> tuple[Array, Array, float]:
        """That for all the rows' variances, and what scales the largest to at most 1."""
        rows, family = self.rows, self.layout.family
        eta = self.engine.bind(rows, self.layout).equations(self.theta)[0]
        eta = eta if (weights := rows.weights()) is None else eta[weights > 0]
        grid = np.linspace(eta.min(), eta.max(), 257)[None]
        with np.errstate(all="ignore"):
            found = _variances(
                family, grid, np.asarray(family.expected_curvature(grid, None)(0, 0))
            )
        found = found[np.isfinite(found) & (found > 0)]
        low, high = (found.min(), 1.1 * found.max()) if len(found) else (1.0, 1.0)
        for counts in (rows.trials, rows.prob_weights):
            if counts is not None:
                low, high = low / counts.max(), high / counts[counts > 0].min()
        return *inverse_root_rule((low / high) ** 2 * (1 - _MOST_LEVERAGE), _CORE_ERROR), 1 / high

    def _in_core(self, found: Adjusted, whitening: Array) -> Iterator[int]:
        """Fill in the clusters that one pass can serve, and give the others."""
        none = np.empty(0), np.empty(0), 1.0
        weights, shifts, scale = self._rule() if self.cov_type == "CR2" else none
        rows = replace(self.rows, designs=(self.rows.designs[0].without_sparse(),))
        step = max(_BATCH_CELLS // ((1 + 3 * len(shifts)) * self.width**2), 2)
        for first in range(0, self.clusters.size, step):
            end = min(first + step, self.clusters.size)
            kernel = NativeKernel(
                rows.take(self.clusters.members(first, end)), self.layout,
                thread_count(self.engine.n_threads),
            )  # fmt: skip
            starts = self.clusters.starts[first : end + 1] - self.clusters.starts[first]
            matrices, scores = kernel.cluster_moments(self.theta, starts, whitening, shifts, scale)
            if self.cov_type == "CR3":
                found.put(slice(first, end), _by_shares(scores[:, 0], matrices[:, 0], "CR3"))
                continue
            heavy = np.flatnonzero(np.einsum("gii->g", matrices[:, 0]) > _MOST_LEVERAGE)
            heavy = heavy[np.linalg.eigvalsh(matrices[heavy, 0])[:, -1] > _MOST_LEVERAGE]
            matrices[heavy] = 0
            found.put(slice(first, end), _by_moments(matrices, scores, weights, shifts))
            yield from (first + heavy).tolist()

    def _of_mean(self) -> Adjusted:
        width, layout = self.width, self.layout
        found = Adjusted.blank(self.clusters.size, width, width)
        if not width:
            return found
        sweep = self.engine.bind(self.rows, layout).sweep(self.theta, SweepRequest("expected"))
        whitening = factorize(np.asarray(sweep.matrix)[:width, :width]).whitening
        is_native = self.engine.backend == "native" and layout.family.twin_has_expectation
        is_native &= width <= _MOST_CORE_COLUMNS
        is_native &= len(layout.equations) == 1 and not np.tril(whitening, -1).any()
        for g in self._in_core(found, whitening) if is_native else range(self.clusters.size):
            block = Block(self.rows.take(self.clusters.members(g)), layout, self.theta)
            working = Working.of(block)
            basis = working.roots[:, None] * block.x[0] @ whitening
            found.put(g, working.adjusted(basis, basis, None, self.cov_type))
        return found.mapped(np.linalg.inv(whitening).T)
