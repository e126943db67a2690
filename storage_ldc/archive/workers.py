"""Spreading work: threads within a span, and this process or a Dask cluster across spans."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar

import numpy as np

from storage_ldc.errors import InputError, StorageError, missing_extra
from storage_ldc.storage.location import Location
from storage_ldc.storage.loop import interrupt
from storage_ldc.types import Progress

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
Advance = Callable[[int], None]

# Each thread holds up to about 90 MiB, so three keep a job under 600 MiB on any machine.
THREADS = min(os.cpu_count() or 1, 3)
_CONNECT_SECONDS = 10


@contextmanager
def thread_pool(size: int) -> Iterator[ThreadPoolExecutor]:
    """On the way out, work that is left is dropped and waits for the storage are broken off."""
    # glibc gives freed buffers back to the system, to be faulted in again for each item, unless it
    # has seen a larger one freed. This is just under the largest that it takes notice of.
    np.empty(31 << 20, np.uint8)
    threads: list[threading.Thread] = []
    pool = ThreadPoolExecutor(size, initializer=lambda: threads.append(threading.current_thread()))
    with pool:
        try:
            yield pool
        finally:
            pool.shutdown(wait=False, cancel_futures=True)
            for thread in threads:
                while thread.is_alive():
                    interrupt(thread)
                    thread.join(0.1)


def in_threads(
    work: Callable[[_Item], _Result], items: Iterable[_Item]
) -> Generator[_Result, None, None]:
    """Results in order. Items are drawn only a little ahead."""
    with thread_pool(THREADS) as pool:
        running: deque[Future[_Result]] = deque()
        for item in items:
            running.append(pool.submit(work, item))
            if len(running) > THREADS:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class Meter:
    """Adds up the work of one stage, from any thread, and reports it."""

    def __init__(self, progress: Progress, stage: str, total: int) -> None:
        self._progress, self._stage, self._total = progress, stage, total
        self._done = 0
        self._lock = threading.Lock()
        self.advance(0)

    def advance(self, amount: int) -> None:
        with self._lock:
            self._done = min(self._done + amount, self._total)
            self._progress(self._stage, self._done, self._total)

    def reach(self, share: float) -> None:
        """Catch up with work that was done elsewhere, or turned out not to be needed."""
        self.advance(max(round(share * self._total) - self._done, 0))


class Runner(Protocol):
    """Runs the tasks of a job. Functions and items must be picklable."""

    remote: bool

    def map(
        self, task: Callable[[_Item, Advance], _Result], items: Iterable[_Item], advance: Advance
    ) -> Iterator[_Result]:
        """Results in order. A remote task's calls to `advance` are lost."""


class _Here:
    remote = False

    def map(
        self, task: Callable[[_Item, Advance], _Result], items: Iterable[_Item], advance: Advance
    ) -> Iterator[_Result]:
        return (task(item, advance) for item in items)


class _Cluster:
    remote = True

    def __init__(self, client: Any) -> None:
        self._client = client

    def map(
        self, task: Callable[[_Item, Advance], _Result], items: Iterable[_Item], advance: Advance
    ) -> Iterator[_Result]:
        # Items may carry a span's index, so only enough to keep the workers busy are sent ahead.
        ahead = 2 * max(sum(self._client.nthreads().values()), 1)
        running: deque[Any] = deque()
        for item in items:
            running.append(self._client.submit(_Task(task, item), pure=False))
            if len(running) > ahead:
                yield running.popleft().result()
        while running:
            yield running.popleft().result()


class _Task:
    """Hides its item from Dask, which would otherwise search tuples and lists for tasks."""

    def __init__(self, task: Callable[[Any, Advance], Any], item: object) -> None:
        self._task, self._item = task, item

    def __call__(self) -> Any:
        return self._task(self._item, lambda amount: None)


@contextmanager
def dask_client(address: str) -> Iterator[Any]:
    """A client of the scheduler at `address`, whose failures become this package's errors."""
    try:
        import distributed
    except ImportError:
        raise missing_extra("dask", "--scheduler") from None
    from concurrent.futures import CancelledError

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError):
        raise InputError(
            f"no Dask scheduler answers at {address!r}: check the address, such as "
            "tcp://127.0.0.1:8786"
        ) from None
    with client:
        try:
            client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
        except TimeoutError:
            raise InputError(
                f"the Dask scheduler at {address!r} has no workers: start one"
            ) from None
        try:
            yield client
        except (distributed.KilledWorker, distributed.comm.CommClosedError, CancelledError):
            raise StorageError(
                f"the Dask cluster at {address!r} lost the job: see its logs, and run it again"
            ) from None


@contextmanager
def runner_for(scheduler: str | None, *locations: Location) -> Iterator[Runner]:
    """This process, or the cluster at `scheduler`, whose workers must reach the locations."""
    if scheduler is None:
        yield _Here()
        return
    for location in locations:
        if not location.shared:
            raise InputError(
                f"Dask workers cannot reach {location}: use S3 or a shared folder with --scheduler"
            )
    with dask_client(scheduler) as client:
        yield _Cluster(client)
