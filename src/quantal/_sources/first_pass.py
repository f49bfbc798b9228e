"""The first pass over data that is not in memory.

It keeps an *excerpt*: a spread sample, and a witness for every level and every extreme value. A
model that is built on the excerpt in the ordinary way therefore learns the same levels, and makes
the same objections, as it would on all the rows. Only totals have to be corrected afterwards.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from quantal._design.checks import nothing_left
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.rows import GOLDEN_FRACTION, Rows
from quantal._errors import DataError
from quantal._limits import MAX_OUTCOME_LEVELS, MAX_PREDICTOR_LEVELS, check_levels
from quantal._sources.moments import Moments
from quantal._sources.source import Piece, Source
from quantal._tables.column import Column, Columns
from quantal._tables.joining import join_columns
from quantal._tables.levels import as_labels, factorize, level_totals
from quantal._typing import Array

_MAX_SAMPLE_CELLS = 1 << 22
_MAX_WITNESSES = 50_000


class Sighting(NamedTuple):
    """What a piece shows, in its rows that are complete and have weight."""

    kept: Array
    n_given: int
    n_dropped: int
    outcome: Column
    weights: Rows
    categories: dict[str, Column]
    numbers: list[Array]
    # Those whose moments a transform learns, each with the degree that it needs.
    moments: dict[Any, tuple[Array, int]]
    # The inputs that are missing in every row.
    empty: frozenset[str] = frozenset()


class Reader(Protocol):
    """What the first pass asks of a reader."""

    def typed(self, piece: Piece) -> Piece:
        """The piece, with each value read: as `Columns`, a `Column` or a `Table`."""

    def look(self, piece: Piece) -> Sighting:
        """What a typed piece shows."""


@dataclass
class Totals:
    """Totals over some pieces. Each excerpt is a piece with its rows' numbers under ``"row"``."""

    n_given: int = 0
    n_rows: int = 0
    n_dropped: int = 0
    nobs: float = 0.0
    total_weight: float = 0.0
    level_weights: Counter[Any] = field(default_factory=Counter)
    moments: dict[Any, Moments] = field(default_factory=dict)
    empty: frozenset[str] = frozenset()
    samples: list[Piece] = field(default_factory=list)
    witnesses: list[Piece] = field(default_factory=list)


def _copied(value: Any, rows: Array) -> Any:
    if isinstance(value, Table):
        return replace(value, matrix=value.matrix.take(rows).gathered())
    if isinstance(value, Columns):
        return Columns({n: _copied(c, rows) for n, c in value.named.items()}, len(rows))
    if isinstance(value, Column):
        # Text keeps only the levels of these rows, as it may have one for each.
        few = value.take(rows)
        return as_labels(few) if few.kind == "label" and few.order == "none" else few
    return value[rows]


def take(piece: Piece, rows: Array) -> Piece:
    """A copy of some rows."""
    return {name: _copied(value, rows) for name, value in piece.items()}


def _join(values: Sequence[Any]) -> Any:
    first, n_rows = values[0], sum(map(len, values))
    if isinstance(first, Table):
        blocks = zip(*(table.matrix.blocks for table in values), strict=True)
        if first.matrix.has_sparse:
            blocks = zip(*([table.matrix.dense()] for table in values), strict=True)
        return replace(first, matrix=Matrix(list(map(np.concatenate, blocks)), n_rows))
    if isinstance(first, Columns):
        return Columns({name: _join([v[name] for v in values]) for name in first.named}, n_rows)
    if isinstance(first, Column) and first.index is not None:
        import pandas as pd

        # Its results are labelled, as they would be in memory.
        return replace(join_columns(values), index=pd.RangeIndex(n_rows))
    return join_columns(values) if isinstance(first, Column) else np.concatenate(values)


def _width(value: Any) -> int:
    if isinstance(value, Table):
        return value.matrix.width
    return len(value.named) if isinstance(value, Columns) else 1


def join(pieces: Sequence[Piece]) -> Piece:
    """The rows of several pieces."""
    return {name: _join([piece[name] for piece in pieces]) for name in pieces[0]}


