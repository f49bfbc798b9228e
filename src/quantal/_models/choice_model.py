"""What choice models share: from their arguments to rows in groups."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Self, TypeVar

import numpy as np

from quantal._combinations import Feature, Request, require
from quantal._design.call import FormulaCall, outcome_column
from quantal._design.checks import Inputs, RowNames, check_table
from quantal._design.matrix import Matrix
from quantal._design.recipe import Design, Recipe
from quantal._design.rows import Rows
from quantal._engine.layout import Layout, Predictor
from quantal._errors import DataError, listing
from quantal._formulas.values import evaluate
from quantal._immutable import cached_property
from quantal._inference.parameters import Parameterization
from quantal._inference.specification import Observed, Specification
from quantal._limits import check_parameters
from quantal._models.equations import CHECK_AT_ONCE
from quantal._models.model import Model
from quantal._models.origins import FromFormula, Sourced
from quantal._models.separated import separating_columns
from quantal._results.choices import ChoiceResults, PenalizedChoiceResults
from quantal._solver.estimate import Estimate
from quantal._sources.source import kind_of
from quantal._structures.choice.events import check_available, informative, read_events
from quantal._structures.choice.family import ChoiceFamily
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.recipe import (
    PARTS,
    Choices,
    check_distinct,
    read_labels,
    unavailable_rows,
)
from quantal._structures.choice.sets import GroupedRows, Grouping
from quantal._structures.choice.units import ChoiceUnits, choosing
from quantal._tables.column import any_missing
from quantal._tables.levels import factorize
from quantal._tables.reading import read_column
from quantal._typing import Array, Data

ResultsT = TypeVar("ResultsT", bound=ChoiceResults)


class ChoiceModel(Model[ResultsT]):
    """A subclass says in `_family` what its likelihood is."""

    _results_class = ChoiceResults
    _penalized_class = PenalizedChoiceResults
    _kind = Feature.NESTED_OR_MIXED
    _formula_parts = PARTS
    _formula_intercept = (False, True, False)

    def _read(
        self,
        endog: Data,
        missing: str,
        labels: dict[str, Data],
        base: Any,
        event: Any,
        **arguments: Data,
    ) -> None:
        title = type(self).__name__
        if any(map(kind_of, (endog, *arguments.values(), *labels.values()))):
            require(Request.PARTITIONS, [self._kind], title)
        if labels["groups"] is None:
            raise TypeError(f"{title} needs groups=: for each row, its choice or matched set.")
        if labels["alternatives"] is None and (
            base is not None or any(arguments[p] is not None for p in PARTS[1:])
        ):
            raise ValueError("base, and a formula's second and third parts, need alternatives=.")
        self._columns = {
            k: v if isinstance(v, str) else None for k, v in labels.items() if v is not None
        }
        self._base, self._separated = base, None
        if isinstance(endog, Sourced):
            assert isinstance(endog.origin, FromFormula)
            call, names = endog.origin.call, replace(endog.origin.data.rows, kept=None)
            expression = replace(call.parsed.outcome, state={}, types={})
            outcome, data = (
                outcome_column(expression.text, evaluate(expression, call.columns)),
                call.data,
            )
        else:
            outcome, data = read_column(endog, "endog"), None
            names = RowNames(len(outcome), outcome.index)
        if not len(outcome):
            raise DataError("endog has no rows. Check any filter that was applied to the data.")
        self._labels = read_labels(labels, data, names)
        available = self._labels.pop("available", None)
        self._unavailable = None if available is None else unavailable_rows(available)
        self._events, self._outcome = read_events(outcome, self._labels, event, names)
        self._lacks_outcome = outcome.missing()
        check_available(self._events, self._unavailable, self._labels["groups"])
        super().__init__(endog, missing, **arguments)

    @classmethod
    def _from_text(
        cls,
        read: Any,
        kind: Any,
        formula: str,
        data: Data,
        subset: Data,
        missing: str,
        options: dict[str, Any],
    ) -> Self:
        if kind_of(data):
            require(Request.PARTITIONS, [cls._kind], cls.__name__)

        def with_constants(text: str, columns: Sequence[Any]) -> Any:
            parsed = read(text, columns)
            if len(parsed.parts) > 1 or options.get("alternatives") is None:
                return parsed
            from formulaic import Formula

            # As in mlogit, a formula of one part has constants if it has an intercept.
            constants = [term for term in parsed.parts[0] if term in list(Formula("1"))]
            return parsed._replace(parts=[*parsed.parts, constants], offsets=[*parsed.offsets, []])

        return super()._from_text(with_constants, kind, formula, data, subset, missing, options)

    @classmethod
    def _from_call(
        cls,
        options: Mapping[str, Any],
        call: FormulaCall,
        unwanted: Array | None = None,
        opened: Any = None,
    ) -> Self:
        # An alternative that was not available may lack its attributes, and teaches no transform.
        names = RowNames(len(call.data), call.data.index)
        for column in read_labels(
            {"available": options.get("available")}, call.data, names
        ).values():
            call = replace(
                call, unselected=any_missing([call.unselected, unavailable_rows(column)])
            )
        return super()._from_call(options, call, unwanted)

    def _family(
        self, design: Design, rows: GroupedRows, levels: list[Any], several: int | None
    ) -> tuple[ChoiceFamily, list[str], list[str]]:
        """The likelihood, the names of its further parameters, and notes for the summary.

        `several` is the place of a row whose group has more than one event, if any has.
        """
        raise NotImplementedError

    def _need_one_event(self, rows: GroupedRows, several: int | None) -> None:
        if several is not None:
            raise DataError(
                f"{rows.grouping.name(several)} has several events, but in {type(self).__name__} "
                "one alternative is chosen. Check that groups tells every choice apart."
            )

    def _group(self, inputs: Inputs) -> tuple[Grouping, dict[str, Any], int]:
        """The rows that count, the labels of those in use, and how many more have a gap."""
        kept = inputs.rows.kept
        labels = {k: v if kept is None else v.take(kept) for k, v in self._labels.items()}
        gaps = {name: column.missing() for name, column in labels.items()}
        gaps["endog"] = inputs.endog.missing()
        flags = (self._unavailable, self._separated)
        absent = any_missing(f if f is None or kept is None else f[kept] for f in flags)
        gaps = {k: v if absent is None else v & ~absent for k, v in gaps.items() if v is not None}
        for name, flag in gaps.items():
            if flag is not None and flag.any() and not self._origin.drops_missing:
                row = inputs.rows.name(int(np.argmax(flag)))
                raise DataError(f'{name} is missing in {row}. Pass missing="drop", or fill it in.')
        lost = any_missing(gaps.values())
        if (excluded := any_missing([absent, lost])) is not None and excluded.all():
            raise DataError("No row is complete and available, so no rows are left.")
        grouping = Grouping.of(labels["groups"], labels.get("panel"), excluded)
        return grouping, labels, 0 if lost is None else int(lost.sum())

    def _choices(self, inputs: Inputs, levels: list[Any]) -> tuple[Choices, Rows]:
        """How the arguments are read, and their designs and offset."""
        tables = {
            p: inputs.tables[p]
            for p in PARTS
            if p in inputs.tables and inputs.tables[p].matrix.width
        }
        if not tables:
            raise DataError("The model has no columns. Give it an attribute, or alternatives=.")
        if self._base is not None and self._base not in levels:
            raise DataError(f"base={self._base!r} is not an alternative: {listing(levels)}.")
        extras = dict.fromkeys(filter(inputs.tables.__contains__, ["offset"]))
        parts, term_offsets = self._origin.recipe(
            Recipe(tuple(map(Design.of, tables.values())), extras)
        )
        if isinstance(self._origin, FromFormula):
            stray = [
                o
                for o, t in zip(self._origin.data.offsets, self._origin.data.designs, strict=True)
                if not t.matrix.width
            ]
            if any(offset is not None for offset in stray):
                raise DataError("An offset() needs a term beside it in its part; or pass offset=.")
        offsets = parts.offsets(inputs.tables.get("offset"), term_offsets)
        base = 0 if self._base is None else levels.index(self._base)
        choices = Choices(parts, tuple(levels) or None, base, self._columns)
        return choices, Rows(tuple(table.matrix for table in tables.values()), offsets=offsets)

    def _unit_weights(self, inputs: Inputs, grouping: Grouping, name: str) -> Array | None:
        if name not in inputs.tables:
            return None
        order = grouping.order
        table = inputs.tables[name] if order is None else inputs.tables[name].take(order)
        names = inputs.rows.within(RowNames(0, None, order))
        values = replace(inputs, tables={name: table}, rows=names).vector(name)
        message = f"{{group}} has two values of {name}. A weight is that of all of its rows."
        return grouping.per_unit(np.asarray(values), message)

    def _specify(self, inputs: Inputs, reader: object = None) -> None:
        self._inputs, names = inputs, inputs.rows
        self._forget_arrays()
        events = self._events if names.kept is None else self._events[names.kept]
        everything, labels, n_lost = self._group(inputs)
        grouping, counts, notes = informative(everything, events)
        codes, levels = None, list[Any]()
        if "alternatives" in labels:
            order = grouping.given(slice(None))
            used, levels = factorize(
                labels["alternatives"]
                if grouping.order is None
                else labels["alternatives"].take(order)
            )
            codes = np.zeros(len(events), used.dtype)
            codes[order] = used
            check_distinct(grouping, used, levels)
        choices, parts = self._choices(inputs, levels)
        design = choices.design()
        check_parameters(len(design.columns))
        in_order = names.within(RowNames(0, None, grouping.order))
        if (offset := inputs.tables.get("offset")) is not None:
            check_table(offset if grouping.order is None else offset.take(grouping.order), in_order)

        rows = choices.assemble(parts, grouping, codes)
        y = grouping.arranged(events)
        first_events = np.flatnonzero(y != 0)[np.cumsum(counts) - counts]
        several = int(first_events[np.argmax(counts > 1)]) if counts.max() > 1 else None
        family, others, own_notes = self._family(design, rows, levels, several)
        width = len(design.columns)
        ones = [Matrix(Matrix.ones(len(y)).blocks * len(others), len(y))] if others else []
        rows = replace(
            rows, designs=(*rows.designs, *ones),
            y=y, first_events=first_events,
            freq_weights=self._unit_weights(inputs, grouping, "freq_weights"),
            prob_weights=self._unit_weights(inputs, grouping, "prob_weights"),
        )  # fmt: skip
        designs = [design, Design(None, tuple(others), tuple(range(len(others))))][
            : len(rows.designs)
        ]
        predictors = [
            Predictor(0, 0, width, 0),
            *(Predictor(1, i, 1, width + i) for i in range(len(others))),
        ]
        people = f" of {len(rows):,} people" if grouping.people is not None else ""
        notes = [f"{len(y):,} rows in {grouping.n_groups:,} groups{people}.", *notes, *own_notes]
        if any(part.argument == PARTS[1] for part in choices.parts.designs):
            notes.append(f"Base alternative: {levels[choices.base]}.")
        if self._outcome.levels not in (None, (0, 1)):
            notes.append(f"The event is {self._outcome.name} = {self._outcome.levels[1]}.")
        source = self._origin if isinstance(self._origin, FromFormula) else None
        unselected = names.n_unselected
        if source is None and self._unavailable is not None:
            unselected += int((names.left_out() & self._unavailable).sum())
        nobs, mean_prob_weight = ChoiceUnits(choices).count(rows)
        spec = Specification(
            type(self).__name__,
            Layout.of(family, predictors, [len(d.columns) for d in designs]),
            Parameterization((*design.names, *others), notes=tuple(notes)),
            Recipe(tuple(designs), {}, formula=choices.parts.formula),
            self._outcome,
            inputs.endog.index is not None or any(part.by_name for part in choices.parts.designs),
            nobs,
            names.n_given - unselected - len(events) + n_lost,
            mean_prob_weight,
            Observed(
                rows, names, source.call.data if source else None,
                source.data.columns if source else None,
                separated=self._separated, unavailable=self._unavailable,
            ),
            columns=(),
        )  # fmt: skip
        self._spec = choosing(spec, choices)
        # A mixed logit's sweeps skip people who have no weight, and dwarf a check anyway.
        if len(y) * width <= CHECK_AT_ONCE or isinstance(family, RandomCoefficients):
            self._spec.check_designs()

    def _check_enough_rows(self) -> None:
        """Columns that the groups cannot tell apart are aliased, however few those are."""

    def _without_separated(self, result: Estimate) -> tuple[Self, Array | None]:
        """Those rows leave their groups, and stay among the model's own."""
        assert result.separation is not None
        if result.separation.complete:
            raise DataError(
                f"Complete separation: {listing(separating_columns(self._spec, result))} predict "
                'every choice perfectly, so separation="drop" leaves no rows. Remove those columns.'
            )
        names, flags = self._inputs.rows, np.zeros(len(self._inputs.endog), dtype=bool)
        flags[result.separation.perfect] = True
        model, given = copy.copy(self), names.left_out(flags) & ~names.left_out()
        model._separated = any_missing([self._separated, given])  # type: ignore[assignment]
        model._specify(model._inputs)
        return model, None

    @cached_property
    def endog(self) -> Array:
        """1 for an event and otherwise 0, in the rows that count, group by group."""
        return self._spec.data("endog").rows.outcome()

    @cached_property
    def exog(self) -> Array:
        """The design in those rows, with a column for each coefficient."""
        return self._spec.data("exog").rows.designs[0].dense()
