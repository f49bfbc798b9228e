"""The plug-in interface by which the maketables package reads a fit."""

from typing import Any

from quantal._inference.fit import Fit

_STATISTICS = {
    "N": "nobs", "ll": "llf", "llnull": "llnull", "aic": "aic", "bic": "bic", "llr": "llr",
    "llr_p": "llr_pvalue", "pseudo_r2": "prsquared", "deviance": "deviance", "r2": "rsquared",
    "adj_r2": "rsquared_adj", "fvalue": "fvalue", "f_pvalue": "f_pvalue", "df_model": "df_model",
    "df_resid": "df_resid", "se_type": "cov_type",
}  # fmt: skip
_COLUMNS = {
    "estimate": "b", "std_error": "se", "statistic": "t", "p_value": "p", "conf_low": "ci95l",
    "conf_high": "ci95u",
}  # fmt: skip


class MakeTables:
    """Part of a results class."""

    _fit: Fit

    def _table_of_estimates(self) -> Any:
        return self.summary_frame()  # type: ignore[attr-defined]

    @property
    def __maketables_coef_table__(self) -> Any:
        import pandas as pd

        table = pd.DataFrame(self._table_of_estimates()).rename(columns=_COLUMNS)
        return table.set_axis(list(self._fit.spec.parameters.names))

    def __maketables_stat__(self, key: str) -> Any:
        return getattr(self, _STATISTICS[key], None) if key in _STATISTICS else None

    @property
    def __maketables_depvar__(self) -> str:
        return self._fit.spec.outcome.name

    @property
    def __maketables_vcov_info__(self) -> dict[str, Any]:
        return {"vcov_type": self._fit.covariance.cov_type, "clustervar": None}

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return ["N", "r2"] if self._fit.spec.family.kind == "continuous" else ["N", "ll"]
