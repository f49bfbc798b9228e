"""Vuong's test of non-nested models."""

import math
from dataclasses import replace

import numpy as np

from quantal._errors import one_of
from quantal._inference.fit import Fit
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal._typing import Array
from quantal.diagnostics._applies import fit_of
from quantal.diagnostics._nested import check_same_rows

_DENSITIES = "continuous", "amount", "proportion"


def _row_loglikes(fit: Fit) -> Array:
    rows = replace(fit.spec.data("").rows, freq_weights=None)
    return fit.bind(rows).row_loglikes(fit.estimate.theta)


def vuong(a: Results, b: Results, correction: str | None = None) -> HypothesisTest:
    """Test which of two non-nested models is closer to the truth.

    It is **not** a valid test of zero inflation (Wilson 2015): a model and its zero-inflated
    version are nested, on a boundary, and the statistic is then not normal. Use `zero_inflation`
    for that. The same holds whenever both models may be true.

    Parameters
    ----------
    a, b : results
        Fits of discrete outcomes to the same rows, without sampling weights.
    correction : {None, "aic", "bic"}
        A penalty for the model with more parameters.

    Returns
    -------
    HypothesisTest
        A z statistic that is positive if `a` fits better, with a two-sided p-value.
    """
    takes = "models of discrete outcomes"
    first, second = (
        fit_of(res, "vuong", takes, lambda s: s.family.kind not in _DENSITIES, likelihood=True)
        for res in (a, b)
    )
    check_same_rows(first, second)
    n, rows = first.spec.nobs, first.spec.data("").rows
    name = "raw" if correction is None else one_of("correction", correction, ("aic", "bic"))
    extra = first.estimate.layout.n_params - second.estimate.layout.n_params
    with np.errstate(all="ignore"):
        gaps = _row_loglikes(first) - _row_loglikes(second)
        gain = float(rows.total(gaps))
        spread = math.sqrt(rows.total((gaps - gain / n) ** 2) / (n - 1))
    gain -= extra * {"raw": 0, "aic": 1, "bic": math.log(n) / 2}[name]
    z, note = gain / (spread * math.sqrt(n)) if spread > 1e-7 else math.nan, ""
    if math.isnan(z):
        note = "The two models give the same fit."
    elif {first.spec.family.twin.name, second.spec.family.twin.name} == {"count", "inflated"}:
        note = (
            "This is not a valid test of zero inflation itself (Wilson 2015); use zero_inflation."
        )
    words = (
        "both models are equally close to the truth",
        f"the {'first' if z > 0 else 'second'} is closer",
    )
    label = "raw" if name == "raw" else f"{name.upper()}-corrected"
    return HypothesisTest(
        f"Vuong test, {label}", *words, z, None, math.erfc(abs(z) / math.sqrt(2)), note
    )
