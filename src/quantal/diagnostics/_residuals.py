"""Goodness of fit and influence, from residuals."""

from typing import Any

from quantal._errors import one_of, warn
from quantal._inference.distributions import chi2_pvalue
from quantal._inference.fit import Fit
from quantal._inference.influence import repeat_influence
from quantal._inference.statistics import residual_function, total
from quantal._results.hypotheses import HypothesisTest
from quantal._results.results import Results
from quantal.diagnostics._applies import fit_of


def sum_of_squares(fit: Fit, kind: str) -> float:
    """Of the ``"pearson"`` or ``"deviance"`` residuals."""
    residuals = residual_function(fit, kind)
    return float(total(fit, fit.spec.data("").rows, lambda rows, eta: residuals(rows, eta) ** 2))


def pearson_gof(res: Results, kind: str = "pearson") -> HypothesisTest:
    """Compare Pearson's statistic, or the deviance, with chi-squared on the residual df.

    That distribution needs large expected counts in every row, say 5 or more. On ungrouped 0/1 data
    it fails altogether, and this warns: group the rows with ``trials``, or use `hosmer_lemeshow`.

    Parameters
    ----------
    res : results
        A binary or count fit, without sampling weights.
    kind : {"pearson", "deviance"}

    Returns
    -------
    HypothesisTest
    """
    kind, takes = one_of("kind", kind, ("pearson", "deviance")), "a binary or count model"
    fit = fit_of(
        res, "pearson_gof", takes, lambda s: s.family.kind in ("binary", "count"), likelihood=True
    )
    trials, note = fit.spec.data("").rows.trials, ""
    if fit.spec.family.kind == "binary" and (trials is None or trials.max() == 1):
        note = (
            "On ungrouped 0/1 data this statistic is not chi-squared, and its p-value means "
            "nothing. Group the rows with trials, or use hosmer_lemeshow."
        )
        warn(note)
    statistic = sum_of_squares(fit, kind)
    name, words = f"{kind.capitalize()} goodness-of-fit test", ("the model fits", "it does not fit")
    return HypothesisTest(
        name, *words, statistic, res.df_resid, chi2_pvalue(statistic, res.df_resid), note
    )


def influence(res: Results) -> Any:
    """Each row's leverage and Cook's distance, as R's ``glm`` defines them.

    With frequency weights they are those of one of the row's repeats. Cook's distance is one Newton
    step towards the fit without the row, and understates a very influential one.

    Parameters
    ----------
    res : results
        A fit with a single linear predictor, such as `Logit`, `Poisson` or `OLS`.

    Returns
    -------
    pandas.DataFrame
        ``leverage``, ``cooks_distance`` and ``std_resid``, the standardised Pearson residual. The
        last two are NaN where the leverage is 1.
    """
    import pandas as pd

    takes = (
        "a model with one linear predictor: binary, Poisson, truncated Poisson, geometric or OLS"
    )
    fit = fit_of(res, "influence", takes, lambda spec: len(spec.layout.equations) == 1)
    observed, columns = fit.spec.data(""), ["leverage", "cooks_distance", "std_resid"]
    return pd.DataFrame(repeat_influence(fit, observed.rows), observed.names.labels(), columns)
