"""A model's outcome, read again for one of many fits."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from quantal._design.checks import Inputs
from quantal._design.inputs import Table
from quantal._design.matrix import Matrix
from quantal._design.outcomes import AbsentOutcomeError, CodedReader, OutcomeReader
from quantal._engine.layout import Layout
from quantal._inference.specification import Specification
from quantal._models.equations import Equations
from quantal._models.origins import Origin
from quantal._tables.column import Column
from quantal._tables.levels import factorize


def _check_base(spec: Specification, outcome: Column) -> None:
    """Without the level that the others are compared with, no coefficient would be the same."""
    if (others := spec.parameters.columns) is not None:
        found = set(factorize(outcome)[1])
        if len(found) > 1 and found <= set(others):
            raise AbsentOutcomeError


def _with_fewer_levels(spec: Specification, equations: Equations) -> Specification:
    observed, recipe = spec.data(""), spec.recipe
    rows, before, after = observed.rows, spec.parameters.columns, equations.parameters.columns
    if before and after:
        offsets = rows.offsets and tuple(rows.offsets[before.index(level)] for level in after)
        rows, recipe = replace(rows, offsets=offsets), replace(recipe, n_offsets=len(after))
    layout = Layout.of(equations.family, equations.predictors, [d.width for d in rows.designs])
    return replace(
        spec, layout=layout, parameters=equations.parameters, recipe=recipe,
        observed=replace(observed, rows=rows),
    )  # fmt: skip


@dataclass
class _KnownTerms(Origin):
    """All that is still asked of a model's origin, without its table."""

    known: Sequence[str] = ()

    def terms(self, names: Sequence[str]) -> list[str]:
        return list(self.known)


class Respecifier:
    """Implements `Respecify`. It keeps a model's options and its designs, and nothing else."""

    def __init__(self, model: Any) -> None:
        inputs = model._inputs
        self._inputs = Inputs(Column(np.empty(0)), inputs.tables, replace(inputs.rows, index=None))
        self._model = copy.copy(model)
        terms = model._origin.terms(model._spec.recipe.designs[0].argument_names)
        self._model._origin = _KnownTerms(known=terms)
        for name in ("_spec", "_inputs", "_cut_inputs", "endog", "exog"):
            vars(self._model).pop(name, None)

    def __call__(self, spec: Specification, outcome: Column | None) -> Specification:
        """Raises `ConstantOutcomeError` or `AbsentOutcomeError` if there is nothing to fit."""
        observed, inputs, kind = spec.data(""), self._inputs, OutcomeReader
        rows, is_categorical = observed.rows, spec.family.n_outcomes > 1
        if outcome is None and is_categorical:
            outcome = Column(np.asarray(rows.y, np.intp), spec.outcome.levels, "ranked")
            outcome = outcome.named(spec.outcome.name)
        elif outcome is None:
            outcome, kind = Column(np.asarray(rows.y), name=spec.outcome.name), CodedReader
        if rows.trials is not None:
            trials = Table("trials", Matrix.of(rows.trials))
            inputs = replace(inputs, tables=inputs.tables | {"trials": trials})
        _check_base(spec, outcome)
        found: Equations = self._model._equations(inputs, kind(outcome, observed.names, None))
        described = found.outcome
        if kind is CodedReader:
            described = replace(described, levels=described.levels and spec.outcome.levels)
        observed = replace(observed, rows=replace(rows, y=found.y))
        spec = replace(spec, outcome=described, observed=observed)
        if found.family.n_outcomes < spec.family.n_outcomes:
            return _with_fewer_levels(spec, found)
        return replace(spec, layout=replace(spec.layout, family=found.family))
