"""The terms of a formula that ask for random effects: ``y ~ x + (1 + x | school/class)``."""

import re
from collections.abc import Iterator
from itertools import accumulate
from typing import NamedTuple

from quantal._formulas.absorbing import outside_brackets
from quantal._formulas.names import STRING_OR_BACKTICKS


class WrittenTerm(NamedTuple):
    """The right side of a formula, whose columns each get an effect in every level of a factor."""

    effects: str
    grouping: str
    is_correlated: bool = True
    # Whether it stands after a bar of the formula's own.
    is_in_later_part: bool = False

    @property
    def is_intercept(self) -> bool:
        """Whether that is all it has."""
        return self.effects == "1"


def _closing(masked: str, start: int) -> int:
    depth = 0
    for at in range(start, len(masked)):
        if not (depth := depth + (masked[at] == "(") - (masked[at] == ")")):
            return at
    return start


def _groupings(text: str) -> Iterator[str]:
    """``a/b`` stands for ``a`` and ``a:b``."""
    for nest in outside_brackets(text, "+"):
        yield from accumulate(outside_brackets(nest, "/"), "{}:{}".format)


def _terms_in(text: str, is_in_later_part: bool) -> list[WrittenTerm]:
    effects, *others = outside_brackets(text, "|")
    if not others:
        return []
    if not (effects and others[-1]) or others[:-1] not in ([], [""]):
        raise ValueError(
            f"({text}) is not a random term. Write its effects, a bar and its groups, as in "
            "(1 | school) or (1 + x | school); two bars make the effects independent."
        )
    return [
        WrittenTerm(effects, grouping, len(others) == 1, is_in_later_part)
        for grouping in _groupings(others[-1])
    ]


def split_random(formula: str) -> tuple[str, list[WrittenTerm]]:
    """The formula without its random terms, and those."""
    if not isinstance(formula, str):
        return formula, []
    masked = STRING_OR_BACKTICKS.sub(lambda m: "_" * len(m[0]), formula)
    found, rest, last = list[WrittenTerm](), "", 0
    for match in re.finditer(r"[~+|]\s*\(", masked):
        start, end = match.start(), _closing(masked, match.end() - 1)
        if sum(map(masked[:start].count, "([{")) != sum(map(masked[:start].count, ")]}")):
            continue
        n_parts = len(list(outside_brackets(formula[: start + 1], "|")))
        if terms := _terms_in(formula[match.end() : end], n_parts > 1):
            rest += formula[last:start] + f"{formula[start]} 1" * (formula[start] != "+")
            found, last = found + terms, end + 1
    return rest + formula[last:], found
