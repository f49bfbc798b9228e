"""Dividing a fit's units into folds, for cross-validation."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from quantal._errors import DataError, whole_number
from quantal._inference.resampling import cluster_codes_for, read_clusters
from quantal._inference.specification import Specification
from quantal._tables.column import Column
from quantal._tables.levels import factorize, level_totals
from quantal._typing import Array, Data


class Fold(NamedTuple):
    """The frequency weight of each entry of the rows: in the fit, and in the score."""

    training: Array
    held: Array


class Folds(NamedTuple):
    """So many, made one at a time."""

    size: int
    each: Iterator[Fold]


def _random_shares(counts: Array, n_folds: int, rng: "np.random.Generator") -> Iterator[Array]:
    """Each fold's share of each row's repeats."""
    if (counts == 1).all():
        order = rng.permutation(len(counts)) % n_folds
        yield from (1.0 * (order == fold) for fold in range(n_folds))
        return
    left = counts.astype(np.int64)
    for remaining in range(n_folds, 0, -1):
        held = rng.binomial(left, 1 / remaining)
        left = left - held
        yield 1.0 * held


def _is_split(item: Any) -> bool:
    is_pair = isinstance(item, tuple | list) and len(item) == 2
    return is_pair and all(np.ndim(part) == 1 for part in item)


def _splits(spec: Specification, cv: Data, groups: Data) -> list[Any] | None:
    """The pairs of training and test rows, if `cv` has them or is scikit-learn's splitter."""
    if isinstance(cv, Iterator) or (isinstance(cv, list | tuple) and cv and _is_split(cv[0])):
        return list(cv)
    if isinstance(cv, str | bytes) or not hasattr(cv, "get_n_splits"):
        return None
    observed = spec.data("")
    names = observed.names

    def as_given(values: Array) -> Array:
        """A row that is not in use takes any value, as it will be in no fold."""
        whole = np.full(names.n_given, values[0])
        whole[slice(None) if names.kept is None else names.kept] = values
        return whole

    y = as_given(observed.rows.outcome()) if spec.units.are_rows else None
    labels = None if groups is None else as_given(factorize(read_clusters(spec, groups))[0])
    return list(cv.split(np.zeros((names.n_given, 1)), y, labels))


def _times_chosen(spec: Specification, chosen: Data, argument: str) -> Array:
    """How often each entry is among some positions in the data as it was given."""
    observed, positions = spec.data(""), np.asarray(chosen)
    n_given, kept = observed.names.n_given, observed.names.kept
    if positions.dtype == bool and len(positions) == n_given:
        positions = np.flatnonzero(positions)
    if positions.dtype.kind not in "iu" or not ((positions >= 0) & (positions < n_given)).all():
        raise DataError(
            f"Each split of {argument} must be two arrays of row positions, from 0 to "
            f"{n_given - 1:,}, and neither may be empty."
        )
    times = np.bincount(positions, minlength=n_given)
    column = Column(times if kept is None else times[kept])
    try:
        spec.units.check_clusters(observed.rows, column)
    except DataError as error:
        raise DataError(
            f"A split of {argument} divides the rows of a group. Use a splitter that keeps groups "
            "whole, such as GroupKFold with groups=, or give a number of folds."
        ) from error
    return spec.units.labels(observed.rows, column).values


def _given(spec: Specification, splits: Iterable[Any], counts: Array, name: str) -> Iterator[Fold]:
    for split in splits:
        if not _is_split(split):
            raise DataError(f"Each split of {name} must be a pair: training rows, and test rows.")
        yield Fold(*(counts * _times_chosen(spec, part, name) for part in split))


def unit_counts(spec: Specification) -> Array:
    """How often each entry of the rows stands in the data."""
    rows = spec.data("Cross-validation").rows
    return np.ones(len(rows)) if rows.freq_weights is None else rows.freq_weights.astype(float)


def read_folds(spec: Specification, cv: Data, groups: Data, seed: Data, argument: str) -> Folds:
    """From a number, each row's fold, a splitter or its splits; with None, a fold to each unit."""
    counts, rows, rng = unit_counts(spec), spec.data("").rows, np.random.default_rng(seed)
    splits = _splits(spec, cv, groups)
    is_given = splits is not None or isinstance(cv, str) or np.ndim(cv) > 0
    if is_given and groups is not None and not hasattr(cv, "get_n_splits"):
        raise ValueError(f"{argument} already gives each row's fold, so leave groups out.")
    if splits is not None:
        if not splits:
            raise ValueError(f"{argument} has no splits. A generator of them serves only once.")
        return Folds(len(splits), _given(spec, splits, counts, argument))
    codes = None
    if is_given or groups is not None:
        codes = cluster_codes_for(spec, *((cv, argument) if is_given else (groups, "groups")))
    elif (counts % 1).any():
        codes = np.arange(len(rows))
    if codes is not None:
        is_used = level_totals(codes, int(codes.max()) + 1, rows.weights()) > 0
        codes, n_units = np.maximum(np.cumsum(is_used) - 1, 0)[codes], int(is_used.sum())
    else:
        n_units = int(counts.sum())
    n_folds = n_units if is_given or cv is None else whole_number(argument, cv, 2)
    if not 2 <= n_folds <= n_units:
        raise ValueError(
            f"{argument} asks for {n_folds:,} folds of {n_units:,} observations or groups. There "
            "must be at least two folds, and no more than those."
        )
    if codes is None:
        shares = _random_shares(counts, n_folds, rng)
    else:
        fold_of = codes if is_given else (rng.permutation(n_units) % n_folds)[codes]
        shares = (counts * (fold_of == fold) for fold in range(n_folds))
    return Folds(n_folds, (Fold(counts - held, held) for held in shares))
