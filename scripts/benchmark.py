"""Time pyctl and its peers in one run.

Each figure is the median of the repeats, with their minimum and maximum. Run the script with the
Python of an environment that has the `dev` extra.
"""

from __future__ import annotations

import argparse

from benchmark_commands import command_lines

_PARTS = ("commands", "solvers", "scale")


def main() -> None:
    """Run the chosen parts of the benchmark, and print their tables."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", nargs="?", default="channel33", help="for the solvers")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--only", choices=_PARTS)
    arguments = parser.parse_args()
    repeats, parts = max(arguments.repeats, 1), [arguments.only] if arguments.only else _PARTS

    if "commands" in parts:
        print(*command_lines(repeats), "", sep="\n", flush=True)
    from benchmark_solvers import scale_lines, solver_lines  # Not before: see `command_lines`.

    if "solvers" in parts:
        print(*solver_lines(arguments.study, repeats), sep="\n", flush=True)
    if "scale" in parts:
        print(*scale_lines(repeats), sep="\n")


if __name__ == "__main__":
    main()
