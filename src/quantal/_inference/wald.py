"""Linear hypotheses about the parameters."""

import ast
import re
from itertools import compress, pairwise
from typing import NamedTuple

import numpy as np

from quantal._errors import listing
from quantal._inference.estimability import (
    estimable_part,
    hypothesis_gaps,
    is_checked,
    warn_of_undetermined,
)
from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._typing import Array, Data

_NOT_ESTIMABLE = "the hypothesis is not estimable, as some columns are aliased"


class Hypothesis(NamedTuple):
    """``matrix @ params = values``, with a label for each row."""

    matrix: Array
    values: Array
    labels: list[str]
    # Which rows the data do not determine.
    undetermined: Array


def _linear_form(node: ast.expr, n: int) -> Array:
    """An expression's coefficients on the parameters ``_0``, ``_1``, ..., and its constant."""
    match node:
        case ast.Name(id=name) if re.fullmatch(r"_\d+", name) and int(name[1:]) < n:
            return np.where(np.arange(n + 1) == int(name[1:]), 1.0, 0)
        case ast.Constant(value=int() | float() as value):
            return np.where(np.arange(n + 1) == n, float(value), 0)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd() as sign, operand=operand):
            return _linear_form(operand, n) * (-1 if isinstance(sign, ast.USub) else 1)
        case ast.BinOp(left=left, op=operator, right=right):
            a, b = _linear_form(left, n), _linear_form(right, n)
            if isinstance(operator, ast.Add | ast.Sub):
                return a + b if isinstance(operator, ast.Add) else a - b
            if isinstance(operator, ast.Mult) and not (a[:n].any() and b[:n].any()):
                return np.asarray(a * b[n] if a[:n].any() else b * a[n])
            if isinstance(operator, ast.Div) and b[n] and not b[:n].any():
                return np.asarray(a / b[n])
    raise SyntaxError


def _parse(text: str, names: tuple[str, ...]) -> tuple[Array, Array]:
    # Names may hold brackets, commas and operators, so they are swapped for plain ones first.
    known = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    pattern = rf"`({known})`|(?<![\w.])({known})(?![\w.\[])"
    for match in re.finditer(pattern, text):
        if names.count(name := match[1] or match[2]) > 1:
            raise ValueError(f"Several parameters are named {name!r}; rename, or pass a matrix.")
    plain = re.sub(pattern, lambda match: f"_{names.index(match[1] or match[2])}", text)
    rows = []
    try:
        for equation in plain.split(","):
            # An equation may stand in brackets of its own.
            if (inner := re.fullmatch(r"\s*\(([^()]*=[^()]*)\)\s*", equation)) is not None:
                equation = inner[1]
            sides = [side.strip() for side in re.split("==?", equation)]
            trees = (
                ast.parse(side, mode="eval").body for side in sides + ["0"] * (len(sides) == 1)
            )
            rows += [a - b for a, b in pairwise(_linear_form(tree, len(names)) for tree in trees)]
    except SyntaxError:
        raise ValueError(
            f"The hypothesis {text!r} is not a linear equation in the parameters, such as "
            f"'{names[-1]} = 0'. The parameters are {listing(names, 20)}."
        ) from None
    return np.array(rows)[:, :-1], -np.array(rows)[:, -1]


def _label(row: Array, value: float, names: tuple[str, ...]) -> str:
    terms = (f"{row[i]:+g} {names[i]}" for i in np.flatnonzero(row))
    left = " ".join(re.sub(r"^([+-])(1 )?", r"\1 ", term) for term in terms).removeprefix("+ ")
    return f"{left} = {value + 0.0:g}"


def read_hypothesis(fit: Fit, given: Data) -> Hypothesis:
    """From a matrix, a pair (matrix, values), or strings such as ``"x1 = x2, x3 = 0"``."""
    names = fit.spec.parameters.names
    if isinstance(given, list | tuple) and given and all(isinstance(item, str) for item in given):
        given = ", ".join(given)
    if isinstance(given, str):
        given = _parse(given, names)
    is_pair = isinstance(given, tuple) and len(given) == 2 and np.ndim(given[0]) > 0
    matrix = np.atleast_2d(np.asarray(given[0] if is_pair else given, dtype=float))
    values = np.asarray(given[1] if is_pair else 0, dtype=float).ravel()
    if matrix.shape[1:] != (len(names),) or len(values) not in (1, len(matrix)):
        raise ValueError(
            f"A hypothesis needs a column for each of the {len(names)} parameters and a value for "
            f"each row; got shapes {matrix.shape} and {values.shape}."
        )
    if not (len(matrix) and np.isfinite(matrix.sum() + values.sum()) and matrix.any(axis=1).all()):
        raise ValueError("Each row of a hypothesis must be finite, and involve some parameter.")
    if (unusable := matrix.any(axis=0) & fit.kept & ~fit.estimable).any():
        raise ValueError(
            f"The hypothesis involves {listing(np.array(names)[unusable])}, which has no standard "
            "error: it is on the edge of the model."
        )
    values = np.broadcast_to(values, len(matrix))
    labels = [_label(r, v, names) for r, v in zip(matrix, values, strict=True)]
    gaps = hypothesis_gaps(fit, matrix) if is_checked(fit) else matrix[:, ~fit.kept]
    undetermined = np.asarray(gaps.any(axis=1))
    warn_of_undetermined(fit, listing(compress(labels, undetermined)))
    return Hypothesis(matrix, values, labels, undetermined)


