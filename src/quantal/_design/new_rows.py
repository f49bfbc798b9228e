"""Reading new data, by the recipe of a fit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from quantal._design.checks import RowNames, check_alignment, check_vector
from quantal._design.codes import Codes
from quantal._design.inputs import Table, read_table
from quantal._design.matrix import Matrix
from quantal._design.recipe import Design, Recipe
from quantal._design.rows import Rows
from quantal._errors import DataError, listing, warn
from quantal._formulas.splines import warning_of_extrapolation
from quantal._tables.column import Columns, any_missing, is_pandas
from quantal._tables.frame import Frame, columns_named
from quantal._tables.reading import is_records, is_table
from quantal._typing import Array, Data


class NewRows(NamedTuple):
    """The complete rows of new data. `columns` holds a formula's variables in those rows."""

    rows: Rows
    names: RowNames
    labelled: bool
    columns: Columns | None = None
    data: Frame | None = None  # all that was given

    def scatter(self, values: Array) -> Array:
        """Per-row values, with NaN in the place of each incomplete row."""
        if self.names.kept is None:
            return values
        result = np.full((self.names.n_given, *values.shape[1:]), np.nan)
        result[self.names.kept] = values
        return result


def is_frame(value: Data) -> bool:
    """Whether it has named columns."""
    return isinstance(value, Mapping | Frame) or is_table(value) or is_records(value)


def _read_design(design: Design, value: Data, argument: str) -> Table:
    if isinstance(value, Table):
        return value
    width = len(design.argument_names)
    is_row = is_pandas(value, "Series") and set(design.argument_names) <= set(map(str, value.index))
    if design.by_name and (is_row or is_frame(value)):
        frame = value if isinstance(value, Frame) else Frame(value, argument)
        if list(map(str, frame.names)) == list(design.argument_names):
            return read_table(frame.data, argument)
        by_text = {str(name): name for name in frame.names}
        names = [by_text.get(name, name) for name in design.argument_names]
        columns = frame.read(names)
        table = Table.of([(name, columns[name]) for name in names], len(frame), argument)
        return replace(table, index=frame.index if frame.has_index else None)
    table = read_table(value.data if isinstance(value, Frame) else value, argument)
    is_vector = not (table.matrix.has_sparse or is_frame(value)) and np.ndim(value) == 1
    if is_vector and len(table) == width != 1:
        table = Table(argument, Matrix.of(table.vector()[None, :]))
    if table.matrix.width != width:
        raise DataError(
            f"{argument} has {table.matrix.width} columns, but the model was fitted to {width}. "
            'Give the same columns; add_constant(..., has_constant="add") restores an intercept.'
        )
    return table


def _read_designs(recipe: Recipe, given: Mapping[str, Data], source: Data) -> dict[str, Table]:
    tables = {}
    for design in recipe.designs:
        if (name := design.argument) is not None and name not in tables:
            if name not in given and not (design.by_name and isinstance(source, Frame)):
                raise DataError(f"The fit used {name}, so new data needs {name}=... too.")
            value = given[name] if name != "exog" and name in given else source
            tables[name] = _read_design(design, value, name)
    return tables


def _read_extras(
    recipe: Recipe, given: Mapping[str, Data], source: Data, n_rows: int
) -> dict[str, Table]:
    """The offset and exposure of new rows: as given, or else from the columns of the fit."""
    tables = {}
    for name in ("offset", "exposure"):
        value = recipe.extras.get(name) if given.get(name) is None else given[name]
        if value is None and name not in recipe.extras:
            continue
        columns = columns_named(value)
        if columns and isinstance(source, Frame) and set(columns) <= set(source.names):
            tables[name] = read_table(source.read(columns), name)
        elif columns or value is None:
            column = f"the column {listing(columns)} or " if columns else ""
            raise DataError(f"The fit used an {name}, so new data needs {column}{name}=...")
        elif isinstance(value, Table):
            tables[name] = value
        else:
            tables[name] = read_table(
                np.full(n_rows, value) if np.ndim(value) == 0 else value, name
            )
    return tables


