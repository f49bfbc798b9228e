"""What ``get_margeff`` returns."""

from typing import Any

import numpy as np

from quantal._effects.margins import Margins
from quantal._inference.fit import Fit
from quantal._inference.parameters import Section
from quantal._results.summary import Estimates, facts_table, what_is_modelled
from quantal._results.tables import Summary
from quantal._typing import Array

_HEADINGS = {"dydx": "dy/dx", "eyex": "d(lny)/d(lnx)", "dyex": "dy/d(lnx)", "eydx": "d(lny)/dx"}


class MarginalEffects:
    """The effects of a model's design columns on its mean, or on each category's probability.

    Attributes
    ----------
    margeff : ndarray
        Shape (variables,), or (variables, J) for a categorical outcome. With ``at="all"`` there is
        a first axis of rows, and no inference.
    names : list of str
        The variables: the columns that are not constant.
    """

    def __init__(self, fit: Fit, margins: Margins) -> None:
        self._fit, self._margins = fit, margins
        self._levels = fit.spec.outcome.levels if fit.spec.family.n_outcomes > 1 else None
        self.names = margins.names
        self.margeff = margins.value if self._levels else margins.value[..., 0]
        if margins.jacobian is not None:
            fit.warn_of_errors(margins.jacobian)

    def _jacobian(self) -> Array:
        """A row for each effect, outcome by outcome."""
        jacobian = self._margins.jacobian
        if jacobian is None:
            raise ValueError('at="all" gives no inference; use at="overall" for standard errors.')
        return jacobian.transpose(1, 0, 2).reshape(-1, jacobian.shape[2])

    def _estimates(self, alpha: float = 0.05) -> Estimates:
        fit, jacobian = self._fit, self._jacobian()
        std_errors, df = fit.std_errors(jacobian), fit.df_of(jacobian)
        return Estimates.wald(self.margeff.T.ravel(), std_errors, df, alpha)

    def _shaped(self, flat: Array) -> Array:
        return flat.reshape(self.margeff.T.shape).T

    @property
    def margeff_se(self) -> Array:
        """Delta-method standard errors, shaped like `margeff`."""
        return self._shaped(self._fit.std_errors(self._jacobian()))

    @property
    def margeff_cov(self) -> Array:
        """The covariance of the effects, outcome by outcome."""
        return self._fit.covariance_of(self._jacobian())

    @property
    def tvalues(self) -> Array:
        """Effects over their standard errors."""
        return self._shaped(self._estimates().statistic)

    @property
    def pvalues(self) -> Array:
        """Two-sided p-values."""
        return self._shaped(self._estimates().pvalue)

    def conf_int(self, alpha: float = 0.05) -> Array:
        """Wald intervals.

        Parameters
        ----------
        alpha : float
            One minus the coverage.

        Returns
        -------
        ndarray
            Shape (variables, 2), or (variables, 2, J) for a categorical outcome.
        """
        return np.stack([self._shaped(end) for end in self._estimates(alpha).limits.T], axis=1)

    def summary_frame(self, alpha: float = 0.05) -> Any:
        """The effects and their inference, under statsmodels' column names.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        from quantal._results.frames import EstimatesFrame

        index: Any = self.names
        if self._levels:
            index = pd.MultiIndex.from_product([self._levels, self.names], names=["endog", "exog"])
        # The last name is misspelt in statsmodels, and code that moves over depends on it.
        names = ["Std. Err.", "z", "Pr(>|z|)", "Conf. Int. Low", "Cont. Int. Hi."]
        columns = self._estimates(alpha).usual_columns()
        heading = _HEADINGS[self._margins.method]
        return EstimatesFrame(dict(zip([heading, *names], columns, strict=True)), index)

    def summary(self, alpha: float = 0.05) -> Summary:
        """A report, with a block for each outcome.

        Parameters
        ----------
        alpha : float
            One minus the intervals' coverage.

        Returns
        -------
        Summary
        """
        fit, margins, n = self._fit, self._margins, len(self.names)
        name, estimates = fit.spec.outcome.name, self._estimates(alpha)
        left = {"Dep. Variable": name, "Method": margins.method}
        right = {"At": margins.at, "Covariance Type": fit.covariance.cov_type}
        tables = [facts_table(f"{fit.spec.title} Marginal Effects", left, right)]
        for j, title in enumerate([f"{name}={level}" for level in self._levels or []] or [""]):
            section = Section(title, list(range(j * n, (j + 1) * n)), self.names)
            tables.append(estimates.table(section, _HEADINGS[margins.method]))
        notes = [] if fit.spec.event is None else [f"Modelled: {what_is_modelled(fit.spec)}"]
        return Summary(tables, [*notes, *map(str, fit.notices)])

    def __repr__(self) -> str:
        if self._margins.jacobian is None:
            return f"<Marginal effects for each row, of shape {self.margeff.shape}>"
        return str(self.summary())
