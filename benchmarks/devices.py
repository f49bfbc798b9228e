"""What each device for speed gains: ``python -m benchmarks.devices [DEVICE ...]``.

Each job that a device serves runs with it and without it, in pairs whose order alternates. The gain
is the median, over the pairs, of the time without over the time with. `quantal._devices` keeps each
device's largest gain, and one that reaches 1.05 on no job should be deleted.
"""

import statistics
import sys
import time
import warnings
from contextlib import nullcontext

from benchmarks.device_jobs import JOBS, Job
from quantal._devices import DEVICES, switched_off

MIN_PAIRS, MIN_SECONDS = 9, 2.0
# The kinds of job that reach each device.
SERVES = {
    "subsample": ("factors", "dense"),
    "subsample_correction": ("factors", "dense"),
    "single_precision_hessian": ("dense", "wide"),
    "secant_updates": ("wide", "random"),
    "hessian_renewal": ("wide",),
    "chebyshev": ("random", "mixed"),
    "core_loop": ("small", "starts"),
    "unchecked_rank": ("small",),
    "profile_start": ("small",),
    "dispersion_probes": ("dispersion",),
    "cells": ("factors",),
    "diagonal_block": ("many levels",),
    "drift_forecast": ("path",),
    "hessian_with_sweep": ("path",),
    "gathered_columns": ("path",),
    "single_precision_path": ("path",),
    "score_only_profile": ("profile",),
    "inexact_solves": ("absorbed",),
    "change_bound": ("absorbed",),
    "subsample_of_groups": ("random",),
    "fewer_draws": ("mixed",),
    "prefetching": ("dense",),
    "prefetch_pacing": ("dense", "wide"),
    "prefetch_streams": ("dense", "wide"),
    "reading_in_place": ("dense", "profile"),
    "count_table": ("dispersion", "small"),
    "one_logarithm": ("dense", "small", "profile", "factors"),
    "masked_thresholds": ("ordered",),
    "uniform_tiles": ("factors", "ordered"),
    "huge_pages": ("huge",),
    "dropping_starts": ("starts",),
    "parallel_starts": ("starts",),
    "carriers": ("many",),
    "staged_columns": ("many",),
}


def gain(device: str, job: Job) -> float:
    def timed(is_on: bool) -> float:
        with nullcontext() if is_on else switched_off(device):
            start = time.perf_counter()
            job()
            return time.perf_counter() - start

    ratios: list[float] = []
    end = time.perf_counter() + MIN_SECONDS
    while len(ratios) < MIN_PAIRS or time.perf_counter() < end:
        is_first = len(ratios) % 2 == 0
        times = {is_on: timed(is_on) for is_on in (is_first, not is_first)}
        ratios.append(times[False] / times[True])
    return statistics.median(ratios)


def measure(devices: list[str]) -> None:
    gains: dict[str, dict[str, float]] = {device: {} for device in devices}
    for kind, jobs in JOBS.items():
        served = [device for device in devices if kind in SERVES[device]]
        for label, prepare in jobs.items() if served else ():
            try:
                (job := prepare())()
            except FileNotFoundError:
                print(f"{label}: skipped, as its data is not in ../shared/data", file=sys.stderr)
                continue
            for device in served:
                gains[device][label] = gain(device, job)
                print(f"{label}: {device} {gains[device][label]:.2f}", file=sys.stderr, flush=True)
    for device, found in gains.items():
        ranked = sorted(found, key=found.__getitem__, reverse=True)
        print(f"{device}: {'; '.join(f'{found[label]:.2f} {label}' for label in ranked)}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    measure(sys.argv[1:] or list(vars(DEVICES)))
