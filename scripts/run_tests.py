"""Install what the tests need in `.venv`, and run them.

Arguments go to pytest. With `--all`, the slow tests run too.
"""

import sys

from environment import call, python_with

if __name__ == "__main__":
    call(python_with(".[dev]"), "-m", "pytest", "-n", "auto", "--maxprocesses=4", *sys.argv[1:])
