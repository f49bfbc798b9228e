"""The term of a formula that asks for a random intercept: ``y ~ x + (1 | school)``."""

import re

from quantal._formulas.absorbing import outside_brackets
from quantal._formulas.names import STRING_OR_BACKTICKS


def _closing(masked: str, start: int) -> int:
    depth = 0
    for at in range(start, len(masked)):
        if not (depth := depth + (masked[at] == "(") - (masked[at] == ")")):
            return at
    return start


def split_intercept(formula: str) -> tuple[str, str | None]:
    """The formula without its random intercept, and the grouping of that."""
    if not isinstance(formula, str):
        return formula, None
    masked, found = STRING_OR_BACKTICKS.sub(lambda m: "_" * len(m[0]), formula), []
    for match in re.finditer(r"[~+]\s*\(", masked):
        start, end = match.start(), _closing(masked, match.end() - 1)
        is_term = sum(map(masked[:start].count, "([{")) == sum(map(masked[:start].count, ")]}"))
        left, *right = outside_brackets(formula[match.end() : end], "|")
        if is_term and right:
            found.append((start, end, left, right[-1]))
    if not found:
        return formula, None
    (start, end, left, grouping), *others = found
    if slopes := [terms for _, _, terms, _ in found if terms != "1"]:
        raise ValueError(
            f"({slopes[0]} | ...) asks for random slopes, and only a random intercept can be "
            f"fitted. Write (1 | {grouping})."
        )
    if others or len(list(outside_brackets(grouping, "/+"))) > 1:
        raise ValueError(
            f"The formula {formula!r} has a second grouping, and only one can have a random "
            "intercept. Fit the other as dummies, with C(), or cluster the errors by it."
        )
    return formula[:start] + "~ 1" * (formula[start] == "~") + formula[end + 1 :], grouping
