"""Models for amounts: outcomes that are continuous, and not negative."""

from dataclasses import replace
from numbers import Real
from typing import Any

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._families import gamma, tweedie
from quantal._families.amounts import Amount, Quasi
from quantal._models.dispersion import dispersed_equations
from quantal._models.equations import Equations, main_design
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.results import Results
from quantal._typing import Data


class _AmountModel(Model[Results]):
    _family: Amount
    _kind = Feature.AMOUNT

    def __init__(
        self,
        endog: Data,
        exog: Data,
        offset: Data = None,
        exposure: Data = None,
        missing: str = "raise",
        *,
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, exog_dispersion=exog_dispersion, offset=offset,
            exposure=exposure, freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            absorb=absorb, random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        coded = outcome.amounts(may_be_zero=self._family.typical_power < 2)
        return dispersed_equations(inputs, coded, self._family, [main_design(inputs)])


class KnownPhi(_AmountModel):
    """The mean's equation alone, at a phi of 1: half the deviance is minimised, under any link."""

    def __init__(
        self, endog: Data, exog: Data, power: float, link_power: float = 0.0, **options: Any
    ) -> None:
        self._family = Quasi(power, 0.0, link_power)
        super().__init__(endog, exog, **options)

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        found = super()._equations(inputs, outcome)
        assert isinstance(found.family, Quasi)
        return found._replace(family=replace(found.family, typical_mean=float(found.y.mean())))


@document
class Gamma(_AmountModel):
    """Gamma regression: ``E[y] = mu = exposure * exp(x'b)``, with variance ``phi * mu**2``.

    ``params`` ends with ``phi``. ``predict`` knows ``"mean"``, ``"linear"``, ``"var"`` and
    ``"dispersion"``.

    Parameters
    ----------
    endog : array_like
        Positive numbers.
    {amounts}
    {dispersion}
    {absorb}
    {random_intercept}
    {shared}
    """

    _family = gamma.Gamma()


@document
class Tweedie(_AmountModel):
    """A Poisson number of gamma amounts, with variance ``phi * mu**power``. Otherwise as `Gamma`.

    ``params`` ends with ``phi``, and then with ``power`` unless that is given.

    Parameters
    ----------
    endog : array_like
        Numbers from 0 up.
    {amounts}
    power : float, optional
        Between 1 and 2. By default it is estimated, from 1.001 to 1.999.
    {dispersion}
    {absorb}
    {random_intercept}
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
        power: float | None = None,
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        absorb: Data = None,
        random_intercept: Data = None,
    ) -> None:
        if power is not None and not (isinstance(power, Real) and 1 < power < 2):
            raise ValueError(
                f"power must lie strictly between 1 and 2, or be None; got {power!r}. For 1 use "
                'Poisson with scale="pearson", and for 2 use Gamma.'
            )
        self._family = tweedie.Tweedie(None if power is None else float(power))
        super().__init__(
            endog, exog, offset, exposure, missing, exog_dispersion=exog_dispersion,
            freq_weights=freq_weights, prob_weights=prob_weights, domain=domain, absorb=absorb,
            random_intercept=random_intercept,
        )  # fmt: skip
