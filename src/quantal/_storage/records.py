"""A fit as JSON data, with keys that are fixed for good."""

from dataclasses import asdict, replace
from typing import Any, NamedTuple

import numpy as np

from quantal import _errors
from quantal._design.factors import Factors
from quantal._design.outcomes import Outcome
from quantal._design.recipe import Design, Recipe
from quantal._engine.engine import Engine
from quantal._engine.layout import Aliases, Basis, Layout, Predictor
from quantal._families.binomial import Binomial
from quantal._families.count import Count
from quantal._families.family import Family
from quantal._families.firth import Firth
from quantal._families.gaussian import Gaussian
from quantal._families.hurdle import Hurdle
from quantal._families.inflated import Inflated
from quantal._families.links import Link
from quantal._families.multinomial import Multinomial
from quantal._families.ordered import Ordered
from quantal._families.truncated import Truncated
from quantal._inference.covariance import Covariance
from quantal._inference.degeneracy import UndefinedVariance
from quantal._inference.fit import Fit
from quantal._inference.parameters import Parameterization, Section
from quantal._inference.specification import Shrinkage, Specification
from quantal._inference.statistics import Baselines
from quantal._solver.estimate import Estimate, Notice
from quantal._solver.newton import Iteration
from quantal._storage.formulas import read_encoding, write_encoding
from quantal._storage.structures import read_absorbed, read_factors, write_absorbed, write_factors
from quantal._storage.values import decode, decode_numbers, decode_text, encode, encode_numbers
from quantal._structures.choice.draws import SHAPES
from quantal._structures.choice.matched import Matched
from quantal._structures.choice.nested import ChoiceFamily, Nested
from quantal._structures.choice.random_coefficients import RandomCoefficients
from quantal._structures.choice.recipe import Choices
from quantal._structures.penalized.elastic_net import without_errors
from quantal._structures.random.integrated import Integrated

_FAMILIES: dict[str, type[Family]] = {
    "binomial": Binomial, "count": Count, "firth": Firth, "gaussian": Gaussian, "hurdle": Hurdle,
    "inflated": Inflated, "multinomial": Multinomial, "ordered": Ordered, "truncated": Truncated,
    "matched": Matched, "mixed": RandomCoefficients, "nested": Nested,
}  # fmt: skip
_CATEGORIES: dict[str | None, type[Warning] | None] = {
    None: None,
    "UserWarning": UserWarning,
    "BoundaryWarning": _errors.BoundaryWarning,
    "CollinearityWarning": _errors.CollinearityWarning,
    "ConvergenceWarning": _errors.ConvergenceWarning,
    "SeparationWarning": _errors.SeparationWarning,
}
_PREDICTOR_KEYS = "design", "first", "width", "start", "n_sets", "shift", "offset", "exposed"


class Saved(NamedTuple):
    """A fit without its rows, its model's class, and what was computed from those rows."""

    model: str
    fit: Fit
    baselines: Baselines
    pvalues: Any


def _optional_tuple(values: Any) -> Any:
    return None if values is None else tuple(values)


def _write_family(family: Family) -> dict[str, Any]:
    if isinstance(family, Integrated):
        sizes = {key: getattr(family, key) for key in ("mean_outcome", "n_nodes")}
        return {"name": "integrated", "inner": _write_family(family.inner), **sizes}
    if isinstance(family, ChoiceFamily):
        return {"name": family.twin.name, **asdict(family)}
    options = {
        name: getattr(family, name)
        for name in ("distribution", "totals", "base", "may_cross")
        if hasattr(family, name)
    }
    return {"name": family.twin.name, **options} | (
        {"link": family.twin.link} if hasattr(family, "link") else {}
    )


def _read_family(data: Any) -> Family:
    if data["name"] == "integrated":
        inner = _read_family(data["inner"])
        return Integrated(inner, float(data["mean_outcome"]), int(data["n_nodes"]))
    options = {key: value for key, value in data.items() if key != "name"}
    if "link" in options:
        options["link"] = Link(_errors.one_of("link", data["link"], ("logit", "probit", "cloglog")))
    if "distribution" in options:
        _errors.one_of("distribution", data["distribution"], ("poisson", "nb2", "nb1", "geometric"))
    if "totals" in options:
        options["totals"] = tuple(map(float, data["totals"]))
    for shape in options.get("shapes", ()):
        _errors.one_of("shapes", shape, SHAPES)
    options = {
        key: tuple(value) if isinstance(value, list) else value for key, value in options.items()
    }
    return _FAMILIES[data["name"]](**options)


