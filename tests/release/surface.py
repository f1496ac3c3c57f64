"""Describe the interfaces of whichever pyctl is imported.

Whatever a caller passes is under "takes", with its "position" if it has one, and its "default" if
it is optional. So each compatible change only adds keys.
"""

import dataclasses
import inspect
import re
import typing
from types import SimpleNamespace
from unittest import mock

import fmpy
import typer.main

import pyctl
from pyctl.cli.app import app
from pyctl.toolchain.sources import LIBRARY
from tests.release.pins import plain
from tests.support import until

PROTOCOLS = {"__enter__", "__exit__", "__iter__", "__len__", "__getitem__", "__call__"}


def python():
    found = {}
    for name in pyctl.__all__:
        thing = getattr(pyctl, name)
        if not inspect.isclass(thing):
            found[name] = _function(thing, ()) if callable(thing) else {}
        elif issubclass(thing, BaseException):
            found[name] = {"bases": {base.__name__: {} for base in thing.__mro__[1:-1]}}
        else:
            found[name] = {"takes": _parameters(thing), "has": _members(thing, (thing,))}
    return found


def _parameters(function, skip=0):
    factories = {
        field.name: field.default_factory
        for field in (dataclasses.fields(function) if dataclasses.is_dataclass(function) else ())
        if field.default_factory is not dataclasses.MISSING
    }
    found = {}
    parameters = list(inspect.signature(function).parameters.values())[skip:]
    for position, parameter in enumerate(parameters):
        name, kind = parameter.name, parameter.kind
        if name.startswith("_") and parameter.default is not parameter.empty:
            continue
        if kind is parameter.VAR_POSITIONAL:
            found["*"] = {"position": position, "default": []}
        elif kind is parameter.VAR_KEYWORD:
            found["**"] = {"default": []}
        else:
            found[name] = {} if kind is parameter.KEYWORD_ONLY else {"position": position}
            if kind is not parameter.POSITIONAL_ONLY:
                found[name]["named"] = True
            if parameter.default is not parameter.empty:
                default = factories[name]() if name in factories else parameter.default
                found[name]["default"] = plain(default)
    return found


def _function(function, outer, skip=0):
    return {"takes": _parameters(function, skip), **_held(_hints(function).get("return"), outer)}


def _hints(thing):
    """Names that a module imports only for the type checker stand for anything."""
    names = {}
    while True:
        try:
            return typing.get_type_hints(thing, localns=names)
        except NameError as error:
            names[error.name] = typing.Any


def _held(hint, outer):
    """The members of an unexported class, which users reach without knowing its name."""
    for part in typing.get_args(hint):
        if found := _held(part, outer):
            return found
    is_ours = inspect.isclass(hint) and hint.__module__.startswith("pyctl.")
    if not is_ours or hint in outer or hint.__name__ in pyctl.__all__:
        return {}
    return {"has": _members(hint, (*outer, hint))}


def _members(kind, outer):
    found = {name: _held(hint, outer) for name, hint in _hints(kind).items()}
    for base in reversed(kind.__mro__):
        if not base.__module__.startswith("pyctl."):
            continue
        assigned = re.findall(r"\bself\.(\w+)(?=(?:, self\.\w+)* = |: )", inspect.getsource(base))
        found = {name: {} for name in assigned} | found
        for name, member in vars(base).items():
            if name in PROTOCOLS:
                found[name] = {}
            elif name.startswith("_"):
                continue
            elif inspect.isfunction(member) or isinstance(member, classmethod | staticmethod):
                found[name] = _function(getattr(kind, name), outer, inspect.isfunction(member))
            elif getter := getattr(member, "fget", None) or getattr(member, "func", None):
                found[name] = _held(_hints(getter).get("return"), outer)
            else:
                found.setdefault(name, {})
    return {name: found[name] for name in sorted(found) if name in PROTOCOLS or name[0] != "_"}


def commands():
    program = typer.main.get_command(app)
    every = {"pyctl": program, **program.commands}
    return {name: {"takes": dict(_arguments(command))} for name, command in every.items()}


def _arguments(command):
    position = 0
    for parameter in command.params:
        facts = {"flag": True} if getattr(parameter, "is_flag", False) else {"values": 1}
        if parameter.multiple or parameter.nargs != 1:
            facts["many"] = True
        if parameter.envvar:
            facts["variable"] = parameter.envvar
        if not parameter.required:
            facts["default"] = plain(parameter.default)
        if parameter.param_type_name == "argument":
            position += 1
            yield f"argument {position}", facts
        else:
            yield from ((flag, facts) for flag in (*parameter.opts, *parameter.secondary_opts))


def routes(openapi):
    def types(schema, key):
        """By JSON type. An object's fields are under `key`."""
        if "$ref" in schema:
            return types(openapi["components"]["schemas"][schema["$ref"].split("/")[-1]], key)
        if "anyOf" in schema:
            return {k: v for option in schema["anyOf"] for k, v in types(option, key).items()}
        inner = {value: {} for value in schema.get("enum", ())}
        if "items" in schema:
            inner = types(schema["items"], key)
        if "properties" in schema:
            required = schema.get("required", ())
            properties = schema["properties"].items()
            inner = {key: {n: field(value, n in required, key) for n, value in properties}}
        return {schema.get("type", "any"): inner}

    def field(schema, required, key):
        optional = key == "takes" and not required
        return types(schema, key) | ({"default": schema.get("default")} if optional else {})

    def body(message, key):
        content = message["content"]
        return (
            types(content["application/json"]["schema"], key)
            if "application/json" in content
            else content
        )

    found = {}
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            takes = {
                f"{given['in']} {given['name']}": field(given["schema"], given["required"], "takes")
                for given in route.get("parameters", ())
            }
            if request := route.get("requestBody"):
                optional = {} if request.get("required") else {"default": None}
                takes["body"] = body(request, "takes") | optional
            gives = body(route["responses"]["200"], "has")
            found[f"{method.upper()} {path}"] = {"takes": takes, "gives": gives}
    return found


