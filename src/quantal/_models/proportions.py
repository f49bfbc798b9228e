"""Models for proportions, and for successes that vary more than a binomial's."""

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._errors import DataError
from quantal._families import beta, beta_binomial
from quantal._models.dispersion import dispersed_equations
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.results import Results
from quantal._typing import Data


@document
class Beta(Model[Results]):
    """Beta regression: ``E[y] = mu = logistic(x'b)``, with variance ``mu (1 - mu) / (1 + k)``.

    ``params`` ends with the ``precision`` k. ``predict`` knows ``"mean"``, ``"linear"``, ``"var"``
    and ``"dispersion"``, which is that precision.

    Parameters
    ----------
    endog : array_like
        Numbers strictly between 0 and 1.
    {exog}
    {dispersion}
    {random_intercept}
    {shared}
    """

    _kind = Feature.PROPORTION

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        missing: str = "raise",
        *,
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, exog_dispersion=exog_dispersion, offset=offset,
            freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        coded = outcome.proportions()
        return dispersed_equations(inputs, coded, beta.Beta(), [main_design(inputs)])


@document
class BetaBinomial(Model[Results]):
    """Successes in some trials, whose probability differs from row to row as a `Beta` does.

    ``params`` ends with that beta's ``precision``. ``predict`` knows ``"mean"`` and ``"var"``,
    which are of a single trial, ``"linear"`` and ``"dispersion"``.

    Parameters
    ----------
    endog : array_like
        The number of successes.
    {exog}
    trials : array_like
        The number of trials in each row.
    {dispersion}
    {random_intercept}
    {shared}
    """

    _kind = Feature.PROPORTION

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        missing: str = "raise",
        *,
        trials: Data = None,
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
    ) -> None:
        if trials is None:
            raise TypeError("BetaBinomial needs trials=, the number of trials in each row.")
        super().__init__(
            endog, missing, exog=exog, exog_dispersion=exog_dispersion, offset=offset,
            trials=trials, freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        trials = inputs.vector("trials")
        assert trials is not None
        coded = outcome.successes(trials)
        if (most := float(trials.max())) < 2:
            raise DataError(
                "trials is 1 in every row, so nothing shows how much the successes of a row vary "
                "together. Use Logit."
            )
        family = beta_binomial.BetaBinomial(most)
        return dispersed_equations(inputs, coded, family, [main_design(inputs)])
