"""From a user's lazy data to a source, its totals and an excerpt."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from quantal._design.call import FormulaCall
from quantal._design.recipe import Recipe
from quantal._design.streams import Partitions
from quantal._errors import DataError, listing
from quantal._formulas.parsing import ParsedFormula
from quantal._sources.batches import BatchSource, column_names
from quantal._sources.dask import DaskSource
from quantal._sources.first_pass import Totals, first_pass
from quantal._sources.readers import ArrayReader, FormulaReader, Target
from quantal._sources.source import Piece, Source, kind_of
from quantal._tables.frame import Frame, check_names, columns_named
from quantal._typing import Array, Data


class Opened(NamedTuple):
    """A source after its first pass. `row_numbers` are those of the excerpt."""

    source: Source
    reader: ArrayReader | FormulaReader
    totals: Totals
    row_numbers: Array

    def partitions(self, recipe: Recipe, levels: tuple[Any, ...] | None) -> Partitions:
        """The partitions, as the rows of a model with this recipe."""
        return self.source.built(partial(self.reader.build, Target(recipe, levels)))


def table_names(table: Data) -> list[Any]:
    """The columns of a lazy table."""
    if kind_of(table) != "dask":
        return column_names(table)
    if not hasattr(table, "columns"):
        raise DataError("A formula needs a Dask frame; pass Dask arrays as endog and exog.")
    return list(table.columns)


def _table_source(table: Data, columns: Sequence[str]) -> Source:
    if kind_of(table) != "dask":
        return BatchSource(table, columns)
    return DaskSource({"exog": table[check_names(columns, table_names(table), "data")]}, table)


def open_arrays(
    arguments: Mapping[str, Data], drop_missing: bool, has_levels: bool
) -> tuple[Opened, Piece]:
    """Total a model's arguments, of which some are Dask collections; also gives the excerpt."""
    source, reader = (
        DaskSource({k: v for k, v in arguments.items() if v is not None}),
        ArrayReader(drop_missing),
    )
    totals, excerpt = first_pass(source, reader, has_levels)
    return Opened(source, reader, totals, excerpt.pop("row")), excerpt


def open_formula(
    formula: str,
    parsed: ParsedFormula,
    table: Data,
    per_row: Mapping[str, Data],
    drop_missing: bool,
    has_levels: bool,
) -> tuple[Opened, FormulaCall]:
    """Total a lazy table; also gives the same call on the excerpt."""
    named = {}
    for name, value in per_row.items():
        if (columns := columns_named(value)) is not None:
            named[name] = columns
        elif value is not None:
            raise DataError(f"For data that is not in memory, {name} must be the name of a column.")
    reader = FormulaReader(parsed, named, drop_missing)
    source = _table_source(table, reader.columns)
    totals, excerpt = first_pass(source, reader, has_levels)
    call = FormulaCall.read(formula, parsed, Frame(excerpt["exog"]), named, None, drop_missing)
    call = replace(call, states=reader.states(totals.moments))
    return Opened(source, reader, totals, excerpt["row"]), call


def predict_lazily(
    recipe: Recipe, given: Mapping[str, Data], function: Callable[[Piece], Data]
) -> Data:
    """Apply a function to each partition of new data, on demand."""
    given = {name: value for name, value in given.items() if value is not None}
    fixed = {name: value for name, value in given.items() if isinstance(value, str | int | float)}
    lazy = {name: value for name, value in given.items() if name not in fixed}
    if recipe.formula is None and kind_of(given["exog"]) == "dask":
        source: Source = DaskSource(lazy)
    elif len(lazy) > 1:
        raise DataError(
            f"With a lazy table, {listing(lazy.keys() - {'exog'})} must name a column of it."
        )
    else:
        extras = (columns_named(fixed.get(k, recipe.extras.get(k))) for k in ("offset", "exposure"))
        designs = [name for design in recipe.designs for name in design.argument_names]
        columns = [
            *(recipe.columns if recipe.formula else designs),
            *(n for names in extras for n in names or ()),
            *(recipe.effect_factors.variables if recipe.effect_factors else ()),
        ]
        source = _table_source(given["exog"], columns)
    return source.apply_lazily(lambda piece: function(fixed | piece))
