"""What the families that may have a dispersion share."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from quantal._errors import BoundaryWarning, listing
from quantal._families.family import Diagnosis, Divergence, Family, Quantity, Role, Starter
from quantal._families.jet import Jet
from quantal._symbols import functions as f
from quantal._symbols.symbol import Symbol
from quantal._typing import Array

_AT_LIMIT_IN_PART = (
    "{name} goes to 0 or to infinity in some rows, so there is no finite estimate for {columns}. "
    "Simplify the dispersion's equation, or merge its rare levels."
)
_EXACT = (
    "{name} is {limit}: the columns give the outcome exactly, so there is no error to measure. "
    "Check whether one of them is computed from the outcome."
)
# Below this, a log dispersion that keeps falling is as good as at its limit.
_VANISHED = -12.0


def climb(log_density: Callable[[Array, Array], Jet], k: int, eta: Array) -> Array:
    """Move equation k, in place, to each row's maximum. The function takes rows and their `eta`."""
    rising = np.arange(eta.shape[1])
    for _ in range(60):
        jet = log_density(rising, eta[:, rising])
        curvature = jet.curvature(k, k)
        assert curvature is not None
        step = np.clip(jet.slope[k] / np.maximum(np.abs(curvature), 1e-14), -1, 1)
        eta[k, rising] += step
        if not len(rising := rising[jet.slope[k] * step > 1e-16]):
            break
    return eta


@dataclass(frozen=True)
class Dispersed(Family):
    """Its equation follows the mean's. It is one parameter, unless it `varies` by row."""

    varies: bool = field(default=False, kw_only=True)
    # What users see: the exponential of the equation times this sign, under this name.
    dispersion_name: ClassVar[str] = "alpha"
    dispersion_sign: ClassVar[int] = 1

    @property
    def dispersion_role(self) -> Role:
        """That of its equation."""
        return "variation" if self.varies else "dispersion"

    @property
    def roles(self) -> tuple[Role, ...]:
        return "mean", self.dispersion_role

    @property
    def dispersion_equation(self) -> int | None:
        role, roles = self.dispersion_role, self.roles
        return roles.index(role) if role in roles else None

    @property
    def concave(self) -> bool:
        return False

    @property
    def has_one_start(self) -> bool:
        return True

    @property
    def sensitivity(self) -> float:
        # The curvature by a logarithm changes three times as fast as it does.
        return 3.0

    def _log_dispersion(self) -> int:
        return self.roles.index(self.dispersion_role)

    def dispersion(self, eta: Array) -> Quantity:
        """The quantity ``"dispersion"``."""
        k = self._log_dispersion()
        return Quantity.positive(Jet.predictor(k, eta[k]).scaled(self.dispersion_sign))

    def express_dispersion(self, eta: list[Symbol]) -> Symbol:
        """The same, as a symbol."""
        return f.exp(self.dispersion_sign * eta[self._log_dispersion()])

    def start_dispersion(self, starter: Starter, value: float) -> Array:
        """The coefficients that bring its logarithm nearest to one value."""
        return starter.regress(self._log_dispersion(), value) if self.varies else np.array([value])

    def at_no_dispersion(self) -> Diagnosis:
        limit = "0" if self.dispersion_sign > 0 else "infinite"
        return self._at_limit(_EXACT.format(name=self.dispersion_name, limit=limit))

    def _at_limit(self, message: str) -> Diagnosis:
        return Diagnosis(BoundaryWarning, message, {self._log_dispersion(): -np.inf})

    def at_endless_dispersion(self, divergence: Divergence) -> Diagnosis:
        """What to say if the likelihood keeps rising with the dispersion."""
        return self.separation(divergence)

    def explain(self, divergence: Divergence) -> Diagnosis:
        if (k := self.dispersion_equation) is None or not divergence.columns[k]:
            return self.separation(divergence)
        low, high = divergence.values[k]
        if high < (_VANISHED if self.varies else 0):
            return self.at_no_dispersion()
        if not self.varies or low > -_VANISHED:
            return self.at_endless_dispersion(divergence)
        if divergence.proof:
            return self.separation(divergence)
        columns = listing(divergence.columns[k])
        message = _AT_LIMIT_IN_PART.format(name=self.dispersion_name, columns=columns)
        return Diagnosis(BoundaryWarning, message)
