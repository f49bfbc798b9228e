"""The bases of ``s`` and ``te``: cubic regression splines, with mgcv's knots, penalty and centring.

A margin's penalty is the integral of its squared second derivative. Its functions are that
penalty's eigenvectors, among values at the knots, with the constant first. So every penalty is
diagonal, that of a tensor product too; and to centre a smooth is to drop its constant and take the
means from the other columns.
"""

import itertools
import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from quantal._errors import DataError, one_of, whole_number
from quantal._formulas.curves import Curves
from quantal._formulas.distinct import DistinctValues
from quantal._formulas.pieces import Pieces, cubic_pieces, curvature_system
from quantal._formulas.splines import Basis, note_excess
from quantal._limits import check_parameters
from quantal._tables.reading import read_column
from quantal._typing import Array

MICROSECONDS_PER_DAY = 86_400e6
# mgcv's numbers of knots: alone, and in each margin of a product.
_ALONE, _IN_PRODUCT = 10, 5
_MAX_KNOTS = 500
# The size of a basis, which sets only the units of lambda, is measured at so many values.
_SIZE_POINTS = 4096
_BEYOND = "Out there it goes on straight, which the data do not show. Keep within that range."


def as_number(values: Any) -> Array:
    """A smooth's variable. A date or a duration counts in days."""
    column = read_column(values, "its variable")
    if column.kind == "time":
        zero = np.zeros(1, column.values.dtype)
        return np.asarray((column.values - zero) / np.timedelta64(1, "D"))
    if column.kind == "label":
        raise DataError(
            "a smooth needs numbers or dates, and this is text or categories. Add it as a term of "
            "its own; or for a curve in each of its levels, write s(x, by=...)."
        )
    return column.numbers("its variable").astype(float, copy=False)


def _knots(x: Array, values: DistinctValues, k: int, given: Any, is_cyclic: bool) -> Array:
    """Evenly through the distinct values. A cyclic smooth may be `given` just its two ends."""
    if given is not None:
        given = np.unique(np.asarray(given, dtype=float))
        if not (np.isfinite(given).all() and 3 - is_cyclic <= len(given) <= _MAX_KNOTS):
            raise DataError("knots must be three or more numbers, or the two ends of a cycle.")
        if len(given) > 2:
            return np.asarray(given)
        is_within = (given[0] <= x) & (x <= given[1])
        values = DistinctValues(
            np.r_[np.where(is_within, x, given[0] + (x - given[0]) % np.ptp(given)), given]
        )
    if is_cyclic and len(values) < 3:
        raise DataError("a cyclic smooth needs three distinct values, as its two ends are one.")
    return values.spread(k)


