"""The compiled kernels, on plain arrays. ``kernels.pxd`` declares the same for Cython.

Arrays of any real type and layout are read in place. Values are not checked: NaN gives NaN.
"""

from typing import NamedTuple as _NamedTuple

import numpy as _np

from quantal import _core, _errors, _limits
from quantal._design import inputs as _inputs
from quantal._design.matrix import Matrix as _Matrix
from quantal._design.rows import Rows as _Rows
from quantal._engine.engine import Engine as _Engine
from quantal._engine.layout import Layout as _Layout
from quantal._engine.layout import Predictor as _Predictor
from quantal._engine.requests import SweepRequest as _SweepRequest
from quantal._families import binomial as _binomial
from quantal._families import count as _count
from quantal._families import gaussian as _gaussian
from quantal._families import links as _links
from quantal._tables.column import as_numbers as _as_numbers
from quantal._typing import Array as _Array
from quantal._typing import Data as _Data

__all__ = ["FAMILIES", "Sweep", "gram", "log1pexp", "log_ndtr", "sweep"]

# Where Cython looks for the functions of kernels.pxd.
__pyx_capi__ = vars(_core)["__pyx_capi__"]

_FAMILIES = {
    "gaussian": _gaussian.Gaussian(),
    **{link: _binomial.Binomial(_links.Link(link)) for link in ("logit", "probit", "cloglog")},
    **{name: _count.Count(name) for name in ("poisson", "geometric", "nb2", "nb1")},
}
FAMILIES = tuple(_FAMILIES)


class Sweep(_NamedTuple):
    """What `sweep` returns.

    Attributes
    ----------
    loglike : float
    score : ndarray
    hessian : ndarray or None
    """

    loglike: float
    score: _Array
    hessian: _Array | None


def _apply(name: str, x: _Data) -> _Array:
    values = _as_numbers(_np.asarray(x), "x")
    return _core.apply(name, _np.require(values.ravel(), float, ["C", "A"])).reshape(values.shape)


def log1pexp(x: _Data) -> _Array:
    """Compute ``log(1 + exp(x))``, to within 3 units in the last place.

    Parameters
    ----------
    x : array_like

    Returns
    -------
    ndarray
    """
    return _apply("log1pexp", x)


def log_ndtr(x: _Data) -> _Array:
    """Compute the log of the normal distribution function, to within 8 units in the last place.

    Parameters
    ----------
    x : array_like

    Returns
    -------
    ndarray
    """
    return _apply("log_ndtr", x)


def _vector(value: _Data, name: str, length: int) -> _Array | None:
    if value is None:
        return None
    table = _inputs.read_table(value, name)
    if (len(table), table.matrix.width) != (length, 1):
        raise _errors.DataError(
            f"{name} must be a vector of length {length:,}; got shape {_np.shape(value)}."
        )
    return table.vector()


def _sweep(
    family: str,
    y: _Data,
    x: _Matrix,
    params: _Data,
    offset: _Data,
    weights: _Data,
    hessian: bool,
    n_threads: int | None,
) -> Sweep:
    name = _errors.one_of("family", family, FAMILIES)
    _limits.check_parameters(x.width)
    designs, predictors = [x], [_Predictor(0, 0, x.width, 0, offset=0)]
    if name in ("nb2", "nb1"):
        designs.append(_Matrix.ones(x.n_rows))
        predictors.append(_Predictor(1, 0, 1, x.width))
    layout = _Layout.of(_FAMILIES[name], predictors, [design.width for design in designs])
    shift = _vector(offset, "offset", x.n_rows)
    rows = _Rows(
        tuple(designs), _vector(y, "y", x.n_rows), () if shift is None else (shift,),
        freq_weights=_vector(weights, "weights", x.n_rows),
    )  # fmt: skip
    theta = _np.array(_vector(_np.asarray(params), "params", layout.n_params), dtype=float)
    kernel = _Engine.checked("native", n_threads).bind(rows, layout)
    found = kernel.sweep(theta, _SweepRequest("observed" if hessian else None))
    return Sweep(found.loglike, found.score, None if found.matrix is None else -found.matrix)


def sweep(
    family: str,
    y: _Data,
    x: _Data,
    params: _Data,
    *,
    offset: _Data = None,
    weights: _Data = None,
    hessian: bool = True,
    n_threads: int | None = None,
) -> Sweep:
    """Sum a log-likelihood and its derivatives in one pass, with the same bits on any threads.

    Parameters
    ----------
    family : str
        One of `FAMILIES`. ``"gaussian"`` is minus half the sum of squared residuals.
    y : array_like of shape (rows,)
    x : array_like of shape (rows, columns)
    params : array_like
        A coefficient for each column; for ``"nb2"`` and ``"nb1"``, then **log** alpha.
    offset, weights : array_like of shape (rows,), optional
    hessian : bool
        Whether to sum the Hessian.
    n_threads : int, optional

    Returns
    -------
    Sweep
    """
    matrix = _inputs.read_table(x, "x").matrix
    return _sweep(family, _np.asarray(y), matrix, params, offset, weights, hessian, n_threads)


def gram(x: _Data, weights: _Data = None, *, n_threads: int | None = None) -> _Array:
    """Compute ``x.T @ diag(weights) @ x``, with no copy of `x`.

    Parameters
    ----------
    x : array_like of shape (rows, columns)
    weights : array_like of shape (rows,), optional
        They may be negative.
    n_threads : int, optional

    Returns
    -------
    ndarray of shape (columns, columns)
    """
    matrix = _inputs.read_table(x, "x").matrix
    hessian = _sweep(
        "gaussian", None, matrix, _np.zeros(matrix.width), None, weights, True, n_threads
    ).hessian
    assert hessian is not None
    return -hessian
