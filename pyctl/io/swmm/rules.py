"""Read a model's control rules, and evaluate them at the start of its run.

The words of a rule's lines are picked by their index, from 0, as in::

    0     1           2     3        4     5
    IF    NODE        N1    DEPTH    >     1.5
    AND   SIMULATION  TIME  >        6:00
    THEN  WEIR        W1    SETTING  =     0.5
"""

from __future__ import annotations

import operator
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from statistics import fmean

import numpy as np

from pyctl.io.swmm.inflows import read_time_series
from pyctl.io.swmm.model import Link, Node, SwmmModel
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


class ControlRules:
    """A model's control rules.

    Attributes
    ----------
    controlled : dict of Link to list
        The links that the rules set, each with the rules that set it.
    """

    def __init__(self, model: SwmmModel) -> None:
        self._model, self._rules = model, list[_Rule]()
        self.controlled: dict[Link, list[_Rule]] = {}
        clauses, variables = list[Entry](), set[str]()
        for line in model.sections["CONTROLS"]:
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
                    self.controlled.setdefault(model.link(line, 2), []).append(rule)

    def __len__(self) -> int:
        return len(self._rules)

    def initial_settings(self) -> dict[Link, float]:
        """Return the settings that differ from fully open at the start: pumps that are off."""
        pumps = (link for link in self._model.links.values() if link.kind == "pump")
        return {pump: 0.0 for pump in pumps if pump.entry.word(4).startswith("OFF")}

    def apply(
        self,
        settings: Mapping[Link, float],
        levels: Mapping[Node, float],
        flows: Mapping[Link, float],
    ) -> tuple[dict[Link, float], set[Link]]:
        """Evaluate the rules in a steady state.

        Returns
        -------
        settings : dict of Link to float
            The settings after the rules have acted.
        undetermined : set of Link
            The links that are set by feedback, or on a condition that cannot be evaluated here.
        """
        decided: dict[Link, float | None] = {}
        for rule in sorted(self._rules, key=lambda rule: -rule.priority):
            met = self._is_met(rule, settings, levels, flows)
            if met is None:
                actions = rule.then + rule.otherwise
            else:
                actions = rule.then if met else rule.otherwise
            for line in actions:
                setting = None if met is None else self._setting(line)
                decided.setdefault(self._model.link(line, 2), setting)
        determined = {link: setting for link, setting in decided.items() if setting is not None}
        return {**settings, **determined}, decided.keys() - determined.keys()

    def _is_met(
        self,
        rule: _Rule,
        settings: Mapping[Link, float],
        levels: Mapping[Node, float],
        flows: Mapping[Link, float],
    ) -> bool | None:
        """Tell whether a rule's conditions hold, or return None if that is not known.

        As in SWMM, "A OR B AND C" means "(A OR B) AND C".
        """
        met: bool | None = True
        for line in rule.conditions:
            is_or = line.word(0) == "OR"
            if not is_or and met is False:
                break
            if is_or and met:
                continue
            result = self._evaluate_condition(line, settings, levels, flows)
            # After an unknown condition, only a true OR or a false AND settles the matter.
            is_decisive = result == is_or
            if met is not None or is_decisive:
                met = result
        return met

    def _setting(self, line: Entry) -> float | None:
        """Return the setting of an action, or None if it is set by a PID controller or a curve."""
        if line.word(5) in ("PID", "CURVE"):
            return None
        if line.word(5) == "TIMESERIES":
            setting = float(np.interp(0, *read_time_series(self._model, line, 6)))
        else:
            setting = _STATES[line.word(5)] if line.word(5) in _STATES else line.number(5)
        return max(setting if self._model.link(line, 2).kind == "pump" else min(setting, 1), 0)

    def _evaluate_condition(
        self,
        line: Entry,
        settings: Mapping[Link, float],
        levels: Mapping[Node, float],
        flows: Mapping[Link, float],
    ) -> bool | None:
        """Tell whether a condition holds, or return None if it cannot be evaluated."""
        if line.word(1) == "SIMULATION":
            return self._evaluate_time_condition(line)
        relation, link = _RELATIONS.get(line.word(4)), self._model.links.get(line.word(2))
        if relation is None or len(line.words) != 6:
            return None
        if threshold := self._threshold(line):
            node, level = threshold
            return relation(levels.get(node, node.initial_level or node.invert), level)
        if link and line.word(3) in ("SETTING", "STATUS") and line.word(5) in _STATES:
            return relation(float(settings.get(link, 1) > 0), _STATES[line.word(5)])
        if link and line.word(3) in ("SETTING", "FLOW") and line.word(5)[0] in "0123456789.-":
            flow = flows.get(link, 0) / self._model.flow_unit
            value = flow if line.word(3) == "FLOW" else settings.get(link, 1)
            return relation(value, line.number(5))
        return None

    def _evaluate_time_condition(self, line: Entry) -> bool | None:
        start, attribute, relation = self._model.start, line.word(2), line.word(3)
        if relation not in _RELATIONS:
            return None
        midnight = start.replace(hour=0, minute=0, second=0)
        if attribute in ("TIME", "CLOCKTIME"):
            now = 0 if attribute == "TIME" else (start - midnight).total_seconds()
            # "TIME > 0" holds from the first step on.
            if relation not in ("=", "<>"):
                now += 0.5
            return _RELATIONS[relation](now, line.seconds(4))
        if attribute == "DATE":
            return _RELATIONS[relation](midnight, line.date(4))
        # SWMM counts the days of the week from Sunday, which is 1.
        calendar = {"MONTH": start.month, "DAY": start.isoweekday() % 7 + 1}
        return (
            _RELATIONS[relation](calendar[attribute], line.number(4))
            if attribute in calendar
            else None
        )

    def _threshold(self, line: Entry) -> tuple[Node, float] | None:
        """Return the node and the level that a condition compares, if it tests a water level."""
        if line.word(1) != "NODE" or line.word(3) not in ("DEPTH", "HEAD"):
            return None
        if len(line.words) != 6 or line.word(5)[:1] not in tuple("0123456789.-"):
            return None
        node = self._model.node(line, 2)
        datum = node.invert if line.word(3) == "DEPTH" else 0
        return node, datum + line.number(5) * self._model.length_unit

    def targets(self, links: Iterable[Link]) -> dict[Node, float]:
        """Return by node the level that these links' rules regulate to: the mean threshold."""
        thresholds = defaultdict(list)
        for rule in (rule for link in links for rule in self.controlled[link]):
            # The condition beside a curve only names the curve's input.
            if not any(line.word(5) == "CURVE" for line in rule.then):
                for node, level in filter(None, map(self._threshold, rule.conditions)):
                    thresholds[node].append(level)
        return {node: fmean(levels) for node, levels in thresholds.items()}
