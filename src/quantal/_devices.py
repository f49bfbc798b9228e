"""Every device for speed. None changes a result beyond the stated accuracy."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from quantal import _core


@dataclass
class Devices:
    """A switch for each."""

    subsample: bool = True
    subsample_correction: bool = True
    single_precision_hessian: bool = True
    secant_updates: bool = True
    hessian_renewal: bool = True
    chebyshev: bool = True
    core_loop: bool = True
    unchecked_rank: bool = True
    profile_start: bool = True
    dispersion_probes: bool = True
    cells: bool = True
    diagonal_block: bool = True
    drift_forecast: bool = True
    hessian_with_sweep: bool = True
    gathered_columns: bool = True
    single_precision_path: bool = True
    score_only_profile: bool = True
    inexact_solves: bool = True
    change_bound: bool = True
    subsample_of_groups: bool = True
    fewer_draws: bool = True
    prefetching: bool = True
    prefetch_pacing: bool = True
    prefetch_streams: bool = True
    reading_in_place: bool = True
    count_table: bool = True
    one_logarithm: bool = True
    masked_thresholds: bool = True
    uniform_tiles: bool = True
    huge_pages: bool = True
    dropping_starts: bool = True
    parallel_starts: bool = True


DEVICES = Devices()


@contextmanager
def switched_off(name: str) -> Iterator[None]:
    """For benchmarks and tests, while no other thread is fitting."""
    if name not in vars(DEVICES):
        raise ValueError(f"There is no device {name!r}.")
    setattr(DEVICES, name, False)
    _core.switch_device(name, False)
    try:
        yield
    finally:
        setattr(DEVICES, name, True)
        _core.switch_device(name, True)
