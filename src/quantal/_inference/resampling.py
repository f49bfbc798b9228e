"""Refitting a model with its rows counted more or less often."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from quantal._combinations import Feature
from quantal._design.groups import read_groups
from quantal._design.rows import Rows
from quantal._errors import DataError
from quantal._inference.clusters import count_clusters
from quantal._inference.covariance import estimate_covariance
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.dropping import solve_again
from quantal._inference.fit import Fit
from quantal._inference.scale import with_pearson_scale
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.task import Settings
from quantal._tables.column import Column
from quantal._tables.levels import factorize, level_totals
from quantal._typing import Array, Data


def refit(fit: Fit, counts: Array, clusters: Array | None = None) -> Fit | None:
    """The same estimator on a resample, started from this fit; None if it has no estimate."""
    rows = fit.spec.data("Refitting").rows
    return refit_to(fit, fit.spec.units.resampled(rows, counts, clusters))


def _penalized_again(fit: Fit, rows: Rows) -> Fit | None:
    if (solve := fit.spec.shrinkage.refit) is None:
        raise ValueError("Of penalised fits, only those from fit_path can be fitted again.")
    if (other := fit.spec.with_rows(rows)) is None:
        return None
    again = solve(replace(other, shrinkage=Shrinkage()), fit.engine)
    return again if again.estimate.converged else None


def refit_to(fit: Fit, rows: Rows) -> Fit | None:
    """The same, on any rows that have its columns."""
    if fit.spec.shrinkage.feature is Feature.PENALTY:
        return _penalized_again(fit, rows)
    if (solved := solve_again(fit.spec, fit.estimate, Settings(fit.engine), rows)) is None:
        return None
    spec, result = solved
    request = CovarianceRequest.read(spec, None, None, None, None)
    result = with_pearson_scale(spec, result, fit.engine)
    again = Fit(spec, result, estimate_covariance(spec, result, request, fit.engine), fit.engine)
    again = spec.effects.corrected_like(fit, again)
    return again if again.estimate.converged else None


def read_clusters(spec: Specification, groups: Data, argument: str = "groups") -> Column:
    """One complete column of labels, for the rows in use, that splits no unit."""
    observed = spec.data("Resampling")
    columns = read_groups(groups, argument, observed.data, observed.names)
    if len(columns) != 1 or columns[0].missing() is not None:
        raise DataError(
            f"{argument} must be one column, with a label in every row. For the combinations of "
            'several, name them as in "a^b".'
        )
    spec.units.check_clusters(observed.rows, columns[0])
    return columns[0]


def cluster_codes_for(spec: Specification, groups: Data, argument: str = "groups") -> Array:
    """The same, as a code for each entry of the rows."""
    labels = read_clusters(spec, groups, argument)
    return factorize(spec.units.labels(spec.data("").rows, labels))[0]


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
