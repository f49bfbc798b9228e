"""Weakly informative priors, for ``fit(prior=...)``.

Each slope gets the prior, centred at 0, after its column is scaled as by Gelman, Jakulin, Pittau
and Su (2008): by its range if it has two values, and otherwise by twice its standard deviation.
"""

import math as _math
from dataclasses import dataclass as _dataclass
from numbers import Real as _Real

__all__ = ["Cauchy", "Normal", "StudentT"]


def _check(name: str, value: object) -> None:
    if isinstance(value, bool) or not isinstance(value, _Real) or not 1e-50 < float(value) < 1e50:
        raise ValueError(f"A prior's {name} must be one positive, finite number; got {value!r}.")


@_dataclass(frozen=True)
class Normal:
    """A normal prior, which shrinks large coefficients most firmly.

    Parameters
    ----------
    scale : float
        Its standard deviation.
    """

    scale: float = 2.5

    def __post_init__(self) -> None:
        _check("scale", self.scale)

    @property
    def df(self) -> float:
        """Its degrees of freedom as a t distribution."""
        return _math.inf


@_dataclass(frozen=True)
class StudentT:
    """A t prior.

    Parameters
    ----------
    df : float
        The degrees of freedom: fewer give longer tails.
    scale : float
    """

    df: float
    scale: float = 2.5

    def __post_init__(self) -> None:
        _check("df", self.df)
        _check("scale", self.scale)


@_dataclass(frozen=True)
class Cauchy:
    """A Cauchy prior, which leaves a large coefficient nearly alone if the data insist on it.

    Parameters
    ----------
    scale : float
        Half of the prior lies within this of 0.
    """

    scale: float = 2.5

    def __post_init__(self) -> None:
        _check("scale", self.scale)

    @property
    def df(self) -> float:
        """Its degrees of freedom as a t distribution."""
        return 1.0
