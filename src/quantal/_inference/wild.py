"""The wild cluster bootstrap of the score (Kline and Santos 2012).

The model is fitted once, under the null. Each cluster's efficient score for the hypothesis is then
multiplied by a random weight, and the score statistic is made again from those products.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._combinations import Request
from quantal._errors import listing
from quantal._inference.clusters import count_clusters
from quantal._inference.covariance import sandwich_of
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.fit import Fit
from quantal._inference.profile import restricted_maximum
from quantal._inference.sandwich import invert
from quantal._inference.wald import Hypothesis, independent_rows, linear_combinations
from quantal._tables.column import Column
from quantal._tables.levels import factorize, level_totals
from quantal._typing import Array

_WEBB = np.sqrt([0.5, 1, 1.5])
WEIGHTS = {"rademacher": np.array([1.0, -1.0]), "webb": np.r_[_WEBB, -_WEBB]}
_BATCH_CELLS = 1 << 20
# Statistics that differ by less than this share are the same, but for rounding.
_TIE = 1e-9


class WildScores(NamedTuple):
    """The score statistic, and the share of draws that are at least as large."""

    statistic: float
    pvalue: float
    n_restrictions: int
    n_clusters: int
    n_draws: int
    is_enumerated: bool


def _check_linear(fit: Fit, hypothesis: Hypothesis) -> None:
    parameters = fit.spec.parameters
    curved = {*parameters.exponentials, *parameters.log_steps}
    curved |= {at for at, _, _ in parameters.logistics}
    curved |= {at for block in parameters.spreads for at in range(block.start, block.params.stop)}
    if names := [parameters.names[i] for i in sorted(curved) if hypothesis.matrix[:, i].any()]:
        raise ValueError(f"wild_test is for coefficients; for {listing(names)}, use lr_test.")
    if hypothesis.undetermined.any():
        raise ValueError(
            "wild_test needs a hypothesis that is estimable; some columns are aliased."
        )


def efficient_scores(fit: Fit, hypothesis: Hypothesis, labels: Column) -> Array:
    """For each cluster, its part in the step that would lead away from the null."""
    spec, estimate, engine = fit.spec, fit.estimate, fit.engine
    _check_linear(fit, hypothesis)
    matrix, values = independent_rows(hypothesis)
    estimates, jacobian = linear_combinations(fit, matrix)
    theta = restricted_maximum(fit, jacobian, jacobian @ estimate.theta - estimates + values)
    task = spec.task("")
    effects = task.estimator.layout_at(task, fit.to_natural(theta), engine).effects
    null = replace(estimate, theta=theta, layout=replace(estimate.layout, effects=effects))
    is_expected = spec.allows(Request.EXPECTED)
    request = CovarianceRequest("cluster", "expected" if is_expected else "observed", False)
    sandwich, rows = sandwich_of(spec, null, request, engine), spec.data("").rows
    inverse = invert(sandwich.information("expected" if is_expected else "observed"), estimate.free)
    codes, levels = factorize(spec.units.labels(rows, labels))
    count_clusters(codes, rows.weights())
    is_used = level_totals(codes, len(levels), rows.weights()) > 0
    return np.asarray(sandwich.cluster_scores(codes, len(levels))[is_used] @ inverse @ jacobian.T)


def _draws(
    values: Array, n_clusters: int, n: int, rng: "np.random.Generator | None"
) -> Iterator[Array]:
    """So many random lines of weights; or without a generator, the first n of them all."""
    step = max(_BATCH_CELLS // n_clusters, 1)
    for first in range(0, n, step):
        numbers = np.arange(first, min(first + step, n))
        if rng is None:
            yield values[numbers[:, None] // len(values) ** np.arange(n_clusters) % len(values)]
        else:
            yield values[rng.integers(len(values), size=(len(numbers), n_clusters))]


def wild_bootstrap(scores: Array, values: Array, n: int, rng: "np.random.Generator") -> WildScores:
    """Weights take these values. All their combinations are used if there are at most n."""
    n_clusters, q = scores.shape
    is_enumerated = n_clusters < 64 and len(values) ** n_clusters <= n
    n = len(values) ** n_clusters if is_enumerated else n
    lengths = np.linalg.norm(scores, axis=0)
    basis, sizes, _ = np.linalg.svd(scores / np.where(lengths > 0, lengths, 1), full_matrices=False)
    if n_clusters <= q or sizes[-1] < 1e-7:
        raise ValueError(
            f"The scores of {n_clusters:,} clusters cannot test {q} restriction{'s' * (q > 1)}: "
            "they do not vary in so many ways. Test fewer, or use more clusters."
        )
    statistic, count = float(np.square(basis.sum(axis=0)).sum()), 0
    squares = (basis[:, :, None] * basis[:, None]).reshape(n_clusters, -1)
    for weights in _draws(values, n_clusters, n, None if is_enumerated else rng):
        totals = solved = weights @ basis
        if (np.abs(values) != 1).any():
            variances = (np.square(weights) @ squares).reshape(-1, q, q)
            solved = np.linalg.solve(variances, totals[..., None])[..., 0]
        count += int(((totals * solved).sum(axis=1) >= statistic * (1 - _TIE)).sum())
    # The sample itself is among all the combinations, and is added to random ones.
    pvalue = count / n if is_enumerated else (count + 1) / (n + 1)
    return WildScores(statistic, pvalue, q, n_clusters, n, is_enumerated)
