"""Every device for speed. None changes a result beyond the stated accuracy.

Beside each is its gain: the time of a whole job without it, over the time with it, on the job where
that is largest. ``python -m benchmarks.devices`` measures them; these are from two cores of an AMD
EPYC with AVX-512, or AVX2 where it says so. Jobs are on real data unless they are called simulated.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from quantal import _core


@dataclass
class Devices:
    """A switch for each."""

    # Large fits, in _solver/acceleration.
    # Start from the fit of a sixteenth of the rows. 2.56: a logit of flights on 20 splines.
    subsample: bool = True
    # That sample estimates what a step leaves out. 1.42: a simulated logit; 1.19 on flights.
    subsample_correction: bool = True
    # Only the last Hessian is exact. 1.23: a simulated wide logit; 1.18 on flights.
    single_precision_hessian: bool = True
    # Update a sample's Hessian, and sweep for the score alone. 2.15: flights on 117 splines.
    secant_updates: bool = True
    # Take a new one if the sample's is poor. 2.98: simulated rare events, 1.10 on flights; AVX2.
    hessian_renewal: bool = True
    # Rule out other maxima of a dispersion on samples. 5.55: a simulated NB2; 1.76 on RAND.
    dispersion_probes: bool = True
    # A third derivative from the last two Hessians. 1.24: a simulated mixed logit; 1.00 on real.
    chebyshev: bool = True

    # Small fits, in _solver/acceleration and csrc/solver.
    # Take Newton's steps in C. 9.2: a simulated zero-inflated fit; 4.93 on 505 rows of RAND.
    core_loop: bool = True
    # A good information matrix proves the rank. 1.75: an NB2 on 505 rows of RAND.
    unchecked_rank: bool = True
    # Start from the peak of the dispersion's profile, which is needed anyway. 1.58: the same.
    profile_start: bool = True
    # Give up a start that joins the first, or cannot catch it. 1.47: a simulated zero-inflated fit.
    dropping_starts: bool = True
    # Starts run side by side on the threads. 1.25: the same.
    parallel_starts: bool = True

    # Many fits, in csrc/many.
    # Start from a sparse candidate's few rows, and a quadratic for the rest. 1.64: a scan.
    carriers: bool = True
    # Columns that lie row by row are copied several at once. 1.14: the same.
    staged_columns: bool = True

    # Paths, in _structures/penalized.
    # Forecast the error of an old Hessian. 1.27: a simulated tall lasso; 1.25 on flights.
    drift_forecast: bool = True
    # Take a new Hessian in a sweep that is needed anyway. 1.17: an NB2 lasso on RAND, with AVX2.
    hessian_with_sweep: bool = True
    # Copy a small working set of columns together. 1.28: a simulated wide lasso.
    gathered_columns: bool = True
    # Sum those Hessians in single precision. 1.08: a simulated tall lasso; 1.07 on flights.
    single_precision_path: bool = True

    # Other structures, and inference.
    # Seek a profile limit with the fit's own Hessian. 3.01: a logit of flights.
    score_only_profile: bool = True
    # Solve loosely for absorbed effects while steps are long. 1.82: a Poisson model of trade.
    inexact_solves: bool = True
    # Bound their step's size, and spare a pass. 1.14: a simulated Poisson model; 1.10 on flights.
    change_bound: bool = True
    # Start a random intercept from some of its groups. 1.81: a simulated logit; 1.31 on flights.
    subsample_of_groups: bool = True
    # Start a mixed logit from an eighth of its draws. 2.56: the electricity data.
    fewer_draws: bool = True

    # Sweeps, in _engine and csrc.
    # Factors with few joint cells share one code. 1.33: an NB2 of flights.
    cells: bool = True
    # Eliminate a large factor's dummies before factorising. 14.3: a dummy for each aircraft.
    diagonal_block: bool = True
    # Ask for the next tile while working on this one. 1.35: a dense logit.
    prefetching: bool = True
    # Pace that, so that the last line comes just in time. 1.08: a simulated logit.
    prefetch_pacing: bool = True
    # Ask in four streams, which memory delivers faster. 1.18: a simulated logit; 1.13 on flights.
    prefetch_streams: bool = True
    # With no matrix to sum, read doubles where they lie. 1.20: profile intervals of flights.
    reading_in_place: bool = True
    # Look up terms that depend on the count and alpha alone. 1.29: a simulated NB2; 1.28 on RAND.
    count_table: bool = True
    # One logarithm of a tile's product of probabilities. 1.06: a logit of flights.
    one_logarithm: bool = True
    # A masked product for each of a few thresholds. 1.38: a simulated fit; 1.30 on flights.
    masked_thresholds: bool = True
    # Sum a tile that lies within one level before scattering it. 1.58: flights on months.
    uniform_tiles: bool = True
    # Large pages for the lines of absorbed levels. 1.18: simulated, with 1,000,000 levels.
    huge_pages: bool = True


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
