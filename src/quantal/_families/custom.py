"""A likelihood that the user wrote, as a function of the parameters themselves."""

from dataclasses import dataclass
from typing import Any

from quantal._combinations import Feature
from quantal._errors import ConvergenceWarning, listing
from quantal._families.family import Diagnosis, Divergence, Family, Twin


@dataclass(frozen=True)
class Custom(Family):
    """`model` has ``loglikeobs``, and those of its derivatives that `analytic` names."""

    model: Any
    analytic: frozenset[str]
    kind = "custom"
    feature = Feature.CUSTOM
    quantities = ()
    # Differences have fewer digits to lose than analytic derivatives do.
    max_inflation = 100.0

    @property
    def twin(self) -> Twin:
        return Twin("custom")

    @property
    def concave(self) -> bool:
        return False

    @property
    def remedy(self) -> str:
        return ""

    def explain(self, divergence: Divergence) -> Diagnosis:
        return Diagnosis(
            ConvergenceWarning,
            "The fit did not converge: the likelihood is flat, or keeps rising, along "
            f"{listing(divergence.columns[0])}. They are not identified, or have no finite "
            "estimate.",
        )
