"""Read rumoca's tables of variables, functions, equations and assertions.

They come from its "dae" stage. The "flat" stage adds what that leaves out: which variables are
protected, the model's description, and which assertions are initial. `nodes.py` defines rumoca's
terms. One more is used here: a binding is the value in a declaration, as in `parameter Real a = b`.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator

from pyctl.toolchain.emitter import arrays, model as ir
from pyctl.toolchain.emitter.arrays import Array
from pyctl.toolchain.emitter.expressions import (
    ONE,
    ZERO,
    Const,
    Expr,
    Ref,
    op,
)
from pyctl.toolchain.rumoca_format.nodes import ExpressionReader, Json, split_tag

# rumoca's tables that must be empty, each with the construct that the error then names.
_EVENT_TABLES = {
    "discrete_real_equations": "a when-clause",
    "discrete_value_owners": "a discrete variable",
    "model_event_transactions": "a when-clause",
    "time_events": "a time event; wrap the comparison in noEvent()",
    "structured_roots": "a comparison that triggers events; wrap it in noEvent()",
    "clocks": "a clock or sample()",
    "terminals": "terminal()",
    "delays": "delay()",
    "initial_discrete_values": "a discrete variable",
    "initial_parameter_values": "a parameter assigned in an initial algorithm",
}


class ModelReader(ExpressionReader):
    """A reader that turns rumoca's tables into the emitter's `Model`."""

    def __init__(self, dae: Json, flat: Json) -> None:
        super().__init__(dae)
        self._flat = flat

    def read_model(self) -> ir.Model:
        """Return the model, or raise `BuildError` if the emitter cannot compile it."""
        self._reject_events()
        variables, constants, bindings = {}, [], []
        for declared in self.tables["variables"]:
            name, attributes = declared["name"], declared["attributes"]
            protected = self._flat["variables"].get(name, {}).get("is_protected", True)
            if constant_value := self.constant_value(declared):
                match constant_value.elements:
                    case [Const(int(value) | float(value))] if (
                        not protected and not constant_value.shape
                    ):
                        constants.append(ir.Constant(name, value, attributes["description"]))
                continue
            variables[name] = variable = self._variable(declared, protected)
            if variable.kind == "calculated" and attributes["binding"] is not None:
                target = arrays.variable(name, variable.shape)
                residual = arrays.elementwise("-", target, self.read(attributes["binding"]))
                bindings.append(ir.Equation(residual.loops, residual.element, variable.location))
        functions = list(itertools.starmap(self._function, enumerate(self.tables["functions"])))
        initial_spans = [item.get("span") for item in self._flat["initial_assert_equations"]]
        assertions = [
            (action["provenance"]["span"] in initial_spans, self._assertion(action))
            for action in self.tables["event_actions"]
            if split_tag(action["kind"])[0] != "warning"
        ]
        return ir.Model(
            description=self._flat["model_description"],
            variables={name: v for name, v in variables.items() if v.size},
            constants=tuple(constants),
            functions={function.name: function for function in functions},
            equations=tuple(self._equations("continuous")),
            initial_equations=(*bindings, *self._equations("initialization")),
            assertions=tuple(item for initial, item in assertions if not initial),
            initial_assertions=tuple(item for initial, item in assertions if initial),
        )

    def _reject_events(self) -> None:
        """Raise `BuildError` if the model has events, since the runtime handles none."""
        for table, construct in _EVENT_TABLES.items():
            for entry in self.tables[table]:
                raise ir.unsupported(self.location(self._origin_within(entry)), construct)
        # An assertion's comparison is listed too, but is only checked and triggers nothing.
        asserted = {
            relation
            for action in self.tables["event_actions"]
            for relation in self._relations(action["guard"])
        }
        for number, entry in enumerate(self.tables["relations"]):
            if number not in asserted:
                raise ir.unsupported(
                    self.location(self._origin_within(entry)), _EVENT_TABLES["structured_roots"]
                )

    def _origin_within(self, entry: Json) -> Json:
        """Return the first provenance that is nested in an entry, or an empty one."""
        if isinstance(entry, dict) and "span" in entry:
            return entry
        children = entry.values() if isinstance(entry, dict) else entry
        nested = (child for child in children if isinstance(child, dict | list))
        return next(filter(None, map(self._origin_within, nested)), {})

    def _relations(self, condition: int) -> Iterator[int]:
        """Yield the positions of the comparisons in a condition."""
        tag, node = split_tag(self.tables["conditions"][condition]["node"])
        if tag == "relation":
            yield node
        elif tag in ("not", "and", "or"):
            for part in [node] if tag == "not" else node.values():
                yield from self._relations(part)

    def _condition(self, condition: int) -> Expr:
        entry = self.tables["conditions"][condition]
        tag, node = split_tag(entry["node"])
        match tag:
            case "always":
                return Const(True)
            case "discrete":
                return self.read(node).at()
            case "relation":
                return self.read(self.tables["relations"][node]["relation"]["expression"]).at()
            case "not":
                return op("not", self._condition(node))
            case "and" | "or":
                return op(tag, *map(self._condition, node.values()))
        raise ir.unsupported(self.location(entry["provenance"]), f"a condition on {tag}")

    def _assertion(self, action: Json) -> ir.Assertion:
        tag, node = split_tag(action["kind"])
        if tag != "assert":
            construct = "reinit() in a when-clause" if tag == "reinitialize" else f"{tag}()"
            raise ir.unsupported(self.location(action["provenance"]), construct)
        fails = op("and", self._condition(action["trigger"]), self._condition(action["guard"]))
        return ir.Assertion(op("not", fails), self.read(node["message"]).at())

    def _variable(self, declared: Json, protected: bool) -> ir.Variable:
        """Read a variable's declaration, and decide its kind.

        A Modelica parameter is of the kind "parameter", which an importer may set, if it is fixed,
        its value is a literal, and it is public or has no binding. Any other is "calculated".
        """
        attributes, shape = declared["attributes"], self.shape(declared)
        location = self.location(declared["declaration"])
        size = len(list(ir.subscripts(shape)))

        def attribute(key: str, default: Expr) -> tuple[Expr, ...]:
            """Return an attribute, such as `start`, with one value for each element."""
            values = [default] if attributes[key] is None else self.read(attributes[key]).elements
            return tuple(values * size if len(values) == 1 else values)

        def bound(key: str) -> float | None:
            """Return `min` or `max` if it is the same number for all elements, or else None."""
            match list(set(attribute(key, Ref("none")))):  # That default matches no number.
                case [Const(int(value) | float(value))]:
                    return float(value)
            return None

        start = attribute("start", ZERO)
        fixed = attributes["fixed"] or [declared["role"] == "parameter"]
        kind: ir.Kind
        if declared["role"] in ("parameter", "constant"):
            start = start if attributes["binding"] is None else attribute("binding", ZERO)
            literal = all(isinstance(value, Const) for value in start)
            settable = all(fixed) and literal and (not protected or attributes["binding"] is None)
            kind = "parameter" if settable else "calculated"
        elif declared["role"] == "input":
            kind = "input"
        elif declared["role"] in ("state", "algebraic", "output"):
            kind = "output" if attributes["causality"] == "output" else "local"
        else:
            raise ir.unsupported(location, f"the discrete variable {declared['name']}")
        return ir.Variable(
            name=declared["name"],
            shape=shape,
            kind=kind,
            start=start,
            nominal=attribute("nominal", ONE),
            fixed=tuple(fixed * size if len(fixed) == 1 else fixed),
            minimum=bound("min"),
            maximum=bound("max"),
            unit=attributes["unit"] or None,
            description=attributes["description"],
            protected=protected,
            location=location,
        )

    def _equations(self, section: str) -> Iterator[ir.Equation]:
        """Yield the equations of the section "continuous" or "initialization".

        rumoca tags a single equation "residual", and a for-loop or an array equation "structured".
        """
        for tag, entry in map(split_tag, self.tables[f"{section}_equation_operations"]):
            location = self.location(entry["provenance"])
            if tag not in ("residual", "structured"):
                raise ir.unsupported(location, f"this {tag} equation")
            for body in [entry["residual"]] if tag == "residual" else entry["bodies"]:
                residual = self.read(body)
                if tag == "residual":
                    yield ir.Equation(residual.loops, residual.element, location)
                elif entry["scalar_view"] == "BinderSubstitution":
                    loops = self.loops(entry["domain"]) + residual.loops
                    yield ir.Equation(loops, residual.element, location)
                else:
                    yield self._array_equation(entry, residual, location)

    def _array_equation(self, entry: Json, residual: Array, location: str) -> ir.Equation:
        """Read an array equation, whose leading loops may belong to an enclosing for-loop."""
        tag, view = split_tag(entry["scalar_view"])
        if tag == "RowMajorProjection":
            return ir.Equation(residual.loops, residual.element, location)
        if tag != "BinderPrefixProjection":
            raise ir.unsupported(location, "this array equation")
        outer = self.loops(entry["domain"])[: view["binder_count"]]
        return ir.Equation(outer + residual.loops, residual.element, location)

    def _function(self, number: int, entry: Json) -> ir.Function:
        if entry["external"]:
            location = self.location(entry["declaration"])
            raise ir.unsupported(location, f"the external function {entry['name']}")
        self.definitions = {}
        inputs, outputs, local_shapes = (
            {item["name"]: self.shape(item) for item in entry[key]}
            for key in ("parameters", "outputs", "locals")
        )
        body = self._statements(entry["statements"], [*outputs, *local_shapes], itertools.count())
        return ir.Function(self.function_name(number), inputs, outputs, local_shapes, tuple(body))

    def _statements(
        self, entries: list[Json], names: list[str], ordinals: Iterator[int]
    ) -> Iterator[ir.Statement]:
        """Read a function's statements. `names` are its outputs and then its local variables.

        rumoca numbers each assignment to a variable, and each variable that a loop assigns both on
        entering and on leaving the loop. `ordinals` counts along, so that `definitions` holds each
        variable's latest number.
        """
        for tag, entry in map(split_tag, entries):
            if tag == "assertion":
                if entry["level"] == "error":
                    condition, message = self.read(entry["condition"]), self.read(entry["message"])
                    yield ir.Assertion(condition.at(), message.at())
                continue
            if tag == "for":
                targets = entry["targets"]
                self.definitions.update(zip(targets, ordinals, strict=False))
                body = tuple(self._statements(entry["statements"], names, ordinals))
                yield ir.For(self.loops(entry["domain"]), body)
            elif tag in ("assignment", "assignment_group"):
                group = entry.get("assignments", [entry])
                targets = [item["target"] for item in group]
                yield ir.Simultaneous(tuple(self._assignment(item, names) for item in group))
            else:
                raise ir.unsupported(
                    self.location(self._origin_within(entry)), f"this {tag} statement"
                )
            self.definitions.update(zip(targets, ordinals, strict=False))

    def _assignment(self, entry: Json, names: list[str]) -> ir.Assignment:
        value = self.read(entry["rhs"])
        target = Ref(names[entry["target"]], tuple(loop.index for loop in value.loops))
        return ir.Assignment(value.loops, target, value.element)
