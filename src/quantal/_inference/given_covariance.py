"""A covariance of ``params`` that the caller has made."""

from typing import Any

import numpy as np

from quantal._errors import DataError, listing
from quantal._inference.covariance import Covariance
from quantal._inference.fit import Fit
from quantal._tables.column import is_pandas
from quantal._typing import Array, Data

# As a correlation, what printing a matrix to six digits can do to it.
_ROUNDING = 1e-5


def _in_order(frame: Any, index: Any, names: tuple[str, ...]) -> Array:
    """A frame's values, in the order of the parameters. It may leave some out."""
    places = {label: i for labels in (index, names) for i, label in enumerate(labels)}
    if unknown := [label for label in (*frame.index, *frame.columns) if label not in places]:
        raise DataError(
            f"The covariance has the labels {listing(dict.fromkeys(unknown))}, which are not "
            f"parameters: {listing(names, 20)}. Rename them, or pass an array in that order."
        )
    rows, columns = ([places[label] for label in axis] for axis in frame.axes)
    if len(set(rows)) < len(rows) or sorted(rows) != sorted(columns):
        raise DataError("The covariance must have each label once, in both its index and columns.")
    matrix = np.full((len(names),) * 2, np.nan)
    matrix[np.ix_(rows, columns)] = frame.to_numpy(dtype=float, na_value=np.nan)
    return matrix


def _checked(matrix: Array, names: Array) -> Array:
    """Exactly symmetric."""
    if not (is_known := np.isfinite(matrix)).all():
        lacking = ~is_known.diagonal() if not is_known.diagonal().all() else ~is_known.all(axis=0)
        raise DataError(
            f"The covariance has no finite value for {listing(names[lacking])}. It needs one for "
            "each parameter that has a standard error."
        )
    if (is_negative := matrix.diagonal() < 0).any():
        raise DataError(
            f"The covariance gives {listing(names[is_negative])} a negative variance. Check it."
        )
    sizes = np.sqrt(matrix.diagonal())
    if (differs := np.abs(matrix - matrix.T) > _ROUNDING * np.outer(sizes, sizes)).any():
        i, j = np.argwhere(differs)[0]
        raise DataError(
            f"The covariance is not symmetric: for {listing(names[[i, j]])} it has "
            f"{matrix[i, j]:.6g} and {matrix[j, i]:.6g}. Check the order of its rows and columns."
        )
    return np.asarray((matrix + matrix.T) / 2)


def given_covariance(fit: Fit, given: Data, index: Any, df: float | None) -> Covariance:
    """That of the working parameters. `index` has the labels of ``cov_params``."""
    names, used = fit.spec.parameters.names, fit.estimable
    if df is not None and (isinstance(df, bool) or not df > 0):
        raise ValueError(f"df must be a positive number, or None for the normal; got {df!r}.")
    if is_pandas(given, "DataFrame") and any(axis.dtype.kind != "i" for axis in given.axes):
        given = _in_order(given, index, names)
    try:
        matrix = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(
            "with_cov takes the name of a covariance, or a matrix of numbers."
        ) from None
    if matrix.shape != (len(names),) * 2:
        raise DataError(
            f"The covariance has shape {matrix.shape}, but there are {len(names)} parameters. It "
            "needs a row and a column for each, as cov_params() has."
        )
    matrix = _checked(matrix[np.ix_(used, used)], np.array(names)[used])
    sizes = np.sqrt(np.where(matrix.diagonal() > 0, matrix.diagonal(), 1))
    cautions = []
    if np.linalg.eigvalsh(matrix / np.outer(sizes, sizes)).min(initial=0) < -_ROUNDING * len(sizes):
        cautions = ["The covariance is not positive semi-definite, so some errors may be NaN."]
    jacobian, free = fit.jacobian[used], fit.estimate.free
    back = np.zeros(jacobian.shape[::-1])
    is_square = free.sum() == used.sum()
    back[free] = (np.linalg.inv if is_square else np.linalg.pinv)(jacobian[:, free])
    df = None if df is None or df == np.inf else float(df)
    found = Covariance(back @ matrix @ back.T, "user", "observed", df, own_df=df)
    return found.cautioning(cautions)
