"""What ``get_influence`` returns: how far each row moves a fit with one linear predictor."""

from typing import Any

import numpy as np

from quantal._errors import one_of
from quantal._immutable import cached_property
from quantal._inference.influence import Deletion
from quantal._typing import Array
from quantal.api._model import Absent


class Influence(Absent):
    """One-step approximations to the fit without each row.

    Attributes
    ----------
    hat_matrix_diag, resid, resid_studentized, d_fittedvalues, d_fittedvalues_scaled : ndarray
    d_params, dfbetas, params_one : ndarray of shape (rows, parameters)
    cooks_distance : tuple of ndarray
        The distances, and their p-values.
    """

    def __init__(self, results: Any, observed: bool = True, is_glm: bool = False) -> None:
        fit = results._fit
        if len(fit.spec.layout.equations) > 1:
            raise ValueError(
                f"get_influence takes a model with one linear predictor, not {fit.spec.title}."
            )
        self.results, self._fit, self.scale = results, fit, results.scale
        rows = fit.spec.data("get_influence").rows
        self._core = core = Deletion(fit, rows, self.scale, observed, is_pregibon=is_glm)
        self.hat_matrix_diag, _, self.resid_studentized = core.standardized
        self.resid, self.nobs, self.k_vars = core.pearson, core.n_rows, core.n_params

    @cached_property
    def d_params(self) -> Array:
        return self._core.parameter_changes()

    @property
    def params_one(self) -> Array:
        return np.asarray(self._fit.params - self.d_params)

    @property
    def dfbetas(self) -> Array:
        return np.asarray(self.d_params / self._fit.bse)

    @property
    def d_fittedvalues(self) -> Array:
        return self._core.mean_changes()

    @property
    def d_fittedvalues_scaled(self) -> Array:
        return self._core.scaled_changes()

    @cached_property
    def cooks_distance(self) -> tuple[Array, Array]:
        from scipy.special import fdtrc

        distance = self._core.cooks_distance()
        return distance, fdtrc(self.k_vars, self.results.df_resid, distance)

    def plot_influence(self, ax: Any = None, size: float = 48) -> Any:
        """A figure of studentised residuals against leverage, with areas by Cook's distance."""
        from quantal.plots._axes import prepare

        ax, distance = (
            prepare(ax, "Influence Plot", "Leverage", "Studentized Residuals"),
            self.cooks_distance[0],
        )
        areas = 9 + size**2 * distance / np.nanmax(distance)
        ax.scatter(self.hat_matrix_diag, self.resid_studentized, areas, alpha=0.6)
        return ax.figure

    def plot_index(
        self,
        y_var: str = "cooks",
        threshold: float | None = None,
        title: str | None = None,
        ax: Any = None,
        idx: int | None = None,
    ) -> Any:
        """A figure of a measure against the row's number, with labels above a `threshold`.

        `y_var` starts with ``cook``, ``hat``, ``resid_stu``, or ``dfbeta`` of column `idx`.
        """
        from quantal.plots._axes import prepare

        measures = {
            "cook": self.cooks_distance[0],
            "hat": self.hat_matrix_diag,
            "lever": self.hat_matrix_diag,
            "resid_stu": self.resid_studentized,
            "dfbeta": self.dfbetas[:, idx or 0],
        }
        name = one_of("y_var", next(filter(y_var.startswith, measures), y_var), measures)
        ax, values = prepare(ax, title or "Index Plot", "Observation", y_var), measures[name]
        ax.scatter(np.arange(self.nobs), values, 12)
        for row in np.flatnonzero(np.abs(values) > threshold) if threshold is not None else ():
            ax.annotate(str(row), (row, values[row]))
        return ax.figure

    def _columns(self) -> dict[str, Array]:
        return {"dffits_internal": self.d_fittedvalues_scaled}

    def summary_frame(self) -> Any:
        """A row for each row of the fit, with its ``dfbetas`` and the main measures."""
        import pandas as pd

        names = (f"dfb_{name}" for name in self.results.model.exog_names)
        columns = dict(zip(names, self.dfbetas.T, strict=True)) | {
            "cooks_d": self.cooks_distance[0],
            "standard_resid": self.resid_studentized,
            "hat_diag": self.hat_matrix_diag,
        }
        return pd.DataFrame(columns | self._columns(), self._fit.spec.data("").names.labels())


class OLSInfluence(Influence):
    """For least squares, one step is exact.

    It adds ``resid_studentized_internal`` and ``_external``, ``resid_press``, ``dfbeta``,
    ``sigma2_not_obsi``, ``cov_ratio``, and ``dffits`` and ``dffits_internal`` with their threshold.
    """

    def __init__(self, results: Any) -> None:
        super().__init__(results)
        exact, threshold = (
            self._core.least_squares(results.df_resid),
            2 * np.sqrt(self.k_vars / self.nobs),
        )
        self.sigma2_not_obsi, self.resid_press = exact.variances, exact.press
        self.resid_studentized_internal = self.resid_studentized
        self.resid_studentized_external = exact.external_residuals
        self.cov_ratio = exact.covariance_ratios
        self.dffits_internal = exact.internal_dffits, threshold
        self.dffits = exact.external_dffits, threshold

    @property
    def dfbeta(self) -> Array:
        return self.d_params

    @property
    def dfbetas(self) -> Array:
        variances = np.diag(self.results.normalized_cov_params)
        return np.asarray(self.d_params / np.sqrt(self.sigma2_not_obsi[:, None] * variances))

    def _columns(self) -> dict[str, Array]:
        return {
            "dffits_internal": self.dffits_internal[0],
            "student_resid": self.resid_studentized_external,
            "dffits": self.dffits[0],
        }
