"""Adding random effects to a model."""

from dataclasses import replace

import numpy as np

from quantal._combinations import Request
from quantal._design.checks import Inputs
from quantal._design.codes import is_nested
from quantal._design.factors import Factors, Labels
from quantal._design.matrix import Matrix
from quantal._design.members import Members
from quantal._design.random_terms import RandomLabels
from quantal._design.recipe import ONES, Design
from quantal._engine.layout import Layout, Predictor
from quantal._errors import DataError
from quantal._inference.specification import Specification
from quantal._structures.random.estimator import InterceptEstimator
from quantal._structures.random.integrated import Integrated
from quantal._structures.random.intercept import RandomIntercept
from quantal._structures.random.mixed.specifying import with_random_terms
from quantal._structures.random.units import GroupUnits

_LONE_FAMILIES = "binomial", "count", "ordered"


def grouped_by(spec: Specification, grouping: Factors) -> Specification:
    """An integrated model, with the structure that goes with it."""
    effects = RandomIntercept(grouping)
    return replace(spec, estimator=InterceptEstimator, units=GroupUnits(), effects=effects)


def _with_intercept(spec: Specification, grouping: Factors, members: Members) -> Specification:
    """One more equation, log sd. It is reported after the others, and not as its logarithm."""
    observed, layout, recipe = spec.data(""), spec.layout, spec.recipe
    rows, at = observed.rows, layout.n_params
    family = Integrated(layout.family, float(np.average(rows.outcome(), weights=rows.weights())))
    predictors = *layout.predictors, Predictor(len(layout.bases), 0, 1, at)
    rows = replace(rows, designs=(*rows.designs, Matrix.ones(len(rows))), members=members)
    parameters = spec.parameters.extended("random intercept", [f"sd:{grouping.factors[0].name}"])
    spec = replace(
        spec,
        layout=Layout.of(family, predictors, [design.width for design in rows.designs]),
        parameters=replace(parameters, exponentials=(*parameters.exponentials, at)),
        recipe=replace(recipe, designs=(*recipe.designs, Design(None, (), (ONES,), "sd_"))),
        observed=replace(observed, rows=rows),
    )
    return grouped_by(spec, grouping)


def with_random_effects(spec: Specification, labels: Labels, inputs: Inputs) -> Specification:
    """A lone intercept has a kernel of its own, for the families that it can sweep."""
    rows, family, terms = spec.data("").rows, spec.family, RandomLabels.of_labels(labels)
    y, levels = np.asarray(rows.y), labels.complete_codes(inputs.rows)
    if family.kind in ("binary", "count") and y.dtype.kind == "f" and (y % 1).any():
        reason = "Random effects need a true likelihood, and so whole counts or 0 and 1."
        raise inputs.rows.refuse(inputs.endog.describe(), y, y % 1 != 0, reason)
    is_lone = [term.written.is_intercept for term in terms.terms] == [True]
    if is_lone and family.twin.name in _LONE_FAMILIES and "variation" not in family.roles:
        spec = _with_intercept(spec, labels.factors, Members(levels.lines[0], levels.sizes[0]))
    else:
        spec = with_random_terms(spec, terms, levels)
    if (sampling := rows.prob_weights) is not None:
        spec.require(Request.SAMPLING_WEIGHTS)
        members = spec.data("").rows.members
        assert members is not None
        if not is_nested(members.codes, members.size, sampling):
            raise DataError(
                "prob_weights varies within a group. With random effects it is the sampling weight "
                "of the outermost group, so give all its rows the same."
            )
    return spec
