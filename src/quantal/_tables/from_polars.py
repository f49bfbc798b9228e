"""Typed columns from Polars, without PyArrow. Numbers in one chunk are read where they lie."""

from typing import Any

from quantal._tables.column import Column, objects
from quantal._tables.from_numpy import read_array
from quantal._tables.levels import code_type
from quantal._tables.objects import clock_column, decimal_column, records
from quantal._tables.text import read_text


def read_polars(series: Any) -> Column:
    """From a series. A Categorical has no order of its own, and counts as text."""
    import polars as pl

    kind = series.dtype
    if kind == pl.Enum:
        codes = series.to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
        levels = kind.categories.to_list()
        return Column(codes.astype(code_type(len(levels))), levels, "ranked")
    if kind in (pl.String, pl.Categorical):
        text = series if kind == pl.String else series.cast(pl.String)
        return read_text(text, lambda rows: text.gather(rows).to_list)
    if kind == pl.Boolean or (kind.is_integer() and "128" not in str(kind)):
        if not series.null_count():
            return Column(series.to_numpy())
        filled = series.fill_null(False if kind == pl.Boolean else 0)
        return Column(filled.to_numpy(), gaps=series.is_null().to_numpy())
    if kind.is_decimal():
        return decimal_column(
            series.cast(pl.Float64).to_numpy(),
            lambda places: kind.scale <= places or series.round(places).equals(series),
            series.to_list,
        )
    if kind == pl.Time:
        return clock_column(read_polars(series.to_physical()))
    if kind == pl.Struct:
        fields = list(map(read_polars, series.struct.unnest()))
        return read_array(records(fields, series.is_null().to_numpy()))
    if kind == pl.Date:
        return Column(series.to_numpy().astype("datetime64[s]"))
    if kind == pl.Datetime:
        return Column(series.to_numpy(), zone=kind.time_zone)
    if kind.is_float() or kind == pl.Duration:
        return read_array(series.to_numpy())
    return read_array(objects(series.to_list()))
