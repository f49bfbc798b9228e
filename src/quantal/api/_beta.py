"""Beta regression, with statsmodels' arguments."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from quantal._errors import one_of
from quantal._immutable import cached_property
from quantal._inference.fit import Fit
from quantal._models import proportions
from quantal._typing import Data
from quantal.api._discrete import DiscreteModel
from quantal.api._discrete_results import DiscreteResults
from quantal.api._model import Formula

_QUANTITIES = {"mean": "mean", "linear": "linear", "var": "var", "precision": "dispersion"}


def _check_link(argument: str, link: Any, name: str) -> None:
    if link is not None and type(link).__name__.lower() != name.lower():
        raise ValueError(f"{argument} must be {name}; the others are absent from Quantal.")


class BetaResults(DiscreteResults):
    """The results of `BetaModel`."""

    @property
    def fittedvalues(self) -> Any:
        """The means."""
        return np.asarray(self.predict())

    @property
    def fitted_precision(self) -> Any:
        """Each row's precision."""
        return np.asarray(self.predict(which="precision"))

    @property
    def resid(self) -> Any:
        """The outcome less its mean."""
        return self.resid_response

    def pseudo_rsquared(self) -> float:
        """Cox and Snell's."""
        return float(self.prsquared)

    def get_distribution(
        self, exog: Data = None, exog_precision: Data = None, transform: bool = True
    ) -> Any:
        """SciPy's frozen distribution of each row's outcome."""
        from scipy import stats

        mu, precision = (
            np.asarray(self.predict(exog, transform, exog_precision, which))
            for which in ("mean", "precision")
        )
        return stats.beta(mu * precision, (1 - mu) * precision)


class BetaModel(DiscreteModel):
    """Beta regression. ``params`` ends with the coefficients of the log precision.

    Parameters
    ----------
    endog, exog : array_like
    exog_precision : array_like, optional
        By default an intercept. With a formula, give ``exog_precision_formula`` instead.
    link, link_precision : optional
        Only the logit and the logarithm, which are the defaults.
    """

    _results = BetaResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_precision: Data = None,
        link: Any = None,
        link_precision: Any = None,
        **kwargs: Any,
    ) -> None:
        _check_link("link", link, "Logit")
        _check_link("link_precision", link_precision, "Log")
        terms = kwargs.pop("exog_precision_formula", None)
        self._has_one_precision = exog_precision is None and terms is None
        options: dict[str, Any]
        if not isinstance(endog, Formula):
            ones = np.ones((len(endog), 1))
            options = {"exog_dispersion": ones if exog_precision is None else exog_precision}
        elif exog_precision is not None:
            raise TypeError("With a formula, give exog_precision_formula, and not exog_precision.")
        else:
            options = {"dispersion": "~" + (terms or "1").rpartition("~")[2]}
        self._build(proportions.Beta, endog, exog, "none", kwargs, **options)
        parameters = replace(self._spec.parameters, names=tuple(map(str, self.exog_names)))
        self._core._spec = replace(self._spec, parameters=parameters)

    @classmethod
    def from_formula(  # type: ignore[override]
        cls, formula: str, data: Data, exog_precision_formula: Any = None, *args: Any, **kwargs: Any
    ) -> Self:
        """As for the other models, with the terms of the log precision, such as ``"~ z"``."""
        if isinstance(scope := kwargs.get("eval_env") or 0, int) and scope >= 0:
            kwargs["eval_env"] = max(scope, 1) + 1
        kwargs["exog_precision_formula"] = exog_precision_formula
        return super().from_formula(formula, data, *args, **kwargs)

    @cached_property
    def exog_names(self) -> list[Any]:
        """The parameters' names."""
        mean, own = self._spec.recipe.designs
        others = own.names if own.by_name else range(1, len(own.columns) + 1)
        others = ["precision"] if self._has_one_precision else [f"precision-{n}" for n in others]
        return [*(self._labels.get(name, name) for name in mean.names), *others]

    @property
    def df_model(self) -> float:
        """The number of coefficients that are not aliased, less the two intercepts."""
        return float(self._rank - 2)

    def _predictions(
        self,
        fit: Fit,
        exog: Data,
        transform: bool,
        exog_precision: Data = None,
        which: str = "mean",
    ) -> Any:
        name = _QUANTITIES[one_of("which", which, _QUANTITIES)]
        is_coded = transform and hasattr(self, "formula")
        is_needless = self._has_one_precision or name in ("mean", "linear")
        if exog is not None and exog_precision is None and is_needless and not is_coded:
            width = len(self._spec.recipe.designs[1].columns)
            exog_precision = np.ones((len(np.atleast_2d(exog)), width))
        return self._predict(fit, exog, transform, name, exog_dispersion=exog_precision)
