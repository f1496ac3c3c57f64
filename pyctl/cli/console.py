"""Errors, exit codes and progress bars."""

from __future__ import annotations

import signal
import sys
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager

import typer

from pyctl.errors import InputError, PyctlError, is_machine_fault

Stage = Callable[[str], AbstractContextManager[Callable[[float], None]]]


@contextmanager
def reporting_errors(debug: bool) -> Iterator[None]:
    """Exit with 2 for bad input, and with 1 for any other failure."""
    try:
        yield
    except (typer.Exit, BrokenPipeError):
        raise
    except KeyboardInterrupt as error:
        print("interrupted", *getattr(error, "__notes__", ()), sep="; ", file=sys.stderr)
        raise
    except Exception as error:
        if debug:
            traceback.print_exc()
        message, machine = str(error) or type(error).__name__, is_machine_fault(error)
        if not (machine or isinstance(error, PyctlError)):
            message = f"unexpected {type(error).__name__}: {error} (--debug shows where)"
        print(f"error: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) and not machine else 1) from error


@contextmanager
def terminated_as_by_ctrl_c() -> Iterator[None]:
    """So that a job's time limit, too, leaves what there is and no temporary files."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@contextmanager
def stages() -> Iterator[Stage]:
    """Gives `stage`: a bar on standard error that a block may move, and that fills at its end."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        @contextmanager
        def stage(name: str) -> Iterator[Callable[[float], None]]:
            task = bars.add_task(name, total=1)
            yield lambda share: bars.update(task, completed=share)
            bars.update(task, completed=1)

        yield stage
