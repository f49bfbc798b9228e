"""Any quantity that can be predicted, standing in for the mean, which is what effects are of."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from quantal._effects.predictions import Target
from quantal._engine.reference import ReferenceKernel
from quantal._families.family import Family, Quantity, Role
from quantal._families.jet import Jet
from quantal._inference.fit import Fit
from quantal._typing import Array

# Five-point differences with this step give slopes to 1e-11, and curvatures to 1e-9.
_STEP = 2e-3


def _slope(function: Callable[[Array], Array], step: float, k: int, eta: Array) -> Array:
    move = step * (np.arange(len(eta)) == k)[:, None]
    near, far = (function(eta + j * move) - function(eta - j * move) for j in (1, 2))
    return np.asarray((8 * near - far) / (12 * step))


def _by_differences(function: Callable[[Array], Array], eta: Array, step: float) -> Jet:
    slopes = {k: _slope(function, step, k, eta) for k in range(len(eta))}

    def curvature(k: int, m: int) -> Array:
        return -_slope(partial(_slope, function, step, k), step, m, eta)

    return Jet(function(eta), slopes, cache(curvature))


@dataclass(frozen=True)
class _Measured(Family):
    """Its means are the `inner` family's quantity `which`, at these `levels`."""

    inner: Family
    which: str
    levels: tuple[int, ...]
    scale: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", self.inner.kind)

    @property
    def roles(self) -> tuple[Role, ...]:
        return self.inner.roles

    @property
    def n_outcomes(self) -> int:
        return len(self.levels)

    def own_kernel(self, rows: Any, layout: Any, engine: Any) -> Any:
        return ReferenceKernel(rows, layout)

    def quantity(self, which: str, eta: Array, level: int = 0) -> Quantity:
        inner = self.inner
        if self.which != "var":
            return inner.quantity(self.which, eta, self.levels[level])
        jet = _by_differences(inner.variance, eta, _STEP * inner.predictor_unit)
        return Quantity.real(jet.scaled(self.scale))


def measuring(fit: Fit, target: Target) -> Fit:
    """The fit whose mean is the target. It serves for sums over rows, and for nothing else."""
    if target.which == "mean":
        return fit
    spec, estimate, levels = fit.spec, fit.estimate, tuple(target.levels or [0])
    family = _Measured(spec.family, target.which, levels, estimate.scale or 1.0)
    return replace(
        fit, spec=replace(spec, layout=replace(spec.layout, family=family)),
        estimate=replace(estimate, layout=replace(estimate.layout, family=family)),
    )  # fmt: skip
