"""The degrees of freedom of a variance that is a sum of squares, one for each cluster.

Under the model, the clusters' terms for some quantities are jointly normal. Matching two moments
of the sum of their squares gives Satterthwaite's degrees of freedom or, for several quantities,
those of a Wishart matrix (Bell and McCaffrey 2002; Pustejovsky and Tipton 2018).
"""

from typing import NamedTuple

import numpy as np

from quantal._typing import Array

# Clusters are paired one by one within a block of so many, and blocks by their sums of squares.
# Taking each one's own square from a grand total would cancel, if it has a leverage near 1.
_BLOCK = 32
_BATCH_CELLS = 1 << 21


def _between(shared: Array) -> Array:
    """Over pairs of different clusters, tr(V V) + tr(V)^2, where V is their terms' covariance.

    The axes are hypotheses, clusters, quantities and shared errors.
    """
    n_tests, n_clusters, q, width = shared.shape
    total, earlier = np.zeros(n_tests), None
    size = max(_BLOCK, min(n_clusters, width))
    for start in range(0, n_clusters, size):
        n = (block := shared[:, start : start + size]).shape[1]
        flat = block.reshape(n_tests, n * q, width)
        pairs = (flat @ flat.swapaxes(-1, -2)).reshape(n_tests, n, q, n, q)
        pairs[:, np.arange(n), :, np.arange(n)] = 0
        total += np.einsum("mgsht,mgths->m", pairs, pairs)
        total += np.square(np.einsum("mgshs->mgh", pairs)).sum(axis=(1, 2))
        if size < n_clusters:
            flat = block.reshape(n_tests, n, q * width)
            squares = (flat.swapaxes(-1, -2) @ flat).reshape(n_tests, q, width, q, width)
            if earlier is not None:
                total += 2 * np.einsum("msatb,msatb->m", squares, earlier + earlier.swapaxes(1, 3))
            earlier = squares if earlier is None else earlier + squares
    return total


class ClusterTerms(NamedTuple):
    """Under the model, the covariances of a vector for each cluster, which is the first axis.

    Each has the variance `own`. That between two clusters is minus the product of their `shared`.
    """

    own: Array
    shared: Array

    def mapped(self, matrix: Array) -> "ClusterTerms":
        """Those of a matrix times each vector."""
        return ClusterTerms(matrix @ self.own @ matrix.T, matrix @ self.shared)

    def _df(self, tests: Array) -> Array:
        """For hypotheses whose combinations, along the second axis, have unit total variance."""
        (n_tests, q, n), n_clusters = tests.shape, len(self.own)
        own, shared = (
            (tests.reshape(-1, n) @ part.swapaxes(0, 1).reshape(n, -1))
            .reshape(n_tests, q, n_clusters, -1)
            .swapaxes(1, 2)
            for part in self
        )
        own = np.einsum("mgsa,mta->mgst", own, tests)
        within = np.square(own).sum(axis=(1, 2, 3)) + np.square(np.einsum("mgss->mg", own)).sum(1)
        return np.asarray(q * (q + 1) / (within + _between(shared)))

    def df(self, jacobian: Array) -> Array:
        """For each combination, along the last axis. One that does not vary has G - 1."""
        flat, n_clusters = jacobian.reshape(-1, jacobian.shape[-1]), len(self.own)
        width = max(self.shared.shape[2], flat.shape[1], _BLOCK)
        n_batches = 1 + len(flat) * n_clusters * width // _BATCH_CELLS
        with np.errstate(all="ignore"):
            sizes = np.sqrt(((flat @ self.own.sum(axis=0)) * flat).sum(axis=1))
            batches = np.array_split((flat / sizes[:, None])[:, None], n_batches)
            df = np.concatenate([np.empty(0), *(self._df(part) for part in batches if len(part))])
        return np.where(sizes == 0, n_clusters - 1, df).reshape(jacobian.shape[:-1])

    def joint_df(self, jacobian: Array) -> float:
        """Those of the Wishart matrix that is nearest to the covariance of these combinations."""
        variance = jacobian @ self.own.sum(axis=0) @ jacobian.T
        try:
            unit = np.linalg.solve(np.linalg.cholesky(variance), jacobian)
        except np.linalg.LinAlgError:
            return np.nan
        return float(self._df(unit[None])[0])
