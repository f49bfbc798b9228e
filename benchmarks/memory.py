"""Peak memory, as the kernel counts it. Linux only."""

import ctypes
import gc
import re
from collections.abc import Callable
from pathlib import Path


def _megabytes(field: str) -> float:
    match = re.search(rf"{field}:\s+(\d+) kB", Path("/proc/self/status").read_text())
    assert match
    return int(match[1]) / 1024


def peak_megabytes(job: Callable[[], object]) -> float:
    """How far the process's resident memory rises while the job runs."""
    gc.collect()
    # Freed memory that the allocator kept would hide the job's own.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text("5")
    before = _megabytes("VmRSS")
    job()
    return high_water_megabytes() - before


def high_water_megabytes() -> float:
    """The most that the process has held."""
    return _megabytes("VmHWM")
