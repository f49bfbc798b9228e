"""Fit real data, and then time a fit to a million simulated rows."""

import time

import numpy as np

import quantal as qt

visits = qt.datasets.load_randhie()
res = qt.Poisson.from_formula("mdvis ~ lncoins + idp + disea + physlm", visits).fit(cov_type="HC1")
print(res.summary(), res.get_margeff(dummy=True).summary(), sep="\n\n", end="\n\n")

rng = np.random.default_rng(0)
X = qt.add_constant(rng.normal(size=(1_000_000, 19)))
y = rng.logistic(size=len(X)) < X @ rng.normal(0, 0.3, 20)
start = time.perf_counter()
bse = qt.Logit(y, X).fit().bse
seconds = time.perf_counter() - start
print(f"Logit on {len(X):,} rows and {len(bse)} columns, with standard errors: {seconds:.3f} s")
