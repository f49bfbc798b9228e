"""The instruction set and the number of threads that the compiled core uses."""

import math
import os
from functools import cache

from quantal import _core
from quantal._errors import listing, whole_number

# Threads beyond this gain nothing, and OpenMP aborts the process when it cannot start one.
MAX_THREADS = 256


def select_instruction_set() -> None:
    """Obey ``QUANTAL_ISA``."""
    name = os.environ.get("QUANTAL_ISA", "").strip().lower()
    if name and not _core.select_isa(name):
        raise ImportError(
            f"QUANTAL_ISA={name!r} is not available on this machine. Unset it, or choose one of "
            f"{listing(_core.available_isas())}."
        )


def _read(*path: str) -> list[str]:
    try:
        with open(os.path.join(*path)) as file:
            return file.read().split()
    except OSError:
        return []


@cache
def cpu_quota(root: str = "/sys/fs/cgroup", membership: str = "/proc/self/cgroup") -> int:
    """The tightest control-group CPU quota on this process, in whole cores."""
    quota = MAX_THREADS
    groups = {line.split(":", 2)[-1].strip("/") for line in _read(membership)} | {""}
    for group in groups:
        parts = group.split("/")
        for parent in ("/".join(parts[:depth]) for depth in range(len(parts) + 1)):
            limit = _read(root, parent, "cpu.max") or (
                _read(root, "cpu", parent, "cpu.cfs_quota_us")
                + _read(root, "cpu", parent, "cpu.cfs_period_us")
            )
            if len(limit) == 2 and all(word.isdigit() and int(word) for word in limit):
                quota = min(quota, math.ceil(int(limit[0]) / int(limit[1])))
    return quota


def thread_count(n_threads: int | None = None) -> int:
    """`n_threads` if given; otherwise what OpenMP's settings and the CPU quota allow."""
    if n_threads is None:
        return min(_core.max_threads(), cpu_quota())
    return min(whole_number("n_threads", n_threads, 1), MAX_THREADS)
