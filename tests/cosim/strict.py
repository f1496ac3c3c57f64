"""Build `strict_tank.c` as an FMU, and put it in a study."""

import re
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace
from pathlib import Path

import fmpy
import pytest

from pyctl import PoolFmu
from pyctl.toolchain.compiler import fmi_headers
from tests.support import channel

SOURCE = Path(__file__).with_name("strict_tank.c")
VARIABLES = {
    **dict.fromkeys(("inflow", "outflow"), 'causality="input"'),
    "level": 'causality="output"',
    **dict.fromkeys(
        ("initialLevel", "trouble", "trouble_time", "mute"),
        'causality="parameter" variability="fixed"',
    ),
}


def description(fmi, variable_steps, states):
    state = "FMUstate" if fmi == 2 else "FMUState"
    flags = {"canHandleVariableCommunicationStepSize": variable_steps}
    flags |= dict.fromkeys((f"canGetAndSet{state}", f"canSerialize{state}"), states)
    variables = ""
    for n, (name, kind) in enumerate(VARIABLES.items()):
        head, start = f'name="{name}" valueReference="{n}" {kind}', 'start="0"' * (name != "level")
        variables += (
            f"<ScalarVariable {head}><Real {start}/></ScalarVariable>"
            if fmi == 2
            else f"<Float64 {head} {start}/>"
        )
    outputs = '<Outputs><Unknown index="3"/></Outputs>' if fmi == 2 else ""
    return (
        f'<fmiModelDescription fmiVersion="{fmi}.0" modelName="tank" '
        f'{"guid" if fmi == 2 else "instantiationToken"}="1"><CoSimulation modelIdentifier="tank" '
        + " ".join(f'{name}="{str(value).lower()}"' for name, value in flags.items())
        + '/><LogCategories><Category name="logStatusWarning"/></LogCategories>'
        f"<ModelVariables>{variables}</ModelVariables>"
        f"<ModelStructure>{outputs}</ModelStructure></fmiModelDescription>"
    )


def with_strict_tank(folder, fmi=2, variable_steps=True, states=True, **parameters):
    """The tank is pool 2, and notes each breach of the rules in `folder / "breaches"`."""
    if sys.platform != "linux" or not shutil.which("gcc"):
        pytest.skip("the strict FMU is built with gcc on Linux")
    library, file = folder / "tank.so", folder / "tank.fmu"
    macros = [f"-DVARIABLE_STEPS={variable_steps:d}", f"-DSTATES={states:d}", f"-DFMI{fmi}"]
    macros.append(f'-DBREACHES="{folder / "breaches"}"')
    gcc = ["gcc", "-shared", "-fPIC", "-w", f"-I{fmi_headers()}", "-o", library, *macros, SOURCE]
    subprocess.run(gcc, check=True)
    # An importer looks up every function of the standard. The rest give an error.
    header = (fmi_headers() / f"fmi{fmi}Functions.h").read_text()
    names = set(re.findall(r"FMI\d_Export +\w+ +(\w+);", header))
    rest = [name for name in names if f"\0{name}\0".encode() not in library.read_bytes()]
    (folder / "rest.c").write_text("".join(f"int {name}() {{ return 3; }}\n" for name in rest))
    subprocess.run([*gcc, folder / "rest.c"], check=True)
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr("modelDescription.xml", description(fmi, variable_steps, states))
        platform = fmpy.platform if fmi == 2 else fmpy.platform_tuple
        archive.write(library, f"binaries/{platform}/tank.so")
    variables = {"initialLevel": "initialLevel"}
    return replace(
        channel(), fmus=[PoolFmu(pool=2, file=file, variables=variables, parameters=parameters)]
    )
