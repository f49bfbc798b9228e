import time

import pytest

from benchmarks.timing import PAUSE_SECONDS


@pytest.fixture
def timed(benchmark):
    """Time a job within a group, whose table then shows each job's ratio to the fastest."""

    def run(group, job, rounds=5):
        benchmark.group = group
        time.sleep(PAUSE_SECONDS)
        return benchmark.pedantic(job, rounds=rounds, warmup_rounds=1)

    return run


def pytest_terminal_summary(terminalreporter):
    for report in terminalreporter.stats.get("passed", []):
        for name, value in report.user_properties:
            terminalreporter.write_line(f"{name}: {value}")
