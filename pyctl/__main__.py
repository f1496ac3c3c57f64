"""Run the command line as ``python -m pyctl``."""

from pyctl.cli import main

main()
