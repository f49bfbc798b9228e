"""Times adelie, as glmnet_path.R does glmnet. It needs an old NumPy, and so its own environment."""

import sys
import time
from pathlib import Path

import adelie
import numpy as np
from scipy import sparse

folder = Path(sys.argv[1])
y, lambdas = np.fromfile(folder / "y"), np.fromfile(folder / "lambdas")
x = np.fromfile(folder / "x")
if is_sparse := (folder / "starts").exists():
    rows, starts = (np.fromfile(folder / name).astype(np.int32) for name in ("rows", "starts"))
    x = sparse.csc_matrix((x, rows, starts), (len(y), len(starts) - 1))
start = time.perf_counter()
if is_sparse:
    # Its intercept centres the columns, so they stay sparse.
    spread = np.sqrt(np.ravel(x.power(2).mean(axis=0)) - np.ravel(x.mean(axis=0)) ** 2)
    mean, scaled = 0 * spread, adelie.matrix.sparse((x @ sparse.diags(1 / spread)).tocsc())
else:
    x = x.reshape(-1, len(y)).T
    mean, spread = x.mean(axis=0), x.std(axis=0)
    scaled = np.asfortranarray((x - mean) / spread)
tolerance = float(sys.argv[2])
state = adelie.grpnet(
    scaled, adelie.glm.binomial(y), lmda_path=lambdas, tol=tolerance, irls_tol=tolerance,
    max_iters=10**7, early_exit=False, progress_bar=False,
)  # fmt: skip
elapsed = time.perf_counter() - start
slopes = state.betas.toarray() / spread
np.c_[state.intercepts - slopes @ mean, slopes].tofile(folder / "params")
print(elapsed, adelie.__version__)