def topics(study):
    """What the bridge does with a stand-in for its client, given one bad message."""
    from pyctl.twin.service import mqtt
    from pyctl.twin.service.served_twin import ServedTwin

    with mock.patch.object(mqtt, "Client") as factory, ServedTwin(study) as twin:
        client, flags = factory.return_value, SimpleNamespace(session_present=False)
        with mqtt.Bridge(twin, mqtt.Broker.from_url("mqtt://127.0.0.1")):
            client.on_connect(client, None, flags, SimpleNamespace(is_failure=False), None)
            message = SimpleNamespace(payload=b"{}", qos=1, mid=1, retain=False)
            client.on_message(client, None, message)
            until(lambda: client.ack.called)
    found = {call.args[0]: {"direction": "in"} for call in client.subscribe.call_args_list}
    for call in client.publish.call_args_list:
        found[call.args[0]] = {"direction": "out", "retained": call.kwargs.get("retain", False)}
    return found


def fmu(path):
    found = {}
    for variable in fmpy.read_model_description(path).modelVariables:
        if variable.causality in ("input", "output", "parameter"):
            unit = variable.unit or getattr(variable.declaredType, "unit", None)
            facts = {"causality": variable.causality, "unit": unit}
            facts["tunable"] = variable.variability == "tunable"
            found[variable.name] = {key: value for key, value in facts.items() if value}
    return found


CLASS = re.compile(
    r"(?:partial )?(class|model|block|package|function|connector|record|type) (\w+) ?(= ?.*)?"
)
COMPONENT = re.compile(
    r"((?:(?:final|replaceable|parameter|constant|input|output|flow) )*)([\w.]+) (\w+) ?"
    r"(?:\[([^]]*)\])? ?(\(.*?\))? ?(?:= ?(.+)|(if .+))?"
)


def modelica():
    """Each class with its public parameters, connectors and arguments, inherited ones included."""
    classes = {}
    for path in sorted(LIBRARY.rglob("*.mo")):
        classes |= _classes(path.read_text(encoding="utf-8"))

    def lookup(name, scope):
        while scope and f"{scope}.{name}" not in classes:
            scope = scope.rpartition(".")[0]
        return f"{scope}.{name}" if scope else name

    def components(name):
        for statement in classes[name]["statements"]:
            if base := re.match(r"extends ([\w.]+)", statement):
                yield from components(lookup(base[1], name))
            elif match := COMPONENT.fullmatch(statement):
                yield lookup(match[2], name), match

    found = {}
    for name, declared in classes.items():
        takes, has = {}, {}
        for kind, match in components(name):
            prefixes, _, component, size, modifiers, default, condition = match.groups("")
            prefixes, of_type = prefixes.split(), classes.get(kind, {})
            is_connector = of_type.get("kind") == "connector"
            if not (prefixes or is_connector or declared["kind"] == "connector"):
                continue
            facts = {"is": " ".join(prefixes) or "variable"}
            if is_connector:
                facts["is"] = kind.rpartition(".")[2]
            if unit := re.search(r'unit="(.*?)"', modifiers + of_type.get("alias", "")):
                facts["unit"] = unit[1]
            if size:
                facts["dimensions"] = re.sub(r"\(.*?\)", "", size).count(",") + 1
            is_input = "input" in prefixes or of_type.get("alias", "").startswith("= input")
            is_given = is_input or ("parameter" in prefixes and "final" not in prefixes)
            if declared["kind"] == "function":
                facts["position"] = len(takes if is_given else has)
            if is_given and (default or condition):
                facts["default"] = default.replace(" ", "") or "absent"
            (takes if is_given else has)[component] = facts
        found[name] = {"kind": declared["kind"], "takes": takes, "has": has}
    return found


def _classes(source):
    """By full name: the kind, any short definition, and the public declarations."""
    # Of the strings, only units are kept.
    tokens = r'(unit="[^"]*")|"(?:[^"\\]|\\.)*"|//[^\n]*|/\*.*?\*/'
    text = " ".join(re.sub(tokens, lambda m: m[1] or " ", source, flags=re.DOTALL).split())
    within, *statements = (part.split("annotation")[0].strip() for part in text.split(";"))
    scope, found, is_public = within.split()[1:], {}, True
    for statement in statements:
        while start := CLASS.match(statement):
            kind, name, alias = start.groups("")
            found[".".join([*scope, name])] = {"kind": kind, "alias": alias, "statements": []}
            statement, is_public = statement[start.end() :], True
            if not alias:
                scope.append(name)
        if section := re.match(r"(public|protected|initial|equation|algorithm)\b ?", statement):
            statement, is_public = statement[section.end() :], section[1] == "public"
        if scope and statement == f"end {scope[-1].rpartition('.')[2]}":
            scope.pop()
        elif statement and is_public:
            found[".".join(scope)]["statements"].append(statement)
    return found
