"""The methods of a results object that let go of its rows."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

from quantal._effects.columns import find_columns
from quantal._effects.unseen import count_levels
from quantal._inference.fit import Fit
from quantal._results.statistics import Statistics
from quantal._typing import File

# Storage needs every family, so it loads only when a fit is saved.
if TYPE_CHECKING:
    from quantal._storage.records import Saved


class Saving(Statistics):
    """Part of `Results`."""

    model: Any

    def _detached(self, with_counts: bool = True) -> Fit:
        spec, columns = self._fit.spec, tuple(find_columns(self._fit))
        counts = count_levels(spec) if with_counts else None
        spec = replace(spec, observed=None, columns=columns, level_counts=counts)
        estimate, covariance = spec.effects.detached(self._fit), self._fit.covariance
        return Fit(spec, estimate, covariance._replace(levels=None, groups=()), self._fit.engine)

    def _without_rows(self) -> "Saved":
        from quantal._storage.records import Saved

        ours = (c for c in type(self.model).__mro__ if c.__module__.startswith("quantal."))
        return Saved(next(ours).__name__, self._detached(), self._baselines, self._pvalues)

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

    def save(self, path: File, *, covariance: bool = True) -> None:
        """Write the fit, without its rows, as JSON that `quantal.load` reads.

        A file at that path is replaced in one step, and is left as it was if saving fails.

        Parameters
        ----------
        path : str, path or file
            A file may be binary or text, and is left open.
        covariance : bool
            Without it the file is far smaller, and the loaded model predicts but has no standard
            errors.

        Raises
        ------
        ValueError
            If the formula uses a function that is not one of the listed transforms.
        """
        from quantal._storage.files import save

        save(self._without_rows(), path, covariance)
