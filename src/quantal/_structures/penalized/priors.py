"""A user's prior, on the scale of a model's columns."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from quantal._combinations import Feature, Request
from quantal._engine.layout import Layout
from quantal._errors import DataError
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.columns import ColumnRoles, offset_scales
from quantal._solver.objective import Point
from quantal._solver.task import Task
from quantal._typing import Array
from quantal.priors import Cauchy, Normal, StudentT

# As in Gelman, Jakulin, Pittau and Su (2008).
_INTERCEPT_SCALE = 10.0
# A t density's curvature changes by at most about this, relatively, over the root of its degrees
# of freedom in scales.
_CURVATURE_CHANGE = 3


class Prior(NamedTuple):
    """Implements `Penalty`: each of ``combinations @ b + shifts`` has a t density, to a `power`.

    b is the natural coefficients, so a dispersion or a spread has no prior.
    """

    combinations: Any  # a SciPy sparse array, by rows
    shifts: Array
    power: float
    df: float
    sensitivity: float
    is_partial: bool = False
    shares_scale: bool = False

    def settled(self, natural: Layout, design: int) -> tuple[int, ...]:
        return natural.bases[design].kept

    @property
    def concave(self) -> bool:
        return self.df == math.inf

    def _rows(self, layout: Layout) -> Any:
        """The combinations, as those of all the parameters."""
        own = self.combinations
        places, shape = layout.coefficients()[own.indices], (own.shape[0], layout.n_params)
        return type(own)((own.data, places, own.indptr), shape)

    def _at(self, layout: Layout, theta: Array, is_convex: bool) -> Point:
        rows = self._rows(layout)
        u = rows @ layout.transform(theta) + self.shifts
        if self.df == math.inf:
            values, precision, curvature = -(u**2) / 2, np.ones(len(u)), np.ones(len(u))
        else:
            values = -(self.df + 1) / 2 * np.log1p(u**2 / self.df)
            precision = (self.df + 1) / (self.df + u**2)
            curvature = precision * (1 if is_convex else (self.df - u**2) / (self.df + u**2))
        pulls, weights = -self.power * precision * u, (self.power * curvature)[:, None]
        if any(basis.transform is not None for basis in layout.bases):
            # Before the product, which would otherwise be as ill-conditioned as the raw columns.
            rows = rows @ layout.transform(np.eye(len(theta)))
            matrix = rows.T @ (rows * weights)
        else:
            matrix = (rows.T @ (rows * weights)).toarray()
        return Point(theta, self.power * float(np.sum(values)), rows.T @ pulls, matrix)

    def at(self, layout: Layout, theta: Array) -> Point:
        return self._at(layout, theta, False)

    def precision(self, layout: Layout, theta: Array) -> Array:
        """That of the normal prior with the same slope here."""
        return np.asarray(self._at(layout, theta, True).matrix)


def _centred(spec: Specification, roles: ColumnRoles, offsets: Any) -> tuple[Any, Any]:
    """Each constant becomes its equation's value at the mean row; the other parameters stay."""
    from scipy import sparse

    layout, is_constant = spec.layout, roles.is_intercept & roles.scales.is_constant
    matrix = sparse.lil_array(sparse.identity(layout.n_params))
    means, shifts = roles.scales.mean[layout.column_of], np.zeros(layout.n_params)
    for k, (e, role) in enumerate(zip(layout.equations, spec.family.roles, strict=True)):
        # A threshold is added to the equation of the common slopes.
        parts = [k, spec.family.roles.index("mean")] if role == "threshold" else [k]
        for at in e.start + np.flatnonzero(is_constant[layout.column_of[e.params]]):
            for part in parts:
                own = layout.equations[part].params
                matrix[at, own], shifts[at] = means[own], shifts[at] + offsets[part]
    return matrix.tocsr(), shifts


def _between_levels(n_levels: int, width: int) -> Any:
    """Every difference between two levels' equations, so that none is singled out as the base."""
    from scipy import sparse

    first, second = np.array(list(combinations(range(n_levels), 2))).T
    levels = sparse.csr_array(sparse.eye(n_levels, n_levels - 1))
    return sparse.csr_array(sparse.kron(levels[first] - levels[second], sparse.identity(width)))


def _units(task: Task, roles: ColumnRoles, scale: float) -> Any:
    """For each parameter: one over its prior's scale."""
    scales = roles.scales
    spread = 2 * np.sqrt(scales.variance * (1 + 1 / max(scales.total / task.weight_unit - 1, 1)))
    spread = np.where(scales.has_two_values, scales.high - scales.low, spread)
    spread = np.where(scales.is_constant, np.abs(scales.mean) + (scales.mean == 0), spread)
    units = np.where(roles.is_intercept, 1 / max(scale, _INTERCEPT_SCALE), spread / scale)
    return units[task.layout.column_of]


def check_prior(spec: Specification, prior: Any) -> None:
    """Refuse what is not a prior, or a model that takes none."""
    if not isinstance(prior, Cauchy | Normal | StudentT):
        raise TypeError(f"prior must be from quantal.priors, such as Cauchy(2.5); got {prior!r}.")
    spec.require(Request.PRIOR, "A prior")


def with_prior(spec: Specification, prior: Cauchy | Normal | StudentT) -> Specification:
    """The specification whose fit is the posterior mode."""
    task, layout, family = spec.task(), spec.layout, spec.family
    roles, few = ColumnRoles(task), task.rows.excerpt
    units, offsets = _units(task, roles, prior.scale), np.zeros(len(layout.equations))
    if family.estimates_scale:
        y = offset_scales(task.rows, layout)
        if spec.nobs <= layout.n_params + spec.n_effects or y.is_constant[-1]:
            raise DataError(
                "The columns can give the outcome exactly, so its variance has no posterior mode. "
                "Use fewer columns, or fit_path."
            )
        offsets = -y.mean[-1:]
        units = units / (2 * math.sqrt(y.variance[-1] * spec.nobs / (spec.nobs - 1)))
    elif (few.offsets or few.exposure is not None) and not roles.absorbs_constant:
        offsets = offset_scales(task.rows, layout).mean
    matrix, shifts = _centred(spec, roles, offsets)
    used, power = layout.coefficients(), 1.0
    matrix, shifts = (matrix * units[:, None]).tocsr()[used][:, used], (shifts * units)[used]
    if family.kind == "nominal":
        pairs = _between_levels(family.n_outcomes, layout.equation("mean").width)
        matrix, shifts, power = pairs @ matrix, pairs @ shifts, 2 / family.n_outcomes
    sensitivity = _CURVATURE_CHANGE / prior.scale / math.sqrt(prior.df)
    note = (
        f"Estimates are the posterior mode under {prior} on scaled slopes, and standard errors "
        "are from the curvature there."
    )
    penalty = Prior(matrix.tocsr(), shifts, power, prior.df, sensitivity)
    return replace(spec, shrinkage=Shrinkage(Feature.PRIOR, (note,), penalty))
