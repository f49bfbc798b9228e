"""Timing a job, and writing results into the manual."""

import os
import platform
import re
import shutil
import statistics
import subprocess
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

import quantal as qt

DOCS = Path(__file__).parents[1] / "docs"
# Idle BLAS and OpenMP workers spin for a while, and would slow the next contender.
PAUSE_SECONDS = 0.4
TURNS = 4
# A job that takes longer than this runs once.
LONG_SECONDS = 4


def best_times(
    jobs: Mapping[str, Callable[[], Any]], budget: float = 0.5
) -> dict[str, tuple[float, Any]]:
    """Each job's least time, and its result.

    A shared machine has slow spells of some seconds, so the jobs take turns. In each, a job runs
    for as long as the budget allows, and at least once.
    """
    best: dict[str, tuple[float, Any]] = {}
    for turn in range(TURNS):
        for name, job in jobs.items():
            if turn and best[name][0] > LONG_SECONDS:
                continue
            time.sleep(PAUSE_SECONDS)
            end = time.perf_counter() + budget
            while (start := time.perf_counter()) < end:
                result = job()
                elapsed = time.perf_counter() - start
                if name not in best or elapsed < best[name][0]:
                    best[name] = elapsed, result
    return best


def best_of_turns(
    jobs: Mapping[str, Callable[[], tuple[float, Any]]],
) -> dict[str, tuple[float, Any]]:
    """The same, for long jobs that time themselves."""
    best: dict[str, tuple[float, Any]] = {}
    for turn in range(TURNS):
        for name, job in jobs.items():
            if not turn or best[name][0] <= LONG_SECONDS:
                time.sleep(PAUSE_SECONDS)
                found = job()
                best[name] = min(found, best.get(name, found), key=lambda pair: pair[0])
    return best


def best_time(job: Callable[[], Any], budget: float = 0.5) -> float:
    """The same, for one job."""
    return best_times({"": job}, budget)[""][0]


def median_times(jobs: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Each job's median time. They take turns, so that a slow spell of the machine spares none.

    The least time would favour one thread, which needs only one core to be left alone.
    """
    time.sleep(PAUSE_SECONDS)
    times: dict[str, list[float]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start = time.perf_counter()
            job()
            times[name].append(time.perf_counter() - start)
    return {name: statistics.median(found) for name, found in times.items()}


def works(*command: str) -> bool:
    found = shutil.which(command[0])
    return bool(found) and not subprocess.run(command, capture_output=True).returncode


def run_in_r(rscript: str, script: str, frame: pd.DataFrame, formula: str) -> list[float]:
    """What a script of this folder prints: the time of its fit, and then its results."""
    with tempfile.TemporaryDirectory() as folder:
        frame.to_csv(path := f"{folder}/rows.csv", index=False)
        command = [rscript, str(Path(__file__).with_name(script)), path, formula]
        return [float(word) for word in subprocess.check_output(command, text=True).split()]


def seconds(value: float) -> str:
    return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"


def machine() -> str:
    found = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    config = qt.show_config("dicts")
    assert config
    processor = found[1] if found else platform.machine()
    return f"{processor}, {os.cpu_count()} cores, {config['instruction_set']}"


def table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, section: str, text: str) -> None:
    """Print the text, and put it between a page's two markers for that section."""
    print(text, end="\n\n", flush=True)
    path, marker = DOCS / page, f"<!-- {section} -->"
    before, _, after = path.read_text().split(marker)
    path.write_text(f"{before}{marker}\n{text}\n{marker}{after}")
