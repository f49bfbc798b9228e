"""Several fits in one table."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from quantal._errors import listing, made_distinct
from quantal._results.results import Results
from quantal._results.summary import what_is_modelled
from quantal._results.tables import Summary, Table, number


def _r_squared(res: Any) -> dict[str, float]:
    if hasattr(type(res), "rsquared"):
        return {"R-squared": res.rsquared, "R-squared Adj.": res.rsquared_adj}
    return {"Pseudo R-squared": res.prsquared}


def summary_col(
    results: Results | Sequence[Results],
    float_format: str | None = None,
    model_names: Sequence[str] = (),
    stars: bool = False,
    info_dict: Mapping[str, Callable[[Any], object]] | None = None,
    regressor_order: Sequence[str] = (),
    drop_omitted: bool = False,
    include_r2: bool = True,
) -> Summary:
    """Put several fits side by side, with each standard error under its estimate.

    Parameters
    ----------
    results : results or sequence of results
    float_format : str, optional
        A printf-style format for the numbers. By default they have four decimals, or an exponent
        where that would hide their digits.
    model_names : sequence of str, optional
        The column headings; by default, numbers and the outcomes' names.
    stars : bool
        Mark p < 0.1, 0.05 and 0.01 with one, two and three stars.
    info_dict : dict, optional
        Rows for the foot of the table: a label, and a function of a fit. By default, the number
        of observations and the log-likelihood.
    regressor_order : sequence of str
        The parameters to show first.
    drop_omitted : bool
        Show only those.
    include_r2 : bool
        Add R-squared, or McFadden's pseudo R-squared.

    Returns
    -------
    Summary
        With ``as_text``, ``as_markdown``, ``as_html`` and ``as_latex``.
    """
    fits = list(results) if isinstance(results, Sequence) else [results]
    if not fits or not all(isinstance(res, Results) for res in fits):
        raise TypeError("summary_col takes one or more results of Quantal's fit().")
    headings = list(model_names) or [
        f"({i}) {r._fit.spec.outcome.name}" for i, r in enumerate(fits, 1)
    ]
    if len(headings) != len(fits):
        raise ValueError(f"model_names has {len(headings)} names for {len(fits)} fits.")

    def text(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return number(value) if float_format is None else float_format % value

    def cells(res: Results) -> dict[str, tuple[str, str]]:
        fit, found = res._fit, {}
        pvalues = res._pvalues if stars else np.ones(len(fit.params))
        for name, value, error, p in zip(
            made_distinct(fit.spec.parameters.names), fit.params, fit.bse, pvalues, strict=True
        ):
            marks = "*" * sum(float(p) < level for level in (0.1, 0.05, 0.01))
            found[name] = text(value) + marks, "" if math.isnan(error) else f"({text(error)})"
        return found

    columns = [cells(res) for res in fits]
    names = list(dict.fromkeys(name for column in columns for name in column))
    if unknown := [name for name in regressor_order if name not in names]:
        raise ValueError(
            f"regressor_order has {listing(unknown)}, which is in no fit: {listing(names)}."
        )
    rows = [
        ["" if line else name, *(column.get(name, ("", ""))[line] for column in columns)]
        for name in dict.fromkeys([*regressor_order, *([] if drop_omitted else names)])
        for line in (0, 1)
    ]
    if info_dict is None:
        info_dict = {"Observations": lambda r: f"{r.nobs:.10g}", "Log-likelihood": lambda r: r.llf}
    feet = [
        {**(_r_squared(res) if include_r2 else {}), **{k: f(res) for k, f in info_dict.items()}}
        for res in fits
    ]
    labels = sorted(dict.fromkeys(k for foot in feet for k in foot), key=lambda k: k in info_dict)
    rows += [[label, *(text(foot.get(label, "")) for foot in feet)] for label in labels]
    factors = [res._fit.spec.effects.absorbed_names(res._fit.spec) for res in fits]
    for name in dict.fromkeys(name for own in factors for name in own):
        rows.append([f"{name} absorbed", *("Yes" if name in own else "No" for own in factors)])
    notes = ["Standard errors in parentheses." + " * p<0.1, ** p<0.05, *** p<0.01" * stars]
    notes += [
        f"{heading} models {what_is_modelled(res._fit.spec)}"
        for heading, res in zip(headings, fits, strict=True)
        if res._fit.spec.event is not None
    ]
    if failed := [h for h, res in zip(headings, fits, strict=True) if not res.converged]:
        notes.append(f"Warning: {', '.join(failed)} did not converge.")
    return Summary([Table(rows, ["", *headings])], notes)
