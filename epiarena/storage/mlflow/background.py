"""Loading MLflow takes seconds, so a command has another process do that while its models fit.

That process touches no store until it is handed a record. It ends when its input does, so it never
outlives the command for long.
"""

import gc
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from epiarena.storage.mlflow.client import configure_mlflow, resolve_uri
from epiarena.storage.mlflow.writer import Record, write

_WAITING: ContextVar["subprocess.Popen[bytes] | None"] = ContextVar("waiting", default=None)


@contextmanager
def loading_mlflow() -> Iterator[None]:
    """Within this, the first call of `submit` finds MLflow loaded."""
    # The child looks for modules where we do, and not in a working folder that we do not.
    paths = os.pathsep.join(filter(None, sys.path))
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        env=os.environ | {"PYTHONPATH": paths},
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
    ) as process:
        token = _WAITING.set(process)
        try:
            yield
        finally:
            _WAITING.reset(token)
            process.kill()


def submit(uri: str | None, experiment: str, record: Record) -> str:
    """Log a record, and return what went wrong, if anything."""
    request = resolve_uri(uri), experiment, record
    process = _WAITING.get()
    if process is not None and process.poll() is None:
        answer, _ = process.communicate(pickle.dumps(request))
        if process.returncode == 0:
            return answer.decode()
    return write(*request)


def _serve() -> None:
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    gc.disable()  # imports make no garbage, and looking for it takes a quarter of their time
    configure_mlflow()
    with suppress(ImportError):
        import mlflow.store.tracking.sqlalchemy_store  # noqa: F401
    gc.freeze()
    gc.enable()
    answers.write(write(*pickle.load(sys.stdin.buffer)).encode(errors="replace"))


if __name__ == "__main__":
    _serve()
