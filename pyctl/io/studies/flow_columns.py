"""Identify the flow or measurement that a column's heading stands for.

A heading gives a kind and a pool, as in "offtake_3" or "Railway level", or the name of a structure.
The patterns here match the key of a heading, which is its text in snake case without the unit.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from pyctl.errors import InputError
from pyctl.io.tables.headings import Heading, parse_heading, plain_key, without_brackets
from pyctl.model.arrays import Floats
from pyctl.model.diagnostics import quote, suggestion
from pyctl.model.network import Network
from pyctl.model.pool import Pool
from pyctl.model.units import is_unit

# The name of each pool, from upstream, or None for a pool without one.
PoolNames = Sequence[str | None]
# The kinds of flow that a scenario gives.
SCHEDULED_KINDS = ("supply", "offtake", "gate", "inflow")
# The words for each kind. "rl" is a reduced level, and "ws", "wse" and "wsl" the water surface.
_KIND_PATTERNS = {
    "offtake": "off_?take|out_?take|turn_?out|demand",
    "gate": "gate|regulator",
    "elevation": "(?:water_)?(?:(?:surface|level)_)?(?:elevation|elev|rl)|wse?l?",
    "level": "(?:water_)?(?:level|depth|stage)",
    "setpoint": "set_?point",
    "weight": "weight",
    "inflow": "(?:(?:side|lateral)_)?inflow",
}
_FLOW_SUFFIX = "(?:_(?:flow|discharge))?"
# The columns of results.csv, other than those of the kinds above.
_RESULT_COLUMNS = re.compile(
    "(opening|command|spill|shortfall|measured|seepage|head|y)_[0-9]+|end_flow"
)
# A heading with one of these words describes a flow, and must not be added to the other flows.
REMARK_WORDS = re.compile(
    "(^|_)(total|sum|net|comments?|notes?|remarks?|opening|position|command|shortfall|spill)(_|$)"
)
# These words mark another version of a flow, such as its forecast, and not a further offtake.
_QUALIFIER_WORDS = re.compile(
    "(^|_)(order(ed|s)?|actual|measured|metered|delivered|forecast|planned|observed|model+ed|"
    "max(imum)?|min(imum)?|mean|average|capacity|limit|level|depth|volume|old|new|copy)(_|$)"
)


class Role(NamedTuple):
    """The quantity that a column holds.

    Attributes
    ----------
    kind : str
        The kind of flow or measurement, such as "supply", "offtake", "gate" or "level".
    number : int
        The number of its pool or gate, from 1; 0 for the supply.
    name : str or None
        The structure's name, if the column is that of one structure.
    """

    kind: str
    number: int
    name: str | None = None

    def __str__(self) -> str:
        return self.name or (f"{self.kind}_{self.number}" if self.number else self.kind)


def columns_by_pool(columns: Mapping[Role, Floats], kind: str) -> dict[int, Floats]:
    """Return the columns of one kind by pool number, leaving out those of named structures."""
    return {
        role.number: values
        for role, values in columns.items()
        if role.kind == kind and not role.name
    }


def _pool_number(key: str, names: PoolNames) -> int | None:
    """Return the number that a key holds, even if no pool has it, or that of the pool it names."""
    if numbered := re.fullmatch("(?:pool_|no_)?([0-9]{1,9})", key):
        return int(numbered[1])
    matches = [n for n, name in enumerate(names, start=1) if name and plain_key(name) == key]
    return matches[0] if len(matches) == 1 else None


def parse_pool(text: str, names: PoolNames) -> int:
    """Return the number of the pool that a cell gives by name or by number."""
    key = plain_key(re.sub(r"^([0-9]+)[.,]0*$", r"\1", text))
    matches = [n for n, name in enumerate(names, 1) if name and plain_key(name) == key]
    number = matches[0] if len(matches) == 1 else _pool_number(key, names)
    if number is None or not 1 <= number <= len(names):
        pool_names = [name for name in names if name]
        remedy = suggestion(text, pool_names) if pool_names and number is None else None
        remedy = remedy or f"the pools are 1 to {len(names)}"
        raise InputError(f"{quote(text)} does not identify a pool; {remedy}")
    return number


def column_role(key: str, names: PoolNames) -> Role | None:
    """Return the role of a key made of a kind and a pool's number or name, or else None.

    Either may come first, as in "offtake_3" and "railway_level". "inflow" alone is the supply, but
    "inflow_3" is a side inflow to pool 3, which implies a structure of that name.
    """
    if re.fullmatch(f"(?:supply|inflow){_FLOW_SUFFIX}", key):
        return Role("supply", 0)
    if names and re.fullmatch("end_?flow", key):
        return _end_flow_role(names)
    for kind, words in _KIND_PATTERNS.items():
        parts = re.fullmatch(
            f"(?:{words}){_FLOW_SUFFIX}_(.+?){_FLOW_SUFFIX}|(.+?)_(?:{words}){_FLOW_SUFFIX}", key
        )
        if parts and (number := _pool_number(parts[1] or parts[2], names)) is not None:
            return Role(kind, number, f"inflow_{number}" if kind == "inflow" else None)
    return None


def _end_flow_role(names: PoolNames) -> Role:
    """Return the role of the end flow, of which a string of pools has exactly one."""
    (gate,) = Network.string(len(names)).end_gates
    return Role("gate", gate)


def is_reserved(name: str, names: PoolNames) -> bool:
    """Tell whether a column with this name would be read as something other than a structure."""
    column = parse_heading(0, f"{name} [m3/s]")
    role = column_role(column.key, names)
    return bool(
        (role and role.kind != "inflow")
        or _RESULT_COLUMNS.fullmatch(column.key)
        or column.is_time
        or column.key in ("year", "month", "unit", "units")
    )


class FlowHeadings:
    """The headings that the flows of one channel may have.

    Attributes
    ----------
    names : sequence of str or None
        The name of each pool, from upstream.
    structures : dict of str to Role
        The role of each structure, by the key of its name.
    pools : dict of str to int
        The number of each pool whose name is unique, by the key of that name.
    """

    def __init__(self, names: PoolNames, pools: Sequence[Pool] = ()) -> None:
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
        """Return the headings for these pools and their structures."""
        return cls([pool.name for pool in pools], pools)

    @property
    def network(self) -> Network:
        """The topology of the channel."""
        return Network.string(len(self.names))

    @property
    def end_flow(self) -> Role:
        """The role of the flow that leaves the channel at its downstream end."""
        return _end_flow_role(self.names)

    def is_bare(self, column: Heading) -> bool:
        """Tell whether a heading is a pool's name alone, as "Railway" is, with no kind."""
        key = plain_key(without_brackets(column.text, column.brackets))
        has_other_meaning = key in self.structures or column_role(column.key, self.names)
        return key in self.pools and not has_other_meaning

    def is_named(self, column: Heading) -> bool:
        """Tell whether a heading names a pool or a structure, alone or with a kind."""
        return column_role(column.key, self.names) is not None or any(
            key in self.pools or key in self.structures for key, _ in interpretations(column)
        )

    def knows(self, column: Heading) -> bool:
        """Tell whether a heading `is_named` or has any other role, as "Offtake 2 east" has."""
        return self.is_named(column) or self.role(column)[0] is not None

    def _structure_role(self, column: Heading) -> tuple[Role, Heading] | None:
        """Return the role of the structure that a heading names, and the heading to read it by."""
        for key, interpretation in interpretations(column):
            if key in self.structures:
                return self.structures[key], interpretation
        return None

    def role(self, column: Heading) -> tuple[Role | None, Heading]:
        """Return a column's role, or None, and the heading from which to take its unit.

        The first of these that fits decides: a structure's name; a kind and a pool, as in
        "offtake_3"; a name alone or with a word for a flow; and a kind, a pool and a label, as in
        "Railway offtake 2". The returned heading has lost any candidate unit that proved to be part
        of the name, such as the "east" of "Lateral (east)".
        """
        structure = self._structure_role(column)
        # A structure's level is not a flow. Its volume may be meant as one, so that keeps the role
        # and is refused later for its unit.
        if structure and not any(is_unit(unit, "elevation") for unit in structure[1].brackets):
            return structure
        unitless = replace(column, key=plain_key(column.text), brackets=())
        # The D of "offtake Railway D" is a label, and not the unit of days.
        ends_in_letter = re.search(" [A-Z]$", column.text) and column.brackets == (column.text[-1],)
        if ends_in_letter and (
            role := self._role_by_name(unitless.key) or self._labelled_role(unitless)
        ):
            return role, unitless
        role = column_role(column.key, self.names)
        if role and role.kind != "inflow":
            return role, column
        for key, interpretation in interpretations(column):
            if not has_other_unit(interpretation) and (named := self._role_by_name(key)):
                return named, interpretation
        if not has_other_unit(column) and (labelled := self._labelled_role(column)):
            return labelled, column
        return None, column

    def _role_by_name(self, key: str) -> Role | None:
        """Return the role of a key that names a structure or a pool, perhaps with a kind."""
        words = f"{_KIND_PATTERNS['offtake']}|{_KIND_PATTERNS['inflow']}|outlet|flow|discharge"
        parts = re.fullmatch(
            f"(?:{words})_(.+?){_FLOW_SUFFIX}|(.+?)_(?:{words}){_FLOW_SUFFIX}", key
        )
        if parts and (role := self.structures.get(parts[1] or parts[2])):
            says_offtake = re.search(
                _KIND_PATTERNS["offtake"], key.replace(parts[1] or parts[2], "")
            )
            says_inflow = "inflow" in key.replace(parts[1] or parts[2], "")
            # The word must not contradict the structure's type, as "inflow" would an offtake's.
            if not (says_inflow if role.kind == "offtake" else says_offtake):
                return role
        if role := column_role(key, self.names):
            return role
        return Role("offtake", self.pools[key]) if key in self.pools else None

    def _labelled_role(self, column: Heading) -> Role | None:
        """Return the role of one of a pool's several flows, as in "Railway offtake 2".

        Such a heading has a kind, a pool and a label, and implies a structure.
        """
        for kind in ("offtake", "inflow"):
            words = _KIND_PATTERNS[kind]
            parts = re.fullmatch(f"(?:{words})_(.+)|(.+?)_(?:{words})_(.+)", column.key)
            if not parts:
                continue
            # In "offtake_long_swamp_2", the pool's name may end at any underscore.
            pieces = (parts[1] or "").split("_")
            splits = [("_".join(pieces[:n]), "_".join(pieces[n:])) for n in range(1, len(pieces))]
            for pool, label in reversed(splits) if parts[1] else [(parts[2], parts[3])]:
                number = _pool_number(pool, self.names)
                if number is not None and not (
                    REMARK_WORDS.search(label) or _QUALIFIER_WORDS.search(label)
                ):
                    return Role(kind, number, self._structure_name(column, words))
        return None

    def _structure_name(self, column: Heading, words: str) -> str:
        """Name an implied structure: its heading without the unit, and if possible the kind."""
        name = without_brackets(column.text, column.brackets)
        short_name = re.sub(f"(?i)^(?:{words.replace('_', '[ _-]')})[ _:-]+", "", name)
        is_usable = short_name[:1].isalpha() and not is_reserved(short_name, self.names)
        is_taken = plain_key(short_name) in self.pools or plain_key(short_name) in self.structures
        return short_name if is_usable and not is_taken else name

    def pool_of_flow(self, key: str) -> int | None:
        """Return the pool of a key like "railway_flow", which may be its offtake or its outflow."""
        parts = re.fullmatch("(?:out)?(?:flow|discharge)_(.+)|(.+)_(?:out)?(?:flow|discharge)", key)
        return self.pools.get(parts[1] or parts[2]) if parts else None


def has_other_unit(column: Heading) -> bool:
    """Tell whether a heading has a unit, and that is not a unit of flow."""
    units = [unit for unit in column.brackets if is_unit(unit)]
    return bool(units) and not any(is_unit(unit, "flow") for unit in units)


def interpretations(column: Heading) -> list[tuple[str, Heading]]:
    """Return the ways to split a heading into a key and units, with the longest key first.

    The end of a name may look like a unit, as in "Lateral (east)" or "Block D". So
    "Lateral (east) [L/s]" gives the key "lateral_east" first, and then "lateral".
    """
    name_parts = [
        unit for unit in column.brackets if not is_unit(unit, "flow") and unit in column.text
    ]
    splits = []
    for count in range(len(name_parts), 0, -1):
        units = tuple(unit for unit in column.brackets if unit not in name_parts[:count])
        key = plain_key(without_brackets(column.text, units))
        splits.append((key, replace(column, brackets=units)))
    return [*splits, (column.key, column)]
