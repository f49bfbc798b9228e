"""Codings of a factor's levels, with the protocol and the labels that patsy gives them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from quantal._formulas.factor import Coding
from quantal._typing import Array


class ContrastMatrix(NamedTuple):
    """A row for each level, and what follows the factor's name in each column's."""

    matrix: Array
    column_suffixes: list[str]


def _suffixes(prefix: str, levels: Sequence[Any]) -> list[str]:
    return [f"[{prefix}{level if isinstance(level, str) else repr(level)}]" for level in levels]


def _position(levels: list[Any], level: Any) -> int:
    """Of a level; an integer that is not one is a position itself."""
    if level in levels:
        return levels.index(level)
    if not isinstance(level, int) or not -len(levels) <= level < len(levels):
        raise ValueError(f"{level!r} is neither a level nor a position among {levels}")
    return level % len(levels)


class Treatment:
    """Dummies, against a `reference` level: by default the first."""

    def __init__(self, reference: Any = None) -> None:
        self.reference = reference


class _Orthogonal:
    """A coding whose full form adds a column of ones."""

    constant: str

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        raise NotImplementedError

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        matrix, suffixes = self.code_without_intercept(levels)
        return ContrastMatrix(np.c_[np.ones(len(levels)), matrix], [self.constant, *suffixes])


class Sum(_Orthogonal):
    """Each level against the mean of all, but for the one to `omit`: by default the last."""

    constant = "[mean]"

    def __init__(self, omit: Any = None) -> None:
        self.omit = omit

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        at = len(levels) - 1 if self.omit is None else _position(levels, self.omit)
        matrix = np.insert(np.eye(len(levels) - 1), at, -1, axis=0)
        return ContrastMatrix(matrix, _suffixes("S.", levels[:at] + levels[at + 1 :]))


class Helmert(_Orthogonal):
    """Each level against the mean of those before it."""

    constant = "[H.intercept]"

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        row, column = np.ogrid[: len(levels), 1 : len(levels)]
        return ContrastMatrix(
            column * (row == column) - 1.0 * (row < column), _suffixes("H.", levels[1:])
        )


class Diff(_Orthogonal):
    """Each level against the one before it."""

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        row, column = np.ogrid[: len(levels), 1 : len(levels)]
        return ContrastMatrix(column / len(levels) - (row < column), _suffixes("D.", levels[:-1]))

    def code_with_intercept(self, levels: list[Any]) -> ContrastMatrix:
        matrix = np.c_[np.ones(len(levels)), self.code_without_intercept(levels).matrix]
        return ContrastMatrix(matrix, _suffixes("D.", levels))


class Poly(_Orthogonal):
    """Orthonormal polynomials in the levels' `scores`, which by default are evenly spaced."""

    constant = ".Constant"

    def __init__(self, scores: Any = None) -> None:
        self.scores = scores

    def code_without_intercept(self, levels: list[Any]) -> ContrastMatrix:
        scores = np.array(range(len(levels)) if self.scores is None else self.scores, dtype=float)
        basis, upper = np.linalg.qr(np.vander(scores - scores.mean(), increasing=True))
        names = [".Linear", ".Quadratic", ".Cubic", *(f"^{k}" for k in range(4, len(levels)))]
        return ContrastMatrix((basis * np.sign(upper.diagonal()))[:, 1:], names[: len(levels) - 1])


CONTRASTS = {
    **{cls.__name__: cls for cls in (Treatment, Sum, Helmert, Diff, Poly)},
    "ContrastMatrix": ContrastMatrix,
}


def codings(name: str, levels: list[Any], contrast: Any) -> tuple[Coding, Coding]:
    """The full and the reduced coding, by any object that patsy would take."""
    contrast = Treatment() if contrast is None else contrast
    contrast = contrast() if isinstance(contrast, type) else contrast
    # Dummies stay as codes, whoever's class asks for them.
    if type(contrast).__name__ == "Treatment":
        base = 0 if contrast.reference is None else _position(levels, contrast.reference)
        picks = [i for i in range(len(levels)) if i != base]
        return (
            Coding([name + suffix for suffix in _suffixes("", levels)], list(range(len(levels)))),
            Coding(
                [name + suffix for suffix in _suffixes("T.", [levels[i] for i in picks])], picks
            ),
        )
    if hasattr(contrast, "code_with_intercept"):
        pair = [contrast.code_with_intercept(levels), contrast.code_without_intercept(levels)]
    elif hasattr(contrast, "column_suffixes"):
        pair = [contrast] * 2
    else:
        matrix = np.asarray(contrast, dtype=float)
        pair = [ContrastMatrix(matrix, _suffixes("custom", range(matrix.shape[-1])))] * 2
    if any(np.shape(c.matrix) != (len(levels), len(c.column_suffixes)) for c in pair):
        raise ValueError(f"they need a row for each of {levels}")
    full, reduced = (
        Coding([name + suffix for suffix in c.column_suffixes], matrix=np.array(c.matrix, float))
        for c in pair
    )
    return full, reduced
