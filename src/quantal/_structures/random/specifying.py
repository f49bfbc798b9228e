"""Adding a random intercept to a model."""

from dataclasses import replace

import numpy as np

from quantal._design.checks import Inputs
from quantal._design.codes import is_nested
from quantal._design.factors import Factors, Labels
from quantal._design.matrix import Matrix
from quantal._design.members import Members
from quantal._design.recipe import ONES, Design
from quantal._engine.layout import Layout, Predictor
from quantal._errors import DataError
from quantal._inference.parameters import Parameterization, Section
from quantal._inference.specification import Specification
from quantal._structures.random.effects import RandomIntercept
from quantal._structures.random.estimator import InterceptEstimator
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.units import GroupUnits


def grouped_by(spec: Specification, grouping: Factors) -> Specification:
    """An integrated model, with the structure that goes with it."""
    effects = RandomIntercept(grouping)
    return replace(spec, estimator=InterceptEstimator, units=GroupUnits(), effects=effects)


def _with_spread(old: Parameterization, name: str) -> Parameterization:
    """It is reported after the others, and not as its logarithm."""
    n = len(old.names)
    return replace(
        old, names=(*old.names, name), exponentials=(*old.exponentials, n),
        order=old.order and (*old.order, n), signs=old.signs and (*old.signs, 1),
        sections=old.sections and (*old.sections, Section("random intercept", [n], [name])),
    )  # fmt: skip


def with_random_intercept(spec: Specification, labels: Labels, inputs: Inputs) -> Specification:
    """One more equation, log sd."""
    observed, layout, recipe = spec.data(""), spec.layout, spec.recipe
    rows, y = observed.rows, np.asarray(observed.rows.y)
    if y.dtype.kind == "f" and (fractions := y % 1 != 0).any():
        reason = "A random intercept needs a true likelihood, and so whole counts or 0 and 1."
        raise inputs.rows.refuse(inputs.endog.describe(), y, fractions, reason)
    members = Members(labels.complete_codes(inputs.rows).lines[0], labels.codes.sizes[0])
    sampling = rows.prob_weights
    if sampling is not None and not is_nested(members.codes, members.size, sampling):
        raise DataError(
            "prob_weights varies within a group. With a random intercept it is the group's "
            "sampling weight, so give all its rows the same."
        )
    family = Integrated(layout.family, float(np.average(y, weights=rows.weights())))
    predictors = *layout.predictors, Predictor(len(layout.bases), 0, 1, layout.n_params)
    rows = replace(rows, designs=(*rows.designs, Matrix.ones(len(rows))), members=members)
    spec = replace(
        spec,
        layout=Layout.of(family, predictors, [design.width for design in rows.designs]),
        parameters=_with_spread(spec.parameters, f"sd:{labels.factors.factors[0].name}"),
        recipe=replace(recipe, designs=(*recipe.designs, Design(None, (), (ONES,), "sd_"))),
        observed=replace(observed, rows=rows),
    )
    return grouped_by(spec, labels.factors)
