"""Limits on the size of a study, which lie far above real use. docs/files.md lists them."""

from __future__ import annotations

from pyctl.errors import InputError

MAX_POOLS = 1000
MAX_REACHES = 1000
MAX_STRUCTURES = 256
# The generated code keeps a pool's work arrays on the stack.
MAX_CELLS = 2000
# These limit input files, so a table's cell is not a cell of the grid.
MAX_ROWS = 5_000_000
MAX_COLUMNS = 10_000
MAX_SHEET_COLUMNS = 16_384
MAX_TABLE_CELLS = 50_000_000
MAX_TABLE_BYTES = 500_000_000
MAX_TEXT_BYTES = 20_000_000
MAX_FMU_BYTES = 4_000_000_000
# Results take 8 bytes a value in memory, and about 12 in a file.
MAX_RESULT_VALUES = 500_000_000
# The number of samples in a run, times the number of pools.
MAX_POOL_STEPS = 10_000_000_000


def require_at_most(count: float, limit: int, noun: str) -> None:
    """Raise `InputError` if a count exceeds its limit. `noun` names the items, in the plural."""
    if count > limit:
        raise InputError(f"{count:,.0f} {noun} are too many; the limit is {limit:,}")
