"""Which flow or measurement a column's name stands for."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.headers import Heading, heading, plain_key, without_brackets
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.pool import Pool
from pyctl.model.units import is_unit

Names = Sequence[str | None]
# The kinds of flow that a scenario gives.
SCHEDULED = ("supply", "offtake", "gate", "inflow")
_KINDS = {
    "offtake": "off_?take|out_?take|turn_?out|demand",
    "gate": "gate|regulator",
    "elevation": "(?:water_)?(?:(?:surface|level)_)?(?:elevation|elev|rl)|wse?l?",
    "level": "(?:water_)?(?:level|depth|stage)",
    "setpoint": "set_?point",
    "weight": "weight",
    "inflow": "(?:(?:side|lateral)_)?inflow",
}
_FILLER = "(?:_(?:flow|discharge))?"
# What results.csv numbers by pool, beside the kinds above.
_RESULTS = re.compile("(opening|command|spill|shortfall|measured|seepage|head|y)_[0-9]+|end_flow")
# A column with one of these words says something of a flow, and is no flow to add to the others.
REMARK = re.compile(
    "(^|_)(total|sum|net|comments?|notes?|remarks?|opening|position|command|shortfall|spill)(_|$)"
)
_VERSION = re.compile(
    "(^|_)(order(ed|s)?|actual|measured|metered|delivered|forecast|planned|observed|model+ed|"
    "max(imum)?|min(imum)?|mean|average|capacity|limit|level|depth|volume|old|new|copy)(_|$)"
)


class Role(NamedTuple):
    """What a column gives: a kind, the number of its pool, and a structure's name if it has one.

    The supply's number is 0.
    """

    kind: str
    number: int
    name: str | None = None

    def __str__(self) -> str:
        return self.name or (f"{self.kind}_{self.number}" if self.number else self.kind)


def by_pool(columns: Mapping[Role, Floats], kind: str) -> dict[int, Floats]:
    """The columns of one kind that are a whole pool's, and no structure's."""
    return {r.number: values for r, values in columns.items() if r.kind == kind and not r.name}


def pool_number(key: str, names: Names) -> int | None:
    """From a number, which may be of no pool, or from the name of one pool."""
    if numbered := re.fullmatch("(?:pool_|no_)?([0-9]{1,9})", key):
        return int(numbered[1])
    named = [n for n, name in enumerate(names, start=1) if name and plain_key(name) == key]
    return named[0] if len(named) == 1 else None


def pool_named(text: str, names: Names) -> int:
    """The number of the pool that a cell gives by its name or its number."""
    key = plain_key(re.sub(r"^([0-9]+)[.,]0*$", r"\1", text))
    named = [n for n, name in enumerate(names, 1) if name and plain_key(name) == key]
    number = named[0] if len(named) == 1 else pool_number(key, names)
    if number is None or not 1 <= number <= len(names):
        known = [name for name in names if name]
        remedy = suggestion(text, known) if known and number is None else None
        raise InputError(f"no one pool is {quote(text)}; {remedy or f'they are 1 to {len(names)}'}")
    return number


def column_role(key: str, names: Names) -> Role | None:
    """From a kind and a pool, as in offtake_3. `names` are the pools', and stand for numbers."""
    if re.fullmatch(f"(?:supply|inflow){_FILLER}", key):
        return Role("supply", 0)
    if names and re.fullmatch("end_?flow", key):
        return Role("gate", len(names))
    for kind, words in _KINDS.items():
        parts = re.fullmatch(f"(?:{words}){_FILLER}_(.+?){_FILLER}|(.+?)_(?:{words}){_FILLER}", key)
        if parts and (number := pool_number(parts[1] or parts[2], names)) is not None:
            return Role(kind, number, f"inflow_{number}" if kind == "inflow" else None)
    return None


def is_reserved(name: str, names: Names) -> bool:
    """Whether a column under this name would be taken for something other than a structure."""
    column = heading(0, f"{name} [m3/s]")
    role = column_role(column.key, names)
    return bool(
        (role and role.kind != "inflow")
        or _RESULTS.fullmatch(column.key)
        or column.is_time
        or column.key in ("year", "month", "unit", "units")
    )


