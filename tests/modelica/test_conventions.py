"""What a Modelica engineer sees on opening the library."""

import re
from xml.etree import ElementTree

import pytest

from pyctl.toolchain.sources import LIBRARY

FILES = sorted(LIBRARY.rglob("*.mo"))
STRING = r'"(?:[^"\\]|\\.)*"'
DECLARATION = re.compile(
    r"^ *((?:(?:parameter|constant|input|output|flow) )*)"
    r"((?:Types|Interfaces|Components|Blocks)\.\w+|Real|Integer|Boolean) (\w+)([^;]*);",
    re.MULTILINE,
)
# These few have no unit that Modelica can express, or must fit any.
UNITLESS = {"tiny"}


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.relative_to(LIBRARY).as_posix())
def test_everything_has_a_description_a_unit_and_an_icon(path):
    source = path.read_text(encoding="ascii")
    bare = re.sub(STRING, '""', source)
    assert re.match(r'within [\w.]*;\n[^\n]* ""\n', bare)
    assert "Icon(" in bare or re.search(r"extends \w", bare) or path.stem == "WaterPort"
    for prefix, kind, name, rest in DECLARATION.findall(bare):
        assert re.search(r'\s""(\s+annotation.*)?$', rest, re.DOTALL), name
        if "Real" in kind and name not in UNITLESS:
            assert "unit=" in rest, name
        if "parameter" in prefix and "Dialog" in rest and kind != "Boolean":
            assert "min=" in rest, name
    for html in re.findall(r'info="(<html>.*?</html>)"', source, re.DOTALL):
        for link in ElementTree.fromstring(html.replace('\\"', '"')).iter("a"):
            target = LIBRARY.parent.joinpath(
                *link.get("href").removeprefix("modelica://").split(".")
            )
            assert target.is_dir() or target.with_suffix(".mo").is_file()
    assert "Modelica." not in bare


@pytest.mark.parametrize(
    "order", sorted(LIBRARY.rglob("package.order")), ids=lambda p: p.parent.name
)
def test_each_package_lists_its_classes(order):
    classes = {path.stem for path in order.parent.iterdir()} - {"package"}
    assert set(order.read_text().split()) - {"g", "film", "creep", "tiny"} == classes
