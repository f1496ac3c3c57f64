"""rumoca's table of expressions, whose entries refer to each other by position."""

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
Binders = Mapping[tuple[int, int], Expr]

_OPERATORS = {
    **{"add": "+", "subtract": "-", "multiply": "*", "divide": "/", "power": "^"},
    **{"less": "<", "less_equal": "<=", "greater": ">", "greater_equal": ">="},
    **{"equal": "==", "not_equal": "!=", "and": "and", "or": "or", "not": "not", "negate": "neg"},
}


def tagged(item: Json) -> tuple[str, Json]:
    return (item, None) if isinstance(item, str) else next(iter(item.items()))


class ExpressionReader:
    """Turns entries of the expression table into arrays of scalar expressions."""

    def __init__(self, dae: Json) -> None:
        self.tables = dae["storage"]
        self._files = {key: (path, text.encode()) for key, path, text in dae["source_map"]["files"]}
        table = self.tables["expressions"]
        self.nodes = [tagged(node) for node in table["nodes"]]
        self._origins = table["provenance"]
        operands, subscripts = iter(table["operands"]), iter(table["subscripts"])
        self._lists: list[list[Json]] = []
        for position, (tag, node) in enumerate(self.nodes):
            # This kind stands for several unlisted entries, and so shifts all later positions.
            if tag == "runtime_quotient_owner":
                raise self.refuse(position, f"{node['builtin']}() of a variable")
            counts = node if isinstance(node, dict) else {}
            self._lists.append(
                [next(operands) for _ in range(counts.get("operand_count", 0))]
                + [next(subscripts)["kind"] for _ in range(counts.get("subscript_count", 0))]
            )
        self.definitions: dict[int, int] = {}

    def where(self, origin: Json) -> str:
        span = origin.get("span") or {}
        if span.get("source") not in self._files:
            return "the model"
        path, text = self._files[span["source"]]
        line = text.count(b"\n", 0, span["start"]) + 1
        return f"{path}:{line}"

    def refuse(self, position: int, what: str) -> BuildError:
        return ir.refusal(self.where(self._origins[position]), what)

    def shape(self, declared: Json) -> ir.Shape:
        kind = self.tables["value_types"][declared["value_type"]]
        if kind["record_fields"]:
            raise ir.refusal(self.where(declared["declaration"]), "a record made in a function")
        return tuple(kind["dimensions"])

    def loops(self, domain: int) -> tuple[ir.Loop, ...]:
        return tuple(
            ir.Loop(
                Index(f"i{domain}_{ordinal}"),
                range(b["lower"], b["upper"] + (1 if b["step"] > 0 else -1), b["step"]),
            )
            for ordinal, b in enumerate(self.tables["domains"][domain]["domain"]["binders"])
        )

    def function_name(self, number: int) -> str:
        # One Modelica function is listed once for each size of its arguments.
        return f"{self.tables['functions'][number]['name']}#{number}"

    def frozen(self, declared: Json) -> Array | None:
        """The value of a constant, or of a parameter that cannot change after compilation."""
        about = declared["attributes"]
        if declared["role"] not in ("constant", "parameter") or about["binding"] is None:
            return None
        real = self.tables["value_types"][declared["value_type"]]["scalar"] == "real"
        if real and about["is_tunable"] and not about["evaluable"]:
            return None
        value = self.read(about["binding"])
        return None if any(map(references, value.elements)) else value

    def read(self, position: int, binders: Binders | None = None) -> Array:
        bound = binders or {}
        tag, node = self.nodes[position]
        listed = self._lists[position]

        def sub(other: int) -> Array:
            return self.read(other, bound)

        match tag:
            case "literal":
                kind, value = tagged(node)
                return arrays.scalar(Const(float(value) if kind == "real" else value))
            case "coordinate":
                return self._coordinate(position, bound)
            case "function_value":
                if self.definitions.get(node["value"]) != node["definition_ordinal"]:
                    raise self.refuse(position, "this use of a value that was since overwritten")
                function = self.tables["functions"][node["function"]]
                declared = (function["outputs"] + function["locals"])[node["value"]]
                return arrays.variable(declared["name"], self.shape(declared))
            case "unary" if node["operator"] == "plus":
                return sub(node["operand"])
            case "unary":
                return arrays.elementwise(_OPERATORS[node["operator"]], sub(node["operand"]))
            case "binary":
                return self._binary(position, bound)
            case "conditional":
                result = sub(listed[-1])
                for k in range(len(listed) - 3, -1, -2):
                    result = arrays.elementwise("if", sub(listed[k]), sub(listed[k + 1]), result)
                return result
            case "array":
                return arrays.stack([sub(item) for item in listed])
            case "range":
                step = node["explicit_step_expression"]
                first = self._integer(position, sub(node["start_expression"]))
                last = self._integer(position, sub(node["stop_expression"]))
                by = 1 if step is None else self._integer(position, sub(step))
                return arrays.sequence(range(first, last + (1 if by > 0 else -1), by))
            case "comprehension":
                return self._comprehension(node["domain"], node["body"], bound)
            case "index" | "array_update":
                chosen = [None if s == "whole" else sub(tagged(s)[1]) for s in listed]
                if tag == "index":
                    return arrays.select(sub(node["base"]), chosen)
                place = [axis.at() for axis in chosen if axis and not axis.shape]
                if len(place) < len(chosen):
                    raise self.refuse(position, "an assignment to a slice")
                return arrays.update(sub(node["base"]), place, sub(node["value"]))
            case "builtin":
                return self._builtin(position, [sub(item) for item in listed])
            case "call":
                return self._call(node, [sub(item) for item in self._lists[node["owner"]]])
            case "string_conversion":
                return arrays.elementwise("String", sub(node["value"]))
        raise self.refuse(position, f"this {tag.replace('_', ' ')}")

    def _coordinate(self, position: int, binders: Binders) -> Array:
        kind, key = tagged(self.nodes[position][1])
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
                return self.frozen(declared) or arrays.variable(
                    declared["name"], self.shape(declared), der=kind == "derivative"
                )
        raise self.refuse(position, f"a {kind.replace('_', ' ')} variable")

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
            raise self.refuse(position, "the power of a matrix")
        if node["operator"] == "add":
            return Array(terms[0].shape, lambda *subs: reduce("+", [t.at(*subs) for t in terms]))
        return arrays.elementwise(name, *terms)

    def _comprehension(self, domain: int, body: int, binders: Binders) -> Array:
        axes = [arrays.sequence(loop.values) for loop in self.loops(domain)]

        def at(*subs: Expr) -> Expr:
            inner = {(domain, k): axis.at(subs[k]) for k, axis in enumerate(axes)}
            return self.read(body, {**binders, **inner}).at(*subs[len(axes) :])

        return Array((*(axis.shape[0] for axis in axes), *self.read(body, binders).shape), at)

    def _integer(self, position: int, value: Array) -> int:
        match value.at():
            case Const(int(number)):
                return number
        raise self.refuse(position, "a size or range that is not a constant integer")

    def _builtin(self, position: int, args: list[Array]) -> Array:
        name = self.nodes[position][1]["builtin"]
        match name:
            case "no_event" | "homotopy":
                return args[0]
            case "smooth":
                return args[1]
            case "sum" | "product" | "min" | "max" if len(args) == 1:
                return arrays.total({"sum": "+", "product": "*"}.get(name, name), args[0])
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
        raise self.refuse(position, f"the built-in {name}()")

    def _call(self, node: Json, args: list[Array]) -> Array:
        output = self.tables["functions"][node["function"]]["outputs"][node["output"]]
        call = Call(
            self.function_name(node["function"]),
            tuple(Op("array", tuple(arg.elements)) if arg.shape else arg.at() for arg in args),
        )
        return Array(self.shape(output), lambda *subs: Output(output["name"], (call, *subs)))
