"""Where independent tasks run: local processes, or a Dask cluster."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import as_completed
from contextlib import contextmanager
from typing import Any

from tngibbs.errors import ComputationError, InputError

_THREAD_LIMITS = ("OMP", "OPENBLAS", "MKL", "NUMBA")
_CONNECT_SECONDS = 10

Done = Iterator[tuple[int, Any]]
"""Each task's index and result, as they finish. A task whose worker died gives an exception."""


def on_processes(function: Callable[..., Any], tasks: Sequence[tuple], workers: int | None) -> Done:
    import loky

    cores = loky.cpu_count()
    count = max(1, min(workers or cores, len(tasks)))
    threads = {f"{name}_NUM_THREADS": str(max(1, cores // count)) for name in _THREAD_LIMITS}
    waiting, suspects = list(range(len(tasks))), 0
    while waiting:
        # A dying process takes the whole pool down. Those that were running then go one by one.
        alone, group = suspects > 0, waiting[:1] if suspects else list(waiting)
        pool = loky.ProcessPoolExecutor(
            1 if alone else count, env=threads, initializer=_follow, initargs=(os.getpid(),)
        )
        try:
            futures = {pool.submit(function, *tasks[index]): index for index in group}
            for future in as_completed(futures):
                error = future.exception()
                if alone or not isinstance(error, loky.BrokenProcessPool):
                    waiting.remove(futures[future])
                    yield futures[future], error or future.result()
        finally:
            pool.shutdown(kill_workers=True)
        suspects = suspects - 1 if alone else count


def _follow(parent: int) -> None:
    """End this worker when the process that started it is gone."""
    import threading
    import time

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install the extra, with pip install '.[dask]' in the tngibbs "
            "folder, here and on the workers."
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None
    with client:
        yield client


def on_cluster(
    address: str, function: Callable[..., Any], tasks: Sequence[tuple], shared: tuple = ()
) -> Done:
    """`shared` arguments come first and are sent once. Dask reruns the tasks of a lost worker."""
    with dask_client(address) as client:
        from distributed import as_completed

        common = client.submit(tuple, shared, pure=False)
        futures = {
            client.submit(_on_one_thread, function, common, _Opaque(task), pure=False): index
            for index, task in enumerate(tasks)
        }
        for future in as_completed(futures, loop=client.loop):
            if future.status not in ("finished", "error"):
                raise ComputationError(
                    f"The scheduler at {address} was lost. Run again to continue."
                )
            yield futures.pop(future), future.exception() or future.result()


class _Opaque:
    """Keeps Dask from searching a task's arguments for keys."""

    def __init__(self, arguments: tuple) -> None:
        self.arguments = arguments


def _on_one_thread(function: Callable[..., Any], shared: tuple, task: _Opaque) -> Any:
    """A Dask worker runs one task for each of its cores."""
    from tngibbs.machine.threads import one_blas_thread

    one_blas_thread()  # not undone: the worker's other tasks are still running
    return function(*shared, *task.arguments)