def _write_aliases(aliases: Aliases) -> dict[str, Any]:
    return {k: encode_numbers(v) for k, v in aliases._asdict().items() if v is not None}


def _read_aliases(data: Any, width: int, n_aliased: int) -> Aliases:
    vectors = (decode_numbers(data[key], width) for key in ("direction", "blur"))
    aliases = Aliases(decode_numbers(data["null"], width, n_aliased), *vectors)
    if "levels" not in data:
        return aliases
    return aliases._replace(levels=decode_numbers(data["levels"], len(data["levels"])))


def _write_design(design: Design, basis: Basis) -> dict[str, Any]:
    return {
        "argument": design.argument,
        "argument_names": design.argument_names,
        "columns": design.columns,
        "prefix": design.prefix,
        "by_name": design.by_name,
        "encoding": design.encoding and write_encoding(design.encoding),
        "kept": basis.kept,
        "transform": None if basis.transform is None else encode_numbers(basis.transform),
        **({"aliases": _write_aliases(basis.aliases)} if basis.aliases else {}),
        **({"terms": design.term_names} if design.term_names else {}),
    }


def _read_design(data: Any) -> tuple[Design, Basis]:
    names, columns, kept = (tuple(data[key]) for key in ("argument_names", "columns", "kept"))
    encoding, transform = data["encoding"] and read_encoding(data["encoding"]), data["transform"]
    is_sound = set(columns) <= set(range(-1, len(names))) and set(kept) <= set(range(len(columns)))
    if not is_sound or (encoding and tuple(name for name, _ in encoding.columns) != names):
        raise ValueError("a design's columns do not agree")
    basis = Basis(
        kept, None if transform is None else decode_numbers(transform, len(kept), len(kept))
    )
    if "aliases" in data:
        width = len(columns)
        basis = basis._replace(aliases=_read_aliases(data["aliases"], width, width - len(kept)))
    return Design(
        data["argument"],
        names,
        columns,
        data["prefix"],
        data["by_name"],
        encoding,
        _optional_tuple(data.get("terms")),
    ), basis


def _write_choices(choices: Choices) -> dict[str, Any]:
    return {
        "parts": [_write_design(part, Basis(())) for part in choices.parts.designs],
        "extras": dict(choices.parts.extras),
        "alternatives": encode(choices.alternatives and list(choices.alternatives)),
        "base": choices.base,
        "labels": dict(choices.labels),
    }


def _read_choices(data: Any, formula: str | None, design: Design) -> Choices:
    parts = Recipe(
        tuple(_read_design(part)[0] for part in data["parts"]), data["extras"], 1, formula
    )
    choices = Choices(
        parts, _optional_tuple(decode(data["alternatives"])), data["base"], data["labels"]
    )
    if choices.design().names != design.names:
        raise ValueError("the parts of a choice model do not agree with its design")
    return choices


def _write_parameters(parameters: Parameterization) -> dict[str, Any]:
    keys = "names", "order", "signs", "exponentials", "log_steps", "notes"
    return {key: getattr(parameters, key) for key in keys} | {
        "columns": encode(parameters.columns and list(parameters.columns)),
        "sections": [{"title": t, "positions": p, "names": n} for t, p, n in parameters.sections],
    }


def _read_parameters(data: Any) -> Parameterization:
    keys = "names", "order", "signs", "exponentials", "log_steps", "notes"
    return Parameterization(
        **{key: _optional_tuple(data[key]) for key in keys},
        columns=_optional_tuple(decode(data["columns"])),
        sections=tuple(Section(s["title"], s["positions"], s["names"]) for s in data["sections"]),
    )


def _write_shrinkage(shrinkage: Shrinkage) -> dict[str, Any]:
    return {"kind": "prior" if shrinkage.is_prior else "penalty", "note": shrinkage.note}


def _read_shrinkage(data: Any) -> Shrinkage:
    kind = _errors.one_of("kind", data["kind"], ("prior", "penalty"))
    return Shrinkage(decode_text(data["note"]), kind == "prior")