def _without_infinities(rows: Rows, recipe: Recipe, names: RowNames) -> Rows:
    """With NaN in their place, since the limit would pass for a prediction."""
    found: list[tuple[str, Array]] = []

    def cleared(what: str, values: Array) -> Array:
        if not (flags := np.isinf(values)).any():
            return values
        found.append((what, flags))
        return np.where(flags, np.nan, values)

    designs = list(rows.designs)
    for d, design in enumerate(recipe.designs):
        for j in (j for j, is_finite in enumerate(designs[d].scan().finite) if not is_finite):
            designs[d] = designs[d].replace(j, cleared(design.describe(j), designs[d].column(j)))
    offsets = tuple(cleared("the offset", values) for values in rows.offsets)
    if not found:
        return rows
    places = np.flatnonzero(np.any([flags for _, flags in found], axis=0))
    more = f" and {len(places) - 1:,} more" * (len(places) > 1)
    warn(
        f"In the new data, {found[0][0]} is infinite, so the prediction is NaN for "
        f"{names.name(places[0])}{more}. Look for a logarithm of 0, or a division by 0."
    )
    return replace(rows, designs=tuple(designs), offsets=offsets)


def read_new(recipe: Recipe, given: Mapping[str, Data], transform: bool = True) -> NewRows:
    """Read ``exog``, any second design, ``offset``, ``exposure`` and ``absorb``."""
    source, use_formula = given["exog"], recipe.formula is not None and transform
    if (use_formula or is_frame(source)) and not isinstance(source, Frame):
        source = Frame(source, "The new data")
    if use_formula:
        if extra := [name for name in given if name.startswith("exog_")]:
            raise ValueError(f"{extra[0]} is built from the formula; pass only the new data.")
        columns, tables, leader = source.read(recipe.columns), {}, Table.like(source, "exog")
    else:
        if recipe.offset_terms or any(d.is_random and d.encoding for d in recipe.designs):
            term = "an offset()" if recipe.offset_terms else "a random slope"
            raise DataError(f"The formula has {term}, so new rows must be data for the formula.")
        columns, tables = None, _read_designs(recipe, given, source)
        leader = tables["exog"]
    tables |= _read_extras(recipe, given, source, len(leader))
    if recipe.effect_factors is not None:
        frame = source if isinstance(source, Frame) else None
        tables["absorb"] = recipe.effect_factors.read_new(
            given.get(recipe.effect_factors.argument), frame
        )
    names, n_rows = check_alignment([leader, *tables.values()]), len(leader)
    if isinstance(source, Frame) and names.index is None:
        names = replace(names, index=source.index)

    flags = [] if columns is None else [columns[n].missing() for n in recipe.needed_columns]
    flags += [table.missing() for table in tables.values()]
    if (incomplete := any_missing(flags)) is not None:
        kept = np.flatnonzero(~incomplete)
        names, n_rows = replace(names, kept=kept), len(kept)
        tables = {name: table.take(kept) for name, table in tables.items()}
        columns = None if columns is None else columns.take(kept)
    if not n_rows:
        designs = tuple(Matrix.of(np.empty((0, len(d.columns)))) for d in recipe.designs)
        sizes = recipe.effect_factors.sizes if recipe.effect_factors else ()
        codes = Codes((np.empty(0, int),) * len(sizes), sizes) if sizes else None
        rows = Rows(designs, codes=codes)
    else:
        with warning_of_extrapolation():
            rows = _without_infinities(recipe.rows(tables, columns, n_rows), recipe, names)
        if "exposure" in tables:
            rows = replace(rows, exposure=check_vector(tables["exposure"], names))
    data = source if isinstance(source, Frame) else None
    return NewRows(rows, names, names.index is not None, columns, data)
