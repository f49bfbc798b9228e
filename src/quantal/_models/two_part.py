"""Models for counts whose zeros have a part of their own."""

from quantal._combinations import Feature
from quantal._design.checks import Inputs
from quantal._design.outcomes import OutcomeReader
from quantal._design.recipe import Design
from quantal._errors import one_of
from quantal._families.hurdle import Hurdle
from quantal._families.inflated import Inflated
from quantal._families.links import Link
from quantal._models.counts import NEGATIVE_BINOMIALS
from quantal._models.dispersion import dispersed_equations
from quantal._models.equations import Equations
from quantal._models.model import Model
from quantal._models.parameters_doc import document
from quantal._results.results import Results
from quantal._typing import Data


def _inflation_link(name: str) -> Link:
    return Link(one_of("inflation", name, ("logit", "probit")))


class _InflatedModel(Model[Results]):
    _formula_parts = ("exog", "exog_infl")
    _kind = Feature.COUNT_PART
    _distribution = "poisson"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_infl: Data = None,
        offset: Data = None,
        exposure: Data = None,
        inflation: str = "logit",
        missing: str = "raise",
        *,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
    ) -> None:
        self._link = _inflation_link(inflation)
        super().__init__(
            endog, missing, exog=exog, exog_infl=exog_infl, offset=offset, exposure=exposure,
            freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        designs = [
            Design.of(inputs.tables.get("exog_infl"), "inflate_"),
            Design.of(inputs.tables["exog"]),
        ]
        coded = outcome.counts(type(self).__name__, needs_zeros=True)
        return dispersed_equations(inputs, coded, Inflated(self._distribution, self._link), designs)


@document
class ZeroInflatedPoisson(_InflatedModel):
    """A Poisson count, replaced by a structural zero with probability ``F(z'g)``.

    ``params`` holds ``inflate_*`` and then the count slopes. A formula reads
    ``y ~ count terms | zero terms``. ``predict`` knows ``"mean"``, ``"var"``, ``"prob"``,
    ``"prob-zero"`` and ``"mean-nonzero"``; ``"linear"`` and ``"mean-main"`` of the count part;
    ``"prob-main"``, which is ``1 - F(z'g)``; and ``"prob-structural"``, the probability that a zero
    in that row is structural.

    Parameters
    ----------
    {counts}
    {inflated}
    {random_intercept}
    {shared}
    """


@document
class ZeroInflatedNegativeBinomialP(_InflatedModel):
    """`ZeroInflatedPoisson` with a negative binomial count. ``params`` ends with ``alpha``.

    Parameters
    ----------
    {counts}
    {inflated}
    p : {2, 1}
        The count's variance is ``mu + alpha * mu**p``.
    {dispersion}
    {random_intercept}
    {shared}
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_infl: Data = None,
        offset: Data = None,
        exposure: Data = None,
        inflation: str = "logit",
        p: int = 2,
        missing: str = "raise",
        *,
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
    ) -> None:
        if p not in (1, 2):
            raise ValueError(f"p must be 2 or 1; got {p!r}.")
        self._distribution = f"nb{int(p)}"
        self._link = _inflation_link(inflation)
        Model.__init__(
            self, endog, missing, exog=exog, exog_infl=exog_infl, exog_dispersion=exog_dispersion,
            offset=offset, exposure=exposure, freq_weights=freq_weights, prob_weights=prob_weights,
            domain=domain, random_intercept=random_intercept,
        )  # fmt: skip


class _HurdleModel(Model[Results]):
    _formula_parts = ("exog", "exog_zero")
    _kind = Feature.COUNT_PART
    _distribution = "poisson"

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_zero: Data = None,
        offset: Data = None,
        exposure: Data = None,
        *,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
        missing: str = "raise",
    ) -> None:
        super().__init__(
            endog, missing, exog=exog, exog_zero=exog_zero, offset=offset, exposure=exposure,
            freq_weights=freq_weights, prob_weights=prob_weights, domain=domain,
            random_intercept=random_intercept,
        )  # fmt: skip

    def _equations(self, inputs: Inputs, outcome: OutcomeReader) -> Equations:
        exog = inputs.tables["exog"]
        designs = [Design.of(inputs.tables.get("exog_zero", exog), "zero_"), Design.of(exog)]
        coded = outcome.counts(type(self).__name__, needs_zeros=True)
        return dispersed_equations(inputs, coded, Hurdle(self._distribution), designs)


@document
class HurdlePoisson(_HurdleModel):
    """A logit for ``P(y > 0)``, and a zero-truncated Poisson for the positive counts.

    ``params`` holds ``zero_*`` and then the count slopes. A formula reads
    ``y ~ count terms | zero terms``. ``predict`` knows ``"mean"``, ``"var"``, ``"prob"``,
    ``"prob-zero"`` and ``"mean-nonzero"``; ``"prob-main"``, which is ``P(y > 0)``; and ``"linear"``
    and ``"mean-main"`` of the count part before truncation.

    Parameters
    ----------
    {counts}
    {hurdle}
    {random_intercept}
    {shared}
    """


@document
class HurdleNegativeBinomial(_HurdleModel):
    """`HurdlePoisson` with a negative binomial count. ``params`` ends with ``alpha``.

    Parameters
    ----------
    {counts}
    {hurdle}
    {loglike_method}
    {dispersion}
    {random_intercept}
    {shared}
    """

    def __init__(
        self,
        endog: Data,
        exog: Data,
        exog_zero: Data = None,
        offset: Data = None,
        exposure: Data = None,
        *,
        loglike_method: str = "nb2",
        exog_dispersion: Data = None,
        freq_weights: Data = None,
        prob_weights: Data = None,
        domain: Data = None,
        random_intercept: Data = None,
        missing: str = "raise",
    ) -> None:
        self._distribution = one_of("loglike_method", loglike_method, NEGATIVE_BINOMIALS)
        Model.__init__(
            self, endog, missing, exog=exog, exog_zero=exog_zero, exog_dispersion=exog_dispersion,
            offset=offset, exposure=exposure, freq_weights=freq_weights, prob_weights=prob_weights,
            domain=domain, random_intercept=random_intercept,
        )  # fmt: skip
