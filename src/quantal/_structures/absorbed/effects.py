"""What a fit with absorbed factors adds to its results."""

from typing import Any

import numpy as np

from quantal._errors import CollinearityWarning, warn
from quantal._inference.fit import Fit
from quantal._structures.absorbed.incidental import CORRECTED


def fixed_effects(fit: Fit) -> dict[str, Any]:
    """A series for each factor. In all but the first, the first level's effect is 0."""
    if (absorbed := fit.spec.recipe.absorbed) is None:
        return {}
    import pandas as pd

    assert absorbed.connectivity is not None
    effects = np.where(
        absorbed.connectivity.is_used, np.asarray(fit.estimate.layout.effects), np.nan
    )
    found: dict[str, Any] = {}
    for factor, values in absorbed.in_order(effects):
        series = pd.Series(values, factor.index, name=factor.name).dropna()
        order = factor.ranks()[~np.isnan(values)]
        series = series.iloc[np.argsort(order)]
        if found:
            found[next(iter(found))] += series.iloc[0]
            series -= series.iloc[0]
        found[factor.name] = series
    if (
        absorbed.connectivity.null is not None
        or not absorbed.connectivity.is_exact
        or fit.has_aliases
    ):
        cause = (
            "a predictor is absorbed or aliased"
            if fit.has_aliases
            else ("the factors are nested or overlap, or the data falls into unconnected parts")
        )
        warn(
            f"These effects are one of many sets that fit equally well, because {cause}. Their sum "
            "for a row of the fit is right, but a difference between two levels may mean nothing.",
            CollinearityWarning,
        )
    return found


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


def absorbed_notes(fit: Fit) -> list[str]:
    """For the summary."""
    if (absorbed := fit.spec.recipe.absorbed) is None:
        return []
    assert absorbed.connectivity is not None
    sizes = [
        (f.name, int(used.sum())) for f, used in absorbed.in_order(absorbed.connectivity.is_used)
    ]
    notes = ["Absorbed: " + ", ".join(f"{name} ({_count(n, 'level')})" for name, n in sizes) + "."]
    kinds = (
        "in groups with a constant outcome, which have no finite effect",
        "as singletons, alone in a level",
        "for separation by the predictors and effects together",
    )
    pairs = zip(absorbed.dropped, kinds, strict=True)
    notes += [f"{_count(n, 'row')} dropped {kind}." for n, kind in pairs if n]
    if not absorbed.connectivity.is_exact:
        notes.append("Some levels may be redundant, so Df Model is an upper bound.")
    if fit.spec.family.kind == "binary" and CORRECTED not in fit.estimate.notices:
        remedy = (
            "see bias_corrected()"
            if len(sizes) <= 2
            else "no correction is known for so many factors"
        )
        notes.append(
            "With few observations to a level, the slopes are biased away from 0 (incidental "
            f"parameters); {remedy}."
        )
    return notes
