"""A user's prior, on the scale of a model's columns."""

import math
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from quantal._errors import DataError
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.columns import ColumnRoles, offset_scales
from quantal._solver.penalty import Prior
from quantal._solver.task import Task
from quantal.priors import Cauchy, Normal, StudentT

_INTERCEPT_SCALE = 10.0


def _centred(spec: Specification, roles: ColumnRoles, offsets: Any) -> tuple[Any, Any]:
    """Each intercept becomes its equation's value at the mean row; the other parameters stay."""
    from scipy import sparse

    layout = spec.layout
    matrix = sparse.lil_array(sparse.identity(layout.n_params))
    means, shifts = roles.scales.mean[layout.column_of], np.zeros(layout.n_params)
    for k, e in enumerate(layout.equations):
        # A threshold is added to the equation of the common slopes.
        parts = [k, 0] if spec.family.kind == "ordered" else [k]
        for at in e.start + np.flatnonzero(roles.is_intercept[layout.column_of[e.params]]):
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


def with_prior(spec: Specification, prior: Any) -> Specification:
    """The specification whose fit is the posterior mode."""
    if not isinstance(prior, Cauchy | Normal | StudentT):
        raise TypeError(f"prior must be from quantal.priors, such as Cauchy(2.5); got {prior!r}.")
    spec.check_shrinkable("A prior")
    task, layout, family = spec.task(), spec.layout, spec.family
    roles, few = ColumnRoles(task), task.rows.excerpt
    units, offsets = _units(task, roles, prior.scale), np.zeros(len(layout.equations) + 1)
    if family.quadratic or few.offsets or few.exposure is not None:
        found = offset_scales(task.rows, layout)
        offsets = found.mean
    if family.quadratic:
        if spec.nobs <= layout.n_params or found.is_constant[-1]:
            raise DataError(
                "The columns can give the outcome exactly, so its variance has no posterior mode. "
                "Use fewer columns, or fit_path."
            )
        offsets = -found.mean[-1:]
        units = units / (2 * math.sqrt(found.variance[-1] * spec.nobs / (spec.nobs - 1)))
    matrix, shifts = _centred(spec, roles, offsets)
    matrix, shifts = (matrix * units[:, None]).tocsr(), shifts * units
    powers = np.ones(layout.n_params)
    powers[list(spec.parameters.exponentials)] = 0
    if family.kind == "nominal":
        pairs = _between_levels(family.n_outcomes, layout.equations[0].width)
        matrix, shifts = pairs @ matrix, pairs @ shifts
        powers = np.full(len(shifts), 2 / family.n_outcomes)
    elif len(unused := np.flatnonzero(powers == 0)):
        matrix, shifts, powers = (values[: unused[0]] for values in (matrix, shifts, powers))
    sensitivity = 0.0 if prior.df == math.inf else 3 / prior.scale / math.sqrt(prior.df)
    note = (
        f"Estimates are the posterior mode under {prior} on scaled slopes, and standard errors "
        "are from the curvature there."
    )
    return replace(
        spec, shrinkage=Shrinkage(note, True, Prior(matrix, shifts, powers, prior.df, sensitivity))
    )
