"""Choosing among a formula's terms."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

from quantal._errors import DataError, listing, one_of
from quantal._formulas.parsing import ParsedFormula
from quantal._inference.statistics import reported_loglike
from quantal._results.results import Results
from quantal._solver.fit import estimate
from quantal._solver.task import Settings
from quantal.diagnostics._applies import fit_of

# A term is its part of the formula, and its position there.
_Term = tuple[int, int]


class Selection(NamedTuple):
    """What `stepwise` chose.

    Attributes
    ----------
    result : results
        The fit of the chosen model, with the default covariance.
    formula : str
    steps : pandas.DataFrame
        Each ``change``, with the ``formula`` and the ``criterion`` after it.
    """

    result: Any
    formula: str
    steps: Any

    def __repr__(self) -> str:
        return f"{self.steps}\nChosen: {self.formula}"


def _quoted(text: str, is_column: bool) -> str:
    return f"`{text}`" if is_column and not text.isidentifier() else text


def _text(term: Any) -> str:
    return ":".join(_quoted(f.expr, f.eval_method.value == "lookup") for f in term.factors)


def _restricted(parsed: ParsedFormula, left_out: frozenset[_Term]) -> tuple[str, ParsedFormula]:
    parts = [
        [term for j, term in enumerate(part) if (i, j) not in left_out]
        for i, part in enumerate(parsed.parts)
    ]
    used = {factor.expr for part in parts for term in part for factor in term.factors}
    used = used.union(*parsed.offsets)
    sides = []
    for part, offsets in zip(
        parts[: len(parts) - parsed.has_dispersion], parsed.offsets, strict=False
    ):
        texts = [*map(_text, part), *offsets]
        sides.append(" + ".join(texts[1:] or ["1"] if texts[:1] == ["1"] else ["0", *texts]))
    formula = f"{_quoted(parsed.outcome.text, parsed.outcome.is_column)} ~ {' | '.join(sides)}"
    expressions = {name: e for name, e in parsed.expressions.items() if name in used}
    return formula, parsed._replace(parts=parts, expressions=expressions)


def stepwise(
    res: Results, criterion: str = "aic", direction: str = "both", keep: Sequence[str] = ()
) -> Selection:
    """Drop or add one term at a time, for as long as that lowers the AIC or BIC.

    Every candidate is fitted to the rows of `res`. An interaction stays only with the terms that it
    contains, and a candidate with no estimate is passed over. The chosen fit's p-values and
    intervals ignore the search, and are too optimistic. Any dispersion equation stays whole.

    Parameters
    ----------
    res : results
        A formula fit with every term that may be used, without sampling weights.
    criterion : {"aic", "bic"}
    direction : {"both", "backward", "forward"}
        ``"forward"`` starts from the terms in `keep`; the others start from `res`.
    keep : sequence of str
        Terms that are never dropped.

    Returns
    -------
    Selection
    """
    import pandas as pd

    takes = "a model made by from_formula, without prob_weights"
    fit = fit_of(
        res, "stepwise", takes, lambda s: bool(s.recipe.formula) and s.mean_prob_weight is None
    )
    penalty = math.log(res.nobs) if one_of("criterion", criterion, ("aic", "bic")) == "bic" else 2
    direction = one_of("direction", direction, ("both", "backward", "forward"))
    call, unwanted = res.model._origin.call, fit.spec.data("").names.left_out()
    terms = {
        (i, j): t
        for i, part in enumerate(call.parsed.parts)
        for j, t in enumerate(part)
        if t.degree and i < len(call.parsed.parts) - call.parsed.has_dispersion
    }
    keep = [keep] if isinstance(keep, str) else keep
    if unknown := [name for name in keep if name not in map(_text, terms.values())]:
        raise ValueError(
            f"keep has {listing(unknown)}; the terms are {listing(map(_text, terms.values()))}."
        )

    def contains(big: _Term, small: _Term) -> bool:
        return big[0] == small[0] and set(terms[small].factors) < set(terms[big].factors)

    def model(left_out: frozenset[_Term]) -> Any:
        formula, parsed = _restricted(call.parsed, left_out)
        return res.model._origin.remake(replace(call, formula=formula, parsed=parsed), unwanted)

    @cache
    def score(left_out: frozenset[_Term]) -> float:
        try:
            spec = model(left_out)._spec
        except DataError:
            return math.inf
        result = estimate(spec.task(), Settings(fit.engine))
        loglike = reported_loglike(spec, result.loglike) if result.converged else -math.inf
        return penalty * result.layout.n_params - 2 * loglike

    kept = [key for key, term in terms.items() if _text(term) in keep]
    free = [key for key in terms if not any(k == key or contains(k, key) for k in kept)]
    out = frozenset(free if direction == "forward" else ())
    steps = [("start", _restricted(call.parsed, out)[0], score(out))]
    while True:
        moves = [
            key
            for key in free
            if (
                direction != "backward" and not any(contains(key, other) for other in out)
                if key in out
                else direction != "forward"
                and not any(contains(o, key) for o in terms if o not in out)
            )
        ]
        best = min(moves, key=lambda key: score(out ^ {key}), default=None)
        if best is None or not score(out ^ {best}) < score(out) - 1e-9:
            break
        change = f"{'+' if best in out else '-'} {_text(terms[best])}" + " (zero part)" * best[0]
        out ^= {best}
        steps.append((change, _restricted(call.parsed, out)[0], score(out)))
    table = pd.DataFrame(steps, columns=["change", "formula", "criterion"])
    return Selection(model(out).fit(), steps[-1][1], table)
