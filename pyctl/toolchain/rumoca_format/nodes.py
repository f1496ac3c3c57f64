"""Read rumoca's table of expressions, whose entries refer to each other by position.

The table is part of the JSON of rumoca's "dae" stage: the model as differential-algebraic
equations. Its terms are:

- node: one entry. Its tag names its kind, as in {"binary": {"operator": "add", "lhs": 4, "rhs": 7}}
  for the sum of the nodes at positions 4 and 7.
- coordinate: a node that refers to a variable, a function's input, a loop index or the time.
- domain: a nest of for-loops. A binder is the index of one of them, and its ordinal says which.
- provenance: where an entry comes from. Its span is a range of bytes in a source file.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pyctl.errors import BuildError
from pyctl.toolchain.emitter import arrays, model as ir
from pyctl.toolchain.emitter.arrays import Array
from pyctl.toolchain.emitter.expressions import (
    FUNCTIONS,
    ONE,
    ZERO,
    Call,
    Const,
    Expr,
    Index,
    Op,
    Output,
    reduce,
    references,
)

Json = Any
# The values of loop indices, by domain and ordinal.
Binders = Mapping[tuple[int, int], Expr]

_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "and": "and", "or": "or", "not": "not", "negate": "neg"},
}


def split_tag(item: Json) -> tuple[str, Json]:
    """Return an entry's kind (its tag) and its content, as rumoca serialises a Rust enum.

    {"real": 2.5} gives ("real", 2.5), and the bare string "time" gives ("time", None).
    """
    return (item, None) if isinstance(item, str) else next(iter(item.items()))


class ExpressionReader:
    """A reader that turns entries of the expression table into arrays of scalar expressions."""

    def __init__(self, dae: Json) -> None:
        self.tables = dae["storage"]
        self._files = {key: (path, text.encode()) for key, path, text in dae["source_map"]["files"]}
        table = self.tables["expressions"]
        self.nodes = [split_tag(node) for node in table["nodes"]]
        self._origins = table["provenance"]
        # All nodes share these two lists, from which each takes its own count in turn.
        operands, subscripts = iter(table["operands"]), iter(table["subscripts"])
        self._operands: list[list[Json]] = []
        for position, (tag, node) in enumerate(self.nodes):
            # This kind stands for several unlisted entries, and so shifts all later positions.
            if tag == "runtime_quotient_owner":
                raise self.unsupported_at(position, f"{node['builtin']}() of a variable")
            counts = node if isinstance(node, dict) else {}
            self._operands.append(
                [next(operands) for _ in range(counts.get("operand_count", 0))]
                + [next(subscripts)["kind"] for _ in range(counts.get("subscript_count", 0))]
            )
        # Within a function: by variable, the number of the assignment whose value it now holds.
        self.definitions: dict[int, int] = {}

    def location(self, origin: Json) -> str:
        """Return the file and line of an entry's provenance."""
        span = origin.get("span") or {}
        if span.get("source") not in self._files:
            return "the model"
        path, text = self._files[span["source"]]
        line = text.count(b"\n", 0, span["start"]) + 1
        return f"{path}:{line}"

    def unsupported_at(self, position: int, construct: str) -> BuildError:
        """Return the error for an expression that the emitter cannot compile."""
        return ir.unsupported(self.location(self._origins[position]), construct)

    def shape(self, declared: Json) -> ir.Shape:
        """Return the dimensions of a declared variable."""
        kind = self.tables["value_types"][declared["value_type"]]
        if kind["record_fields"]:
            raise ir.unsupported(
                self.location(declared["declaration"]), "a record made in a function"
            )
        return tuple(kind["dimensions"])

    def loops(self, domain: int) -> tuple[ir.Loop, ...]:
        """Return the nested loops of an iteration domain."""
        return tuple(
            ir.Loop(
                Index(f"i{domain}_{ordinal}"),
                range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]),
            )
            for ordinal, b in enumerate(self.tables["domains"][domain]["domain"]["binders"])
        )

    def function_name(self, number: int) -> str:
        """Return a unique name for an entry of the function table."""
        # One Modelica function is listed once for each size of its arguments.
        return f"{self.tables['functions'][number]['name']}#{number}"

    def constant_value(self, declared: Json) -> Array | None:
        """Return the value of a constant or of a parameter fixed at compilation, or else None."""
        attributes = declared["attributes"]
        if declared["role"] not in ("constant", "parameter") or attributes["binding"] is None:
            return None
        is_real = self.tables["value_types"][declared["value_type"]]["scalar"] == "real"
        if is_real and attributes["is_tunable"] and not attributes["evaluable"]:
            return None
        value = self.read(attributes["binding"])
        return None if any(map(references, value.elements)) else value

    def read(self, position: int, binders: Binders | None = None) -> Array:
        """Return the expression at a position, with the loop indices in `binders` substituted."""
        bound = binders or {}
        tag, node = self.nodes[position]
        operands = self._operands[position]

        def read_operand(other: int) -> Array:
            return self.read(other, bound)

        match tag:
            case "literal":
                kind, value = split_tag(node)
                return arrays.scalar(Const(float(value) if kind == "real" else value))
            case "coordinate":
                return self._coordinate(position, bound)
            case "function_value":
                if self.definitions.get(node["value"]) != node["definition_ordinal"]:
                    raise self.unsupported_at(
                        position, "this use of a value that was since overwritten"
                    )
                function = self.tables["functions"][node["function"]]
                declared = (function["outputs"] + function["locals"])[node["value"]]
                return arrays.variable(declared["name"], self.shape(declared))
            case "unary" if node["operator"] == "plus":
                return read_operand(node["operand"])
            case "unary":
                return arrays.elementwise(
                    _OPERATORS[node["operator"]], read_operand(node["operand"])
                )
            case "binary":
                return self._binary(position, bound)
            case "conditional":
                # The operands are: condition, value, condition, value, ..., the else value.
                result = read_operand(operands[-1])
                for k in range(len(operands) - 3, -1, -2):
                    result = arrays.elementwise(
                        "if", read_operand(operands[k]), read_operand(operands[k + 1]), result
                    )
                return result
            case "array":
                return arrays.stack([read_operand(item) for item in operands])
            case "range":
                step = node["explicit_step_expression"]
                first = self._integer(position, read_operand(node["start_expression"]))
                last = self._integer(position, read_operand(node["stop_expression"]))
                stride = 1 if step is None else self._integer(position, read_operand(step))
                return arrays.sequence(range(first, last + (1 if stride > 0 else -1), stride))
            case "comprehension":
                return self._comprehension(node["domain"], node["body"], bound)
            case "index" | "array_update":
                indices = [
                    None if s == "whole" else read_operand(split_tag(s)[1]) for s in operands
                ]
                if tag == "index":
                    return arrays.select(read_operand(node["base"]), indices)
                subscripts = [axis.at() for axis in indices if axis and not axis.shape]
                if len(subscripts) < len(indices):
                    raise self.unsupported_at(position, "an assignment to a slice")
                return arrays.update(
                    read_operand(node["base"]), subscripts, read_operand(node["value"])
                )
            case "builtin":
                return self._builtin(position, [read_operand(item) for item in operands])
            case "call":
                return self._call(
                    node, [read_operand(item) for item in self._operands[node["owner"]]]
                )
            case "string_conversion":
                return arrays.elementwise("String", read_operand(node["value"]))
        raise self.unsupported_at(position, f"this {tag.replace('_', ' ')}")

    def _coordinate(self, position: int, binders: Binders) -> Array:
        """Read a reference to the time, a loop index, a function's input or a model's variable."""
        kind, key = split_tag(self.nodes[position][1])
        match kind:
            case "time":
                return arrays.scalar(Op("time"))
            case "binder":
                index = self.loops(key["domain"])[key["ordinal"]].index
                return arrays.scalar(binders.get((key["domain"], key["ordinal"]), index))
            case "function_parameter":
                declared = self.tables["functions"][key["function"]]["parameters"][key["ordinal"]]
                return arrays.variable(declared["name"], self.shape(declared))
            case "parameter" | "input" | "state" | "algebraic" | "derivative":
                declared = self.tables["variables"][key]
                return self.constant_value(declared) or arrays.variable(
                    declared["name"], self.shape(declared), der=kind == "derivative"
                )
        raise self.unsupported_at(position, f"a {kind.replace('_', ' ')} variable")

    def _binary(self, position: int, binders: Binders) -> Array:
        node = self.nodes[position][1]
        name = _OPERATORS[node["operator"].removeprefix("elementwise_")]
        # sum(x) arrives as a chain of additions, too deep to recurse down.
        chain, left = [node["rhs"]], node["lhs"]
        while name == "+" and self.nodes[left][0] == "binary":
            if self.nodes[left][1]["operator"] != "add":
                break
            chain.append(self.nodes[left][1]["rhs"])
            left = self.nodes[left][1]["lhs"]
        terms = [self.read(item, binders) for item in (left, *reversed(chain))]
        if node["operator"] == "multiply":
            return arrays.multiply(*terms)
        if node["operator"] == "power" and terms[0].shape:
            raise self.unsupported_at(position, "the power of a matrix")
        if node["operator"] == "add":
            return Array(terms[0].shape, lambda *subs: reduce("+", [t.at(*subs) for t in terms]))
        return arrays.elementwise(name, *terms)

    def _comprehension(self, domain: int, body: int, binders: Binders) -> Array:
        """Read an array that is written as {body for i in ...}."""
        axes = [arrays.sequence(loop.values) for loop in self.loops(domain)]

        def at(*subs: Expr) -> Expr:
            inner = {(domain, k): axis.at(subs[k]) for k, axis in enumerate(axes)}
            return self.read(body, {**binders, **inner}).at(*subs[len(axes) :])

        return Array((*(axis.shape[0] for axis in axes), *self.read(body, binders).shape), at)

    def _integer(self, position: int, value: Array) -> int:
        match value.at():
            case Const(int(number)):
                return number
        raise self.unsupported_at(position, "a size or range that is not a constant integer")

    def _builtin(self, position: int, args: list[Array]) -> Array:
        name = self.nodes[position][1]["builtin"]
        match name:
            case "no_event" | "homotopy":
                return args[0]
            case "smooth":
                return args[1]
            case "sum" | "product" | "min" | "max" if len(args) == 1:
                return arrays.reduce_all({"sum": "+", "product": "*"}.get(name, name), args[0])
            case "fill":
                return arrays.fill(args[0], tuple(self._integer(position, a) for a in args[1:]))
            case "zeros" | "ones":
                value = arrays.scalar(ONE if name == "ones" else ZERO)
                return arrays.fill(value, tuple(self._integer(position, a) for a in args))
            case "size" if len(args) == 2:
                return arrays.scalar(Const(args[0].shape[self._integer(position, args[1]) - 1]))
            case "promoted_cat1" | "promoted_cat2":
                return arrays.concatenate(int(name[-1]) - 1, [arrays.matrix(a) for a in args])
            case "transpose" if len(args[0].shape) == 2:
                return Array(args[0].shape[::-1], lambda i, j: args[0].at(j, i))
            case "integer":
                return arrays.elementwise("floor", *args)
            case _ if name in (*FUNCTIONS, "abs", "sign", "min", "max"):
                return arrays.elementwise(name, *args)
        raise self.unsupported_at(position, f"the built-in {name}()")

    def _call(self, node: Json, args: list[Array]) -> Array:
        """Read one output of a call of a Modelica function."""
        output = self.tables["functions"][node["function"]]["outputs"][node["output"]]
        call = Call(
            self.function_name(node["function"]),
            tuple(Op("array", tuple(arg.elements)) if arg.shape else arg.at() for arg in args),
        )
        return Array(self.shape(output), lambda *subs: Output(output["name"], (call, *subs)))
