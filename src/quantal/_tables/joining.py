"""Putting the pieces of a column end to end, when each may have levels of its own."""

from collections.abc import Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from typing import Any

import numpy as np

from quantal._errors import DataError
from quantal._tables.column import EXACT_INTEGERS, Column, objects
from quantal._tables.levels import as_labels, code_type, sort_levels


def _only_order(lists: Sequence[Sequence[Any]]) -> list[Any] | None:
    """The order that agrees with each list, if there is just one."""
    sorter: TopologicalSorter[Any] = TopologicalSorter()
    for levels in lists:
        for level in levels[:1]:
            sorter.add(level)
        for before, after in pairwise(levels):
            sorter.add(after, before)
    try:
        sorter.prepare()
    except CycleError:
        return None
    order: list[Any] = []
    while len(ready := sorter.get_ready()) == 1:
        order += ready
        sorter.done(*ready)
    return None if ready else order


def _joined_labels(pieces: Sequence[Column]) -> Column:
    """The levels must not depend on which piece comes first, so in doubt they are sorted."""
    first = next(piece for piece in pieces if piece.levels is not None)
    pieces = [as_labels(piece) if piece.levels is None else piece for piece in pieces]
    lists = list(dict.fromkeys(tuple(piece.levels or ()) for piece in pieces))
    levels = None if first.order == "none" else _only_order(lists)
    if levels is None and first.order == "ranked":
        raise DataError(
            f"The partitions of {first.name!r} have different ordered categories. Give them all "
            "the same."
        )
    if levels is None:
        levels = sort_levels(list({level for some in lists for level in some}))
    position, kind = {level: i for i, level in enumerate(levels)}, code_type(len(levels))
    codes = [
        np.array([*map(position.get, piece.levels or ()), -1], kind)[piece.values]
        for piece in pieces
    ]
    return replace(first, values=np.concatenate(codes), levels=levels, index=None)


def join_columns(pieces: Sequence[Column]) -> Column:
    """One column, with no index."""
    if any(piece.levels is not None for piece in pieces):
        return _joined_labels(pieces)
    values = [piece.values for piece in pieces]
    kinds = {part.dtype.kind for part in values}
    whole = (part for part in values if part.dtype.kind in "iu" and len(kinds) > 1)
    if "O" in kinds or any(np.abs(part).max(initial=0) > EXACT_INTEGERS for part in whole):
        values = [objects(part.tolist()) for part in values]
    joined = replace(pieces[0], values=np.concatenate(values), gaps=None, index=None)
    if all(piece.gaps is None for piece in pieces):
        return joined
    gaps = np.concatenate([np.zeros(len(p), bool) if p.gaps is None else p.gaps for p in pieces])
    if joined.values.dtype.kind in "biu":
        return replace(joined, gaps=gaps)
    return replace(joined, values=np.where(gaps, np.nan, joined.values))
