"""What ``get_prediction`` returns."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quantal._errors import one_of
from quantal._immutable import cached_property
from quantal._inference.distributions import interval, two_sided_pvalue
from quantal._results.prediction import Prediction
from quantal._typing import Array

_MEAN_COLUMNS = ["mean", "mean_se", "mean_ci_lower", "mean_ci_upper"]


class PredictionResults:
    """``predicted`` and ``se``, also as ``predicted_mean`` and ``se_mean``, and their intervals."""

    linear: Callable[[], "PredictionResults"] | None = None

    def __init__(
        self, core: Prediction, row_labels: Any, average: bool = False, is_mean: bool = False
    ) -> None:
        self._core, self._is_mean, self.row_labels = core, is_mean, row_labels
        # An average has no axis of rows.
        self._rows: Any = 0 if average else slice(None)
        self.predicted = self.predicted_mean = core.predicted[self._rows]
        self.se = self.se_mean = core.se[self._rows]
        self.var_pred = self.var_pred_mean = self.se**2

    @cached_property
    def linpred(self) -> "PredictionResults":
        """For a `GLM`'s means: the same on the scale of the link."""
        if self.linear is None:
            raise AttributeError("Only a GLM's default prediction has linpred.")
        return self.linear()

    @property
    def tvalues(self) -> Array:
        """The predictions over their standard errors."""
        return self.t_test()[0]

    def t_test(self, value: Any = 0, alternative: str = "two-sided") -> tuple[Array, Array]:
        """The statistic against a `value`, and its p-value; or for ``"larger"``, ``"smaller"``."""
        side = {"two-sided": 0, "larger": 1, "smaller": -1}
        sign, statistic = (
            side[one_of("alternative", alternative, side)],
            (self.predicted - value) / self.se,
        )
        both = two_sided_pvalue(statistic, self._core._df)
        return statistic, np.where(sign * statistic > 0, both / 2, 1 - both / 2) if sign else both

    def conf_int(self, method: str = "endpoint", alpha: float = 0.05) -> Array:
        """Intervals that are symmetric on the link's scale or, with ``"delta"``, on their own."""
        has_link = self._core._fit.spec.family.twin.name in ("binomial", "count", "quasi", "beta")
        is_link = has_link and self._core._target.which == "mean" and self._rows != 0
        return np.atleast_2d(self._core.conf_int(alpha, method if is_link else "delta")[self._rows])

    def _frame(self, names: list[str], *limits: Array) -> Any:
        import pandas as pd

        index = self._core._new.names.index if self.row_labels is None else self.row_labels
        columns = [
            self.predicted.ravel(),
            self.se.ravel(),
            *(end for a in limits for end in a.reshape(-1, 2).T),
        ]
        return pd.DataFrame(
            dict(zip(names, columns, strict=True)),
            index if self.predicted.ndim == 1 and self._rows else None,
        )

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The predictions, their standard errors and their intervals."""
        names = _MEAN_COLUMNS if self._is_mean else ["predicted", "se", "ci_lower", "ci_upper"]
        return self._frame(names, self.conf_int(alpha=alpha))


class LinearPredictionResults(PredictionResults):
    """It adds ``var_resid`` and ``se_obs``, for a new observation."""

    def __init__(self, core: Prediction, row_labels: Any, var_resid: Any) -> None:
        super().__init__(core, row_labels)
        self.var_resid = var_resid + 0 * self.se
        self.se_obs = np.sqrt(self.var_pred + self.var_resid)

    def conf_int(self, obs: bool = False, alpha: float = 0.05) -> Array:  # type: ignore[override]
        """Intervals for the mean or, with `obs`, for a new observation."""
        return interval(self.predicted, self.se_obs if obs else self.se, alpha, self._core._df)

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The predictions, their standard errors and both kinds of interval."""
        limits = self.conf_int(False, alpha), self.conf_int(True, alpha)
        return self._frame([*_MEAN_COLUMNS, "obs_ci_lower", "obs_ci_upper"], *limits)
