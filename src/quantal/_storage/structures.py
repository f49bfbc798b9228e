"""Each structure's keys in a saved file."""

from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Feature
from quantal._design.connectivity import Connectivity
from quantal._design.factors import Dropped, Factors, LevelFactor
from quantal._design.recipe import Design, Recipe
from quantal._engine.layout import Basis
from quantal._inference.smooth_terms import SmoothTerm
from quantal._inference.specification import Shrinkage, Specification
from quantal._solver.estimate import Estimate
from quantal._storage.designs import read_design, write_design
from quantal._storage.values import (
    decode,
    decode_numbers,
    decode_symmetric,
    encode,
    encode_array,
    encode_symmetric,
    optional_tuple,
)
from quantal._structures.absorbed.effects import absorbing
from quantal._structures.choice.family import ChoiceFamily
from quantal._structures.choice.recipe import Choices
from quantal._structures.choice.units import ChoiceUnits, choosing
from quantal._structures.random.effects import RandomEffects
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.mixed.family import Mixed
from quantal._structures.random.mixed.specifying import with_terms
from quantal._structures.random.specifying import grouped_by
from quantal._tables.column import Column, objects
from quantal._tables.from_numpy import read_array
from quantal._tables.levels import as_list, distinct

_SHRINKAGE = {"prior": Feature.PRIOR, "penalty": Feature.PENALTY, "smooth": Feature.SMOOTH}
_SMOOTH_DFS = "edf", "test_df", "lost_df"


def _write_labels(column: Column) -> dict[str, Any]:
    codes, levels = distinct(column)
    return {"levels": encode(as_list(levels)), "codes": codes.tolist()}


def _read_labels(data: Any) -> Column:
    levels = decode(data["levels"])
    column, codes = read_array(objects(levels)), np.array(data["codes"], dtype=np.intp)
    if len(codes) and codes.max() >= len(levels):
        raise ValueError("a factor's codes and levels do not agree")
    # Text keeps the order in which it was saved.
    return Column(codes, levels, "listed") if column.kind == "label" else column.take(codes)


def _write_factors(grouping: Factors) -> list[dict[str, Any]]:
    """Their names and labels."""
    return [
        {
            "name": f.name,
            "variables": f.variables,
            "position": f.position,
            "labels": list(map(_write_labels, f.labels)),
        }
        for f in grouping.factors
    ]


def _read_factors(data: Any) -> tuple[LevelFactor, ...]:
    """The inverse of `_write_factors`."""
    factors = tuple(
        LevelFactor(
            f["name"],
            tuple(map(_read_labels, f["labels"])),
            f["variables"] and tuple(f["variables"]),
            int(f["position"]),
        )
        for f in data
    )
    if any(f.variables and len(f.variables) != len(f.labels) for f in factors):
        raise ValueError("a factor's variables and labels do not agree")
    if not factors or not all(factor.index.is_unique for factor in factors):
        raise ValueError("a factor's levels are not distinct")
    return factors


def _write_absorbed(grouping: Factors) -> dict[str, Any]:
    """Everything but the effects, which are part of the estimate."""
    connectivity = grouping.connectivity
    assert connectivity is not None
    return {
        "factors": _write_factors(grouping),
        "unused": np.flatnonzero(~connectivity.is_used).tolist(),
        "rank": connectivity.rank,
        "null": None if connectivity.null is None else connectivity.null.tolist(),
        "is_exact": connectivity.is_exact,
        "dropped": grouping.dropped._asdict(),
    }


def _read_absorbed(data: Any) -> Factors:
    """The inverse of `_write_absorbed`."""
    factors = _read_factors(data["factors"])
    is_used = np.ones(sum(Factors(factors).sizes), dtype=bool)
    is_used[data["unused"]] = False
    null = None if data["null"] is None else np.array(data["null"], np.int64).reshape(len(is_used))
    connectivity = Connectivity(is_used, int(data["rank"]), null, bool(data["is_exact"]))
    return Factors(
        factors, connectivity, Dropped(**{key: int(n) for key, n in data["dropped"].items()})
    )


def _write_choices(choices: Choices) -> dict[str, Any]:
    return {
        "parts": [write_design(part, Basis(())) for part in choices.parts.designs],
        "extras": dict(choices.parts.extras),
        "alternatives": encode(choices.alternatives and list(choices.alternatives)),
        "base": choices.base,
        "labels": dict(choices.labels),
    }


