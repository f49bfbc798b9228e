"""Finding and checking a model's absorbed factors and random terms."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from quantal._combinations import Feature, Request, allows, require
from quantal._design.checks import Inputs
from quantal._design.factors import Labels
from quantal._design.random_terms import ARGUMENT as RANDOM
from quantal._design.random_terms import RandomLabels
from quantal._formulas.absorbing import split_absorbed
from quantal._formulas.random_terms import WrittenTerm, split_random
from quantal._inference.specification import Specification
from quantal._limits import check_parameters
from quantal._sources.source import kind_of
from quantal._structures.absorbed.effects import with_absorbed
from quantal._structures.random.specifying import with_random_effects
from quantal._tables.frame import Frame
from quantal._typing import Data

# Each argument's request, the feature that it gives, and what adds that to a model.
_ARGUMENTS = {
    "absorb": (Request.ABSORB, Feature.ABSORBED, with_absorbed),
    RANDOM: (Request.RANDOM_EFFECTS, Feature.RANDOM, with_random_effects),
}


def with_group_effects(spec: Specification, inputs: Inputs) -> Specification:
    """The model with any that its inputs have labels for."""
    for name, (_, _, add) in _ARGUMENTS.items():
        if isinstance(labels := inputs.tables.get(name), Labels):
            check_parameters(spec.layout.n_params)
            spec = add(spec, labels, inputs)
    return spec


def written_terms(arguments: Mapping[str, Data]) -> list[WrittenTerm]:
    """The random terms that `Groupings.split` found in a formula."""
    found = arguments.get(RANDOM)
    return found if isinstance(found, list) and found and isinstance(found[0], WrittenTerm) else []


class Groupings(NamedTuple):
    """Reads them for a model class of one `kind`."""

    title: str
    kind: Feature

    def split(self, formula: str, options: dict[str, Any]) -> tuple[str, dict[str, Data]]:
        """The formula without them; and them, taken out of it or of the `options`."""
        formula, terms = split_random(formula)
        found: dict[str, Data] = {RANDOM: terms or None}
        if self.kind is Feature.COUNT_PART and any(term.is_in_later_part for term in terms):
            raise ValueError(
                "The zero part takes no random effects. They go in the count part, before the bar, "
                "as in 'y ~ x + (1 | school) | z'."
            )
        if allows(Request.ABSORB, [self.kind]):
            formula, found["absorb"] = split_absorbed(formula)
        for name in _ARGUMENTS:
            if (given := options.pop(name, None)) is not None:
                if found.get(name) is not None:
                    raise ValueError(f"Name the groups in the formula or in {name}=, not in both.")
                found[name] = given
        return formula, found

    def read(
        self, arguments: Mapping[str, Data], frame: Frame | None, *data: Data
    ) -> dict[str, Labels]:
        """Those that are among some arguments, if the model can take them on this `data`."""
        if not (given := [name for name in _ARGUMENTS if arguments.get(name) is not None]):
            return {}
        features = [_ARGUMENTS[name][1] for name in given]
        features += [Feature.VARIATION] * (arguments.get("exog_dispersion") is not None)
        for name in given:
            require(_ARGUMENTS[name][0], [*features, self.kind], self.title)
        if any(map(kind_of, data)):
            require(Request.PARTITIONS, features)
        if frame is not None and (terms := written_terms(arguments)):
            return {RANDOM: RandomLabels.of_terms(terms, frame)}
        return {name: Labels.read(arguments[name], frame, name) for name in given}
