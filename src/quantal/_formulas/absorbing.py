"""The part of a formula that names absorbed factors: ``y ~ x | firm + origin^year``."""

import re
from collections.abc import Collection, Iterator
from typing import Any

from quantal._formulas.names import STRING_OR_BACKTICKS

_NAME = re.compile(r"`([^`]*)`|([^\W\d][\w.]*)")


def outside_brackets(text: str, separators: str) -> Iterator[str]:
    """Split at the separators that lie outside brackets and quotes."""
    depth, start = 0, 0
    for at, char in enumerate(STRING_OR_BACKTICKS.sub(lambda m: "_" * len(m[0]), text)):
        depth += (char in "([{") - (char in ")]}")
        if char in separators and not depth:
            yield text[start:at].strip()
            start = at + 1
    yield text[start:].strip()


def split_absorbed(formula: str) -> tuple[str, str | None]:
    """The formula without its absorbed factors, and those."""
    main, *others = outside_brackets(formula, "|") if isinstance(formula, str) else [formula]
    if len(others) > 1:
        raise ValueError(
            f"The formula {formula!r} has {len(others) + 1} parts. It takes two: the predictors, "
            "and after '|' the factors to absorb, as in 'y ~ x | firm + year'."
        )
    return (main, others[0]) if others else (formula, None)


def _variable(text: str) -> str:
    bare = text[2:-1].strip() if text.startswith("C(") and text.endswith(")") else text
    if match := _NAME.fullmatch(bare):
        return match[2] or match[1]
    if re.fullmatch(r"[^(]+\[.*\]", text):
        raise ValueError(f"{text!r} asks for a slope in each level, and only effects are absorbed.")
    raise ValueError(
        f"{text!r} cannot be absorbed, or group rows. Name columns, as in 'firm + origin^year', "
        "where ^ makes a "
        "level of each combination; compute anything else as a column first."
    )


def absorbed_terms(text: str, columns: Collection[Any]) -> list[tuple[str, ...]]:
    """The variables of each factor."""
    if text in columns:
        return [(text,)]
    return [
        tuple(map(_variable, outside_brackets(term, "^:"))) for term in outside_brackets(text, "+")
    ]
