"""The `storage-ldc` command: argument parsing and printing only."""

import atexit
import gc
import os
import signal
import sys


def main() -> None:
    """Set the process up as a library must not, and run the command."""
    # Nothing here uses BLAS, whose threads would spin for a tenth of a second as numpy loads.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Threads that hash or decode need the GIL often and briefly, also while another imports.
    sys.setswitchinterval(0.0005)
    # Imports make many objects and no garbage; collecting numba's would delay the exit by 0.2 s.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    if sys.stderr is None:
        sys.stderr = open(os.devnull, "w")  # noqa: SIM115
    try:
        from storage_ldc.cli.app import run
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    run()
