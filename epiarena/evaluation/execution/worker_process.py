"""The life of one worker process, from both ends of its pipe.

Loky's processes are used without its executors: an executor fails every job when one worker dies,
and cannot say when a job began.
"""

import ctypes
import gc
import os
import pickle
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing import Pipe
from typing import Any

from joblib.externals.loky.backend.process import LokyProcess

from epiarena.errors import describe
from epiarena.evaluation.execution import scratch

READY, BEGUN, DONE, BROKEN = "ready", "begun", "done", "broken"
ONE_THREAD = {
    f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "BLIS", "NUMBA")
} | {"NUMEXPR_NUM_THREADS": "1", "VECLIB_MAXIMUM_THREADS": "1"}
PR_SET_PDEATHSIG = 1
# New objects between searches for garbage. At Python's 700, they take a quarter of an import.
COLLECT_AFTER = 50_000


def start() -> tuple[LokyProcess, Any]:
    """A new worker and our end of its pipe."""
    ours, theirs = Pipe()
    # Nothing is sent on this one. Any system closes it when we die, whereas on Windows an orphan
    # keeps its parent's id.
    watched, held = Pipe(duplex=False)
    root = scratch.new_root()
    environment = ONE_THREAD | {scratch.VARIABLE: str(root)}
    process = LokyProcess(target=_serve, args=(theirs, watched), env=environment)
    with theirs, watched, _ignoring_ctrl_c():
        process.start()
    process.lifeline = held  # only now, or the worker would get a copy
    process.scratch = root
    return process, ours


def stop(process: LokyProcess) -> str:
    """End a worker, with any programs that its model started. Their last words are returned."""
    if sys.platform == "win32":
        process.terminate()
    else:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        if process.is_alive():  # too young to have a group of its own
            os.kill(process.pid, signal.SIGKILL)
    process.join()
    process.lifeline.close()
    return scratch.clear(process.scratch)


@contextmanager
def _ignoring_ctrl_c() -> Iterator[None]:
    """A child inherits this, so it prints no traceback even while it is still importing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, before)


def _serve(pipe: Any, lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    _die_with_parent(lifeline)
    gc.set_threshold(COLLECT_AFTER)
    from epiarena.evaluation.execution.jobs import run_job

    with suppress(EOFError, ConnectionError):
        pipe.send((READY, None))
        while True:
            payload = pipe.recv_bytes()
            try:
                # Unpickling imports the model's libraries, so the clock starts after it.
                job = pickle.loads(payload)
                pipe.send((BEGUN, None))
                outcome = run_job(job)
                # Workers are killed, never asked to leave, so what a model printed goes out now.
                print(end="", flush=True)
                pipe.send((DONE, outcome))
            except BaseException as error:
                pipe.send((BROKEN, describe(error)))


def _die_with_parent(lifeline: Any) -> None:
    if sys.platform != "win32":
        os.setsid()
    if sys.platform == "linux":
        # Unlike the thread below, this works while compiled code holds the interpreter.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGKILL))

    def watch() -> None:
        with suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
