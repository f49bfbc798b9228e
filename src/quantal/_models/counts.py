"""Models for counts, with one part."""

from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._design.recipe import Design
from quantal._families import poisson
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._models.structure import Structure
from quantal._results.results import Results
from quantal._typing import Data


@document
class Poisson(Model[Results]):
    """Poisson regression: ``E[y] = exposure * exp(x'b)``.

    The outcome need not be whole: the fit is then a pseudo-likelihood, and needs a robust
    ``cov_type``. ``predict`` knows ``"mean"``, ``"linear"``, ``"var"``, ``"prob"`` and
    ``"prob-zero"``.

    Parameters
    ----------
    {counts}
    {shared}
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        missing: str = "raise",
        *,
        freq_weights: Data = None,
        prob_weights: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, offset=offset, exposure=exposure,
            freq_weights=freq_weights, prob_weights=prob_weights,
        )  # fmt: skip

    def _structure(self, inputs: Inputs, outcome: OutcomeReader) -> Structure:
        coded = outcome.counts("Poisson", whole=False)
        return Structure.in_turn(coded, poisson.Poisson(), [Design.of(inputs.tables["exog"])])
