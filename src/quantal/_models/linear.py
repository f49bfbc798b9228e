"""Least squares."""

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._families.gaussian import Gaussian
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.linear import LinearResults
from quantal._typing import Data


@document
class OLS(Model[LinearResults]):
    """Least squares, with t inference. On a 0/1 outcome it is the linear probability model.

    Parameters
    ----------
    endog : array_like
        Numbers or booleans.
    {exog}
    {absorb}
    {shared}
    """

    _results_class = LinearResults
    _kind = Feature.OLS

    def __init__(
        self,
        endog: Data,
        exog: Data,
        missing: str = "raise",
        *,
        offset: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        absorb: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, offset=offset, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, absorb=absorb,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        return Equations.in_turn(outcome.continuous(), Gaussian(), [main_design(inputs)])