def _learn_margin(x: Array, k: int, given: Any, is_cyclic: bool) -> dict[str, Any]:
    if len(values := DistinctValues(x)) < 2:
        raise DataError("its variable is constant, so there is no curve to fit. Leave it out.")
    if np.isinf(values.at(np.array([0, len(values) - 1]))).any():
        raise DataError("its variable has infinite values. Remove or correct them.")
    knots = _knots(x, values, k, given, is_cyclic)
    unit = (knots - knots[0]) / np.ptp(knots)
    b, d = curvature_system(unit, is_cyclic)
    # From the penalty's root, since its eigenvalues span the cube of the knots' unevenness.
    root, n_free = np.linalg.solve(np.linalg.cholesky(b), d), 2 - is_cyclic
    straight = np.vander(unit[: root.shape[1]], n_free, increasing=True)
    vectors = np.linalg.qr(straight, mode="complete")[0]
    _, sizes, turn = np.linalg.svd(root @ vectors[:, n_free:], full_matrices=False)
    vectors[:, n_free:] = vectors[:, n_free:] @ turn[::-1].T
    # Any fixed direction settles the signs, if no symmetry makes it orthogonal to a vector.
    vectors *= np.where(np.exp(unit[: len(vectors)]) @ vectors < 0, -1, 1)
    between = np.linspace(knots[:-1], knots[1:], _SIZE_POINTS // len(knots)).ravel()
    few = values.spread(_SIZE_POINTS) if len(values) <= _SIZE_POINTS else between
    cardinal = Curves.of(few, cubic_pieces(tuple(knots.tolist()), is_cyclic)).dense()
    return {
        "knots": knots.tolist(), "cyclic": is_cyclic, "vectors": vectors.ravel().tolist(),
        "roughness": [0.0] * n_free + (sizes[::-1] ** 2).tolist(),
        "size": float(np.abs(cardinal).sum(axis=1).max()), "asked": k if given is None else 0,
        "n_values": len(values),
    }  # fmt: skip


@lru_cache(maxsize=256)
def _pieces(knots: tuple[float, ...], is_cyclic: bool, vectors: tuple[float, ...]) -> Pieces:
    matrix = np.array(vectors, float).reshape((len(knots) - is_cyclic,) * 2)
    return cubic_pieces(knots, is_cyclic).combined(matrix)


def _picks(state: Mapping[str, Any]) -> Array:
    """Each column's function in each margin. Those that no penalty reaches come first."""
    roughness = [margin["roughness"] for margin in state["margins"]]
    picks = np.array(list(itertools.product(*map(range, map(len, roughness)))))[1:]
    is_rough = sum(np.array(own)[picks[:, m]] for m, own in enumerate(roughness)) > 0
    return np.asarray(picks[np.argsort(is_rough, kind="stable")])


def smooth_curves(state: Mapping[str, Any], variables: list[Array]) -> Curves:
    """A smooth's columns, from what it learned."""
    margins = (
        _pieces(tuple(m["knots"]), m["cyclic"], tuple(m["vectors"])) for m in state["margins"]
    )
    picks = _picks(state)
    means = np.array(state.get("means", np.zeros(len(picks))), dtype=float).reshape(len(picks))
    return Curves(tuple(variables), tuple(margins), picks, means)


def penalties(state: Mapping[str, Any]) -> Array:
    """For each margin, the diagonal of its penalty, in the units that mgcv gives its lambda."""
    margins, picks = state["margins"], _picks(state)
    size, lines = math.prod(margin["size"] for margin in margins), []
    for m, margin in enumerate(margins):
        roughness = np.array(margin["roughness"], float)
        vectors = np.array(margin["vectors"], float).reshape((len(roughness),) * 2)
        norm = np.linalg.norm((vectors * roughness) @ vectors.T, 1)
        lines.append(roughness[picks[:, m]] * size**2 / (norm or 1))
    return np.array(lines)


def _for_each(name: str, value: Any, n_margins: int) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple) else [value] * n_margins
    if len(values) != n_margins:
        raise DataError(f"{name} needs one value, or one for each of the {n_margins} variables.")
    return values


def _learn(variables: list[Array], k: Any, bs: Any, knots: Any) -> dict[str, Any]:
    n = len(variables)
    ks = _for_each("k", (_ALONE if n == 1 else _IN_PRODUCT) if k is None else k, n)
    ks = [whole_number("k", each, 3) for each in ks]
    if max(ks) > _MAX_KNOTS:
        raise DataError(f"k is {max(ks):,}, and the limit is {_MAX_KNOTS}.")
    check_parameters(math.prod(ks))
    is_cyclic = [one_of("bs", each, ("cr", "cc")) == "cc" for each in _for_each("bs", bs, n)]
    knots = [knots] if n == 1 else _for_each("knots", knots, n)
    state: dict[str, Any] = {"margins": list(map(_learn_margin, variables, ks, knots, is_cyclic))}
    curves = smooth_curves(state, variables)
    # A row that will be dropped for its NaN must not spoil the centre of the others.
    if np.isnan(totals := curves.totals()).any():
        totals = (curves := curves.take(~np.isnan(np.sum(variables, axis=0)))).totals()
    return state | {"means": (totals / len(curves)).tolist()}


def smooth(
    *given: Any,
    k: Any = None,
    bs: Any = "cr",
    knots: Any = None,
    _state: dict[str, Any],
    _stands_alone: bool = False,
) -> Basis:
    """``s`` of one variable, or ``te`` of several."""
    if not _stands_alone:
        raise DataError("a smooth must be a whole term, or a factor of one. Move the rest inside.")
    variables = list(map(as_number, given))
    if not _state:
        _state.update(_learn(variables, k, bs, knots))
    for x, margin in zip(variables, _state["margins"], strict=True):
        if not margin["cyclic"]:
            note_excess(x, margin["knots"], "A smooth", _BEYOND)
    curves = smooth_curves(_state, variables)
    return Basis(list(range(1, curves.shape[1] + 1)), curves)
