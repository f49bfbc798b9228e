"""Limits on a model's size, checked before anything large is allocated."""

import os

from quantal._errors import DataError

# A sweep holds a few square matrices of this order: 800 MB each at the limit.
MAX_PARAMETERS = 10_000
MAX_PREDICTOR_LEVELS = 5_000
MAX_OUTCOME_LEVELS = 500
MAX_ABSORBED_LEVELS = 500_000_000
MAX_ABSORBED_FACTORS = 100
MAX_ABSORBED_ROWS = 2**31 - 1
MAX_DEGREE = 1_000
MAX_CLUSTER_WAYS = 12
MAX_DRAWS = 100_000_000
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
            "should not be treated as categorical; otherwise, merge the rare levels, or absorb "
            "a predictor's effects."
        )


def check_degree(degree: int) -> None:
    """Refuse a polynomial whose powers would leave the range of float64."""
    if degree > MAX_DEGREE:
        raise DataError(f"Its degree is {degree:,}, and the limit is {MAX_DEGREE:,}. Lower it.")


def _memory_below(needed: float) -> int | None:
    """The machine's memory, if it is less than so many bytes."""
    if needed < 1 << 28 or not hasattr(os, "sysconf"):
        return None
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return memory if needed > memory else None


def check_cells(n_rows: int, width: int) -> None:
    """Refuse dense columns that, with a working copy, cannot fit in the machine's memory."""
    if memory := _memory_below(needed := 16 * n_rows * width):
        raise DataError(
            f"{width:,} columns of {n_rows:,} rows need {needed / 1e9:,.0f} GB to build, and the "
            f"limit is this machine's {memory / 1e9:,.0f} GB. Use fewer columns, or read the data "
            "in partitions."
        )


def check_absorbed(n_rows: int, sizes: tuple[int, ...]) -> None:
    """Refuse more rows, factors or levels than the core can number."""
    for count, limit, what in (
        (n_rows, MAX_ABSORBED_ROWS, "rows"),
        (len(sizes), MAX_ABSORBED_FACTORS, "factors"),
        (sum(sizes), MAX_ABSORBED_LEVELS, "levels"),
    ):
        if count > limit:
            raise DataError(
                f"absorb has {count:,} {what}, and the limit is {limit:,}. Use fewer, and check "
                "that rows and columns are not swapped."
            )


def check_level_memory(n_levels: int, n_params: int) -> None:
    """Refuse levels whose few working tables cannot fit in the machine's memory."""
    if memory := _memory_below(needed := 48 * n_levels * (n_params + 9)):
        raise DataError(
            f"{n_levels:,} absorbed levels with {n_params:,} parameters need {needed / 1e9:,.0f} "
            f"GB, and the limit is this machine's {memory / 1e9:,.0f} GB. Use fewer levels, or "
            "absorb the categorical predictors too."
        )
