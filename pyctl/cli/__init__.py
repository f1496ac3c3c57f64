"""The command line: argument parsing and printing only."""

# Importing these adds their commands to the program, in this order.
from pyctl.cli import commands, analyses, sweeping, twinning  # noqa: F401, I001
from pyctl.cli.app import main

__all__ = ["main"]
