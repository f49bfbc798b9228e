"""A fit under a lasso or ridge penalty."""

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from quantal._combinations import NO_ERRORS
from quantal._elsewhere import missing_name
from quantal._errors import NoInferenceError
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._results.deploying import Deploying
from quantal._results.effect_methods import EffectMethods
from quantal._results.labels import parameter_index
from quantal._results.summary import facts_table, notes_on
from quantal._results.tables import Summary, Table, number
from quantal._typing import Array

_INFERENCE = (
    "cov_params", "conf_int", "t_test", "f_test", "wald_test", "wald_test_terms", "with_cov",
    "bootstrap", "exp_params", "get_prediction", "get_robustcov_results", "cutpoints_se", "scan",
)  # fmt: skip


def refusal(name: str) -> NoInferenceError:
    """Why a penalised fit lacks this."""
    return NoInferenceError(f"There is no {name}: {NO_ERRORS}.")


def _refused(name: str) -> Any:
    def refuse(self: object) -> NoReturn:
        raise refusal(name)

    return property(refuse, doc="A penalised fit has none, and says why.")


class PenalizedResults(Deploying, EffectMethods):
    """A penalised fit. It predicts, gives effects and saves, but has no standard errors.

    Attributes
    ----------
    model
        The model that was fitted.
    """

    bse, tvalues, pvalues, llr_pvalue, aic, bic, df_model, df_resid, scale, get_prediction = map(
        _refused,
        (
            *("bse", "tvalues", "pvalues", "llr_pvalue", "aic", "bic", "df_model", "df_resid"),
            *("scale", "get_prediction"),
        ),
    )

    def __init__(self, model: Any, fit: Fit) -> None:
        self.model, self._fit = model, fit

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            if name in _INFERENCE or isinstance(vars(PenalizedResults).get(name), property):
                raise refusal(name)
            raise missing_name(f"{type(self).__name__!r} object", name)

    def __repr__(self) -> str:
        size = f"{self.n_nonzero:,} of {len(self._fit.params):,} parameters are not 0"
        return f"<{self._fit.spec.title} penalised results: {self.nobs:,} observations, {size}>"

    @cached_property
    def _pvalues(self) -> Array:
        return np.full(len(self._fit.params), np.nan)

    @cached_property
    def n_nonzero(self) -> int:
        """How many of `params` are not 0."""
        return int(np.count_nonzero(self._fit.params))

    @property
    def fixed_effects(self) -> dict[str, Any]:
        """A series for each absorbed factor. In all but the first, the first level's is 0."""
        return self._fit.spec.effects.fixed_effects(self._fit)

    def summary(self) -> Summary:
        """A report on the fit, with the parameters that are not 0.

        Returns
        -------
        Summary
        """
        fit, parameters = self._fit, self._fit.spec.parameters
        n_params = len(parameters.names)
        left = {
            "Dep. Variable": fit.spec.outcome.name,
            "No. Observations": f"{self.nobs:.10g}",
            "Converged": str(self.converged),
        }
        right = {
            "Log-Likelihood": number(self.llf, 3),
            "LL-Null": number(self.llnull, 3),
            "Not zero": f"{self.n_nonzero:,} of {n_params:,}",
        }
        tables = [facts_table(f"Penalised {fit.spec.title} Results", left, right)]
        whole = Section("", list(range(n_params)), list(parameters.names))
        for title, positions, names in parameters.sections or (whole,):
            pairs = zip(names, fit.params[positions], strict=True)
            if rows := [[name, number(value)] for name, value in pairs if value]:
                tables.append(Table(rows, [title, "coef"]))
        return Summary(tables, [*notes_on(fit), f"There are no standard errors: {NO_ERRORS}."])

    def summary_frame(self) -> Any:
        """The table of parameters.

        Returns
        -------
        pandas.DataFrame
            With the one column ``estimate``.
        """
        import pandas as pd

        return pd.DataFrame({"estimate": self._fit.params}, parameter_index(self._fit.spec))
