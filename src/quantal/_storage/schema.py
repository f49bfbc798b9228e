"""The type and range of every field of a saved file, checked before anything is built from it.

A rule is a type, a range of whole numbers, a set of words, or one of these: ``[rule]``, a list; a
tuple, a list of just so many; `Either`; a dict of keys, of which those with ``?`` may be absent.
"""

import json
from typing import Any

from quantal._inference.covariance_request import COV_TYPES
from quantal._limits import MAX_COLUMNS, MAX_DRAWS
from quantal._structures.choice.draws import SHAPES
from quantal._structures.random.quadrature import MAX_ORDER


class Either(list[Any]):
    """Rules, of which one must hold."""


def _nullable(rule: Any) -> Either:
    return Either([None, rule])


# A plain `list` holds labels or numbers, which their own readers check.
_PLACE, _COUNT = range(MAX_COLUMNS + 1), range(2**63)
_NUMBER = Either([int, float])
_REAL = Either([int, float, {"$float": {"nan", "inf", "-inf"}}])
_ARRAY = Either([{"float64": str, "places?": str}, list])
_NAMES = _nullable([str])
_EXTRAS = {"offset?": _NAMES, "exposure?": _NAMES}
_CODING = {"names": [str], "picks": [_PLACE], "matrix": _nullable(_ARRAY)}
_FACTOR = {
    "text": str, "code": str, "variables": [str], "constants": dict, "state": {"$map": list},
    "by_row": bool, "levels": _nullable(list), "full": _CODING, "reduced": _nullable(_CODING),
    "types?": dict, "kinds?": dict,
}  # fmt: skip
_PRODUCT = {"term": str, "factors": [(str, bool)], "scale": _NUMBER}
_DESIGN = {
    "argument": _nullable(str), "argument_names": [str], "columns": [range(-1, MAX_COLUMNS)],
    "prefix": str, "by_name": bool, "kept": [_PLACE], "transform": _nullable(_ARRAY),
    "encoding": _nullable({"factors": [_FACTOR], "products": [_PRODUCT], "offsets?": [_FACTOR]}),
    "aliases?": dict, "terms?": [str],
}  # fmt: skip
_PLAIN_FAMILY = {
    "name": str, "link?": {"logit", "probit", "cloglog"},
    "distribution?": {"poisson", "nb2", "nb1", "geometric"}, "totals?": [_NUMBER], "base?": _PLACE,
    "may_cross?": bool, "nest_of?": [_PLACE], "lambda_of?": [range(-1, MAX_COLUMNS)],
    "columns?": [_PLACE], "shapes?": [set(SHAPES)], "correlated?": bool,
    "n_draws?": range(1, MAX_DRAWS + 1), "draws?": {"halton", "sobol"}, "seed?": range(2**64),
    "varies?": bool, "power?": _nullable(_NUMBER), "known_log_phi?": _nullable(_NUMBER),
    "most_trials?": _NUMBER,
}  # fmt: skip
_FAMILY = _PLAIN_FAMILY | {
    "inner?": _PLAIN_FAMILY, "mean_outcome?": _NUMBER, "n_nodes?": range(MAX_ORDER + 1),
    "terms?": [(_PLACE, range(1, 1 << 12), bool)],
}  # fmt: skip
_PREDICTOR = {
    **dict.fromkeys(("design", "first", "width", "start", "n_sets"), _PLACE),
    "shift": range(-1, 2), "offset": _nullable(_PLACE), "exposed": bool,
}  # fmt: skip
_PARAMETERS = {
    "names": [str], "order": _nullable([_PLACE]), "signs": _nullable([{-1, 1}]),
    "exponentials": [_PLACE], "log_steps": [_PLACE], "notes": [str], "columns": _nullable(list),
    "sections": [{"title": str, "positions": [_PLACE], "names": [str]}],
    "logistics?": [(_PLACE, _NUMBER, _NUMBER)], "spreads?": [(_PLACE, range(1, 1 << 12))],
}  # fmt: skip
_LEVEL_FACTOR = {
    "name": str, "variables": _NAMES, "position": _PLACE,
    "labels": [{"levels": list, "codes": [_COUNT]}],
}  # fmt: skip
_SPECIFICATION = {
    "title": str, "family": _FAMILY, "formula": _nullable(str), "extras": _EXTRAS,
    "outcome": {"name": str, "levels": _nullable(list), "largest": _nullable(_NUMBER)},
    "n_offsets": _PLACE, "designs": [_DESIGN], "predictors": [_PREDICTOR],
    "parameters": _PARAMETERS, "variables": [(str, [(_PLACE, _PLACE)], bool)], "labelled": bool,
    "nobs": _NUMBER, "n_dropped": _COUNT, "mean_prob_weight": _nullable(_NUMBER),
    "choices?": {
        "parts": [_DESIGN], "extras": _EXTRAS, "alternatives": _nullable(list), "base": _PLACE,
        "labels": {
            "groups": _nullable(str),
            **dict.fromkeys(("alternatives?", "available?", "panel?"), _nullable(str)),
        },
    },
    "absorbed?": {
        "factors": [_LEVEL_FACTOR], "unused": [_COUNT], "rank": _COUNT, "null": _nullable([_COUNT]),
        "is_exact": bool, "dropped": dict,
    },
    "grouping?": [_LEVEL_FACTOR], "is_crossed?": bool,
    "level_counts?": {"terms": dict, "effects": _nullable(_ARRAY)},
    "has_pearson_scale?": bool,
    "shrinkage?": {"kind": {"prior", "penalty", "smooth"}, "note": str},
    "smooths?": [{
        "name": str, "factor": str, "positions": [_PLACE], "lambdas": [_REAL], "edf": _REAL,
        "test_df": _REAL, "lost_df": _REAL, "information": _ARRAY,
    }],
}  # fmt: skip
_ESTIMATE = {
    "theta": list, "loglike": _REAL, "notices": [(_nullable(str), str)], "free?": [bool],
    "limits?": [(_PLACE, _REAL)], "runaway?": [_PLACE], "converged?": bool,
    "history?": [(_REAL, _REAL, _REAL, str)], "scale?": _REAL,
}  # fmt: skip
_COVARIANCE = {
    "matrix?": list, "triangle?": _ARRAY, "floor?": _REAL,
    "information": {"observed", "expected"}, "df": _nullable(_NUMBER),
    "cov_type": {*COV_TYPES, "user"}, "own_df?": _NUMBER,
    "terms?": {"own": _ARRAY, "shared": _ARRAY, "n_shared": _COUNT},
    "n_clusters": [_COUNT], "notes?": [str], "df_correction?": bool,
    "blind?": {"directions": list, "reason": str},
}  # fmt: skip
_FILE = {
    "model": str, "params": list, "bse": list, "pvalues": list, "specification": _SPECIFICATION,
    "estimate": _ESTIMATE, "covariance?": _nullable(_COVARIANCE),
    "baselines": {
        "null": _REAL, "saturated": _REAL, "has_intercept": bool, "empty?": _REAL,
        "constant?": _nullable([_REAL]), "deviances?": _nullable((_REAL, _REAL)),
    },
}  # fmt: skip


