"""Turning a model of an excerpt into one of all the rows."""

from dataclasses import replace

from quantal._design.streams import StreamedRows
from quantal._errors import DataError
from quantal._inference.specification import Specification
from quantal._sources.opening import Opened


def over_all_rows(spec: Specification, opened: Opened) -> Specification:
    """Correct the totals, and attach the partitions."""
    family, levels, totals = spec.family, spec.outcome.levels, opened.totals
    if family.kind == "custom":
        raise DataError("A likelihood of your own needs all the rows in memory.")
    for design in spec.recipe.designs:
        if design.encoding is not None:
            design.encoding.check_by_row()
    if family.n_outcomes > 1:
        family = family.with_totals(tuple(float(totals.level_weights[j]) for j in levels or ()))
    elif levels == (0, 1):
        levels = None
    observed = spec.excerpt("Reading")
    stream = StreamedRows(opened.partitions(spec.recipe, levels), totals.n_rows, observed.rows)
    return replace(
        spec,
        layout=replace(spec.layout, family=family),
        nobs=int(totals.nobs) if totals.nobs.is_integer() else totals.nobs,
        n_dropped=totals.n_dropped,
        mean_prob_weight=spec.mean_prob_weight and totals.total_weight / totals.nobs,
        observed=replace(observed, stream=stream),
    )
