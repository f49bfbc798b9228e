"""Reports, with their tables where statsmodels has them."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from quantal._errors import made_distinct
from quantal._results import side_by_side, summary
from quantal._results.tables import Summary, Table, number


def summarize(
    res: Any, yname: str | None, xname: Sequence[str] | None, title: str | None, alpha: float
) -> Summary:
    """A table of facts, and one table of all the parameters."""
    fit, name = res._fit, type(res.model).__name__
    left = {
        "Dep. Variable": yname or fit.spec.outcome.name,
        "Model": name,
        "No. Observations": f"{res.nobs:.10g}",
        "Df Residuals": f"{round(res.df_resid, 3):.10g}",
        "Df Model": f"{round(res.df_model, 3):.10g}",
        "Converged": str(res.converged),
        "Covariance Type": res.cov_type,
    }
    right = {
        label: value if isinstance(value, str) else number(value, 3 if abs(value) > 100 else 4)
        for label, value in res._facts().items()
    }
    # Here such weights are inverse variances, so the likelihood is a true one.
    fit = replace(fit, spec=replace(fit.spec, weights_are_precisions=True))
    vars(fit).update(variances=res._fit.variances)
    report = summary.summarize(
        fit,
        res._estimates(alpha),
        left,
        right,
        title or f"{name} Regression Results",
        xname,
        res._core._notes(),
    )
    n_plain = len(report.tables) - bool(fit.spec.shrinkage.smooths)
    facts, first, *others = report.tables[:n_plain]
    skip = 0 if fit.spec.parameters.columns else 1
    rows = [*first.data[1:], *(row for table in others for row in table.data[skip:])]
    return Summary([facts, Table(rows, first.data[0]), *report.tables[n_plain:]], report.notes)


class Summary2:
    """A report whose ``tables`` are data frames. It prints, and has the ``as_*`` methods."""

    def __init__(self, tables: list[Any], report: Summary) -> None:
        self.tables, self.as_text, self.as_html = tables, report.as_text, report.as_html
        self.as_latex, self.extra_txt = report.as_latex, report.notes

    @classmethod
    def of(
        cls, res: Any, report: Summary, xname: Sequence[str] | None, alpha: float, float_format: str
    ) -> "Summary2":
        """From a fit's first kind of summary."""
        import pandas as pd

        estimates, names = res._estimates(alpha), list(xname or res.model.exog_names)
        headings = ["Coef.", "Std.Err.", *(h for h in report.tables[1].data[0][3:] if h != "df")]
        values = np.column_stack(estimates.usual_columns())
        frames = [
            pd.DataFrame(part, names, headings)
            for part in np.split(values, len(values) // len(names))
        ]
        titles = (
            [section.title for section in res._fit.spec.parameters.sections]
            if len(frames) > 1
            else [""]
        )
        shown = [
            Table(
                [[str(name), *(float_format % v for v in row)] for name, *row in f.itertuples()],
                [title, *headings],
            )
            for f, title in zip(frames, titles, strict=True)
        ]
        for k, frame in enumerate(frames if res._fit.spec.parameters.columns else ()):
            frame.columns = ["Coef.", "Std.Err.", "t", "P>|t|", *headings[4:]]
            frame.insert(0, f"{res.model.endog_names} = {k}", names)
        facts = report.tables[0]
        return cls([pd.DataFrame(facts.data), *frames], Summary([facts, *shown], report.notes))

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def summary_col(
    results: Any,
    float_format: str = "%.4f",
    model_names: Sequence[str] = (),
    stars: bool = False,
    info_dict: Mapping[str, Callable[[Any], object]] | None = None,
    regressor_order: Sequence[str] = (),
    drop_omitted: bool = False,
    include_r2: bool = True,
) -> Summary2:
    """Put several fits side by side, with each standard error under its estimate.

    Parameters
    ----------
    results : results or sequence of results
    float_format, model_names, stars, info_dict, regressor_order, drop_omitted, include_r2
        As in `quantal.summary_col`, but with statsmodels' defaults.

    Returns
    -------
    Summary2
        ``tables[0]`` is a data frame of the cells.
    """
    import pandas as pd

    fits = list(results) if isinstance(results, Sequence) else [results]
    owner = {id(res._core): res for res in fits}
    rows: dict[str, Callable[[Any], object]] = {}
    if include_r2 and any(hasattr(type(res), "rsquared") for res in fits):
        rows = {
            "R-squared": lambda res: getattr(res, "rsquared", ""),
            "R-squared Adj.": lambda res: getattr(res, "rsquared_adj", ""),
        }

    def cell(function: Callable[[Any], object], core: Any) -> object:
        return function(owner[id(core)])

    names = {name for res in fits for name in res._fit.spec.parameters.names}
    feet = {label: partial(cell, f) for label, f in (rows | dict(info_dict or {})).items()}
    report = side_by_side.summary_col(
        [res._core for res in fits], float_format,
        _numbered(list(model_names) or [res._fit.spec.outcome.name for res in fits]), stars,
        feet,
        [name for name in regressor_order if name in names], drop_omitted, False,
    )  # fmt: skip
    header, *cells = report.tables[0].data
    table = pd.DataFrame([row[1:] for row in cells], [row[0] for row in cells], header[1:])
    return Summary2([table], report)


def _numbered(names: list[str]) -> list[str]:
    """If any name repeats, each gets a stroke for its place among those that share it."""
    if made_distinct(names) == names:
        return names
    return [f"{name} {'I' * names[: i + 1].count(name)}" for i, name in enumerate(names)]
