"""The event loop behind the synchronous API."""

import asyncio
import os
import sys
import threading
from collections.abc import Awaitable, Callable, Coroutine, Sequence
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")

_CLEAN_UP_SECONDS = 5
"""How long Ctrl-C waits for a cancelled coroutine to close what it opened."""

# A coroutine that calls `run` blocks its own loop, so that call goes to the next loop in the list.
_loops: list[asyncio.AbstractEventLoop] = []
_lock = threading.Lock()
_thread = threading.local()
_cancels: dict[int, Callable[[], object]] = {}


def run(coroutine: Coroutine[Any, Any, T]) -> T:
    """Run a coroutine on a background loop and wait for its result, from any thread."""
    if sys.is_finalizing():
        # The loop's thread has been stopped, so a `__del__` that waited for it would hang.
        coroutine.close()
        raise RuntimeError("cannot reach storage while Python exits: close the archive earlier")
    loop = _loop(getattr(_thread, "depth", 0))
    finished = threading.Event()
    tasks: list[asyncio.Task[T]] = []

    def start() -> None:
        tasks.append(loop.create_task(coroutine))
        tasks[0].add_done_callback(lambda _: finished.set())

    def cancel() -> None:
        for task in tasks:
            task.cancel()

    caller = threading.get_ident()
    _cancels[caller] = partial(loop.call_soon_threadsafe, cancel)
    try:
        loop.call_soon_threadsafe(start)
        finished.wait()
    except BaseException:
        loop.call_soon_threadsafe(cancel)
        finished.wait(_CLEAN_UP_SECONDS)
        raise
    finally:
        _cancels.pop(caller, None)
    return tasks[0].result()


def interrupt(thread: threading.Thread) -> None:
    """Cancel the coroutine that a thread is waiting for in `run`, if any."""
    if cancel := _cancels.get(thread.ident or 0):
        cancel()


async def for_each(items: Sequence[T], work: Callable[[T], Awaitable[None]], width: int) -> None:
    """Do `work` on every item, `width` at a time. No task outlives a failure or a cancellation."""
    pending = iter(items)

    async def worker() -> None:
        for item in pending:
            await work(item)

    if min(width, len(items)) <= 1:
        return await worker()
    tasks = [asyncio.create_task(worker()) for _ in range(min(width, len(items)))]
    try:
        await asyncio.gather(*tasks)
    except BaseException:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        raise


def _loop(depth: int) -> asyncio.AbstractEventLoop:
    with _lock:
        if depth == len(_loops):
            loop = asyncio.new_event_loop()
            threading.Thread(
                target=_serve, args=(loop, depth), name="storage-ldc-loop", daemon=True
            ).start()
            _loops.append(loop)
        return _loops[depth]


def _serve(loop: asyncio.AbstractEventLoop, depth: int) -> None:
    _thread.depth = depth + 1
    while True:
        try:
            loop.run_forever()
        except (KeyboardInterrupt, SystemExit):
            continue  # Raised by a coroutine; its task hands it to the caller of `run`.


def _forget_loops() -> None:
    """A forked child has the parent's loops but not the threads that ran them."""
    global _loops, _lock, _thread
    _loops, _lock, _thread = [], threading.Lock(), threading.local()


os.register_at_fork(after_in_child=_forget_loops)