def _write_specification(spec: Specification, bases: tuple[Basis, ...]) -> dict[str, Any]:
    outcome, recipe = spec.outcome, spec.recipe
    return {
        "title": spec.title,
        "family": _write_family(spec.family),
        "outcome": {
            "name": outcome.name,
            "levels": encode(outcome.levels and list(outcome.levels)),
            "largest": outcome.largest,
        },
        "formula": recipe.formula,
        "extras": dict(recipe.extras),
        "n_offsets": recipe.n_offsets,
        "designs": [_write_design(*pair) for pair in zip(recipe.designs, bases, strict=True)],
        "predictors": [
            {key: getattr(p, key) for key in _PREDICTOR_KEYS} for p in spec.layout.predictors
        ],
        "parameters": _write_parameters(spec.parameters),
        "variables": spec.columns,
        "labelled": spec.labelled,
        "nobs": spec.nobs,
        "n_dropped": spec.n_dropped,
        "mean_prob_weight": spec.mean_prob_weight,
        **({"choices": _write_choices(spec.choices)} if spec.choices else {}),
        **({"absorbed": write_absorbed(recipe.absorbed)} if recipe.absorbed else {}),
        **({"shrinkage": _write_shrinkage(spec.shrinkage)} if spec.shrinkage else {}),
        **({"grouping": write_factors(recipe.grouping)} if recipe.grouping else {}),
    }


def _read_specification(data: Any) -> tuple[Specification, Layout]:
    designs, bases = zip(*map(_read_design, data["designs"]), strict=True)
    predictors = [Predictor(**{key: p[key] for key in _PREDICTOR_KEYS}) for p in data["predictors"]]
    layout = Layout.of(_read_family(data["family"]), predictors, [len(d.columns) for d in designs])
    parameters, outcome = _read_parameters(data["parameters"]), data["outcome"]
    if (
        layout.n_params != len(parameters.names)
        or max(p.n_sets for p in predictors) > layout.n_params
    ):
        raise ValueError("the parameters do not agree with the designs")
    absorbed = read_absorbed(data["absorbed"]) if "absorbed" in data else None
    grouping = None
    if isinstance(layout.family, Integrated):
        grouping = Factors(read_factors(data["grouping"]), argument="random_intercept")
    spec = Specification(
        title=data["title"],
        layout=layout,
        parameters=parameters,
        recipe=Recipe(
            designs, data["extras"], data["n_offsets"], data["formula"], absorbed, grouping
        ),
        outcome=Outcome(
            outcome["name"], _optional_tuple(decode(outcome["levels"])), outcome["largest"]
        ),
        labelled=data["labelled"],
        nobs=data["nobs"] + 0,
        n_dropped=data["n_dropped"] + 0,
        mean_prob_weight=data["mean_prob_weight"],
        observed=None,
        columns=tuple(
            (name, [(d, j) for d, j in places], flag) for name, places, flag in data["variables"]
        ),
        choices=_read_choices(data["choices"], data["formula"], designs[0])
        if layout.family.kind == "choice"
        else None,
        shrinkage=_read_shrinkage(data["shrinkage"]) if "shrinkage" in data else None,
    )
    return spec, layout.on_bases(bases)


def _write_notices(notices: tuple[Notice, ...]) -> list[Any]:
    return [[category and category.__name__, text] for category, text in notices]


def _read_notices(data: Any) -> tuple[Notice, ...]:
    return tuple(Notice(_CATEGORIES[name], text) for name, text in data)


def _write_estimate(estimate: Estimate) -> dict[str, Any]:
    numbers = "theta", "loglike", "penalty", "information", "inverse_information"
    effects = estimate.layout.effects
    return {key: encode_numbers(getattr(estimate, key)) for key in numbers} | {
        "free": estimate.free.tolist(),
        "limits": encode([list(item) for item in estimate.limits.items()]),
        "runaway": estimate.diverging,
        "converged": estimate.converged,
        "history": encode([list(iteration) for iteration in estimate.history]),
        "notices": _write_notices(estimate.notices),
        **({} if effects is None else {"effects": encode_numbers(effects)}),
        **({} if estimate.modes is None else {"modes": encode_numbers(estimate.modes)}),
    }


