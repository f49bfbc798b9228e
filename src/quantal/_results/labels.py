"""Shaping flat vectors of parameters for users: arrays for array input, and pandas otherwise."""

from collections.abc import Callable
from typing import Any

import numpy as np

from quantal._inference.fit import Fit
from quantal._inference.specification import Specification
from quantal._inference.wald import parameter_terms
from quantal._typing import Array, Labelled


def parameter_index(spec: Specification) -> Any:
    """A pandas index with an entry for each parameter."""
    import pandas as pd

    parameters = spec.parameters
    if parameters.columns is None:
        return pd.Index(parameters.names)
    levels = [parameters.columns, parameters.sections[0].names]
    return pd.MultiIndex.from_product(levels, names=[spec.outcome.name, None])


def label_vector(spec: Specification, values: Array) -> Labelled:
    """One value for each parameter, in the shape of ``params``."""
    columns = spec.parameters.columns
    values = values.copy() if columns is None else values.reshape(len(columns), -1).T.copy()
    if not spec.labelled:
        return values
    import pandas as pd

    if columns is None:
        return pd.Series(values, parameter_index(spec))
    return pd.DataFrame(values, spec.parameters.sections[0].names, list(columns))


def label_matrix(spec: Specification, values: Array) -> Labelled:
    """A row and a column for each parameter."""
    if not spec.labelled:
        return values.copy()
    import pandas as pd

    return pd.DataFrame(values, parameter_index(spec), parameter_index(spec), copy=True)


def label_limits(spec: Specification, limits: Array) -> Labelled:
    """Two limits for each parameter, shaped as statsmodels' ``conf_int`` is."""
    columns = spec.parameters.columns
    if not spec.labelled:
        return limits if columns is None else limits.reshape(len(columns), -1, 2)
    import pandas as pd

    return pd.DataFrame(limits, parameter_index(spec), ["lower", "upper"] if columns else None)


def ratios_frame(fit: Fit, limits: Callable[[], Array]) -> Any:
    """The exponentials of the coefficients that have a meaning on that scale."""
    import pandas as pd

    spec = fit.spec
    kinds = [
        spec.family.ratio(k) for k, e in enumerate(spec.layout.equations) for _ in range(e.width)
    ]
    kinds = spec.parameters.rearrange(np.array(kinds, dtype=object)).tolist()
    shown = [
        bool(kind and term) for kind, term in zip(kinds, parameter_terms(fit.spec), strict=True)
    ]
    if not any(shown):
        raise ValueError(
            f"The exponential of a {spec.title} coefficient is no ratio; that needs a logit or log "
            "link. Use avg_comparisons(comparison='ratio')."
        )
    with np.errstate(over="ignore"):
        estimate, low, high = np.exp([fit.params, *limits().T])
    columns = {"ratio": kinds, "estimate": estimate, "conf_low": low, "conf_high": high}
    return pd.DataFrame(columns, parameter_index(spec))[shown]