class FlowHeadings:
    """The headings that a channel's flows may have. `structures` and `pools` are by key."""

    def __init__(self, names: Names, pools: Sequence[Pool] = ()) -> None:
        self.names = names
        self.structures = {
            plain_key(structure.name): Role(
                "offtake" if structure.delivers else structure.type, number, structure.name
            )
            for number, pool in enumerate(pools, 1)
            for structure in pool.structures
        }
        keys = [plain_key(name or "") for name in self.names]
        self.pools = {key: n for n, key in enumerate(keys, 1) if key and keys.count(key) == 1}

    @classmethod
    def of(cls, pools: Sequence[Pool]) -> FlowHeadings:
        return cls([pool.name for pool in pools], pools)

    def is_bare(self, column: Heading) -> bool:
        """Whether it bears only a pool's name."""
        key = plain_key(without_brackets(column.text, column.brackets))
        taken = key in self.structures or column_role(column.key, self.names)
        return key in self.pools and not taken

    def is_named(self, column: Heading) -> bool:
        """Whether it bears a pool's or a structure's name, alone or with a kind."""
        return column_role(column.key, self.names) is not None or any(
            key in self.pools or key in self.structures for key, _ in readings(column)
        )

    def knows(self, column: Heading) -> bool:
        return self.is_named(column) or self.role(column)[0] is not None

    def structure(self, column: Heading) -> tuple[Role, Heading] | None:
        """The structure whose bare name heads a column, and the heading with only its unit."""
        for key, reading in readings(column):
            if key in self.structures:
                return self.structures[key], reading
        return None

    def role(self, column: Heading) -> tuple[Role | None, Heading]:
        """With the heading, less any part of a name that looked like a unit."""
        found = self.structure(column)
        # A structure's level is no flow, but its volume may be meant as one, and so is refused.
        if found and not any(is_unit(unit, "elevation") for unit in found[1].brackets):
            return found
        whole = replace(column, key=plain_key(column.text), brackets=())
        # The D of "offtake Railway D" is no day.
        lettered = re.search(" [A-Z]$", column.text) and column.brackets == (column.text[-1],)
        if lettered and (role := self._named(whole.key) or self._one_of_several(whole)):
            return role, whole
        role = column_role(column.key, self.names)
        if role and role.kind != "inflow":
            return role, column
        for key, reading in readings(column):
            if not has_other_unit(reading) and (named := self._named(key)):
                return named, reading
        if not has_other_unit(column) and (several := self._one_of_several(column)):
            return several, column
        return None, column

    def _named(self, key: str) -> Role | None:
        words = f"{_KINDS['offtake']}|{_KINDS['inflow']}|outlet|flow|discharge"
        parts = re.fullmatch(f"(?:{words})_(.+?){_FILLER}|(.+?)_(?:{words}){_FILLER}", key)
        if parts and (role := self.structures.get(parts[1] or parts[2])):
            drawn = re.search(_KINDS["offtake"], key.replace(parts[1] or parts[2], ""))
            added = "inflow" in key.replace(parts[1] or parts[2], "")
            if not (added if role.kind == "offtake" else drawn):
                return role
        if role := column_role(key, self.names):
            return role
        return Role("offtake", self.pools[key]) if key in self.pools else None

    def _one_of_several(self, column: Heading) -> Role | None:
        """From "offtake Railway A" or "Railway offtake 2": a kind, a pool and a label."""
        for kind in ("offtake", "inflow"):
            words = _KINDS[kind]
            parts = re.fullmatch(f"(?:{words})_(.+)|(.+?)_(?:{words})_(.+)", column.key)
            if not parts:
                continue
            pieces = (parts[1] or "").split("_")
            splits = [("_".join(pieces[:n]), "_".join(pieces[n:])) for n in range(1, len(pieces))]
            for pool, label in reversed(splits) if parts[1] else [(parts[2], parts[3])]:
                number = pool_number(pool, self.names)
                if number is not None and not (REMARK.search(label) or _VERSION.search(label)):
                    return Role(kind, number, self._label(column, words))
        return None

    def _label(self, column: Heading, words: str) -> str:
        """The heading without its unit, and without its kind if the rest can stand alone."""
        name = without_brackets(column.text, column.brackets)
        short = re.sub(f"(?i)^(?:{words.replace('_', '[ _-]')})[ _:-]+", "", name)
        clear = short[:1].isalpha() and not is_reserved(short, self.names)
        taken = plain_key(short) in self.pools or plain_key(short) in self.structures
        return short if clear and not taken else name

    def pool_of_flow(self, key: str) -> int | None:
        """The pool of a heading such as "Railway flow", which may be its offtake or its gate's."""
        parts = re.fullmatch("(?:out)?(?:flow|discharge)_(.+)|(.+)_(?:out)?(?:flow|discharge)", key)
        return self.pools.get(parts[1] or parts[2]) if parts else None


def has_other_unit(column: Heading) -> bool:
    units = [unit for unit in column.brackets if is_unit(unit)]
    return bool(units) and not any(is_unit(unit, "flow") for unit in units)


def readings(column: Heading) -> list[tuple[str, Heading]]:
    """A heading's keys, the longest first: a name may end as "Lateral (east)" or "Block D" does."""
    within = [unit for unit in column.brackets if not is_unit(unit, "flow") and unit in column.text]
    found = []
    for count in range(len(within), 0, -1):
        units = tuple(unit for unit in column.brackets if unit not in within[:count])
        key = plain_key(without_brackets(column.text, units))
        found.append((key, replace(column, brackets=units)))
    return [*found, (column.key, column)]