def _witnesses(seen: Sighting, has_levels: bool) -> tuple[Array, Counter[Any]]:
    """Rows that show each level and extreme, and the total weight of each level of the outcome."""
    found: list[Array] = []
    weights: Counter[Any] = Counter()
    numbers, outcome = list(seen.numbers), seen.outcome
    categories = [(name, labels, MAX_PREDICTOR_LEVELS) for name, labels in seen.categories.items()]
    if outcome.values.dtype.kind in "biuf":
        numbers.append(outcome.values)
        if seen.weights.trials is not None:
            numbers.append(outcome.values / np.maximum(seen.weights.trials, 1))
    if has_levels or outcome.values.dtype.kind not in "biuf" or outcome.levels is not None:
        categories.append(
            (outcome.describe(), outcome, MAX_OUTCOME_LEVELS if has_levels else 2**62)
        )
    for name, labels, limit in categories:
        codes, levels = factorize(labels)
        if len(levels) > limit:
            check_levels(name, len(levels), limit, len(codes))
        last = np.empty(len(levels), dtype=np.intp)
        last[codes] = np.arange(len(codes))
        found.append(last[: MAX_PREDICTOR_LEVELS + 1])
        if labels is outcome and has_levels:
            totals = level_totals(codes, len(levels), seen.weights.weights())
            weights.update(dict(zip(levels, totals, strict=True)))
    found += [np.array([values.argmin(), values.argmax()]) for values in numbers]
    for values in (outcome.values, seen.weights.trials):
        if values is not None and values.dtype.kind == "f":
            found.append(np.flatnonzero(values != np.floor(values))[:1])
    return np.unique(np.concatenate(found)), weights


def _total_piece(reader: Reader, has_levels: bool, quota: int, piece: Piece) -> Totals:
    seen = reader.look(piece := reader.typed(piece))
    result = Totals(seen.n_given, n_rows := len(seen.kept), seen.n_dropped, empty=seen.empty)
    if not n_rows:
        return result
    freq, weights = seen.weights.freq_weights, seen.weights.weights()
    result.nobs = float(n_rows if freq is None else freq.sum(dtype=float))
    result.total_weight = float(n_rows if weights is None else weights.sum())
    for key, (values, degree) in seen.moments.items():
        counts = np.ones(n_rows) if freq is None else freq.astype(float)
        result.moments[key] = Moments(values, counts, degree).reduced()
    witnesses, result.level_weights = _witnesses(seen, has_levels)
    size = min(n_rows, quota, max(n_rows // 16, 2048))
    # Steps of the golden ratio follow no period in the data, and any start of them is spread too.
    spread = (np.arange(size) * GOLDEN_FRACTION % 1 * n_rows).astype(np.intp)
    numbered = {"row": np.arange(seen.n_given)} | piece if "row" not in piece else piece
    result.witnesses = [take(numbered, seen.kept[witnesses])]
    result.samples = [take(numbered, seen.kept[spread] if size < n_rows else seen.kept)]
    return result


def first_pass(source: Source, reader: Reader, has_levels: bool) -> tuple[Totals, Piece]:
    """The totals and the excerpt. `has_levels` says whether the outcome is categorical."""
    quota, whole, share = source.quota, Totals(), 1.0

    def size(pieces: list[Piece]) -> int:
        return sum(len(piece["row"]) for piece in pieces)

    def thinned(piece: Piece, share: float) -> Piece:
        return take(piece, np.arange(int(np.ceil(share * len(piece["row"])))))

    for one in source.each(lambda piece: _total_piece(reader, has_levels, quota, piece)):
        for piece in (*one.samples, *one.witnesses):
            piece["row"] = piece["row"] + whole.n_given
        if one.n_given:
            whole.empty = whole.empty & one.empty if whole.n_given else one.empty
        for name in ("n_given", "n_rows", "n_dropped", "nobs", "total_weight"):
            setattr(whole, name, getattr(whole, name) + getattr(one, name))
        whole.level_weights.update(one.level_weights)
        for key, moments in one.moments.items():
            whole.moments[key] = (
                whole.moments[key].plus(moments) if key in whole.moments else moments
            )
        whole.witnesses += one.witnesses
        if size(whole.witnesses) > _MAX_WITNESSES:
            whole.witnesses = _total_piece(reader, has_levels, 0, join(whole.witnesses)).witnesses
        whole.samples += [piece if share == 1 else thinned(piece, share) for piece in one.samples]
        if one.samples:
            width = sum(map(_width, one.samples[0].values()))
            if size(whole.samples) * width > _MAX_SAMPLE_CELLS:
                whole.samples, share = [thinned(piece, 0.5) for piece in whole.samples], share / 2
    if whole.empty:
        raise nothing_left(dict.fromkeys(sorted(whole.empty), np.ones(1)), 1, "The data")
    if not whole.n_rows:
        raise DataError("The data has no rows, or none that is complete and has a positive weight.")
    excerpt = join([*whole.samples, *whole.witnesses])
    whole.samples, whole.witnesses = [], []
    return whole, take(excerpt, np.unique(excerpt["row"], return_index=True)[1])
