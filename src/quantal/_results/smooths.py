"""The table of a fit's smooth terms."""

from typing import Any, NamedTuple

from quantal._inference.distributions import chi2_pvalue, f_pvalue
from quantal._inference.fit import Fit
from quantal._results.tables import Table, number


class _Line(NamedTuple):
    edf: float
    lambdas: tuple[float, ...]
    statistic: float
    df: float
    p_value: float


def _lines(fit: Fit) -> dict[str, _Line]:
    lines = {}
    for term in fit.spec.shrinkage.smooths:
        statistic, df = term.statistic(fit.params, fit.cov_params), term.test_df
        p_value = chi2_pvalue(statistic, df) if df else statistic
        if fit.covariance.df is not None and df:
            p_value = f_pvalue(statistic := statistic / df, df, fit.reference_df)
        lines[term.name] = _Line(term.edf, term.lambdas, statistic, df, p_value)
    return lines


def smooths_frame(fit: Fit) -> Any:
    """As ``Results.smooths`` describes it."""
    import pandas as pd

    lines = _lines(fit)
    rows = [(edf, own if own[1:] else own[0], *rest) for edf, own, *rest in lines.values()]
    return pd.DataFrame(rows, list(lines), ["edf", "lambda", "statistic", "df", "p_value"])


def smooths_tables(fit: Fit) -> list[Table]:
    """One for the summary, if there are any."""
    letter = "chi2" if fit.covariance.df is None else "F"
    rows = [
        [
            name, f"{line.edf:.3f}", ", ".join(f"{each:.3g}" for each in line.lambdas),
            number(line.statistic, 3), f"{line.df:.3f}", f"{line.p_value:.3f}",
        ]
        for name, line in _lines(fit).items()
    ]  # fmt: skip
    return [Table(rows, ["smooth", "edf", "lambda", letter, "df", f"P>{letter}"])] if rows else []
