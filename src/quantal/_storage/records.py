"""A fit as JSON data, with keys that are fixed for good."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from quantal import _errors
from quantal._combinations import Feature
from quantal._design.outcomes import Outcome
from quantal._design.recipe import Recipe
from quantal._engine.engine import Engine
from quantal._engine.layout import Basis, Layout, Predictor
from quantal._inference.covariance import Covariance
from quantal._inference.degeneracy import UndefinedVariance
from quantal._inference.fit import Fit
from quantal._inference.parameters import Parameterization, Section
from quantal._inference.satterthwaite import ClusterTerms
from quantal._inference.specification import LevelCounts, Specification
from quantal._inference.spreads import Spreads
from quantal._inference.statistics import Baselines
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Iteration
from quantal._storage.coherence import check_coherence
from quantal._storage.designs import read_design, write_design
from quantal._storage.families import read_family, write_family
from quantal._storage.schema import check_fields
from quantal._storage.structures import read_effects, read_structure, write_effects, write_structure
from quantal._storage.values import (
    decode,
    decode_numbers,
    decode_symmetric,
    encode,
    encode_array,
    encode_numbers,
    encode_symmetric,
    optional_tuple,
)
from quantal._structures.penalized.elastic_net import without_errors

_CATEGORIES: dict[str | None, type[Warning] | None] = {
    None: None,
    "UserWarning": UserWarning,
    "BoundaryWarning": _errors.BoundaryWarning,
    "CollinearityWarning": _errors.CollinearityWarning,
    "ConvergenceWarning": _errors.ConvergenceWarning,
    "SeparationWarning": _errors.SeparationWarning,
}
_LEFT_OUT = "the model was saved with covariance=False. Save it again with its covariance"
# A transform with more entries than this is applied to the estimate, if that is all that is kept.
_LARGE_TRANSFORM = 10_000
_PREDICTOR_KEYS = "design", "first", "width", "start", "n_sets", "shift", "offset", "exposed"


class Saved(NamedTuple):
    """A fit without its rows, its model's class, and what was computed from those rows."""

    model: str
    fit: Fit
    baselines: Baselines
    pvalues: Any


def _write_parameters(parameters: Parameterization) -> dict[str, Any]:
    keys = "names", "order", "signs", "exponentials", "log_steps", "notes"
    return {key: getattr(parameters, key) for key in keys} | {
        "columns": encode(parameters.columns and list(parameters.columns)),
        "sections": [{"title": t, "positions": p, "names": n} for t, p, n in parameters.sections],
        **{key: own for key in ("logistics", "spreads") if (own := getattr(parameters, key))},
    }


def _read_parameters(data: Any) -> Parameterization:
    keys = "names", "order", "signs", "exponentials", "log_steps", "notes"
    return Parameterization(
        **{key: optional_tuple(data[key]) for key in keys},
        columns=optional_tuple(decode(data["columns"])),
        sections=tuple(Section(s["title"], s["positions"], s["names"]) for s in data["sections"]),
        logistics=tuple(map(tuple, data.get("logistics", ()))),
        spreads=tuple(Spreads(*fields) for fields in data.get("spreads", ())),
    )


def _write_counts(counts: LevelCounts) -> dict[str, Any]:
    terms = {name: encode_array(line) for name, line in counts.terms.items()}
    return {
        "terms": terms,
        "effects": None if counts.effects is None else encode_array(counts.effects),
    }


def _read_counts(data: Any, spec: Specification) -> LevelCounts:
    factors, grouping = spec.categorical_terms, spec.recipe.effect_factors
    terms = {n: decode_numbers(data["terms"][n], len(f.levels or ())) for n, f in factors.items()}
    effects = decode_numbers(data["effects"], sum(grouping.sizes)) if grouping else None
    return LevelCounts(terms, effects)


def _write_specification(spec: Specification, bases: tuple[Basis, ...]) -> dict[str, Any]:
    outcome, recipe = spec.outcome, spec.recipe
    return {
        "title": spec.title,
        "family": write_family(spec.family),
        "outcome": {
            "name": outcome.name,
            "levels": encode(outcome.levels and list(outcome.levels)),
            "largest": outcome.largest,
        },
        "formula": recipe.formula,
        "extras": dict(recipe.extras),
        "n_offsets": recipe.n_offsets,
        "designs": [write_design(*pair) for pair in zip(recipe.designs, bases, strict=True)],
        "predictors": [
            {key: getattr(p, key) for key in _PREDICTOR_KEYS} for p in spec.layout.predictors
        ],
        "parameters": _write_parameters(spec.parameters),
        "variables": spec.columns,
        "labelled": spec.labelled,
        "nobs": spec.nobs,
        "n_dropped": spec.n_dropped,
        "mean_prob_weight": spec.mean_prob_weight,
        **write_structure(spec),
        **({"has_pearson_scale": True} if spec.has_pearson_scale else {}),
        **({"level_counts": _write_counts(spec.level_counts)} if spec.level_counts else {}),
    }


