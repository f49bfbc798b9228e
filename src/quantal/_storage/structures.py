"""Absorbed factors as JSON data."""

from typing import Any

import numpy as np

from quantal._design.connectivity import Connectivity
from quantal._design.factors import Dropped, Factors, LevelFactor
from quantal._storage.values import decode, decode_text, encode
from quantal._tables.column import Column, objects
from quantal._tables.from_numpy import read_array
from quantal._tables.levels import as_list, distinct


def _write_labels(column: Column) -> dict[str, Any]:
    codes, levels = distinct(column)
    return {"levels": encode(as_list(levels)), "codes": codes.tolist()}


def _read_labels(data: Any) -> Column:
    levels = decode(data["levels"])
    column, codes = read_array(objects(levels)), np.array(data["codes"], dtype=np.intp)
    # Text keeps the order in which it was saved.
    return Column(codes, levels, "listed") if column.kind == "label" else column.take(codes)


def write_factors(absorbed: Factors) -> list[dict[str, Any]]:
    """Their names and labels."""
    return [
        {
            "name": f.name,
            "variables": f.variables,
            "position": f.position,
            "labels": list(map(_write_labels, f.labels)),
        }
        for f in absorbed.factors
    ]


def read_factors(data: Any) -> tuple[LevelFactor, ...]:
    """The inverse of `write_factors`."""
    factors = tuple(
        LevelFactor(
            decode_text(f["name"]),
            tuple(map(_read_labels, f["labels"])),
            f["variables"] and tuple(f["variables"]),
            int(f["position"]),
        )
        for f in data
    )
    if not factors or not all(factor.index.is_unique for factor in factors):
        raise ValueError("a factor's levels are not distinct")
    return factors


def write_absorbed(absorbed: Factors) -> dict[str, Any]:
    """Everything but the effects, which are part of the estimate."""
    connectivity = absorbed.connectivity
    assert connectivity is not None
    return {
        "factors": write_factors(absorbed),
        "unused": np.flatnonzero(~connectivity.is_used).tolist(),
        "rank": connectivity.rank,
        "null": None if connectivity.null is None else connectivity.null.tolist(),
        "is_exact": connectivity.is_exact,
        "dropped": absorbed.dropped._asdict(),
    }


def read_absorbed(data: Any) -> Factors:
    """The inverse of `write_absorbed`."""
    factors = read_factors(data["factors"])
    is_used = np.ones(sum(Factors(factors).sizes), dtype=bool)
    is_used[data["unused"]] = False
    null = None if data["null"] is None else np.array(data["null"], np.int64).reshape(len(is_used))
    connectivity = Connectivity(is_used, int(data["rank"]), null, bool(data["is_exact"]))
    return Factors(
        factors, connectivity, Dropped(**{key: int(n) for key, n in data["dropped"].items()})
    )
