"""Where a model's rows come from. That is settled before the model is made.

An origin reaches ``Model.__init__`` with the outcome, as a `Sourced`, so that it passes unseen
through the constructor of any subclass, a user's included.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from quantal._combinations import Request
from quantal._design.call import FormulaCall, FormulaData
from quantal._design.checks import Inputs
from quantal._design.recipe import Design, Recipe
from quantal._design.streams import StreamedRows
from quantal._errors import DataError, one_of
from quantal._inference.specification import Specification
from quantal._sources.source import kind_of
from quantal._structures.smooth.fitting import with_smooths
from quantal._typing import Array, Data

if TYPE_CHECKING:
    from quantal._sources.opening import Opened


@dataclass
class Origin:
    """The constructor's own arguments, in memory."""

    drops_missing: bool = False
    # Whether a design may have more columns than rows; the later ones are then aliased.
    allows_wide: bool = False

    def read(self, endog: Data, arguments: Mapping[str, Data]) -> Inputs:
        """The model's arguments, with their rows named as the user knows them."""
        return Inputs.read(endog, arguments, self.drops_missing)

    def terms(self, names: Sequence[str]) -> list[str]:
        """The term of each column of ``exog``."""
        return list(names)

    def recipe(self, plain: Recipe) -> tuple[Recipe, list[Array | None]]:
        """How to treat new data, and the total of each design's ``offset()`` terms."""
        return plain, []

    def finish(self, spec: Specification) -> Specification:
        """Add what else is known of the rows."""
        return spec

    def without(self, unwanted: Array, in_place: Callable[[], Any]) -> Any:
        """The model with some rows dropped, which `in_place` makes from its checked inputs."""
        return in_place()

    def on(self, spec: Specification) -> "Origin":
        """The origin of a model that has been narrowed to the rows of this specification."""
        return self


@dataclass(kw_only=True)
class FromFormula(Origin):
    """A formula on a table in memory. `arguments` name the designs of its parts."""

    call: FormulaCall
    data: FormulaData
    arguments: Sequence[str]
    # Makes the same kind of model from another call, without the rows that are marked.
    remake: Callable[[FormulaCall, Array], Any]

    def read(self, endog: Data, arguments: Mapping[str, Data]) -> Inputs:
        return replace(Inputs.read(endog, arguments, False), rows=self.data.rows)

    def terms(self, names: Sequence[str]) -> list[str]:
        return [term for _, term in self.data.encodings[0].columns]

    def recipe(self, plain: Recipe) -> tuple[Recipe, list[Array | None]]:
        encodings = dict(zip(self.arguments, self.data.encodings, strict=False))
        offsets = dict(zip(self.arguments, self.data.offsets, strict=False))
        designs: tuple[Design, ...] = tuple(
            replace(d, encoding=encodings.get(d.argument or "")) for d in plain.designs
        )
        named = {name: self.call.named.get(name) for name in plain.extras}
        recipe = Recipe(designs, named, plain.n_offsets, self.call.formula)
        return recipe, [offsets.get(design.argument or "") for design in designs]

    def finish(self, spec: Specification) -> Specification:
        if spec.family.kind == "custom" and any(self.call.parsed.offsets):
            raise DataError("A likelihood of your own takes no offset(); pass offset= and use it.")
        observed = replace(spec.excerpt(""), data=self.call.data, columns=self.data.columns)
        return with_smooths(replace(spec, observed=observed))

    def without(self, unwanted: Array, in_place: Callable[[], Any]) -> Any:
        # Levels and knots must be learned again.
        return self.remake(self.call, self.data.rows.left_out(unwanted))

    def on(self, spec: Specification) -> Origin:
        return replace(self, data=replace(self.data, rows=spec.data("").names))


@dataclass(kw_only=True)
class Streamed(Origin):
    """Partitions. The model is made on an `excerpt` of them, and its totals are then corrected."""

    excerpt: Origin
    opened: "Opened"

    def read(self, endog: Data, arguments: Mapping[str, Data]) -> Inputs:
        inputs = self.excerpt.read(endog, arguments)
        return replace(inputs, rows=replace(inputs.rows, kept=self.opened.row_numbers, index=None))

    def terms(self, names: Sequence[str]) -> list[str]:
        return self.excerpt.terms(names)

    def recipe(self, plain: Recipe) -> tuple[Recipe, list[Array | None]]:
        return self.excerpt.recipe(plain)

    def finish(self, spec: Specification) -> Specification:
        spec, totals = self.excerpt.finish(spec), self.opened.totals
        family, levels, observed = spec.family, spec.outcome.levels, spec.excerpt("Reading")
        spec.require(Request.PARTITIONS)
        for factor in (spec.recipe.terms | spec.recipe.offset_terms).values():
            factor.check_by_row()
        if family.n_outcomes > 1:
            family = family.with_totals(tuple(float(totals.level_weights[j]) for j in levels or ()))
        elif levels == (0, 1):
            levels = None
        partitions = self.opened.partitions(spec.recipe, levels)
        return replace(
            spec,
            layout=replace(spec.layout, family=family),
            nobs=int(totals.nobs) if totals.nobs.is_integer() else totals.nobs,
            n_dropped=totals.n_dropped,
            mean_prob_weight=spec.mean_prob_weight and totals.total_weight / totals.nobs,
            observed=replace(
                observed, stream=StreamedRows(partitions, totals.n_rows, observed.rows)
            ),
        )


@dataclass
class Sourced:
    """An outcome whose origin is already settled."""

    endog: Data
    origin: Origin

    def __len__(self) -> int:
        return len(self.endog)


def drops_missing(missing: str) -> bool:
    """Read the argument ``missing``."""
    return one_of("missing", missing, ("raise", "drop", "none")) == "drop"


def refuse_in_partitions(**choices: Data) -> None:
    """Refuse any of these ways to choose rows that was given."""
    for name, value in choices.items():
        if value is not None:
            raise DataError(f"{name} needs the data in memory; filter the lazy table instead.")


def settle(
    endog: Data, missing: str, arguments: Mapping[str, Data], has_levels: bool
) -> tuple[Origin, Inputs]:
    """The origin of a constructor's arguments, and those arguments, checked."""
    origin = Origin(drops_missing(missing))
    if isinstance(endog, Sourced):
        endog, origin = endog.endog, endog.origin
    elif kind_of(endog) or any(map(kind_of, arguments.values())):
        from quantal._sources.opening import open_arrays

        refuse_in_partitions(domain=arguments.get("domain"))
        given = {"endog": endog, **arguments}
        opened, excerpt = open_arrays(given, origin.drops_missing, has_levels)
        endog, arguments = excerpt.pop("endog"), excerpt
        origin = Streamed(excerpt=origin, opened=opened)
    return origin, origin.read(endog, arguments)
