"""Shaping flat vectors of parameters for users: arrays for array input, and pandas otherwise."""

from typing import Any

from quantal._inference.specification import Specification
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