def _read_estimate(data: Any, layout: Layout) -> Estimate:
    n = layout.n_params
    return Estimate(
        layout=layout,
        theta=decode_numbers(data["theta"], n),
        loglike=decode_numbers(data["loglike"]),
        penalty=decode_numbers(data["penalty"]),
        information=decode_numbers(data["information"], n, n),
        inverse_information=decode_numbers(data["inverse_information"], n, n),
        free=decode_numbers(data["free"], n).astype(bool),
        limits=dict(decode(data["limits"])),
        diverging=tuple(data["runaway"]),
        converged=bool(data["converged"]),
        history=tuple(Iteration(*fields) for fields in decode(data["history"])),
        notices=_read_notices(data["notices"]),
    )


def later_covariance_keys(covariance: Covariance) -> dict[str, Any]:
    """Those of version 2 that a covariance needs."""
    keys: dict[str, Any] = {"notes": covariance.notes} if covariance.notes else {}
    if undefined := covariance.undefined:
        keys["blind"] = {
            "directions": encode_numbers(undefined.directions.T),
            "reason": undefined.reason,
        }
    return keys if covariance.df_correction else keys | {"df_correction": False}


def _read_undefined(data: Any, n_params: int) -> UndefinedVariance:
    directions = decode_numbers(data["directions"], len(data["directions"]), n_params)
    return UndefinedVariance(directions.T, decode_text(data["reason"]))


def _write_fit(fit: Fit) -> dict[str, Any]:
    estimate, covariance = fit.estimate, fit.covariance
    if fit.spec.is_penalized:
        numbers = {key: encode_numbers(getattr(estimate, key)) for key in ("theta", "loglike")}
        return {"estimate": {**numbers, "notices": _write_notices(estimate.notices)}}
    keys = "cov_type", "information", "df", "n_clusters"
    return {
        "estimate": _write_estimate(estimate),
        "covariance": {
            "matrix": encode_numbers(covariance.matrix),
            **{key: getattr(covariance, key) for key in keys},
            **later_covariance_keys(covariance),
        },
    }


def write_record(saved: Saved) -> dict[str, Any]:
    """TypeError if some label or formula term has no form in the format."""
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
            for key in ("null", "saturated", "has_intercept", "empty", "constant")
        },
    }


def _read_fit(data: Any) -> Fit:
    spec, layout = _read_specification(data["specification"])
    if spec.is_penalized:
        own = data["estimate"]
        theta, loglike = (
            decode_numbers(own["theta"], spec.layout.n_params),
            decode_numbers(own["loglike"]),
        )
        return Fit(
            spec, *without_errors(spec, theta, loglike, _read_notices(own["notices"])), Engine()
        )
    if absorbed := spec.recipe.absorbed:
        effects = decode_numbers(data["estimate"]["effects"], sum(absorbed.sizes))
        layout = replace(layout, effects=effects)
    given, n = data["covariance"], layout.n_params
    covariance = Covariance(
        decode_numbers(given["matrix"], n, n), given["cov_type"], given["information"], given["df"],
        tuple(given["n_clusters"]), _read_undefined(given["blind"], n) if "blind" in given else None,
        bool(given.get("df_correction", True)), tuple(given.get("notes", ())),
    )  # fmt: skip
    estimate = _read_estimate(data["estimate"], layout)
    if grouping := spec.recipe.grouping:
        estimate = replace(
            estimate, modes=decode_numbers(data["estimate"]["modes"], 2, *grouping.sizes)
        )
    return Fit(spec, estimate, covariance, Engine())


def read_record(data: Any) -> Saved:
    """The inverse of `write_record`."""
    fit = _read_fit(data)
    params, bse, pvalues = (
        decode_numbers(data[key], len(fit.params)) for key in ("params", "bse", "pvalues")
    )
    # The file has these for people to read. If they do not follow from the rest, it was altered.
    slack = 1e-9 * np.abs(params) + 1e-6 * np.nan_to_num(bse)
    if (np.abs(np.nan_to_num(fit.params) - np.nan_to_num(params)) > slack).any():
        raise ValueError("its params do not follow from its estimate")
    baselines = Baselines(**{key: decode(value) for key, value in data["baselines"].items()})
    return Saved(data["model"], fit, baselines, pvalues)
