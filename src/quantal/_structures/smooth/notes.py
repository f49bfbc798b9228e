"""What a summary says of the bases of smooth terms."""

from quantal._errors import listing
from quantal._inference.smooth_terms import SmoothTerm
from quantal._inference.specification import Specification
from quantal._solver.estimate import Notice
from quantal._structures.smooth.terms import Smooth

# A smooth presses against its k if it uses this share of its degrees of freedom.
_PRESSING = 0.85


def notes_on_bases(
    spec: Specification, smooths: list[Smooth], terms: list[SmoothTerm], is_chosen: list[bool]
) -> list[Notice]:
    """A k that was lowered or is pressed against, and curves by a factor that has no term."""
    notes, pressed, all_terms = [], [], {t for d in spec.recipe.designs for t in d.terms}
    for smooth, term, chosen in zip(smooths, terms, is_chosen, strict=True):
        text = smooth.factor.expression.text
        notes += [
            f"In {text}, k is lowered from {m['asked']} to {len(m['knots'])}, the number of "
            "distinct values."
            for m in smooth.margins
            if len(m["knots"]) < m["asked"]
        ]
        may_grow = any(len(m["knots"]) < m["n_values"] for m in smooth.margins)
        if chosen and may_grow and term.edf > max(_PRESSING * len(term.positions), 1.5):
            pressed.append(term.name)
        notes += [
            f"Each curve of {text}:{name} is centred, so the levels share one height. Add {name} "
            "as a term, unless that is meant."
            for name in spec.categorical_terms
            if f"{text}:{name}" in all_terms and name not in all_terms
            and name not in spec.effects.absorbed_names(spec)
        ]  # fmt: skip
    if pressed:
        notes.append(
            f"Nearly all the degrees of freedom that k allows are used by {listing(pressed)}. Fit "
            "again with a larger k, and see whether the curve changes."
        )
    return [Notice(None, note) for note in dict.fromkeys(notes)]