def _read_specification(data: Any) -> tuple[Specification, Layout]:
    designs, bases = zip(*map(read_design, data["designs"]), strict=True)
    predictors = [Predictor(**{key: p[key] for key in _PREDICTOR_KEYS}) for p in data["predictors"]]
    if sum(p.n_sets for p in predictors) > 2 * len(data["parameters"]["names"]):
        raise ValueError("the parameters and the designs do not agree")
    layout = Layout.of(read_family(data["family"]), predictors, [len(d.columns) for d in designs])
    parameters, outcome = _read_parameters(data["parameters"]), data["outcome"]
    spec = Specification(
        title=data["title"],
        layout=layout,
        parameters=parameters,
        recipe=Recipe(designs, data["extras"], data["n_offsets"], data["formula"]),
        outcome=Outcome(
            outcome["name"], optional_tuple(decode(outcome["levels"])), outcome["largest"]
        ),
        labelled=data["labelled"],
        nobs=data["nobs"],
        n_dropped=data["n_dropped"],
        mean_prob_weight=data["mean_prob_weight"],
        observed=None,
        has_pearson_scale=data.get("has_pearson_scale", False),
        columns=tuple(
            (name, [(d, j) for d, j in places], flag) for name, places, flag in data["variables"]
        ),
    )
    spec = read_structure(data, spec)
    if "level_counts" in data:
        spec = replace(spec, level_counts=_read_counts(data["level_counts"], spec))
    return spec, layout.on_bases(bases)


def _write_notices(notices: tuple[Notice, ...]) -> list[Any]:
    return [[category and category.__name__, text] for category, text in notices]


def _read_notices(data: Any) -> tuple[Notice, ...]:
    return tuple(Notice(_CATEGORIES[name], text) for name, text in data)


def _write_estimate(estimate: Estimate) -> dict[str, Any]:
    numbers = "theta", "loglike", "penalty", "squared_length"
    return {key: encode_numbers(getattr(estimate, key)) for key in numbers} | {
        "free": estimate.free.tolist(),
        "limits": encode([list(item) for item in estimate.limits.items()]),
        "runaway": estimate.diverging,
        "converged": estimate.converged,
        "history": encode([list(iteration) for iteration in estimate.history]),
        "notices": _write_notices(estimate.notices),
        **({} if estimate.scale is None else {"scale": encode(estimate.scale)}),
        **write_effects(estimate),
    }


def _read_estimate(data: Any, layout: Layout) -> Estimate:
    n = layout.n_params
    # Up to version 4, a file has these matrices too.
    information, inverse = (
        np.broadcast_to(np.nan, (n, n))
        if "squared_length" in data
        else decode_numbers(data[key], n, n)
        for key in ("information", "inverse_information")
    )
    return Estimate(
        layout=layout,
        theta=decode_numbers(data["theta"], n),
        loglike=decode_numbers(data["loglike"]),
        penalty=decode_numbers(data["penalty"]),
        information=information,
        inverse_information=inverse,
        free=decode_numbers(data["free"], n).astype(bool),
        limits=dict(decode(data["limits"])),
        diverging=tuple(data["runaway"]),
        converged=bool(data["converged"]),
        history=tuple(Iteration(*fields) for fields in decode(data["history"])),
        notices=_read_notices(data["notices"]),
        saved_length=decode_numbers(data["squared_length"]) if "squared_length" in data else None,
        scale=decode(data.get("scale")),
    )


def _write_covariance(fit: Fit) -> dict[str, Any]:
    """One triangle. Only a singular matrix needs another: that by which its zeros are judged."""
    covariance, variances = fit.covariance, fit.variances
    keys = {"triangle": encode_symmetric(covariance.matrix)} | {
        key: getattr(covariance, key)
        for key in ("cov_type", "information", "df", "n_clusters", "notes", "df_correction")
    }
    if not variances.is_sound:
        keys |= {"reference": encode_symmetric(variances.model), "floor": encode(variances.floor)}
    if covariance.own_df is not None:
        keys["own_df"] = covariance.own_df
    if terms := covariance.terms:
        keys["terms"] = {key: encode_array(part.ravel()) for key, part in terms._asdict().items()}
        keys["terms"]["n_shared"] = terms.shared.shape[2]
    if undefined := covariance.undefined:
        keys["blind"] = {
            "directions": encode_numbers(undefined.directions.T),
            "reason": undefined.reason,
        }
    return keys


def _read_undefined(data: Any, n_params: int) -> UndefinedVariance:
    directions = decode_numbers(data["directions"], len(data["directions"]), n_params)
    return UndefinedVariance(directions.T, data["reason"])


