"""Times adelie, as glmnet_path.R does glmnet. It needs an old NumPy, and so its own environment."""

import sys
import time
from pathlib import Path

import adelie
import numpy as np

folder = Path(sys.argv[1])
y, lambdas = np.fromfile(folder / "y"), np.fromfile(folder / "lambdas")
x = np.fromfile(folder / "x").reshape(-1, len(y)).T
start = time.perf_counter()
mean, spread = x.mean(axis=0), x.std(axis=0)
state = adelie.grpnet(
    np.asfortranarray((x - mean) / spread), adelie.glm.binomial(y),
    lmda_path=lambdas, early_exit=False, progress_bar=False,
)  # fmt: skip
elapsed = time.perf_counter() - start
slopes = state.betas.toarray() / spread
np.c_[state.intercepts - slopes @ mean, slopes].tofile(folder / "params")
print(elapsed, adelie.__version__)
