"""The results of a likelihood that the user wrote."""

import math
import os
from dataclasses import replace
from typing import Any

from quantal._families.custom import Custom
from quantal._immutable import cached_property
from quantal._inference.statistics import Baselines
from quantal._results.results import Results


class GenericResults(Results):
    """The results of `GenericLikelihoodModel`. It has no null model, residuals or effects."""

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines(math.nan, math.nan, False)

    def _fit_facts(self) -> dict[str, str]:
        return {}

    def predict(self, *arguments: Any, **options: Any) -> Any:
        """Call the model's own ``predict(params, ...)``.

        Parameters
        ----------
        *arguments, **options
            Passed on, after the estimates.

        Returns
        -------
        object
        """
        if not hasattr(self.model, "predict"):
            raise ValueError(
                f"To predict, give {type(self.model).__name__} a predict(params, exog) method."
            )
        return self.model.predict(self._fit.params, *arguments, **options)

    def remove_data(self) -> None:
        """Let go of the rows, and of everything else that the model object holds."""
        spec = replace(self._fit.spec, columns=())
        family = Custom(None, frozenset())
        estimate = replace(
            self._fit.estimate, layout=replace(self._fit.estimate.layout, family=family)
        )
        self._fit = replace(
            self._fit,
            spec=replace(spec, layout=replace(spec.layout, family=family)),
            estimate=estimate,
        )
        super().remove_data()

    def save(self, path: str | os.PathLike[str]) -> None:
        """Refuse, because the likelihood is code, which a saved file never holds.

        Parameters
        ----------
        path : str or path
        """
        raise ValueError(
            "A model with a likelihood of your own cannot be saved as JSON; use pickle."
        )
