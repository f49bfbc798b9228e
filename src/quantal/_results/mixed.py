"""The results of the mixed logit."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._engine.requests import SweepRequest
from quantal._errors import whole_number
from quantal._results.choices import ChoiceResults, as_index
from quantal._results.labels import label_vector
from quantal._structures.choice.kernel import sets_of, working_family
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._typing import Labelled


class MixedResults(ChoiceResults):
    """The results of `MixedLogit`."""

    @property
    def _family(self) -> RandomCoefficients:
        family = self._fit.spec.family
        assert isinstance(family, RandomCoefficients)
        return family

    @property
    def _random_names(self) -> list[str]:
        return [self._fit.spec.parameters.names[j] for j in self._family.columns]

    @property
    def random_cov(self) -> Any:
        """The covariance of the random coefficients across people."""
        import pandas as pd

        return pd.DataFrame(
            self._family.moments(self._fit.natural)[1], self._random_names, self._random_names
        )

    def individual_params(self, *, std_error: bool = False) -> Any:
        """Each person's mean coefficients, given the choices that they made.

        Parameters
        ----------
        std_error : bool
            Give those means' standard errors, from the uncertainty of the parameters, instead.

        Returns
        -------
        pandas.DataFrame
            A row for each person, and a column for each random coefficient.
        """
        import pandas as pd

        fit, rows = self._fit, self._rows
        family, found = (
            working_family(fit.estimate.layout),
            np.empty((len(rows), len(self._random_names))),
        )
        assert isinstance(family, RandomCoefficients)
        with np.errstate(all="ignore"):
            for sets in sets_of(rows, fit.estimate.layout):
                mean, gradient = family.posterior(sets, fit.estimate.theta)
                found[sets.positions] = fit.std_errors(gradient) if std_error else mean
        return pd.DataFrame(found, as_index(rows.grouping.label_of_units()), self._random_names)

    def simulation_error(self, n_sets: int = 8) -> Labelled:
        """How far other draws would move each estimate, in its standard errors.

        It is the root mean square of one Newton step under each other set of as many draws. Values
        above about 0.1 call for more draws.

        Parameters
        ----------
        n_sets : int
            How many other sets to try. Each costs one pass.

        Returns
        -------
        ndarray or Series
            Shaped like ``params``.
        """
        fit, rows, family = self._fit, self._rows, self._family
        estimate, stride = (
            fit.estimate,
            len(rows) * family.n_draws if family.draws == "halton" else 1,
        )
        steps = []
        for i in range(1, whole_number("n_sets", n_sets, 1) + 1):
            other = replace(estimate.layout, family=replace(family, seed=family.seed + i * stride))
            score = fit.engine.bind(rows, other).sweep(estimate.theta, SweepRequest()).score
            steps.append(fit.jacobian @ estimate.inverse_information @ score)
        return label_vector(fit.spec, np.sqrt(np.mean(np.square(steps), axis=0)) / fit.bse)
