"""Install what the tests need in `.venv`, and run them.

Arguments go to pytest. With `--all`, the slow tests run too. With `--lowest`, they run in
`.venv-lowest`, which has every direct dependency at its declared lower bound.
"""

import sys

from environment import call, python_with

if __name__ == "__main__":
    python = python_with(".[dev]", lowest="--lowest" in sys.argv)
    arguments = [argument for argument in sys.argv[1:] if argument != "--lowest"]
    call(python, "-m", "pytest", "-n", "auto", "--maxprocesses=4", *arguments)
