import asyncio
import os
import signal
import subprocess
import sys
import threading

import pytest

from storage_ldc.storage.loop import run


async def echo(value):
    await asyncio.sleep(0)
    if isinstance(value, BaseException):
        raise value
    return value


@pytest.mark.parametrize("error", [ValueError, SystemExit])
def test_exception_reaches_the_caller_and_spares_the_loop(error):
    with pytest.raises(error):
        run(echo(error()))
    assert run(echo(1)) == 1


async def test_runs_inside_a_running_loop():
    assert run(echo(1)) == 1


def test_runs_inside_itself():
    async def outer():
        return run(echo(1))

    assert run(outer()) == 1


def test_ctrl_c_cancels_and_waits_for_the_clean_up():
    cleaned = threading.Event()

    async def interrupted():
        try:
            os.kill(os.getpid(), signal.SIGUSR1)
            await asyncio.Event().wait()
        finally:
            await asyncio.sleep(0.01)
            cleaned.set()

    previous = signal.signal(signal.SIGUSR1, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run(interrupted())
    finally:
        signal.signal(signal.SIGUSR1, previous)
    assert cleaned.is_set()


def test_runs_after_a_fork():
    program = """
import asyncio, os, signal
from storage_ldc.storage.loop import run
run(asyncio.sleep(0))
if os.fork() == 0:
    signal.alarm(60)
    os._exit(run(asyncio.sleep(0, 7)))
assert os.waitstatus_to_exitcode(os.wait()[1]) == 7
assert run(asyncio.sleep(0, 8)) == 8
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_finalizer_at_exit_does_not_hang():
    program = """
import asyncio, signal
from storage_ldc.storage.loop import run
class Late:
    def __del__(self, run=run, sleep=asyncio.sleep):
        run(sleep(0))
run(asyncio.sleep(0))
late = Late()
signal.alarm(60)
"""
    done = subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert b"while Python exits" in done.stderr
