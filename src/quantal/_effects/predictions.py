"""Predictions for each row."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment, check_vector
from quantal._design.inputs import read_table
from quantal._design.new_rows import NewRows, is_frame, read_new
from quantal._design.recipe import Recipe
from quantal._design.rows import Rows
from quantal._effects.unseen import Predictor
from quantal._errors import DataError, one_of, warn
from quantal._families.family import Family
from quantal._inference.estimability import undetermined_equations, warn_of_undetermined
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._inference.statistics import by_row, objection
from quantal._limits import check_cells
from quantal._sources.source import kind_of
from quantal._tables.frame import Frame
from quantal._typing import Array, Data, Labelled

_MAX_DEFAULT_CELLS = 1 << 28
_BLENDED_CELLS = 1 << 24
_WITH_VARIANCE = "binary", "successes", "proportion", "count", "amount"


def rows_to_predict(
    spec: Specification, given: Mapping[str, Data], transform: bool = True
) -> NewRows:
    """New data if ``exog`` is given; otherwise the rows of the fit, with any new offset."""
    spec.require_mean()
    allowed = {"exog", "offset", *(design.argument for design in spec.recipe.designs)}
    if spec.family.takes_exposure:
        allowed.add("exposure")
    if spec.recipe.effect_factors:
        allowed.add(spec.recipe.effect_factors.argument)
    given = {name: value for name, value in given.items() if value is not None}
    if unused := [name for name in given if name not in allowed]:
        spec.effects.check_unused(unused)
        raise TypeError(
            f"This {spec.title} model has no {unused[0]}, so it cannot predict with one."
        )
    if any(map(kind_of, given.values())):
        raise DataError("This needs the new rows in memory; only predict reads them lazily.")
    if "exog" in given:
        return read_new(spec.recipe, given, transform)

    observed = spec.data("This, without new data,")
    rows = observed.rows
    names = RowNames(len(rows), observed.names.labels())
    for name, value in given.items():
        if name.startswith(("exog", "absorb", "random_intercept")):
            raise DataError(f"{name} was given without exog; give both.")
        table = read_table(np.full(len(rows), value) if np.ndim(value) == 0 else value, name)
        check_alignment(
            [replace(table, argument="the fit", matrix=rows.designs[0], index=names.index), table]
        )
        if name == "offset":
            terms = spec.recipe.term_offsets(observed.columns)
            rows = replace(rows, offsets=spec.recipe.offsets(table, terms))
        else:
            rows = replace(rows, exposure=check_vector(table, names))
    return NewRows(rows, names, spec.labelled, observed.columns)


class Target(NamedTuple):
    """What to predict. `levels` is None for a single column; `labels` name the columns."""

    which: str
    levels: Sequence[int] | None
    labels: Sequence[Any] | None

    @classmethod
    def read(
        cls, spec: Specification, which: str, y_values: Data, variance: bool = True
    ) -> "Target":
        """Check ``which`` and ``y_values``."""
        family = spec.family
        spec.require_mean()
        has_variance = variance and family.kind in _WITH_VARIANCE
        has_dispersion = family.dispersion_equation is not None
        choices = (*family.quantities, *["var"] * has_variance, *["dispersion"] * has_dispersion)
        which = one_of("which", "linear" if which == "linpred" else which, choices)
        n_levels = 0 if which == "var" else family.n_levels(which)
        if n_levels is not None:
            if y_values is not None:
                raise ValueError('y_values goes with which="prob" of a count model.')
            labels = (spec.outcome.levels or ())[:n_levels]
            return cls(which, range(n_levels), labels) if n_levels else cls(which, None, None)
        if y_values is None:
            largest = spec.outcome.largest or 0
            if largest * spec.nobs > _MAX_DEFAULT_CELLS:
                raise DataError(
                    f"Counts reach {largest:,.0f}; pass y_values to choose some of them."
                )
            y_values = range(int(largest) + 1)
        counts = np.atleast_1d(np.asarray(y_values, dtype=float))
        if (
            counts.ndim != 1
            or not len(counts)
            or not ((counts >= 0) & (counts // 1 == counts)).all()
        ):
            raise ValueError(f"y_values must be whole numbers from 0 up; got {y_values!r}.")
        levels = [int(count) for count in counts]
        return cls(which, levels, levels)

    def stack(self, columns: list[Array]) -> Array:
        """One array, from a value for each level."""
        return columns[0] if self.levels is None else np.stack(columns, axis=1)

    def values(self, family: Family, eta: Array) -> Array:
        """Its value in rows that have these equations."""
        if self.which == "var":
            return family.variance(eta)
        if self.which == "mean" or (self.which == "prob" and family.kind != "count"):
            return family.means(eta)
        quantities = (family.quantity(self.which, eta, level) for level in self.levels or [0])
        return self.stack([quantity.on_scale(False).value for quantity in quantities])


def label_rows(values: Array, new: NewRows, columns: Sequence[Any] | None = None) -> Labelled:
    """Per-row values, aligned with the rows that were given, and labelled if those were."""
    values = new.scatter(values)
    if not new.labelled:
        return values
    import pandas as pd

    if values.ndim == 1:
        return pd.Series(values, new.names.index, copy=False)
    return pd.DataFrame(
        values, new.names.index, None if columns is None else list(columns), copy=False
    )


def report_gaps(fit: Fit, new: NewRows, unknown: Array | None, values: Array, what: str) -> None:
    """Warn of the rows whose values are NaN because they are not estimable."""
    text = None
    if unknown is not None:
        gaps = np.flatnonzero(
            unknown.any(axis=0) & np.isnan(values.reshape(len(values), -1)).any(1)
        )
        if len(gaps):
            more = f" and {len(gaps) - 1:,} more" if len(gaps) > 1 else ""
            text = f"the {what} for {new.names.name(gaps[0])}{more}"
    warn_of_undetermined(fit, text)


def estimable_rows(
    fit: Fit, new: NewRows, function: Callable[[Rows, Array], Array], what: str
) -> Array:
    """`by_row`, with NaN and a warning for what the data do not determine."""
    unknown = undetermined_equations(fit.engine, fit.estimate.layout, new.rows)
    values = by_row(fit, new.rows, function, unknown)
    report_gaps(fit, new, unknown, values, what)
    return values


def values_of(fit: Fit, rows: Rows, target: Target) -> Callable[[Rows, Array], Array]:
    """The target, as a function for `by_row`. Warns if the model makes no sense in these rows."""
    if message := objection(fit, rows):
        warn(message)
    if target.which == "var" and (scale := fit.estimate.scale) is not None:
        return lambda _, eta: scale * target.values(fit.spec.family, eta)
    return lambda _, eta: target.values(fit.spec.family, eta)


def predict(fit: Fit, new: NewRows, target: Target) -> Labelled:
    """The target's value in each row."""
    check_cells(len(new.rows) // 2, len(target.levels or ()))
    values = estimable_rows(fit, new, values_of(fit, new.rows, target), "prediction")
    return label_rows(values, new, target.labels)


def _predict_new(predictor: Predictor, new: NewRows, target: Target) -> Labelled:
    (fit, other), codes = predictor, new.rows.codes
    predicted = predict(fit, new, target)
    if other is None or codes is None or not (is_new := codes.lines[0] == codes.sizes[0] - 1).any():
        return predicted
    rows, values = replace(new.rows.take(np.flatnonzero(is_new)), codes=None), np.array(predicted)
    places = np.flatnonzero(is_new) if new.names.kept is None else new.names.kept[is_new]
    integrated = by_row(other, rows, lambda _, eta: target.values(other.spec.family, eta))
    values[places] = np.where(np.isnan(values[places]), np.nan, integrated)
    return label_rows(values, new._replace(names=replace(new.names, kept=None)), target.labels)


def _in_blocks(recipe: Recipe, given: Mapping[str, Data]) -> list[Frame]:
    """A blend of levels has an entry for each, so a long table is read a block at a time."""
    is_blended = any(factor.shares is not None for factor in recipe.terms.values())
    others = (value for name, value in given.items() if name != "exog")
    if not (is_blended and is_frame(given["exog"]) and all(np.ndim(v) == 0 for v in others)):
        return []
    size = _BLENDED_CELLS // max(len(design.columns) for design in recipe.designs) + 1
    return Frame(given["exog"], "The new data").blocks(size)


def _predict_in_memory(
    predictor: Predictor, given: Mapping[str, Data], transform: bool, target: Target
) -> Labelled:
    spec = predictor.fit.spec
    pieces = [{**given, "exog": block} for block in _in_blocks(spec.recipe, given)] or [{**given}]
    found = [_predict_new(predictor, rows_to_predict(spec, p, transform), target) for p in pieces]
    if len(found) == 1:
        return found[0]
    import pandas as pd

    return pd.concat(found)


def predict_anywhere(
    predictor: Predictor, given: Mapping[str, Data], transform: bool, target: Target
) -> Data:
    """`predict`, or for data that is not in memory, its lazy value on each partition."""
    fit = predictor.fit
    stream = None if fit.spec.observed is None else fit.spec.observed.stream
    is_own = stream is not None and all(value is None for value in given.values())
    if not (is_own or kind_of(given["exog"])):
        return _predict_in_memory(predictor, given, transform, target)
    light = Predictor(*(f and replace(f, spec=replace(f.spec, observed=None)) for f in predictor))  # type: ignore[arg-type]

    def of_piece(piece: Mapping[str, Data]) -> Data:
        used = {k: v for k, v in piece.items() if k.startswith(("exog", "offset", "exposure"))}
        return _predict_in_memory(light, used, transform, target)

    if stream is not None and is_own:
        return stream.partitions.apply_lazily(of_piece)
    from quantal._sources.opening import predict_lazily

    return predict_lazily(fit.spec.recipe, given, of_piece)