def linear_combinations(fit: Fit, matrix: Array) -> tuple[Array, Array]:
    """``matrix @ params``, and its Jacobian by the working parameters."""
    used = fit.estimable
    return matrix[:, used] @ fit.params[used], matrix[:, used] @ fit.jacobian[used]


def quadratic_form(gaps: Array, jacobian: Array, covariance: Array) -> float:
    """``gaps' (J V J')^-1 gaps``, or NaN if that matrix is not positive definite.

    The rows of J are made orthogonal first, as J V J' would square their conditioning.
    """
    scale = np.sqrt(np.abs(covariance.diagonal()))
    if not np.isfinite(scale).all():
        return np.nan
    basis, upper = np.linalg.qr((jacobian * scale).T)
    inverse_scale = np.divide(1, scale, out=np.zeros_like(scale), where=scale > 0)
    basis *= inverse_scale[:, None]
    values, vectors = np.linalg.eigh(basis.T @ covariance @ basis)
    if values[0] <= 1e-12 * values[-1] or not upper.diagonal().all():
        return np.nan
    return float(((np.linalg.solve(upper.T, gaps) @ vectors) ** 2 / values).sum())


def joint_statistic(fit: Fit, gaps: Array, jacobian: Array) -> tuple[float, str]:
    """`quadratic_form` under a fit's covariance; or NaN, and the reason."""
    variances = fit.variances
    is_usable = variances.is_sound or not (
        variances.is_blank(jacobian).any()
        or np.isnan(quadratic_form(gaps, jacobian, variances.above_noise))
    )
    statistic = quadratic_form(gaps, jacobian, variances.matrix) if is_usable else np.nan
    return statistic, variances.singular(jacobian) if np.isnan(statistic) else ""


def independent_rows(hypothesis: Hypothesis) -> tuple[Array, Array]:
    """Its matrix and values, without the rows that are redundant."""
    from scipy.linalg import qr

    lengths = np.linalg.norm(hypothesis.matrix, axis=1)
    matrix, values = hypothesis.matrix / lengths[:, None], hypothesis.values / lengths
    upper, order = qr(matrix.T, mode="r", pivoting=True)
    rows = np.sort(order[: np.count_nonzero(np.abs(upper.diagonal()) > 1e-12)])
    solution = np.linalg.lstsq(matrix[rows], values[rows], rcond=None)[0]
    if not np.allclose(matrix @ solution, values, 1e-9, 1e-9 * np.abs(values).max()):
        raise ValueError("The rows of the hypothesis contradict each other.")
    return matrix[rows], values[rows]


def wald_statistic(fit: Fit, hypothesis: Hypothesis) -> tuple[float, Array, str]:
    """The chi-squared statistic, the Jacobian of its independent rows, and why if it is NaN."""
    if not len(hypothesis.matrix):
        return np.nan, np.empty((0, len(fit.estimate.theta))), _NOT_ESTIMABLE
    matrix, values = independent_rows(hypothesis)
    estimates, jacobian = linear_combinations(fit, matrix)
    if hypothesis.undetermined.any():
        return np.nan, jacobian, _NOT_ESTIMABLE
    statistic, reason = joint_statistic(fit, estimates - values, jacobian)
    return statistic, jacobian, reason


def parameter_terms(spec: Specification) -> list[str | None]:
    """The term of each parameter, with its part's prefix; None for what is not read as a slope."""
    terms: list[str | None] = []
    for equation in spec.layout.equations:
        design = spec.recipe.designs[equation.design]
        own = design.terms[equation.columns]
        terms += [None if design.is_random else design.prefix + term for term in own]
    terms = [terms[i] for i in spec.parameters.rearrange(np.arange(len(terms)))]
    parameters, is_ordered = spec.parameters, spec.family.kind == "ordered"
    cutpoints = (i for i, sign in enumerate(parameters.signs or ()) if sign < 0 and is_ordered)
    for i in (*parameters.exponentials, *cutpoints, *(at for at, _, _ in parameters.logistics)):
        terms[i] = None
    for i in (at for term in spec.shrinkage.smooths for at in term.positions):
        terms[i] = None
    return terms


def term_hypotheses(fit: Fit) -> dict[str, Hypothesis]:
    """For each term, that what is estimable of its coefficients is 0 in every equation."""
    terms, identity = np.array(parameter_terms(fit.spec)), np.eye(len(fit.params))
    usable = fit.estimable | ~fit.kept if is_checked(fit) else fit.estimable
    rows = {
        term: estimable_part(fit, identity[chosen])
        for term in dict.fromkeys(terms)
        if term and (chosen := (terms == term) & usable).any()
    }
    warn_of_undetermined(fit, listing(term for term, r in rows.items() if not len(r)))
    return {t: Hypothesis(r, np.zeros(len(r)), [], np.zeros(len(r), bool)) for t, r in rows.items()}
