"""How often a score scan rejects a true null hypothesis: ``python -m benchmarks.tails``."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.special import expit
from scipy.stats import norm

import quantal as qt
from benchmarks.timing import publish, table

N_ROWS, N_TESTS, TESTS_EACH = 5_000, 5_000_000, 5_000
LEVELS = [1e-3, 1e-4, 1e-5]
# The share of events, and the variants' frequency.
SETTINGS = [(0.01, 0.005), (0.01, 0.05), (0.05, 0.002)]


def _variants(rng: np.random.Generator, frequency: float) -> sparse.csc_array:
    """Each of a row's two alleles is the rare one with this chance, so the gaps are geometric."""
    size = 2 * N_ROWS * TESTS_EACH
    places = np.cumsum(rng.geometric(frequency, int(1.1 * size * frequency))) - 1
    column, row = np.divmod(places[places < size] // 2, N_ROWS)
    return sparse.csc_array((np.ones(len(row), np.int8), (row, column)), (N_ROWS, TESTS_EACH))


def rejection_rates(
    events: float, frequency: float, n_tests: int, levels: Sequence[float]
) -> np.ndarray:
    """At each level, without the saddlepoint and with it. Each study has an outcome of its own."""
    rng, counts = np.random.default_rng(0), np.zeros((2, len(levels)))
    for _ in range(n_tests // TESTS_EACH):
        x = np.c_[np.ones(N_ROWS), rng.normal(size=N_ROWS), rng.choice([-0.5, 0.5], N_ROWS)]
        y = rng.random(N_ROWS) < expit(x @ [np.log(events) - 0.15, 0.5, 0.5])
        found = qt.Logit(y, x).fit().scan(_variants(rng, frequency), saddlepoint=True)
        counts[0] += (
            found.statistic.abs().to_numpy()[:, None] > norm.isf(np.divide(levels, 2))
        ).sum(axis=0)
        counts[1] += (found.p_value.to_numpy()[:, None] < levels).sum(axis=0)
    return counts / n_tests


if __name__ == "__main__":
    lines = []
    for events, frequency in SETTINGS:
        ratios = rejection_rates(events, frequency, N_TESTS, LEVELS) / LEVELS
        for name, own in zip(("normal", "saddlepoint"), ratios, strict=True):
            lines.append([f"{events:.0%}", f"{frequency:.1%}", name, *(f"{r:.2f}" for r in own)])
    header = ["events", "frequency", "tails", *(f"at {level:.0e}" for level in LEVELS)]
    publish("many.md", "tails", table(header, lines))