def _fault(value: Any, rule: Any, path: str) -> str | None:
    """Where a value breaks a rule; None if it does not."""
    faults: Any
    if isinstance(rule, Either):
        faults = [_fault(value, each, path) for each in rule]
        return faults[-1] if all(faults) else None
    if isinstance(rule, dict) and isinstance(value, dict):
        if absent := [key for key in rule if key not in value and not key.endswith("?")]:
            return f"it lacks {absent[0]!r}" + f" in {path[1:]}" * bool(path)
        keys = ((key.rstrip("?"), each) for key, each in rule.items())
        faults = (_fault(value[key], each, f"{path}.{key}") for key, each in keys if key in value)
    elif isinstance(rule, list) and isinstance(value, list):
        faults = (_fault(item, rule[0], path) for item in value)
    elif isinstance(rule, tuple) and isinstance(value, list) and len(value) == len(rule):
        faults = (_fault(item, each, path) for item, each in zip(value, rule, strict=True))
    else:
        kinds = (int,) if isinstance(rule, range) else (int, str)
        is_listed = isinstance(rule, range | set) and type(value) in kinds and value in rule
        if is_listed or type(value) is rule or (value is None is rule):
            return None
        return f"{path[1:]} cannot be {json.dumps(value)[:40]}"
    return next(filter(None, faults), None)


def check_fields(data: Any) -> None:
    """ValueError, naming the first field that has the wrong type or is out of range."""
    if fault := _fault(data, _FILE, ""):
        raise ValueError(fault)
