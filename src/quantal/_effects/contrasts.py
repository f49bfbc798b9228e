"""Linear combinations of the lines of a table of averages: the argument ``hypothesis``."""

from typing import Any

import numpy as np

from quantal._effects.averages import Effects
from quantal._effects.table import Table
from quantal._errors import one_of
from quantal._inference.bounds import Bounds
from quantal._limits import check_cells
from quantal._tables.column import is_pandas
from quantal._typing import Array, Data

_NAMED = "pairwise", "reference", "sequential"


def _pairs(kind: str, n_lines: int) -> Array:
    """Each row takes an earlier line from a later one."""
    if n_lines < 2:
        raise ValueError(
            f"hypothesis={kind!r} compares the lines of the result, and it has only one. Add by=, "
            "or more values of a variable."
        )
    later = np.arange(1, n_lines)
    earlier = later - 1 if kind == "sequential" else np.zeros_like(later)
    if kind == "pairwise":
        check_cells(n_lines * (n_lines - 1) // 2, n_lines)
        earlier, later = np.triu_indices(n_lines, 1)
    identity = np.eye(n_lines)
    return np.asarray(identity[later] - identity[earlier])


def _given(hypothesis: Data, n_lines: int) -> tuple[Array, list[Any] | None]:
    """A row for each contrast, and their names if a frame gave them."""
    try:
        matrix = np.atleast_2d(np.asarray(hypothesis, dtype=float))
    except (TypeError, ValueError):
        raise ValueError(
            f"hypothesis must be {', '.join(map(repr, _NAMED))} or a matrix of numbers; got "
            f"{hypothesis!r}."
        ) from None
    is_turned = matrix.shape[-1] != n_lines
    if matrix.ndim != 2 or (matrix := matrix.T if is_turned else matrix).shape[1] != n_lines:
        raise ValueError(
            f"hypothesis needs a weight for each of the result's {n_lines} lines; its shape is "
            f"{np.shape(hypothesis)}. Leave it out, to see those lines."
        )
    if not (len(matrix) and np.isfinite(matrix).all() and matrix.any(axis=1).all()):
        raise ValueError("Each contrast in hypothesis must be finite, and have some weight.")
    if not is_pandas(hypothesis, "DataFrame"):
        return matrix, None
    names = hypothesis.columns if is_turned else hypothesis.index
    return matrix, None if names.dtype.kind == "i" else list(names)


def _line_names(varying: dict[str, list[Any]], n_lines: int) -> list[str]:
    """What tells each line from the others."""
    parts = [
        [
            None if value is None else f"{value}" if name in ("term", "contrast", "group")
            else f"{name}={value}"
            for value in values
        ]
        for name, values in varying.items()
    ]  # fmt: skip
    names = [", ".join(filter(None, own)) for own in zip(*parts, strict=True)]
    names = names or [f"b{i + 1}" for i in range(n_lines)]
    return [name if name.replace("_", "").isalnum() else f"({name})" for name in names]


def _text(weights: Array, names: list[str]) -> str:
    order = sorted(np.flatnonzero(weights), key=lambda i: weights[i] < 0)
    sizes = ("" if abs(weights[i]) == 1 else f"{abs(weights[i]):g} " for i in order)
    terms = (
        f"{'-' if weights[i] < 0 else '+'} {size}{names[i]}"
        for i, size in zip(order, sizes, strict=True)
    )
    return " ".join(terms).removeprefix("+ ")


def contrasted(table: Table, hypothesis: Data) -> Table:
    """The table of the contrasts. It keeps the labels that all the lines share."""
    if hypothesis is None:
        return table
    from scipy.sparse import csr_array

    n_lines, titles = len(table.null), None
    if isinstance(hypothesis, str):
        matrix = _pairs(one_of("hypothesis", hypothesis, _NAMED), n_lines)
    else:
        matrix, titles = _given(hypothesis, n_lines)
    varying = {name: own for name, own in table.labels.items() if len(set(own)) > 1}
    names = _line_names(varying, n_lines)
    labels = {n: own[:1] * len(matrix) for n, own in table.labels.items() if n not in varying}
    labels["hypothesis"] = titles or [_text(weights, names) for weights in matrix]
    # Sparse, so that a line which is NaN spoils only the contrasts that use it.
    weights, rising, falling = map(csr_array, (matrix, matrix.clip(min=0), matrix.clip(max=0)))
    (value, jacobian), (low, high, *_) = table.effects, table.bounds
    return Table(
        labels, Effects(weights @ value, weights @ jacobian), weights @ table.null,
        abs(weights) @ (np.abs(value) + table.size),
        Bounds(rising @ low + falling @ high, rising @ high + falling @ low), {},
    )  # fmt: skip
