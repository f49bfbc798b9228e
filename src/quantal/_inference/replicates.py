"""A survey's replicate weights: the covariance is that of the fits under each set of them."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import check_alignment, check_table
from quantal._design.inputs import Table, read_table
from quantal._design.matrix import Matrix
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis
from quantal._engine.products import gram
from quantal._errors import DataError, one_of, warn
from quantal._inference.dropping import solve_again
from quantal._inference.specification import Observed, Specification
from quantal._solver.estimate import Estimate
from quantal._solver.fit import RowEstimator
from quantal._solver.task import Settings
from quantal._tables.column import Column
from quantal._tables.frame import columns_named
from quantal._typing import Array, Data

REPLICATE_OPTIONS = "replicates", "kind", "scale", "rho", "mse"
_KINDS = "brr", "fay", "jackknife", "bootstrap", "other"
# So many columns fill a cache line of a table that is stored row by row.
_COLUMNS_AT_ONCE, _ROWS_AT_ONCE = 8, 1 << 12
# Weights whose mean is so many times off the sampling weights' are probably only multipliers.
_OTHER_UNITS = 5
# A replicate needs no standard errors, and this leaves its estimate within 1e-5 of one at worst.
_TOLERANCE = 1e-3


def _read_weights(observed: Observed, value: Data) -> Matrix:
    """In the rows that are in use."""
    names = observed.names
    if columns := columns_named(value):
        if observed.data is None:
            raise DataError(
                "replicates names columns, which needs a model made by from_formula. Pass the "
                "weights themselves."
            )
        value = observed.data.read(columns)
    table = read_table(value, "replicates")
    has_index = observed.data is None or observed.data.has_index
    own = Table("the data", Matrix([], names.n_given), index=names.index if has_index else None)
    check_alignment([own, table])
    table = table if names.kept is None else table.take(names.kept)
    if table.matrix.width < 2:
        raise DataError("replicates needs a column of weights for each replicate; it has one.")
    if negative := [j for j, low in enumerate(check_table(table, names).low) if low < 0]:
        values, what = table.matrix.column(negative[0]), table.describe(negative[0])
        raise names.refuse(what, values, values < 0, "Weights must not be negative.")
    return table.matrix


def _usual_scale(kind: str, rho: Any, n: int, is_stratified: bool) -> float:
    if kind == "fay":
        if not (isinstance(rho, int | float) and 0 <= rho < 1):
            raise ValueError(
                'kind="fay" needs rho, the factor from 0 up to 1 on the weights of the half that '
                f"is left out; or else scale. Got rho={rho!r}."
            )
        return 1 / (n * (1 - rho) ** 2)
    if kind == "other":
        raise ValueError('kind="other" needs scale, which multiplies each squared deviation.')
    if kind == "jackknife" and is_stratified:
        raise DataError(
            "These jackknife replicates leave some weights as they are, so they are within strata. "
            "Pass scale: for each replicate, (n - 1) / n, where its stratum has n units."
        )
    return {"brr": 1 / n, "jackknife": (n - 1) / n, "bootstrap": 1 / (n - 1)}[kind]


def _read_scales(scale: Data, n: int) -> Array:
    try:
        scales = np.broadcast_to(np.asarray(scale, dtype=float), n)
    except (TypeError, ValueError):
        scales = np.full(n, np.nan)
    if not (np.isfinite(scales).all() and scales.min() >= 0 and scales.any()):
        raise ValueError(f"scale must be a positive number, or one for each of the {n} replicates.")
    return scales


class Replicates(NamedTuple):
    """The covariance is the sum of `scales` times the squared deviations of the estimates."""

    weights: Matrix
    scales: Array
    kind: str
    # Whether deviations are from the full sample's estimate, and not from their own mean.
    is_mse: bool

    @classmethod
    def read(cls, spec: Specification, options: Mapping[str, Any]) -> "Replicates":
        """From ``cov_kwds``."""
        observed = spec.data('cov_type="survey"')
        weights, scale = _read_weights(observed, options["replicates"]), options.get("scale")
        kind = one_of("kind", options.get("kind") or (None if scale is None else "other"), _KINDS)
        if options.get("rho") is not None and (kind != "fay" or scale is not None):
            raise ValueError('rho gives the scale of kind="fay", and goes with nothing else.')
        rows = observed.rows
        first = spec.units.labels(rows, Column(weights.column(0))).values
        own = np.ones(len(rows)) if rows.prob_weights is None else rows.prob_weights
        if first.any() and not 1 / _OTHER_UNITS < first.sum() / own.sum() < _OTHER_UNITS:
            warn(
                f"The first replicate's weights average {first.mean():.3g}, and prob_weights "
                f"{own.mean():.3g}. Replicates must be whole weights; if they are multipliers, "
                "multiply them by the sampling weights."
            )
        if scale is None:
            is_stratified = bool((np.abs(first - own) < 1e-9 * own).mean() > 0.25)
            scale = _usual_scale(kind, options.get("rho"), weights.width, is_stratified)
        return cls(weights, _read_scales(scale, weights.width), kind, bool(options.get("mse")))

    def take(self, rows: Array) -> "Replicates":
        """For some of the rows."""
        return self._replace(weights=self.weights.take(rows))

    def _columns(self) -> Iterator[Array]:
        n_rows, width = self.weights.n_rows, self.weights.width
        for first in range(0, width, _COLUMNS_AT_ONCE):
            some = self.weights.select(range(first, min(first + _COLUMNS_AT_ONCE, width)))
            lines = np.empty((some.width, n_rows))
            for at in range(0, n_rows, _ROWS_AT_ONCE):
                place = slice(at, at + _ROWS_AT_ONCE)
                lines[:, place] = some.take(place).dense().T
            yield from lines

    def _rank(self, engine: Engine) -> int:
        products = gram(engine, Rows((self.weights,)), 0, Basis(tuple(range(self.weights.width))))
        values = np.linalg.eigvalsh(products)
        return int((values > 1e-11 * values[-1]).sum())

    def _first_steps(self, spec: Specification, estimate: Estimate, engine: Engine) -> Array:
        """Where each one's score and the full sample's information lead, in one pass for all."""
        rows, layout, width = spec.data("").rows, estimate.layout, self.weights.width
        is_plain = spec.estimator is RowEstimator and layout.family.concave
        if not is_plain or estimate.penalty or layout.family.constant_hessian:
            return np.tile(estimate.theta, (width, 1))
        scores, totals = np.zeros((width, layout.n_params)), np.zeros(width)
        for place, part in replace(rows, prob_weights=None).blocks(_ROWS_AT_ONCE):
            kernel, weights = (
                engine._replace(n_threads=1).bind(part, layout),
                self.weights.take(place).dense().T,
            )
            scores += weights @ kernel.row_scores(estimate.theta)
            totals += weights @ part.weights_or_ones()
        scores *= spec.total_weight / np.where(totals > 0, totals, 1)[:, None]
        return np.asarray(estimate.theta + scores @ estimate.inverse_information)

    def _estimates(
        self, spec: Specification, estimate: Estimate, engine: Engine
    ) -> Iterator[Array]:
        """In the working parameters of the full sample's fit; NaN where there is none."""
        spec = spec.checked("Replicate weights")
        rows, layout = spec.data("").rows, estimate.layout
        starts, settings = (
            self._first_steps(spec, estimate, engine),
            Settings(engine, tolerance=_TOLERANCE),
        )
        for column, start in zip(self._columns(), starts, strict=True):
            if not spec.units.are_rows:
                spec.units.check_weights(rows, Column(column))
            weighted = replace(rows, prob_weights=spec.units.labels(rows, Column(column)).values)
            if (
                solved := solve_again(spec, replace(estimate, theta=start), settings, weighted)
            ) is None:
                yield np.full(layout.n_params, np.nan)
                continue
            natural = solved.estimate.layout.to_natural(spec.layout, solved.estimate.theta)
            theta = layout.from_natural(spec.layout, natural)
            # On an edge, a parameter has no value on this scale, and the others are still good.
            yield np.where(solved.estimate.free | ~estimate.free, theta, np.inf)

    def covariance(
        self, spec: Specification, estimate: Estimate, engine: Engine
    ) -> tuple[Array, int, int]:
        """With its degrees of freedom, and how many replicates had no estimate."""
        found = np.array(list(self._estimates(spec, estimate, engine)))
        is_used = np.isfinite(found).all(axis=1)
        if (is_used & (self.scales > 0)).sum() < 2:
            return np.full((found.shape[1],) * 2, np.nan), 1, int((~is_used).sum())
        found, scales = found[is_used], self.scales[is_used]
        centre = estimate.theta if self.is_mse else found[scales > 0].mean(axis=0)
        deviations = (found - centre) * estimate.free
        scales = scales * (self.scales.sum() / scales.sum())
        matrix = (deviations.T * scales) @ deviations
        return matrix, self._rank(engine) - 1, int((~is_used).sum())
