"""The frame that ``avg_slopes``, ``avg_comparisons`` and ``avg_predictions`` return."""

from typing import Any

import numpy as np

from quantal._effects.table import Table
from quantal._errors import one_of
from quantal._inference import multiplicity
from quantal._inference.fit import Fit
from quantal._results.summary import Estimates
from quantal._typing import Data


def read_adjustment(adjust: str | None, hypothesis: Data) -> str | None:
    """Check the argument ``adjust``, before any time is spent on averages."""
    if adjust is None:
        return None
    adjust = one_of("adjust", adjust, [*multiplicity.METHODS, "single-step", "tukey"])
    if adjust == "tukey" and not (isinstance(hypothesis, str) and hypothesis.lower() == "pairwise"):
        raise ValueError(
            'adjust="tukey" is for hypothesis="pairwise". For other contrasts, use "single-step".'
        )
    return adjust


def _adjusted(fit: Fit, table: Table, found: Estimates, df: Any, method: str) -> Estimates:
    """The family is the lines that have a test."""
    is_tested = ~np.isnan(found.pvalue)
    if method not in multiplicity.SIMULTANEOUS or not (n_tests := int(is_tested.sum())):
        simple = method if is_tested.any() else None
        return found._replace(pvalue=multiplicity.adjusted_pvalues(found.pvalue, simple))
    least = None if df is None else float(np.broadcast_to(df, len(is_tested))[is_tested].min())
    adjust = multiplicity.bonferroni(n_tests)
    if method == "tukey":
        adjust = multiplicity.tukey(n_tests, least)
    elif method == "single-step" and (varies := is_tested & (found.std_error > 0)).any():
        adjust = multiplicity.single_step(fit.covariance_of(table.effects.jacobian[varies]), least)
    pvalue = found.pvalue.copy()
    pvalue[is_tested] = list(map(adjust, pvalue[is_tested].tolist()))
    level = multiplicity.level_of_each(adjust, found.alpha, n_tests)
    limits = table.bounds.interval(found.value, found.std_error, level, df)
    return found._replace(pvalue=pvalue, limits=limits)


def averages_frame(fit: Fit, table: Table, alpha: float, adjust: str | None) -> Any:
    """With errors, tests and intervals, under the marginaleffects package's column names."""
    from quantal._results.frames import EstimatesFrame

    value, jacobian = table.effects.without(np.isnan(table.effects.value))
    std_error, df = fit.std_errors(jacobian), fit.df_of(jacobian)
    fit.warn_of_errors(jacobian)
    found = Estimates.wald(value, std_error, df, alpha, table.null, table.bounds)
    for i, (change, slopes) in table.differences.items():
        if value[i] < 0:
            test = Estimates.wald(change, fit.std_errors(slopes), fit.df_of(slopes), alpha)
            found.statistic[i], found.pvalue[i] = test.statistic[0], test.pvalue[0]
    if adjust is not None:
        found = _adjusted(fit, table, found, df, adjust)
    frame = EstimatesFrame({**table.labels, **found.columns()})
    frame.attrs["null"] = float(table.null.max(initial=0))
    return frame
