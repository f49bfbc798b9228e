"""Limits on a model's size, checked before anything large is allocated."""

from quantal._errors import DataError

# A sweep holds a few square matrices of this order: 800 MB each at the limit.
MAX_PARAMETERS = 10_000
MAX_PREDICTOR_LEVELS = 5_000
MAX_OUTCOME_LEVELS = 500
# Beyond this size, or below its reciprocal, squares and their sums leave the range of float64.
MAX_MAGNITUDE = 1e100


def check_parameters(count: int) -> None:
    """Refuse a model with too many parameters."""
    if count > MAX_PARAMETERS:
        raise DataError(
            f"The model has {count:,} parameters, and the limit is {MAX_PARAMETERS:,}. Use fewer "
            "columns, levels or interactions, and check that rows and columns are not swapped."
        )


def check_levels(name: str, count: int, limit: int, n_rows: float) -> None:
    """Refuse a categorical variable with too many levels, or with one for each of many rows."""
    if count > limit or count >= n_rows > limit / 10:
        raise DataError(
            f"{name} has {count:,} distinct values in {n_rows:,.0f} rows. The limit here is "
            f"{limit:,} levels, and fewer than one for each row. An identifier or a measurement "
            "should not be treated as categorical; otherwise, merge the rare levels."
        )
