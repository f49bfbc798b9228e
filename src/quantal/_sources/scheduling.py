"""Running tasks on Dask's active scheduler, with a report of how far they have come."""

from collections.abc import Callable, Sequence
from typing import Any

from quantal._extras import import_extra
from quantal._progress import Progress


class _Task:
    """A function that Dask treats as opaque, and sends to each worker once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    def __call__(self, *arguments: Any) -> Any:
        return self._function(*arguments)


def delay(function: Callable[..., Any], columns: Sequence[Sequence[Any]]) -> list[Any]:
    """A delayed call for each partition, with an argument from each column."""
    delayed = import_extra("dask", "dask").delayed
    task = delayed(_Task(function), traverse=False)
    call = delayed(_Task.__call__, name="quantal")
    return [call(task, *items) for items in zip(*columns, strict=True)]


def compute(tasks: list[Any], progress: bool | None = None) -> list[Any]:
    """The tasks' values, in order."""
    dask = import_extra("dask", "dask")
    waiting = {task.key for task in tasks}
    with Progress(progress) as line:
        if not line.is_shown:
            return list(dask.compute(*tasks))

        def finished(key: Any, *_: Any) -> None:
            waiting.discard(key)
            line.update(f"Computing: {len(tasks) - len(waiting):,} of {len(tasks):,} partitions")

        # A cluster's scheduler is a method of its client, and calls no callbacks.
        client = getattr(dask.base.get_scheduler(collections=tasks), "__self__", None)
        if not hasattr(client, "gather"):
            with import_extra("dask.callbacks", "dask").Callback(posttask=finished):
                return list(dask.compute(*tasks))
        assert client is not None
        futures = client.compute(tasks)
        for future in import_extra("distributed", "dask").as_completed(futures, loop=client.loop):
            if future.status == "error":
                break
            finished(future.key)
        return list(client.gather(futures))
