"""Time pyctl beside its peers, in one run. Figures are the median, least and most of the repeats.

Run it with the Python of an environment that has the `dev` extra.
"""

from __future__ import annotations

import argparse

from benchmark_commands import command_lines

_PARTS = ("commands", "solvers", "scale")


def main() -> None:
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
