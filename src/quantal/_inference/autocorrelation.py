"""The meat of a HAC sandwich: sum over rows i and j of w(|i - j|) s_i s_j', for scores s."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._errors import DataError, one_of, whole_number
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._typing import Array

_BLOCK_CELLS = 1 << 20


def lag_weights(spec: Specification, options: Mapping[str, Any]) -> Array:
    """The weight of each lag from 0, by the options ``maxlags`` and ``kernel``."""
    rows = spec.data('cov_type="HAC"').rows
    if rows.freq_weights is not None:
        raise DataError(
            'cov_type="HAC" needs the rows in time order, which freq_weights do not give. Repeat '
            "the rows in their order instead."
        )
    if "maxlags" not in options:
        raise ValueError('cov_type="HAC" needs cov_kwds={"maxlags": lags}, or None to choose them.')
    lags = options["maxlags"]
    # Newey and West's (1994) rule of thumb.
    lags = (
        int(4 * (len(rows) / 100) ** (2 / 9)) if lags is None else whole_number("maxlags", lags, 0)
    )
    if callable(kernel := options.get("kernel", "bartlett")):
        weights = np.asarray(kernel(lags), dtype=float)
        if weights.shape != (lags + 1,) or not np.isfinite(weights).all():
            raise ValueError(f"kernel({lags}) must give a weight for each lag from 0 to {lags}.")
        return weights[: len(rows)]
    is_flat = one_of("kernel", kernel, ("bartlett", "uniform")) == "uniform"
    return np.asarray(1 - np.arange(min(lags + 1, len(rows))) * (not is_flat) / (lags + 1))


def lagged_meat(rows: Rows, estimate: Estimate, engine: Engine, weights: Array) -> Array:
    """A block of rows at a time, each with the earlier rows that its lags reach."""
    from scipy.signal import lfilter

    n_lags, width = len(weights) - 1, len(estimate.theta)
    half, size = np.zeros((width, width)), max(_BLOCK_CELLS // width, 4 * n_lags, 1)
    for start in range(0, len(rows), size):
        reach = min(start, n_lags)
        part = rows.take(slice(start - reach, start + size))
        scores = engine.bind(part, estimate.layout).row_scores(estimate.theta)
        lagged = lfilter(np.r_[weights[0] / 2, weights[1:]], 1, scores, axis=0)
        half += scores[reach:].T @ lagged[reach:]
    return half + half.T