def _write_fit(fit: Fit) -> dict[str, Any]:
    estimate = fit.estimate
    if fit.spec.shrinkage.feature is Feature.PENALTY:
        numbers = {key: encode_numbers(getattr(estimate, key)) for key in ("theta", "loglike")}
        notices = _write_notices(estimate.notices)
        return {"estimate": {**numbers, "notices": notices, **write_effects(estimate)}}
    covariance = _write_covariance(fit) if fit.covariance.exists else None
    return {"estimate": _write_estimate(estimate), "covariance": covariance}


def _without_covariance(saved: Saved) -> Saved:
    fit, baselines, estimate = saved.fit, saved.baselines, saved.fit.estimate
    layout, uppers = estimate.layout, [basis.transform for basis in estimate.layout.bases]
    if sum(np.count_nonzero(upper) for upper in uppers if upper is not None) > _LARGE_TRANSFORM:
        bases = tuple(basis._replace(transform=None) for basis in layout.bases)
        estimate = replace(
            estimate, layout=replace(layout, bases=bases), theta=layout.transform(estimate.theta),
            saved_length=estimate.squared_length,
        )  # fmt: skip
        if baselines.constant is not None:
            constant = layout.transform(np.array(baselines.constant)).tolist()
            baselines = baselines._replace(constant=constant)
    fit = Fit(fit.spec, estimate, _read_covariance(None, layout.n_params), fit.engine)
    return Saved(saved.model, fit, baselines, np.full(len(fit.params), np.nan))


def write_record(saved: Saved, covariance: bool = True) -> dict[str, Any]:
    """TypeError if some label or formula term has no form in the format."""
    saved = saved if covariance else _without_covariance(saved)
    fit, baselines = saved.fit, saved.baselines
    return {
        "model": saved.model,
        "params": encode_numbers(fit.params),
        "bse": encode_numbers(fit.bse),
        "pvalues": encode_numbers(saved.pvalues),
        "specification": _write_specification(fit.spec, fit.estimate.layout.bases),
        **_write_fit(fit),
        "baselines": {
            key: encode(getattr(baselines, key))
            for key in ("null", "saturated", "has_intercept", "empty", "constant", "deviances")
        },
    }


def _read_terms(data: Any, n: int) -> ClusterTerms:
    (count,), terms = data["n_clusters"], data["terms"]
    own, shared = (
        decode_numbers(terms[key], count * n * width).reshape(count, n, width)
        for key, width in (("own", n), ("shared", terms["n_shared"]))
    )
    return ClusterTerms(own, shared)


def _read_covariance(data: Any, n: int) -> Covariance:
    if data is None:
        note = f"There are no standard errors: {_LEFT_OUT}."
        return Covariance.absent(n, _LEFT_OUT)._replace(notes=(note,))
    # Up to version 4, matrices are whole.
    is_whole = "triangle" not in data
    matrix, reference = (
        None
        if key not in data
        else decode_numbers(data[key], n, n)
        if is_whole
        else decode_symmetric(data[key], n)
        for key in ("matrix" if is_whole else "triangle", "reference")
    )
    if matrix is None:
        raise KeyError("matrix")
    undefined = _read_undefined(data["blind"], n) if "blind" in data else None
    return Covariance(
        matrix, data["cov_type"], data["information"], data["df"], tuple(data["n_clusters"]),
        undefined, bool(data.get("df_correction", True)), tuple(data.get("notes", ())),
        reference=reference if is_whole or reference is not None else matrix,
        floor=None if is_whole else decode_numbers(data.get("floor", 0.0)),
        own_df=data.get("own_df"), terms=_read_terms(data, n) if "terms" in data else None,
    )  # fmt: skip


def _read_fit(data: Any) -> Fit:
    (spec, layout), own = _read_specification(data["specification"]), data["estimate"]
    if spec.shrinkage.feature is Feature.PENALTY:
        theta = decode_numbers(own["theta"], spec.layout.n_params)
        loglike, notices = decode_numbers(own["loglike"]), _read_notices(own["notices"])
        estimate, covariance = without_errors(spec.layout, theta, loglike, notices)
    else:
        estimate = _read_estimate(own, layout)
        covariance = _read_covariance(data["covariance"], layout.n_params)
    return Fit(spec, read_effects(own, spec, estimate), covariance, Engine())


def read_record(data: Any) -> Saved:
    """The inverse of `write_record`."""
    check_fields(data)
    check_coherence(fit := _read_fit(data))
    params, bse, pvalues = (
        decode_numbers(data[key], len(fit.params)) for key in ("params", "bse", "pvalues")
    )
    # The file has these for people to read. If they do not follow from the rest, it was altered.
    slack = 1e-9 * np.abs(params) + 1e-6 * np.nan_to_num(bse)
    if (np.abs(np.nan_to_num(fit.params) - np.nan_to_num(params)) > slack).any():
        raise ValueError("its params do not follow from its estimate")
    baselines = Baselines(**{key: decode(value) for key, value in data["baselines"].items()})
    if baselines.constant is not None:
        decode_numbers(baselines.constant, len(fit.estimate.theta))
    return Saved(data["model"], fit, baselines, pvalues)
