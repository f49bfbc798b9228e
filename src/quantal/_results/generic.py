"""The results of a likelihood that the user wrote."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._effects.predictions import label_rows
from quantal._families.custom import Custom
from quantal._immutable import cached_property
from quantal._inference.statistics import Baselines
from quantal._results.results import Results
from quantal._typing import File


class GenericResults(Results):
    """The results of `GenericLikelihoodModel`. It has no null model, residuals or effects."""

    @cached_property
    def _baselines(self) -> Baselines:
        return Baselines(math.nan, math.nan, False)

    def _fit_facts(self) -> dict[str, str]:
        return {}

    def predict(self, *arguments: Any, transform: bool = True, **options: Any) -> Any:
        """Call the model's own ``predict(params, exog, ...)``.

        Parameters
        ----------
        *arguments, **options
            Passed on, after the estimates.
        transform : bool
            After ``from_formula``, turn a table that comes first, or as ``exog``, into the design.

        Returns
        -------
        object
        """
        model: Any = self.model
        if not hasattr(model, "predict"):
            raise ValueError(
                f"To predict, give {type(model).__name__} a predict(params, exog) method."
            )
        given = arguments[0] if arguments else options.get("exog")
        if not transform or (new := model._design_of(given)) is None:
            return model.predict(self._fit.params, *arguments, **options)
        # Other arguments may have a value for each row, so the incomplete rows keep their places.
        exog = new.scatter(new.rows.designs[0].dense())
        if arguments:
            values = model.predict(self._fit.params, exog, *arguments[1:], **options)
        else:
            values = model.predict(self._fit.params, **options | {"exog": exog})
        if isinstance(values, np.ndarray) and values.ndim in (1, 2) and len(values) == len(exog):
            return label_rows(values, new._replace(names=replace(new.names, kept=None)))
        return values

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

    def save(self, path: File, *, covariance: bool = True) -> None:
        """Refuse, because the likelihood is code, which a saved file never holds.

        Parameters
        ----------
        path, covariance
            As in other results.
        """
        raise ValueError(
            "A model with a likelihood of your own cannot be saved as JSON; use pickle."
        )