def _read_choices(data: Any, formula: str | None, design: Design) -> Choices:
    parts = Recipe(
        tuple(read_design(part)[0] for part in data["parts"]), data["extras"], 1, formula
    )
    choices = Choices(
        parts, optional_tuple(decode(data["alternatives"])), data["base"], data["labels"]
    )
    if choices.design().names != design.names:
        raise ValueError("the parts of a choice model do not agree with its design")
    return choices


def _write_smooth(term: SmoothTerm) -> dict[str, Any]:
    numbers = {
        "lambdas": encode(list(term.lambdas)),
        "information": encode_symmetric(term.information),
    }
    return term._asdict() | numbers | {key: encode(getattr(term, key)) for key in _SMOOTH_DFS}


def _read_smooth(data: Any, spec: Specification) -> SmoothTerm:
    positions, factor = data["positions"], spec.recipe.terms.get(data["factor"])
    is_whole = factor and factor.expression.is_smooth and len(factor.full.names) == len(positions)
    if not (is_whole and data["lambdas"] and max(positions) < spec.layout.n_params):
        raise ValueError("a smooth term and the formula do not agree")
    return SmoothTerm(
        data["name"], data["factor"], positions, tuple(decode(data["lambdas"])),
        **{key: decode(data[key]) for key in _SMOOTH_DFS},
        information=decode_symmetric(data["information"], len(positions)),
    )  # fmt: skip


def write_structure(spec: Specification) -> dict[str, Any]:
    """The keys of a specification that a plain model lacks."""
    keys: dict[str, Any] = {}
    if isinstance(spec.units, ChoiceUnits):
        keys["choices"] = _write_choices(spec.units.choices)
    if spec.recipe.effect_factors:
        keys["absorbed"] = _write_absorbed(spec.recipe.effect_factors)
    for kind, feature in _SHRINKAGE.items():
        if spec.shrinkage.feature is feature:
            keys["shrinkage"] = {"kind": kind, "note": " ".join(spec.shrinkage.notes)}
    if smooths := spec.shrinkage.smooths:
        keys["smooths"] = list(map(_write_smooth, smooths))
    if isinstance(spec.effects, RandomEffects):
        keys["grouping"] = _write_factors(spec.effects.grouping)
    if spec.units.feature is Feature.CROSSED:
        keys["is_crossed"] = True
    return keys


def read_structure(data: Any, spec: Specification) -> Specification:
    """The plain specification, with what those keys add."""
    if isinstance(spec.family, ChoiceFamily):
        choices = _read_choices(data["choices"], spec.recipe.formula, spec.recipe.designs[0])
        spec = choosing(spec, choices)
    if "absorbed" in data:
        spec = absorbing(spec, _read_absorbed(data["absorbed"]))
    if isinstance(spec.family, Integrated | Mixed):
        grouping = Factors(_read_factors(data["grouping"]), argument="random_intercept")
        is_mixed, is_crossed = isinstance(spec.family, Mixed), data.get("is_crossed", False)
        spec = with_terms(spec, grouping, is_crossed) if is_mixed else grouped_by(spec, grouping)
    if "shrinkage" in data:
        kind, note = data["shrinkage"]["kind"], data["shrinkage"]["note"]
        smooths = tuple(_read_smooth(term, spec) for term in data.get("smooths", ()))
        spec = replace(spec, shrinkage=Shrinkage(_SHRINKAGE[kind], (note,), smooths=smooths))
    return spec


def write_effects(estimate: Estimate) -> dict[str, Any]:
    """The keys of an estimate that hold each level's effect."""
    tables = {"effects": estimate.layout.effects, "modes": estimate.modes}
    return {key: encode_array(table) for key, table in tables.items() if table is not None}


def read_effects(data: Any, spec: Specification, estimate: Estimate) -> Estimate:
    """The estimate, with what those keys add."""
    if factors := spec.recipe.effect_factors:
        effects = decode_numbers(data["effects"], sum(factors.sizes))
        return replace(estimate, layout=replace(estimate.layout, effects=effects))
    if isinstance(spec.effects, RandomEffects):
        sizes = spec.effects.grouping.sizes
        own = spec.family.groupings if isinstance(spec.family, Mixed) else [0]
        if set(own) != set(range(len(sizes))):
            raise ValueError("the random terms and their groupings do not agree")
        return replace(estimate, modes=decode_numbers(data["modes"], 2, sum(sizes[g] for g in own)))
    return estimate
