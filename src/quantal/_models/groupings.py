"""Finding and checking a model's ``absorb`` and ``random_intercept``."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from quantal._design.factors import Labels
from quantal._errors import DataError
from quantal._formulas.absorbing import split_absorbed
from quantal._formulas.intercepts import split_intercept
from quantal._sources.source import kind_of
from quantal._tables.frame import Frame
from quantal._typing import Data

_ARGUMENTS = ("absorb", "random_intercept")
_RANDOM_TERM = re.compile(r"[~+]\s*\(\s*1\s*\|")


class Groupings(NamedTuple):
    """What a model class can take."""

    title: str
    absorbs: bool
    integrates: bool

    def split(self, formula: str, options: dict[str, Any]) -> tuple[str, dict[str, Data]]:
        """The formula without them; and them, taken out of it or of the `options`."""
        found: dict[str, Data] = {}
        if self.integrates or _RANDOM_TERM.search(str(formula)):
            formula, found["random_intercept"] = split_intercept(formula)
        if self.absorbs:
            formula, found["absorb"] = split_absorbed(formula)
        for name in _ARGUMENTS:
            if (given := options.pop(name, None)) is not None:
                if found.get(name) is not None:
                    raise ValueError(f"Name the groups in the formula or in {name}=, not in both.")
                found[name] = given
        return formula, found

    def read(
        self, arguments: Mapping[str, Data], frame: Frame | None, *data: Data
    ) -> dict[str, Labels]:
        """The one that is among some arguments, if the model can take it on this `data`."""
        if not (given := [name for name in _ARGUMENTS if arguments.get(name) is not None]):
            return {}
        name, *others = given
        if others:
            raise ValueError(
                "A model cannot have both absorbed effects and a random intercept. Fit those "
                "factors as dummies, with C()."
            )
        if name == "absorb" and not self.absorbs:
            raise ValueError(
                f"{self.title} cannot absorb effects; Logit, Probit, CLogLog, Poisson, "
                "NegativeBinomial and OLS can. Fit the factors as dummies, with C()."
            )
        if name == "random_intercept" and not self.integrates:
            raise ValueError(
                f"{self.title} cannot have a random intercept; Logit, Probit, CLogLog, Poisson, "
                "NegativeBinomial, OrderedLogit and OrderedProbit can. Cluster the errors instead."
            )
        if any(map(kind_of, data)):
            raise DataError(f"{name} needs the data in memory. Collect it first.")
        return {name: Labels.read(arguments[name], frame, name)}
