"""Limits on a model's size, checked before anything large is allocated."""

import os
from collections.abc import Iterator
from contextlib import suppress

from quantal._errors import DataError

# A sweep holds a few square matrices of this order: 800 MB each at the limit.
MAX_PARAMETERS = 10_000
# A path holds no such matrix.
MAX_COLUMNS = 2_000_000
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
# For fewer bytes, it is not worth asking the system.
_LITTLE_MEMORY = 1 << 25
_CONTAINER_CAPS = "/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"


def check_parameters(count: int, subject: str = "The model has") -> None:
    """Refuse too many parameters for a matrix of them all."""
    if count > MAX_PARAMETERS:
        raise DataError(
            f"{subject} {count:,} parameters, and the limit is {MAX_PARAMETERS:,}. Use fewer "
            "columns, levels or interactions, and check that rows and columns are not swapped. "
            "fit_path takes more, if the rows are in memory and have no group effects."
        )


def check_columns(count: int) -> None:
    """Refuse a model that is too wide even for a path."""
    if count > MAX_COLUMNS:
        raise DataError(
            f"The model has {count:,} parameters, and the limit is {MAX_PARAMETERS:,}, or "
            f"{MAX_COLUMNS:,} in fit_path. Use fewer columns, levels or interactions, and check "
            "that rows and columns are not swapped."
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


def _caps() -> Iterator[int]:
    """The machine's memory, a container's share of it, and what a process's cap has left."""
    yield os.sysconf("SC_PHYS_PAGES") * (page := os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER_CAPS:
        with suppress(OSError, ValueError), open(path) as file:
            yield int(file.read())
    import resource

    for kind, field in ((resource.RLIMIT_AS, 0), (resource.RLIMIT_DATA, 5)):
        if (cap := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
            with suppress(OSError), open("/proc/self/statm") as file:
                cap -= page * int(file.read().split()[field])
            yield cap


def available_memory() -> int:
    """The most bytes that can be had, as far as the system says."""
    return min(_caps()) if hasattr(os, "sysconf") else 1 << 62


def check_memory(needed: float, what: str, remedy: str) -> None:
    """Refuse `what`, a plural, if it needs more bytes than can be had."""
    if needed > _LITTLE_MEMORY and needed > (memory := available_memory()):
        raise DataError(
            f"{what} need {needed / 1e9:,.1f} GB, and the limit is the {memory / 1e9:,.1f} GB of "
            f"memory that this process can have. {remedy}"
        )


def check_cells(n_rows: int, width: int) -> None:
    """Refuse dense columns that, with a working copy, cannot fit in memory."""
    if (needed := 16 * n_rows * width) > _LITTLE_MEMORY:
        what = f"{width:,} columns of {n_rows:,} rows"
        check_memory(needed, what, "Use fewer columns, or read the data in partitions.")


def check_information(n_params: int) -> None:
    """Refuse a fit whose information, its factor and their inverses cannot fit in memory."""
    check_parameters(n_params)
    if (needed := 32 * n_params**2) > _LITTLE_MEMORY:
        remedy = "Use fewer columns, absorb a factor's effects, or use fit_path."
        check_memory(needed, f"The matrices of {n_params:,} parameters", remedy)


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
    """Refuse levels whose few working tables cannot fit in memory."""
    check_memory(
        48 * n_levels * (n_params + 9),
        f"{n_levels:,} absorbed levels with {n_params:,} parameters",
        "Use fewer levels, or absorb the categorical predictors too.",
    )
