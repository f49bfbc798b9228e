"""The extra statistics of a penalised fit."""

from quantal._results.results import Results
from quantal._results.tables import number


class FirthResults(Results):
    """The results of `FirthLogit`. ``llf`` and what derives from it leave out the penalty."""

    @property
    def llf_penalized(self) -> float:
        """The penalised log-likelihood, which the estimate maximises."""
        return self.llf + self._fit.estimate.penalty

    def _fit_facts(self) -> dict[str, str]:
        return {"Penalised LL": number(self.llf_penalized, 3), **super()._fit_facts()}
