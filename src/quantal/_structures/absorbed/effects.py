"""The `GroupEffects` of absorbed factors."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from quantal._combinations import Feature, Request
from quantal._design.checks import Inputs
from quantal._design.codes import Codes
from quantal._design.connectivity import Connectivity
from quantal._design.factors import Factors, Labels
from quantal._design.rows import Rows
from quantal._engine.engine import Engine
from quantal._errors import CollinearityWarning, warn
from quantal._inference.covariance_request import CovarianceRequest
from quantal._inference.dropping import Solved
from quantal._inference.fit import Fit
from quantal._inference.group_effects import GroupEffects
from quantal._inference.sandwich import Sandwich
from quantal._inference.specification import Specification
from quantal._solver.estimate import Estimate
from quantal._structures.absorbed import incidental
from quantal._structures.absorbed.concentrated import EffectFitter
from quantal._structures.absorbed.covariance import AbsorbedSandwich
from quantal._structures.absorbed.estimator import AbsorbedEstimator
from quantal._structures.absorbed.pruning import fit_pruned
from quantal._structures.absorbed.units import LevelUnits
from quantal._typing import Array


def absorbing(spec: Specification, factors: Factors) -> Specification:
    """The model that has an effect for each level of these factors."""
    recipe = replace(spec.recipe, effect_factors=factors)
    # The slopes of least squares and of Poisson's model do not depend on the effects' noise.
    units = LevelUnits(spec.family.kind == "binary" or "dispersion" in spec.family.roles)
    return replace(
        spec, recipe=recipe, estimator=AbsorbedEstimator, effects=AbsorbedEffects(), units=units
    )


def with_absorbed(spec: Specification, labels: Labels, inputs: Inputs) -> Specification:
    """The same, from the labels of its rows."""
    observed = spec.data("")
    # Demeaned columns are dense, whatever they were.
    designs = observed.rows.designs[0].without_sparse(), *observed.rows.designs[1:]
    rows = replace(observed.rows, designs=designs, codes=labels.complete_codes(inputs.rows))
    return absorbing(replace(spec, observed=replace(observed, rows=rows)), labels.factors)


def _fitted(spec: Specification) -> tuple[Factors, Connectivity]:
    factors = spec.recipe.effect_factors
    assert factors is not None
    assert factors.connectivity is not None
    return factors, factors.connectivity


def _n_copies(spec: Specification) -> int:
    """The further effects of a resample, in which some levels were drawn again."""
    codes = None if spec.observed is None else spec.observed.rows.codes
    if codes is None or codes.copies is None:
        return 0
    further = (codes.copies - 1) * _fitted(spec)[1].is_used
    return round(max(float(part.sum()) for part in codes.split(further)))


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'s' * (n != 1)}"


class AbsorbedEffects(GroupEffects):
    """The factors are the recipe's, and the effects the layout's."""

    feature = Feature.ABSORBED

    def solve(
        self, spec: Specification, solve: Callable[[Specification], Solved]
    ) -> tuple[Solved, Array | None]:
        return fit_pruned(spec, solve)

    def informative(
        self, spec: Specification, engine: Engine
    ) -> tuple[Specification, Array | None]:
        def fit_effects(rest: Specification) -> Solved:
            task, zeros = rest.task(), np.zeros(rest.layout.n_params)
            task.check_designs()
            with np.errstate(all="ignore"):
                found = EffectFitter(task, engine).fit(task.rows.excerpt, task.layout, zeros)
            return Solved(rest, found)

        solved, unwanted = fit_pruned(spec, fit_effects)
        return solved.spec, unwanted

    def n_parameters(self, spec: Specification) -> int:
        factors = spec.recipe.effect_factors
        if factors and factors.connectivity:
            return factors.connectivity.rank + _n_copies(spec)
        # Before a fit, the most that they can be.
        codes = spec.data("").rows.codes
        assert codes is not None
        return int(np.count_nonzero(codes.by_level())) - len(codes.lines) + 1

    def sandwich(
        self, spec: Specification, estimate: Estimate, request: CovarianceRequest, engine: Engine
    ) -> Sandwich:
        return AbsorbedSandwich(spec, estimate, request, engine)

    def bias_corrected(self, fit: Fit) -> Fit:
        if fit.spec.family.kind != "binary":
            return super().bias_corrected(fit)
        return incidental.bias_corrected(fit)

    def corrected_like(self, model: Fit, fit: Fit) -> Fit:
        is_corrected = incidental.CORRECTED in model.estimate.notices
        return incidental.bias_corrected(fit) if is_corrected else fit

    def can_predict(self, spec: Specification, rows: Rows) -> Array:
        assert rows.codes is not None
        _, connectivity = _fitted(spec)
        is_seen = np.all(rows.codes.entries(connectivity.is_used), axis=0)
        return np.asarray(is_seen & ~connectivity.unlinked(rows.codes))

    def detached(self, fit: Fit) -> Estimate:
        return replace(fit.estimate, demeaning=None)

    def absorbed_names(self, spec: Specification) -> list[str]:
        return [f.name for f in sorted(_fitted(spec)[0].factors, key=lambda f: f.position)]

    def fixed_effects(self, fit: Fit) -> dict[str, Any]:
        import pandas as pd

        factors, connectivity = _fitted(fit.spec)
        effects = np.where(connectivity.is_used, np.asarray(fit.estimate.layout.effects), np.nan)
        found: dict[str, Any] = {}
        for factor, values in factors.in_order(effects):
            series = pd.Series(values, factor.index, name=factor.name).dropna()
            order = factor.ranks()[~np.isnan(values)]
            series = series.iloc[np.argsort(order)]
            if found:
                found[next(iter(found))] += series.iloc[0]
                series -= series.iloc[0]
            found[factor.name] = series
        if connectivity.null is not None or not connectivity.is_exact or fit.has_aliases:
            cause = (
                "a predictor is absorbed or aliased"
                if fit.has_aliases
                else "the factors are nested or overlap, or the data falls into unconnected parts"
            )
            warn(
                f"These effects are one of many sets that fit equally well, because {cause}. Their "
                "sum for a row of the fit is right, but a difference between two levels may mean "
                "nothing.",
                CollinearityWarning,
            )
        return found

    def notes(self, fit: Fit) -> list[str]:
        factors, connectivity = _fitted(fit.spec)
        sizes = [(f.name, int(used.sum())) for f, used in factors.in_order(connectivity.is_used)]
        listed = ", ".join(f"{name} ({_count(n, 'level')})" for name, n in sizes)
        kinds = (
            "in groups with a constant outcome, which have no finite effect",
            "as singletons, alone in a level",
            "for separation by the predictors and effects together",
        )
        pairs = zip(factors.dropped, kinds, strict=True)
        notes = [f"Absorbed: {listed}."]
        notes += [f"{_count(n, 'row')} dropped {kind}." for n, kind in pairs if n]
        if not connectivity.is_exact:
            notes.append("Some levels may be redundant, so Df Model is an upper bound.")
        if fit.spec.family.kind == "binary" and incidental.CORRECTED not in fit.estimate.notices:
            remedy = "see bias_corrected()"
            if len(sizes) > 2:
                remedy = "no correction is known for so many factors"
            elif not fit.spec.allows(Request.LIKELIHOOD_TEST):
                remedy = "with one factor, ConditionalLogit has no such bias"
            notes.append(
                "With few observations to a level, the slopes are biased away from 0 (incidental "
                f"parameters); {remedy}."
            )
        if fit.spec.family.kind == "amount" and not fit.spec.has_pearson_scale:
            notes.append(
                "With few observations to a level, phi and the model's own errors are too small; "
                'use scale="pearson", or cluster.'
            )
        return notes

    def stand_in(self, factors: Factors, counts: Array | None) -> Array:
        assert factors.connectivity is not None
        is_used, split = factors.connectivity.is_used, Codes((), factors.sizes).split
        if counts is None:
            pairs = zip(factors.factors, split(is_used), strict=True)
            ranks = [np.where(used, factor.ranks(), len(used)) for factor, used in pairs]
            counts = np.concatenate([line == line.min() for line in ranks])
        return np.concatenate([part / part.sum() for part in split(counts * is_used)])

    def within_r_squared(self, fit: Fit) -> float | None:
        # Only the likelihood's own maximum and information give what the slopes explain.
        if not fit.spec.allows(Request.LIKELIHOOD_TEST):
            return None
        estimate = fit.estimate
        gain = estimate.squared_length
        return gain / (gain + max(-2 * estimate.loglike, 0.0)) if gain else 0.0
