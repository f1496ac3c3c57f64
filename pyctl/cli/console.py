"""Report errors and progress on standard error, and set the exit code."""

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
    """Print any error, and exit with 2 for bad input or with 1 for any other failure.

    Ctrl-C prints "interrupted" and is raised again. With `debug`, an error's traceback is printed
    too.
    """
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
        message, machine_fault = str(error) or type(error).__name__, is_machine_fault(error)
        if not (machine_fault or isinstance(error, PyctlError)):
            message = f"unexpected {type(error).__name__}: {error} (--debug shows where)"
        print(f"error: {message}", *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) and not machine_fault else 1) from error


@contextmanager
def sigterm_as_interrupt() -> Iterator[None]:
    """Treat SIGTERM like Ctrl-C, so that partial results are kept and temporary files removed."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous_handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous_handler)


@contextmanager
def progress_bars() -> Iterator[Stage]:
    """Yield `stage`, which shows a progress bar on standard error for one `with` block.

    The block gets a function to call with the fraction done. The bar fills when the block ends.
    """
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

    columns = ("{task.description}", BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
    with Progress(*columns, console=Console(stderr=True), redirect_stdout=False) as bars:

        @contextmanager
        def stage(name: str) -> Iterator[Callable[[float], None]]:
            task = bars.add_task(name, total=1)
            yield lambda fraction: bars.update(task, completed=fraction)
            bars.update(task, completed=1)

        yield stage
