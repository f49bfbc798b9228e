"""Quantiles of a variable's distinct values, without sorting them all."""

import numpy as np

from quantal import _core
from quantal._typing import Array

# A bucket's values, and the table that tells them apart, should stay in the cache.
_BUCKET_ROWS, _MOST_BUCKETS = 1024, 2048
# The buckets span a sample of this size, less this share at each end.
_SAMPLE, _TAIL = 1024, 0.01


class DistinctValues:
    """Those that are not NaN."""

    def __init__(self, x: Array) -> None:
        x, low, rate = np.require(x, float, ["C", "A"]), 0.0, 0.0
        n_buckets, sample = (
            min(1 + len(x) // _BUCKET_ROWS, _MOST_BUCKETS),
            x[:: 1 + len(x) // _SAMPLE],
        )
        if n_buckets > 1 and len(sample := sample[np.isfinite(sample)]):
            low, high = np.quantile(sample, [_TAIL, 1 - _TAIL]).tolist()
            rate = n_buckets / (high - low or 1)
        self._values, self._starts = _core.bucket_distinct(x, low, rate, n_buckets)

    def __len__(self) -> int:
        return len(self._values)

    def at(self, ranks: Array) -> Array:
        """Those that have these places, from the least up."""
        for bucket in np.unique(np.searchsorted(self._starts, ranks, "right")):
            self._values[self._starts[bucket - 1] : self._starts[bucket]].sort()
        return np.asarray(self._values[ranks])

    def spread(self, count: int) -> Array:
        """So many evenly spaced quantiles, from the least to the greatest; or all, if no more."""
        if len(self) <= count:
            return np.sort(self._values)
        below, fraction = np.divmod(np.linspace(0, 1, count) * (len(self) - 1), 1)
        low, high = self.at(np.minimum([below, below + 1], len(self) - 1).astype(int))
        return np.asarray(low + fraction * (high - low))
