"""What makes a command start and end sooner."""

import atexit
import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import typer


@contextmanager
def spare_the_collector() -> Iterator[None]:
    """Imports make a million objects that last. Searching them for garbage would take seconds."""
    before = gc.get_threshold()
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        gc.set_threshold(*before)


def load_mlflow_meanwhile(context: typer.Context, jobs: int | None) -> None:
    """Called before a command's other imports, where it may use a second core."""
    if jobs == 1 or "mlflow" in sys.modules:
        return
    from joblib import cpu_count

    from epiarena.storage.mlflow.background import loading_mlflow

    if jobs or cpu_count() > 1:
        context.with_resource(loading_mlflow())
