"""Refitting a model with its rows counted more or less often."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from quantal._design.groups import read_groups
from quantal._errors import DataError
from quantal._inference.clusters import count_clusters
from quantal._inference.covariance import estimate_covariance
from quantal._inference.covariance_request import CovarianceRequest, check_holds_groups
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification, count_observations
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal._structures.absorbed.pruning import fit_pruned
from quantal._structures.choice.sets import GroupedRows
from quantal._tables.levels import factorize, level_totals
from quantal._typing import Array, Data


def refit(fit: Fit, freq_weights: Array) -> Fit | None:
    """The fit with other frequency weights, started from this one; None if it has no estimate."""
    spec, observed = fit.spec, fit.spec.data("Refitting")
    rows = replace(observed.rows, freq_weights=freq_weights)
    if rows.members is not None:
        # Whole groups are repeated, and not the rows within them.
        sampling = 1 if rows.prob_weights is None else rows.prob_weights
        rows = replace(observed.rows, prob_weights=1.0 * freq_weights * sampling)
    family, layout = spec.family, fit.estimate.layout
    if family.n_outcomes > 1:
        totals = level_totals(rows.outcome(), family.n_outcomes, rows.weights())
        if not totals.all():
            return None
        family = family.with_totals(tuple(totals.tolist()))
    try:
        nobs, mean_prob_weight = count_observations(rows)
        spec = replace(
            spec, layout=replace(spec.layout, family=family), observed=replace(observed, rows=rows),
            nobs=nobs, mean_prob_weight=mean_prob_weight,
        )  # fmt: skip
        # A start on an edge of the model would be slow to leave it.
        start = None if fit.estimate.limits else fit.natural
        settings = Settings(fit.engine)
        if spec.recipe.absorbed:
            spec, result, _ = fit_pruned(spec, lambda rest: estimate(rest.task(), settings, start))
            if result.layout.n_params != layout.n_params:
                return None
        else:
            result = estimate(spec.task(), settings, start, replace(layout, family=family))
    except ValueError:
        return None
    if not result.converged:
        return None
    request = CovarianceRequest.read(spec, None, None, "observed", None)
    return Fit(spec, result, estimate_covariance(spec, result, request, fit.engine), fit.engine)


def cluster_codes_for(spec: Specification, groups: Data, argument: str = "groups") -> Array:
    """Codes for one complete column of clusters."""
    observed = spec.data("Resampling")
    columns = read_groups(groups, argument, observed.data, observed.names)
    if len(columns) != 1 or columns[0].missing() is not None:
        raise DataError(f"{argument} must be one column, with a label in every row.")
    if isinstance(observed.rows, GroupedRows):
        columns = [observed.rows.labels_by_unit(columns[0], "groups")]
    check_holds_groups(spec, columns[0].values)
    return factorize(columns[0])[0]


def random_folds(counts: Array, n_folds: int, rng: "np.random.Generator") -> Iterator[Array]:
    """Each fold's share of each row's repeats."""
    if (counts == 1).all():
        order = rng.permutation(len(counts)) % n_folds
        yield from (1.0 * (order == fold) for fold in range(n_folds))
        return
    left = counts.astype(np.int64)
    for remaining in range(n_folds, 0, -1):
        held = rng.binomial(left, 1 / remaining)
        left = left - held
        yield 1.0 * held


def bootstrap_weights(
    freq_weights: Array | None, n_rows: int, codes: Array | None, rng: "np.random.Generator"
) -> Iterator[Array]:
    """Frequency weights for one resample after another: of clusters, or else of observations."""
    draw: Callable[[], Array]
    if codes is not None:
        used = level_totals(codes, int(codes.max()) + 1, freq_weights) > 0
        n = count_clusters(codes, freq_weights)
        position, own = (
            (np.cumsum(used) - 1)[codes],
            1.0 if freq_weights is None else 1.0 * freq_weights,
        )

        def draw() -> Array:
            return np.asarray(own * np.bincount(rng.integers(n, size=n), minlength=n)[position])
    elif freq_weights is None:

        def draw() -> Array:
            return np.bincount(rng.integers(n_rows, size=n_rows), minlength=n_rows)
    else:
        total = float(freq_weights.sum(dtype=float))

        def draw() -> Array:
            return rng.multinomial(round(total), freq_weights.astype(float) / total)

    while True:
        yield draw()
