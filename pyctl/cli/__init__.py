"""The command line, which only parses arguments, calls the library and prints the outcome.

Each command imports what it needs when it runs, so that `pyctl --help` is quick.
"""

# Importing these modules adds their commands to the program, in this order.
from pyctl.cli import study_commands, analysis_commands, twin_commands  # noqa: F401, I001
from pyctl.cli.app import main

__all__ = ["main"]
