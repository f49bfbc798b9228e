"""The conditional logit, with statsmodels' arguments."""

from collections.abc import Mapping
from typing import Any

from quantal._models import choices
from quantal._structures.choice.units import grouped_rows
from quantal._typing import Data
from quantal.api._discrete import DiscreteModel
from quantal.api._results import Results


class ConditionalResults(Results):
    """The results of `ConditionalLogit`. As in statsmodels, ``nobs`` counts rows."""

    nobs = property(lambda self: self._n_rows, doc="The rows of the groups that count.")

    def __init__(self, model: Any, core: Any, cov_kwds: Any = None, labelled: bool = True) -> None:
        super().__init__(model, core, cov_kwds, labelled)
        self._n_rows, self.n_groups = model.nobs, core.nobs

    def _facts(self) -> Mapping[str, Any]:
        return {"Log-Likelihood": self.llf, "No. groups": str(self.n_groups)}


class ConditionalLogit(DiscreteModel):
    """The logit of each group's outcomes, given their number of events.

    Parameters
    ----------
    endog, exog : array_like
        Zeros and ones, and a design with no intercept.
    missing : {"none", "raise", "drop"}
    groups : array_like or str
        Each row's matched set.
    offset : array_like, optional
    """

    _results = ConditionalResults

    def __init__(
        self,
        endog: Data,
        exog: Data,
        missing: str = "none",
        *,
        groups: Data = None,
        offset: Data = None,
        **kwargs: Any,
    ) -> None:
        self._build(
            choices.ConditionalLogit, endog, exog, missing, kwargs, groups=groups, offset=offset
        )

    @property
    def nobs(self) -> int:
        """The number of rows in groups that have both outcomes."""
        return int(grouped_rows(self._spec, "nobs").grouping.starts[-1])

    @property
    def _rank(self) -> int:
        return self._spec.layout.n_params

    df_model = property(lambda self: float(self._rank), doc="The number of coefficients.")

    def _predictions(self, *arguments: Any, **options: Any) -> Any:
        raise NotImplementedError(
            "statsmodels' ConditionalLogit has no predictions; quantal.ConditionalLogit does."
        )
