"""A formula's parts: its own, then that of any dispersion, and then those of its random terms."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from quantal._design.call import FormulaCall, FormulaData
from quantal._design.random_terms import ARGUMENT as RANDOM
from quantal._design.random_terms import RandomLabels
from quantal._formulas.parsing import ParsedFormula
from quantal._formulas.random_terms import WrittenTerm
from quantal._models.dispersion import formula_part
from quantal._typing import Array


def _n_own(parsed: ParsedFormula) -> int:
    return len(parsed.parts) - parsed.has_dispersion - parsed.n_random


def parse_parts(
    read: Callable[[str], ParsedFormula],
    main: str,
    dispersion: object,
    terms: Sequence[WrittenTerm],
    title: str,
    most: int,
) -> ParsedFormula:
    """The model class that has this `title` takes at `most` so many parts."""
    slopes = [term.effects for term in terms if not term.is_intercept]
    more = slopes if dispersion is None else [formula_part(dispersion), *slopes]
    parsed = read(" |".join([main, *more]) if more else main)
    parsed = parsed._replace(has_dispersion=dispersion is not None, n_random=len(slopes))
    if parsed.has_dispersion and parsed.offsets[_n_own(parsed)]:
        raise ValueError("dispersion takes no offset(); give that term a coefficient.")
    if _n_own(parsed) > most:
        raise ValueError(
            f"The formula has {_n_own(parsed)} parts, but {title} takes {most}. Only two-part and "
            "choice models, and those that absorb effects, read a '|'; in statsmodels' spelling, "
            "none does."
        )
    return parsed


def prepare_parts(
    call: FormulaCall, has_intercept: Sequence[bool], unwanted: Array | None
) -> FormulaData:
    """The designs of random terms go with their labels. The model's own cycle through the flags."""
    n_own, n_fixed = _n_own(call.parsed), len(call.parsed.parts) - call.parsed.n_random
    own = [
        has_intercept[k % len(has_intercept)] and "absorb" not in call.per_row for k in range(n_own)
    ]
    data = call.prepare([*own, *[True] * (len(call.parsed.parts) - n_own)], unwanted)
    if not isinstance(labels := data.per_row.get(RANDOM), RandomLabels):
        return data
    labels = labels.with_columns(data.designs[n_fixed:], data.encodings[n_fixed:])
    return replace(
        data, designs=data.designs[:n_fixed], offsets=data.offsets[:n_fixed],
        encodings=data.encodings[:n_fixed], per_row=data.per_row | {RANDOM: labels},
    )  # fmt: skip
