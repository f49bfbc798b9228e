"""The methods of a results object that let go of its rows."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from quantal._effects.columns import find_columns
from quantal._inference.fit import Fit
from quantal._results.statistics import Statistics

# Storage needs every family, so it loads only when a fit is saved.
if TYPE_CHECKING:
    from quantal._storage.records import Saved


class Saving(Statistics):
    """Part of `Results`."""

    model: Any

    def _without_rows(self) -> "Saved":
        from quantal._storage.records import Saved

        spec = self._fit.spec
        spec = replace(spec, observed=None, columns=tuple(find_columns(self._fit)))
        ours = (c for c in type(self.model).__mro__ if c.__module__.startswith("quantal."))
        estimate, covariance = spec.effects.detached(self._fit), self._fit.covariance
        fit = Fit(spec, estimate, covariance._replace(levels=None), self._fit.engine)
        return Saved(next(ours).__name__, fit, self._baselines, self._pvalues)

    def _remember(self, saved: "Saved") -> None:
        self._fit = saved.fit
        self.__dict__.update(_baselines=saved.baselines, _pvalues=saved.pvalues)

    def remove_data(self) -> None:
        """Let go of the rows, so that the object's size no longer depends on their number.

        The summary, tests, and predictions and effects on new data still work. The model object
        that was fitted is not changed; `model` becomes one without rows.
        """
        saved, model = self._without_rows(), self.model
        self.__dict__.clear()
        self.model = model._without_rows(saved.fit.spec)
        self._remember(saved)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the fit, without its rows, as JSON that `quantal.load` reads.

        An existing file is replaced in one step, and is left as it was if saving fails.

        Parameters
        ----------
        path : str or path

        Raises
        ------
        ValueError
            If the formula uses a function that is not one of the listed transforms.
        """
        from quantal._storage.files import save

        save(self._without_rows(), path)
