from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

_Floats: TypeAlias = NDArray[np.float64]
_Vector: TypeAlias = NDArray[Any] | None

class Groups:
    def __init__(self, problem: Problem, model: int, *fields: Any) -> None: ...
    def sweep(
        self, params: NDArray[Any], n_threads: int, hessian: bool, unit_totals: NDArray[Any] | None
    ) -> NDArray[Any]: ...

class SortedLevels:
    places: NDArray[np.int32]
    starts: NDArray[np.int32]
    partners: NDArray[np.int32]
    def __init__(self, codes: Sequence[NDArray[Any]], sizes: Sequence[int]) -> None: ...
    def reduce(
        self, weights: _Floats, inverses: _Floats, max_work: float, room: int
    ) -> tuple[_Floats, NDArray[np.int32], NDArray[np.int32]] | None: ...
    def eliminate(
        self,
        weights: _Floats,
        inverses: _Floats,
        others: _Floats | None,
        own: _Floats | None,
        is_last: bool,
        out: _Floats,
        n_threads: int,
    ) -> None: ...

class Problem:
    def __init__(
        self,
        n_rows: int,
        designs: Sequence[tuple[Any, ...]],
        family: tuple[str, str, str, int, int, float, float, float] = ...,
        predictors: Sequence[tuple[Any, ...]] = ...,
        n_params: int = ...,
        y: _Vector = ...,
        trials: _Vector = ...,
        freq_weights: _Vector = ...,
        prob_weights: _Vector = ...,
        absorbed: tuple[Any, ...] | None = ...,
    ) -> None: ...
    def sweep(
        self,
        params: _Floats,
        n_threads: int,
        matrix: str | None,
        whitening: _Floats | None,
        leverage_power: int,
        expected_leverage: bool,
        ranges: bool,
        by_level: tuple[int, _Floats, _Vector, _Vector] | None = ...,
        single_matrix: bool = ...,
        single_score: bool = ...,
    ) -> _Floats: ...
    def rows(
        self,
        params: _Floats,
        n_threads: int,
        predictors: _Floats | None = ...,
        loglike: _Floats | None = ...,
        scores: _Floats | None = ...,
        whitening: _Floats | None = ...,
        groups: _Vector = ...,
    ) -> None: ...
    def cluster_moments(
        self,
        params: _Floats,
        n_threads: int,
        starts: _Vector,
        whitening: _Floats,
        shifts: _Floats,
        scale: float,
        matrices: _Floats,
        scores: _Floats,
    ) -> None: ...
    def effects(
        self,
        params: _Floats,
        n_threads: int,
        logarithm: bool,
        n_outcomes: int,
        n_directions: int,
        equation_of: Sequence[int],
        pushes: Sequence[Sequence[tuple[int, int, float]]],
        shifts: _Floats,
    ) -> _Floats: ...
    def columns(self, n_threads: int, lines: _Floats | None) -> _Floats: ...
    def scan(self, n_threads: int) -> tuple[list[bool], list[bool], list[float], list[float]]: ...

def apply(name: str, x: _Floats) -> _Floats: ...
def bucket_distinct(
    x: _Floats, low: float, rate: float, n_buckets: int
) -> tuple[_Floats, NDArray[np.int64]]: ...
def fit_many(
    shared: Problem,
    kind: int,
    columns: Problem | None,
    order: NDArray[np.int64] | None,
    starts: NDArray[np.int64] | None,
    start: NDArray[np.float64] | None,
    options: tuple[Any, ...],
    tests: NDArray[np.bool_],
    n_threads: int,
) -> list[NDArray[np.float64]]: ...
def weigh_candidates(
    candidates: Problem, lines: NDArray[np.float64], n_threads: int
) -> NDArray[np.float64]: ...
def sort_by_group(
    codes: NDArray[np.int32], n_groups: int
) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...
def fingerprint(array: NDArray[Any], rows: NDArray[np.int64] | None) -> int: ...
def encode_text(stream: object, n_rows: int) -> tuple[NDArray[np.int32], NDArray[np.int64]]: ...
def intercept_sweep(
    problem: Problem,
    params: _Floats,
    starts: NDArray[np.int64],
    weights: _Vector,
    rule: _Floats,
    n_nodes: int,
    is_literal: bool,
    tolerance: float,
    hessian: bool,
    facts: _Vector,
    scores: _Vector,
    drifts: _Vector,
    n_threads: int,
) -> _Floats: ...
def add_by_code(codes: NDArray[Any], low: int, weights: _Vector, totals: _Floats) -> None: ...
def link_levels(
    levels: NDArray[np.int32], n_levels: int, budget: float
) -> tuple[int, NDArray[np.int64]] | None: ...
def cholesky(matrix: _Floats) -> _Floats | None: ...
def solve_lasso(
    matrix: _Floats,
    members: NDArray[np.int32],
    size: int,
    upper: _Floats,
    slope: _Floats,
    penalty: _Floats,
    x: _Floats,
) -> int | None: ...
def descend(
    n_rows: int,
    starts: NDArray[np.int64],
    rows: NDArray[np.int32],
    values: _Floats,
    low_rank: _Floats,
    diagonal: _Floats,
    added: _Floats,
    slope: _Floats,
    penalty: _Floats,
    x: _Floats,
    share: float,
    step: _Floats,
) -> None: ...
def cholesky_solve(lower: _Floats, right: _Floats) -> _Floats: ...
def invert_cholesky(lower: _Floats) -> tuple[_Floats, _Floats]: ...

_Options: TypeAlias = tuple[int, float, float, float, float, float, float, bool]

def maximize(
    rows: Problem, start: _Floats, n_threads: int, options: _Options, max_inflation: float
) -> (
    tuple[_Floats, float, _Floats, _Floats, NDArray[np.bool_], list[tuple[float, float, float]]]
    | None
): ...
def maximize_each(
    rows: Problem,
    starts: _Floats,
    n_threads: int,
    options: _Options,
    is_held: NDArray[np.bool_] | None = ...,
) -> tuple[list[int], list[float], _Floats, _Floats, _Floats]: ...
def switch_device(name: str, is_on: bool) -> bool: ...
def available_isas() -> list[str]: ...
def current_isa() -> str: ...
def select_isa(name: str) -> bool: ...
def openmp_version() -> int: ...
def max_threads() -> int: ...

class Pattern:
    def __init__(
        self, slots: NDArray[Any], order: int, n_leading: int, most_entries: int
    ) -> None: ...
    @property
    def sizes(self) -> tuple[int, int, int]: ...
    def index(self) -> float: ...
    def starts(self) -> NDArray[Any]: ...
    def rows(self) -> NDArray[Any]: ...
    def factorize(self, values: _Floats, n_threads: int) -> bool: ...
    def solve(self, values: _Floats, transposed: bool, x: _Floats) -> None: ...
    def invert(self, values: _Floats, inverse: _Floats, n_threads: int) -> None: ...
    def sweep(
        self,
        problem: Problem,
        params: _Floats,
        kind: str,
        mean: int,
        modes: _Floats,
        given: _Floats | None,
        nodes: _Floats | None,
        roots: _Floats | None,
        n_threads: int,
    ) -> _Floats: ...
