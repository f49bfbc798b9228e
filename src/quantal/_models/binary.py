"""Models for binary and binomial outcomes."""

from typing import Any

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._families.binomial import Binomial
from quantal._families.family import Family
from quantal._families.firth import Firth
from quantal._families.links import Link
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model, ResultsT
from quantal._models.parameters_doc import document
from quantal._results.firth import FirthResults
from quantal._results.results import Results
from quantal._typing import Data


class _BinaryModel(Model[ResultsT]):
    _family: Family
    _kind = Feature.BINARY_OR_COUNT

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        *,
        event: Any = None,
        trials: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
        missing: str = "raise",
    ) -> None:
        if event is not None and trials is not None:
            raise ValueError("event names one of two labels; with trials, endog counts the events.")
        self._event = event
        super().__init__(
            endog, missing, exog=exog, offset=offset, trials=trials, freq_weights=freq_weights,
            prob_weights=prob_weights, domain=domain, absorb=absorb,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        trials = inputs.vector("trials")
        coded = outcome.binary(self._event) if trials is None else outcome.successes(trials)
        return Equations.in_turn(coded, self._family, [main_design(inputs)])


@document
class Logit(_BinaryModel[Results]):
    """Logistic regression: ``P(y = 1) = 1 / (1 + exp(-x'b))``.

    Parameters
    ----------
    {binary}
    {absorb}
    {random_intercept}
    {shared}

    Examples
    --------
    >>> import quantal as qt
    >>> anes = qt.datasets.load_anes96()
    >>> res = qt.Logit.from_formula("vote ~ selfLR + age", anes).fit()
    >>> round(float(res.params["selfLR"]), 2)
    1.18
    """

    _family = Binomial(Link("logit"))

    @staticmethod
    def _firth_class() -> "type[FirthLogit]":
        return FirthLogit


@document
class Probit(_BinaryModel[Results]):
    """Probit regression: ``P(y = 1) = Phi(x'b)``.

    Parameters
    ----------
    {binary}
    {absorb}
    {random_intercept}
    {shared}
    """

    _family = Binomial(Link("probit"))


@document
class CLogLog(_BinaryModel[Results]):
    """Complementary log-log regression: ``P(y = 1) = 1 - exp(-exp(x'b))``.

    Parameters
    ----------
    {binary}
    {absorb}
    {random_intercept}
    {shared}
    """

    _family = Binomial(Link("cloglog"))


@document
class FirthLogit(_BinaryModel[FirthResults]):
    """Logistic regression with Firth's penalty, whose estimates are finite under separation.

    The covariance is the inverse information at the estimate, as in R's brglm2. ``loglike``,
    ``score`` and ``hessian`` include the penalty, half the log-determinant of the information.

    Parameters
    ----------
    {binary}
    {shared}
    """

    _results_class = FirthResults
    _family = Firth()
    _kind = Feature.FIRTH
