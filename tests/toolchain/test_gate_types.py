"""A type of gate is one Modelica class and one entry in `GATE_TYPES`."""

import re
import shutil
from dataclasses import replace

import fmpy
import numpy as np
import pytest

import pyctl
from pyctl.model.gate import GATE_TYPES, GateType
from pyctl.toolchain.builds import cached_fmu
from pyctl.toolchain.recipe import gate_recipe, gate_type_modifiers
from pyctl.toolchain.sources import LIBRARY
from tests.support import POOL, channel

HALVED = """within OpenChannel.GateTypes;
function halved "Half of its opening is blocked"
  extends partialFlowLaw;
algorithm
  Q := width*GateLaw.slotFlow(upstream, downstream, opening/2);
end halved;
"""


@pytest.fixture
def entry(monkeypatch):
    monkeypatch.setitem(GATE_TYPES, "halved", GateType(modelica_class="GateTypes.halved"))


@pytest.fixture
def library(tmp_path):
    return shutil.copytree(LIBRARY, tmp_path / "OpenChannel")


def with_gates(*types):
    study = channel(len(types) + 1, pool=replace(POOL, cells=4), duration=3600)
    gates = [pyctl.Gate(type=name, width=3, height=2, drop=0.6) for name in types]
    pools = [replace(p, gate=gate) for p, gate in zip(study.pools, [*gates, None], strict=True)]
    return replace(study, pools=pools)


def test_a_type_without_its_class_is_refused(entry, tmp_path):
    message = r"type 'halved' needs the Modelica class OpenChannel\.GateTypes\.halved.*halved\.mo"
    with pytest.raises(pyctl.BuildError, match=message):
        pyctl.simulate(with_gates("halved"))
    with pytest.raises(pyctl.BuildError, match=message):
        pyctl.export_study(tmp_path / "out", with_gates("halved"))
    assert not (tmp_path / "out").exists()


def test_a_file_that_holds_another_class_is_refused(entry, library):
    (library / "GateTypes" / "halved.mo").write_text(HALVED.replace("halved", "other"))
    with pytest.raises(pyctl.BuildError, match="halved"):
        cached_fmu(gate_recipe("halved", library))


def test_a_library_from_before_the_gate_types_serves_its_two_types_only(entry, library):
    shutil.rmtree(library / "GateTypes")
    assert gate_type_modifiers("overshot", library) == {"overshot": "true"}
    assert gate_type_modifiers("undershot", library) == {"overshot": "false"}
    with pytest.raises(pyctl.BuildError, match="needs the Modelica class"):
        gate_type_modifiers("halved", library)


@pytest.mark.slow
def test_each_gate_of_a_channel_follows_its_own_law(entry, library, tmp_path):
    """The expected openings invert the drowned orifice's and the free weir's formula."""
    (library / "GateTypes" / "halved.mo").write_text(HALVED)
    with (library / "GateTypes" / "package.order").open("a") as order:
        order.write("halved\n")
    study, numbers = with_gates("undershot", "halved", "overshot"), (1, 2, 3)
    pyctl.export_study(tmp_path / "out", study, library=library)
    openings = [f"structure_{n}.position" for n in numbers]
    loop = fmpy.simulate_fmu(
        str(tmp_path / "out" / "channel.fmu"),
        output_interval=60,
        output=[*openings, *(f"structure_{n}.depthBelow" for n in numbers)],
    )
    unit_flow = 2 / (0.61 * 3 * np.sqrt(2 * 9.80665))
    heads = [1.5 + 0.6 - loop[f"structure_{n}.depthBelow"][0] for n in numbers]
    expected = unit_flow / np.sqrt(heads[0]), 2 * unit_flow / np.sqrt(heads[1])
    expected += (2 - 1.5 + (1.5 * unit_flow) ** (2 / 3),)
    assert [loop[name][0] for name in openings] == pytest.approx(expected, rel=1e-4)
    run = pyctl.simulate(study, library=library)
    assert run.openings[0, :3] == pytest.approx(expected, rel=1e-4)
    assert run.openings[-1, :3] == pytest.approx([loop[name][-1] for name in openings], rel=0.01)


@pytest.mark.parametrize("name", GATE_TYPES)
def test_each_type_has_its_class_and_is_no_synonym_of_another(name):
    assert "redeclare function flowLaw" in gate_type_modifiers(name, None)
    others = (kind.synonyms for other, kind in GATE_TYPES.items() if other != name)
    assert not any(re.fullmatch(synonyms, name) for synonyms in others)
