"""A random intercept against GPBoost's Laplace approximation, from arrays to standard errors."""

from functools import partial
from importlib.metadata import version

import numpy as np

import quantal as qt
from benchmarks.memory import peak_megabytes
from benchmarks.timing import best_times, machine, publish, seconds, table

N_ROWS, N_GROUPS = 1_000_000, 50_000


def simulate() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    x, groups = qt.add_constant(rng.normal(size=(N_ROWS, 5))), rng.integers(N_GROUPS, size=N_ROWS)
    eta = x @ np.linspace(-0.5, 0.5, 6) + rng.normal(size=N_GROUPS)[groups]
    return 1.0 * (eta > rng.logistic(size=N_ROWS)), x, groups


def ours(y: np.ndarray, x: np.ndarray, groups: np.ndarray, n_nodes: int | None = None) -> float:
    res = qt.Logit(y, x, random_intercept=groups).fit(n_nodes=n_nodes)
    assert res.converged
    assert np.isfinite(res.bse).all()
    return float(res.params[-1])


def theirs(y: np.ndarray, x: np.ndarray, groups: np.ndarray) -> float:
    import gpboost

    model = gpboost.GPModel(group_data=groups, likelihood="bernoulli_logit")
    model.fit(y=y, X=x)
    return float(np.sqrt(np.ravel(model.get_cov_pars())[0]))


def intercepts() -> None:
    data = simulate()
    jobs = {
        "Quantal": partial(ours, *data),
        "Quantal, `n_nodes=1`": partial(ours, *data, 1),
        "GPBoost, with no standard errors": partial(theirs, *data),
    }
    found = best_times(jobs)
    rows = [
        [name, seconds(t), f"{t / found['Quantal'][0]:.3g}", f"{spread:.4f}"]
        for name, (t, spread) in found.items()
    ]
    publish(
        "performance.md",
        "intercepts",
        f"{table(['contender', 'time', 'over Quantal', 'spread'], rows)}\n\n"
        f"Quantal takes {peak_megabytes(jobs['Quantal']):.0f} MB beyond the inputs.\n"
        f"On {machine()}; GPBoost {version('gpboost')}.",
    )
