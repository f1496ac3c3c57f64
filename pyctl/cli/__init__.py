"""The command line: argument parsing and printing only."""

from pyctl.cli.commands import main

__all__ = ["main"]
