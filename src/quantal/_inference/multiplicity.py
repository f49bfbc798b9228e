"""P-values adjusted for the number of tests."""

import numpy as np

from quantal._errors import one_of
from quantal._typing import Array

METHODS = "fdr_bh", "fdr_by", "holm", "bonferroni"


def adjusted_pvalues(pvalues: Array, method: str | None) -> Array:
    """As R's ``p.adjust``. A NaN is no test, and stays NaN."""
    if method is None:
        return pvalues.copy()
    method = one_of("adjust", method, METHODS)
    order = np.argsort(pvalues, kind="stable")[: np.count_nonzero(~np.isnan(pvalues))]
    ranks, rising = np.arange(1, len(order) + 1), pvalues[order]
    if method == "bonferroni":
        values = rising * len(order)
    elif method == "holm":
        values = np.maximum.accumulate(rising * ranks[::-1])
    else:
        factor = len(order) * ((1 / ranks).sum() if method == "fdr_by" else 1)
        values = np.minimum.accumulate((rising * factor / ranks)[::-1])[::-1]
    result = np.full(len(pvalues), np.nan)
    result[order] = np.minimum(values, 1)
    return result
