"""What a model's control rules set, and to what, at the start of its run."""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from pyctl.io.swmm.inflows import time_series
from pyctl.io.swmm.network import Link, Network, Node
from pyctl.io.swmm.syntax import Entry

_RELATIONS = {
    "=": operator.eq, "<>": operator.ne, "<=": operator.le, "<": operator.lt,
    ">=": operator.ge, ">": operator.gt,
}  # fmt: skip
_STATES = {"ON": 1.0, "OPEN": 1.0, "OFF": 0.0, "CLOSED": 0.0}
_OBJECTS = ("NODE", "LINK", "CONDUIT", "PUMP", "ORIFICE", "WEIR", "OUTLET", "GAGE", "SIMULATION")
_CLAUSES = ("RULE", "IF", "AND", "OR", "THEN", "ELSE", "PRIORITY", "VARIABLE", "EXPRESSION")


@dataclass
class _Rule:
    conditions: list[Entry] = field(default_factory=list)
    then: list[Entry] = field(default_factory=list)
    otherwise: list[Entry] = field(default_factory=list)
    priority: float = 0.0


class Rules:
    """A model's control rules. `controlled` holds the links that they set."""

    def __init__(self, network: Network) -> None:
        self._network, self._rules = network, list[_Rule]()
        self.controlled: dict[Link, list[_Rule]] = {}
        clauses, variables = list[Entry](), set[str]()
        for line in network.sections["CONTROLS"]:
            clause = line.keyword(0, _CLAUSES)
            if clause in ("VARIABLE", "EXPRESSION"):
                variables.add(line.word(1))
                continue
            if clause == "RULE":
                self._rules.append(_Rule())
            elif not self._rules:
                raise line.error("it belongs to no rule; put a RULE line before it")
            rule = self._rules[-1]
            parts = {"RULE": rule.conditions, "THEN": rule.then, "ELSE": rule.otherwise}
            clauses = parts.get(clause, clauses)
            if clause == "PRIORITY":
                rule.priority = line.number(1)
            elif clause != "RULE":
                if line.word(1) not in variables:
                    line.keyword(1, _OBJECTS)
                clauses.append(line)
                if clauses is not rule.conditions:
                    self.controlled.setdefault(network.link(line, 2), []).append(rule)

    def __len__(self) -> int:
        return len(self._rules)

    def initial_settings(self) -> dict[Link, float]:
        """Every link starts fully open, but for pumps that are off."""
        pumps = (link for link in self._network.links.values() if link.kind == "pump")
        return {pump: 0.0 for pump in pumps if pump.entry.word(4).startswith("OFF")}

    def apply(
        self,
        settings: Mapping[Link, float],
        levels: Mapping[Node, float],
        flows: Mapping[Link, float],
    ) -> tuple[dict[Link, float], set[Link]]:
        """The settings that the rules give in a state, and the links for which they give none.

        Those are set by feedback, or on a condition that cannot be evaluated here.
        """
        chosen: dict[Link, float | None] = {}
        for rule in sorted(self._rules, key=lambda rule: -rule.priority):
            met: bool | None = True
            for line in rule.conditions:
                if line.word(0) != "OR" and met is False:
                    break
                if line.word(0) != "OR" or not met:
                    result = self._holds(line, settings, levels, flows)
                    met = None if met is None and result != (line.word(0) == "OR") else result
            if met is None:
                actions = rule.then + rule.otherwise
            else:
                actions = rule.then if met else rule.otherwise
            for line in actions:
                setting = None if met is None else self._setting(line)
                chosen.setdefault(self._network.link(line, 2), setting)
        known = {link: setting for link, setting in chosen.items() if setting is not None}
        return {**settings, **known}, chosen.keys() - known.keys()

    def _setting(self, line: Entry) -> float | None:
        if line.word(5) in ("PID", "CURVE"):
            return None
        if line.word(5) == "TIMESERIES":
            setting = float(np.interp(0, *time_series(self._network, line, 6)))
        else:
            setting = _STATES[line.word(5)] if line.word(5) in _STATES else line.number(5)
        return max(setting if self._network.link(line, 2).kind == "pump" else min(setting, 1), 0)

    def _holds(
        self,
        line: Entry,
        settings: Mapping[Link, float],
        levels: Mapping[Node, float],
        flows: Mapping[Link, float],
    ) -> bool | None:
        if line.word(1) == "SIMULATION":
            return self._is_time(line)
        relation, link = _RELATIONS.get(line.word(4)), self._network.links.get(line.word(2))
        if relation is None or len(line.words) != 6:
            return None
        if threshold := self._threshold(line):
            node, level = threshold
            return relation(levels.get(node, node.initial_level or node.invert), level)
        if link and line.word(3) in ("SETTING", "STATUS") and line.word(5) in _STATES:
            return relation(float(settings.get(link, 1) > 0), _STATES[line.word(5)])
        if link and line.word(3) in ("SETTING", "FLOW") and line.word(5)[0] in "0123456789.-":
            flow = flows.get(link, 0) / self._network.flow_unit
            value = flow if line.word(3) == "FLOW" else settings.get(link, 1)
            return relation(value, line.number(5))
        return None

    def _is_time(self, line: Entry) -> bool | None:
        start, what, sign = self._network.start, line.word(2), line.word(3)
        if sign not in _RELATIONS:
            return None
        midnight = start.replace(hour=0, minute=0, second=0)
        if what in ("TIME", "CLOCKTIME"):
            now = 0 if what == "TIME" else (start - midnight).total_seconds()
            # "TIME > 0" holds from the first step on.
            return _RELATIONS[sign](now + 0.5 * (sign not in ("=", "<>")), line.seconds(4))
        if what == "DATE":
            return _RELATIONS[sign](midnight, line.date(4))
        counts = {"MONTH": start.month, "DAY": start.isoweekday() % 7 + 1}
        return _RELATIONS[sign](counts[what], line.number(4)) if what in counts else None

    def _threshold(self, line: Entry) -> tuple[Node, float] | None:
        """The node and the level that a condition compares, if it is of that kind."""
        if line.word(1) != "NODE" or line.word(3) not in ("DEPTH", "HEAD"):
            return None
        if len(line.words) != 6 or line.word(5)[:1] not in tuple("0123456789.-"):
            return None
        node = self._network.node(line, 2)
        datum = node.invert if line.word(3) == "DEPTH" else 0
        return node, datum + line.number(5) * self._network.length_unit

    def targets(self, links: Iterable[Link]) -> dict[Node, float]:
        """The levels that the rules of some links hold: the mean of their thresholds, by node."""
        found = defaultdict(list)
        for rule in (rule for link in links for rule in self.controlled[link]):
            # The condition beside a curve only names the curve's input.
            if not any(line.word(5) == "CURVE" for line in rule.then):
                for node, level in filter(None, map(self._threshold, rule.conditions)):
                    found[node].append(level)
        return {node: fmean(levels) for node, levels in found.items()}
