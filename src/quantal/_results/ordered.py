"""The extra attributes of ordered models."""

from dataclasses import replace

from quantal._results.results import Results
from quantal._typing import Array, Labelled


class OrderedResults(Results):
    """The results of an ordered model, which also give the slopes and cutpoints apart."""

    def _section(self, number: int, values: Array) -> Labelled:
        spec = self._fit.spec
        section = spec.parameters.sections[number]
        if not spec.labelled:
            return values[section.positions]
        import pandas as pd

        return pd.Series(values[section.positions], section.names)

    def _plain(self) -> tuple[Array, Array]:
        """Estimates and standard errors with the cutpoints themselves, never their log steps."""
        spec = self._fit.spec
        spec = replace(spec, parameters=replace(spec.parameters, log_steps=()))
        fit = replace(self._fit, spec=spec)
        return fit.params, fit.bse

    @property
    def slopes(self) -> Labelled:
        """The slopes."""
        return self._section(0, self._fit.params)

    @property
    def cutpoints(self) -> Labelled:
        """The cutpoints."""
        return self._section(1, self._plain()[0])

    @property
    def cutpoints_se(self) -> Labelled:
        """Their standard errors."""
        return self._section(1, self._plain()[1])
