"""The results of tests, in statsmodels' shapes."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from quantal._errors import DataError, one_of
from quantal._inference.distributions import chi2_pvalue, two_sided_pvalue
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._inference.score import NullScore
from quantal._results.hypotheses import Contrasts, HypothesisTest
from quantal._results.tables import Summary
from quantal._typing import Array, Data


class ContrastResults:
    """What ``t_test`` returns: ``effect``, ``sd``, ``tvalue`` or ``statistic``, and ``pvalue``."""

    def __init__(self, contrasts: Contrasts) -> None:
        self._core, self.conf_int, self.effect = contrasts, contrasts.conf_int, contrasts.effect
        shape = (1, 1) if len(self.effect) == 1 else (-1,)
        self.sd, self.pvalue = contrasts.sd.reshape(shape), contrasts.pvalue.squeeze()
        self.tvalue = self.statistic = contrasts.tvalue.reshape(shape)
        self.df_denom, self.distribution = contrasts.df, "norm" if contrasts.df is None else "t"
        self.c_names = [f"c{i}" for i in range(len(self.effect))]

    def summary_frame(self, xname: Sequence[str] | None = None, alpha: float = 0.05) -> Any:
        """The tests as a frame, with `xname` for its rows."""
        import pandas as pd

        estimates = self._core._estimates(alpha)
        letter = estimates.letter
        names = ["coef", "std err", letter, f"P>|{letter}|", "Conf. Int. Low", "Conf. Int. Upp."]
        return pd.DataFrame(
            dict(zip(names, estimates.usual_columns(), strict=True)), xname or self.c_names
        )

    def summary(
        self, xname: Sequence[str] | None = None, alpha: float = 0.05, title: str | None = None
    ) -> Summary:
        """The tests as a report."""
        section = Section("", list(range(len(self.effect))), list(xname or self.c_names))
        table = self._core._estimates(alpha).table(section)
        table.title = title or "Test for Constraints"
        return Summary([table])

    def __repr__(self) -> str:
        return str(self.summary())


class JointTest:
    """What ``wald_test`` and ``f_test`` return: ``statistic``, ``pvalue``, and so on."""

    def __init__(self, test: HypothesisTest, scalar: bool) -> None:
        self._core, is_f = test, hasattr(test, "fvalue")
        self.statistic: Any = test.statistic if scalar else np.array([[test.statistic]])
        self.pvalue, self.distribution = np.float64(test.pvalue), "F" if is_f else "chi2"
        self.df_denom = float(test.df_denom if is_f else test.df or 0)
        if is_f:
            self.fvalue, self.df_num = self.statistic, float(test.df_num)

    def summary(self) -> str:
        """The test in words."""
        return repr(self._core)

    __repr__ = summary


class WaldTestResults:
    """What ``wald_test_terms`` returns: a ``table``, and its columns as arrays."""

    def __init__(self, table: Any, fit: Fit) -> None:
        is_f, factors = fit.covariance.df is not None, fit.spec.recipe.terms
        labels = {
            product.term: ":".join(
                factors[n].expression.text for n in _factors(product.term, factors)
            )
            for design in fit.spec.recipe.designs
            for product in (design.encoding.products if design.encoding else ())
            if product.factors
        }
        self.table = table.rename(labels).astype({"df_constraint": int})
        self.distribution = "F" if is_f else "chi2"
        if is_f:
            self.table["df_denom"] = self.table.get("df_denom", float(fit.reference_df))
            self.df_denom = self.table.df_denom.to_numpy()
        self.statistic, self.pvalues, self.df_constraints = (
            self.table[name].to_numpy() for name in ("statistic", "pvalue", "df_constraint")
        )

    def summary_frame(self) -> Any:
        """The table, under headings that name the distribution."""
        names = [self.distribution, f"P>{self.distribution}", "df constraint", "df denom"]
        return self.table.set_axis(names[: self.table.shape[1]], axis=1)

    def __repr__(self) -> str:
        return str(self.summary_frame())


def _factors(term: str, known: Any) -> Iterator[str]:
    """A term's factors, whose own text may hold colons."""
    name = ""
    for piece in term.split(":"):
        if (name := f"{name}:{piece}" if name else piece) in known:
            yield name
            name = ""


@dataclass(frozen=True)
class ScoreTestResult:
    """What ``score_test`` returns. It unpacks to the statistic and the p-value."""

    statistic: Array
    pvalue: Array
    distribution: str
    k_constraint: int | None = None

    def __iter__(self) -> Iterator[Array]:
        return iter((self.statistic, self.pvalue))

    def __getitem__(self, index: int) -> Array:
        return (self.statistic, self.pvalue)[index]


def score_test(
    fit: Fit,
    exog_extra: Data,
    params: Data,
    hypothesis: str,
    cov_type: str,
    k_constraints: int | None,
    observed: bool,
    scale: float,
) -> ScoreTestResult:
    """Rao's test of further columns, or of `params` that were estimated under constraints."""
    spec, rows = fit.spec, fit.spec.data("score_test").rows
    is_joint = one_of("hypothesis", hypothesis, ("joint", "separate")) == "joint"
    is_robust = one_of("cov_type", cov_type, ("nonrobust", "HC0")) == "HC0"
    if exog_extra is None and (k_constraints is None or is_robust):
        raise ValueError('Give exog_extra; or else k_constraints, with cov_type="nonrobust".')
    extra, natural = None, fit.natural
    if exog_extra is not None:
        extra = np.asarray(exog_extra, dtype=float).reshape(len(exog_extra), -1)
        if len(extra) != len(rows) or not np.isfinite(extra).all():
            raise DataError(f"exog_extra needs a finite row for each of the fit's {len(rows):,}.")
    if params is not None:
        natural = spec.parameters.to_natural(spec.parameters.flatten(params, "params_constrained"))
    score = NullScore(fit, natural, extra, observed)
    if not is_joint:
        statistic = score.separate(scale)
        return ScoreTestResult(statistic, two_sided_pvalue(statistic, None), "norm")
    value = score.robust() if is_robust else score.joint(scale)
    df = int(score.is_new.sum()) or k_constraints or 0
    return ScoreTestResult(np.array([value]), np.array([chi2_pvalue(value, df)]), "chi2", df)
