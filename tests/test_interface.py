"""The public interface describes each argument, and says what it expects of a wrong one."""

import inspect
import re
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from pyctl import InputError
from scripts.api_reference import (
    PAGE,
    is_property,
    parameters,
    parse_docstring,
    public_members,
    public_objects,
    render,
)
from tests.support import channel, write_study

OBJECTS = public_objects()
METHODS = {
    f"{name}.{key}": method
    for name, kind in OBJECTS.items()
    if inspect.isclass(kind)
    for key, method in public_members(kind).items()
    if not is_property(kind, key)
}
CALLABLES = OBJECTS | METHODS


@pytest.mark.parametrize("name", CALLABLES)
def test_the_docstring_describes_each_argument_field_and_result(name):
    thing = CALLABLES[name]
    doc = parse_docstring(thing)
    described = {
        argument.strip(" *")
        for entry in doc.params
        if entry.description
        for argument in entry.arg_name.split(",")
    }
    expected = {parameter.name for parameter in parameters(thing)}
    assert described >= expected if inspect.isclass(thing) else described == expected
    if not inspect.isclass(thing) and thing.__annotations__["return"] != "None":
        assert doc.returns.description


def test_the_api_reference_is_up_to_date():
    assert PAGE.read_text(encoding="utf-8") == render(), "run scripts/api_reference.py"


class Wrong:
    """No argument takes one of these."""


@pytest.fixture(scope="module")
def valid():
    """By a word of its annotation, a value that a parameter takes."""
    study = channel()
    controllers = pyctl.design_controllers(study)
    return {
        "Study": study,
        "StudySource": study,
        "Controllers": controllers,
        "Result": pyctl.simulate(study, controllers),
        "Log": pyctl.Log(time=[0, 60], levels={1: [1, 1]}),
        "Flows": study.flows,
        "Pool": study.pools,
        "Section": pyctl.Section.trapezoid(4, 1),
        "Literal": "balancing",
        "str": "unused",
        "Sequence": [1.0, 2.0],
        "Floats": np.ones(2),
        "ArrayLike": np.ones(2),
        "float": 1.0,
        "int": 1,
    }


# Users make these; the other classes are results.
CONSTRUCTED = [
    *("Study", "Pool", "Reach", "Section", "Structure", "Gate", "Flows", "Control", "Change"),
    *("Imperfections", "StuckGate", "PoolFmu", "ReportUnits", "Log", "Uncertainty"),
    *("Controllers", "GateController", "CoSimulation", "Responses", "Twin"),
]
FUNCTIONS = [name for name in pyctl.__all__ if inspect.isfunction(getattr(pyctl, name))]


@pytest.mark.parametrize("name", [*FUNCTIONS, *CONSTRUCTED])
def test_a_wrong_type_of_any_argument_is_named(name, valid, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(pyctl, name)
    named = [p for p in parameters(function) if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)]
    required = {
        p.name: next((valid[w] for w in re.findall(r"\w+", p.annotation) if w in valid), Wrong())
        for p in named
        if p.default is p.empty
    }
    for parameter in named:
        # It comes first, as the first wrong argument is the one that is reported.
        others = {key: value for key, value in required.items() if key != parameter.name}
        with pytest.raises(InputError, match=rf"\b{parameter.name}\b"):
            function(**{parameter.name: Wrong()}, **others)
    assert not list(tmp_path.iterdir())


def test_the_error_says_what_is_expected():
    with pytest.raises(InputError, match=r"result must be a pyctl\.Result, but is a pyctl\.Study"):
        pyctl.summarise(channel())
    with pytest.raises(
        InputError, match=r"study must be a pyctl\.Study, a string or a path, but is 3"
    ):
        pyctl.simulate(3)
    with pytest.raises(InputError, match=r"pools must be a list of pyctl\.Pool"):
        replace(channel(), pools=[{"length": 100}])


def test_every_study_argument_is_annotated_to_take_a_name_or_a_path():
    for name in (*FUNCTIONS, "CoSimulation", "Responses", "Twin"):
        for parameter in parameters(getattr(pyctl, name)):
            assert not re.search(r"\bStudy\b", str(parameter.annotation)), name


LOG = pyctl.Log(time=np.arange(0, 10801, 120), levels={1: np.full(91, 1.5), 2: np.full(91, 1.2)})


def twin_levels(study):
    with pyctl.Twin(study) as twin:
        return twin.advance(7200).levels


@pytest.mark.parametrize(
    "use",
    [
        lambda study: pyctl.design_controllers(study).to_json(),
        lambda study: pyctl.simulate(study).levels.tolist(),
        lambda study: pyctl.simulate_to("out", study, report=False),
        lambda study: pyctl.save("out", study, None, pyctl.simulate(study), report=False),
        lambda study: pyctl.verify(study, pyctl.design_controllers(study)).stable,
        lambda study: pyctl.compare(study, {"as it is": {}}).to_json(),
        lambda study: pyctl.storage_curves(study).volumes.tolist(),
        lambda study: pyctl.analyze(study, LOG).study.end_time,
        lambda study: pyctl.pool_response(study, 1, [1e-3]).tolist(),
        lambda study: (
            pyctl.Responses(study, pyctl.design_controllers(study)).loop(1).values.tolist()
        ),
        lambda study: pyctl.CoSimulation(study).study.end_time,
        twin_levels,
    ],
)
def test_a_path_does_what_its_study_does(use, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = write_study(tmp_path / "study")
    assert use(path) == use("study") == use(pyctl.load_study(path))


def test_an_examples_name_stands_for_its_study():
    assert pyctl.design_controllers("asce2") == pyctl.design_controllers(pyctl.load_study("asce2"))
    with pytest.raises(InputError, match="asce2"):
        pyctl.simulate("asce22")
