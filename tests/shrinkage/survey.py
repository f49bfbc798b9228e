"""The table that R's paths were fitted to."""

import numpy as np
import pandas as pd


def survey(n=300):
    rng = np.random.default_rng(5)
    z = rng.normal(size=(n, 6)) + 0.8 * rng.normal(size=(n, 1))
    z[:, 5] = z[:, 5] > 0.5
    eta, trials = z @ [0.5, -0.4, 0, 0.2, 0.1, -0.6], rng.integers(1, 6, n)
    utilities = np.c_[0 * eta, eta, z[:, 2] / 2] + rng.gumbel(size=(n, 3))
    x = z * [1, 3, 0.2, 1, 2, 1] + [0, 1, 0.3, -1, 0, 0]
    return pd.DataFrame(x, columns=[f"x{j}" for j in range(1, 7)]).assign(
        binomial=1 * (rng.logistic(size=n) < eta),
        poisson=rng.poisson(np.exp(eta / 2 + 0.5)),
        gaussian=3 * (eta + rng.normal(size=n)) + 2,
        multinomial=utilities.argmax(axis=1),
        trials=trials,
        successes=rng.binomial(trials, 1 / (1 + np.exp(-eta))),
        weight=rng.uniform(0.2, 3, n),
        shift=rng.normal(0, 0.3, n),
        fold=1 + np.arange(n) % 4,
    )
