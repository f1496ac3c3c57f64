"""Pin the pyctl that is imported, in a folder named after its version. See README.md."""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np

import pyctl
from tests.release import surface, usage
from tests.release.pins import HERE, RELEASES, plain, write


def pin_surface(release, scratch):
    folder = release / "surface"
    write(folder / "python.json", surface.python())
    write(folder / "commands.json", surface.commands())
    write(folder / "modelica.json", surface.modelica())
    write(folder / "topics.json", surface.topics(usage.load(release, "plain")))
    write(folder / "pool_fmu.json", surface.fmu(pyctl.pool_fmu(8)))
    write(folder / "exported.json", usage.exported_variables(release, scratch / "export"))


def pin_files(release, scratch):
    for name in usage.COMMANDS:
        out = release / "written" / name
        usage.run_command(release, name, out)
        (out / "report.html").unlink(missing_ok=True)
    for name in usage.STUDIES:
        write(release / "read" / f"{name}.json", usage.read_study(release, name, scratch))
    write(release / "read" / "log.json", usage.read_log(release))


def pin_twin(release, scratch):
    routes, answers = usage.converse(release, scratch / "served")
    folder = release / "twin"
    write(release / "surface" / "routes.json", routes)
    write(folder / "answers.json", answers)
    shutil.copy(scratch / "served" / "twin.sqlite", folder)
    with usage.open_twin(release, scratch / "opened") as twin:
        (folder / "checkpoint.json.gz").write_bytes(twin.checkpoint())
        opened = {"state": plain(twin.state), "past": usage.past(twin)}
        write(folder / "opened.json", opened | {"later": usage.go_on(twin)})


def pin_examples(release):
    for name in usage.EXAMPLES:
        folder = release / "examples" / name
        folder.mkdir(parents=True)
        controllers = pyctl.design_controllers(pyctl.load_study(name))
        (folder / "controllers.json").write_text(controllers.to_json(), encoding="utf-8")
        columns = usage.example_levels(release, name)
        table, header = np.transpose(list(columns.values())), ",".join(columns)
        np.savetxt(folder / "levels.csv", table, "%.9g", ",", header=header, comments="")


def main():
    release = HERE / pyctl.__version__
    if (release / "surface").exists():
        sys.exit(f"{release} is pinned already, and a release's pins never change")
    print(f"Pinning {Path(pyctl.__file__).parent} in {release}")
    if not (release / "studies").exists():
        shutil.copytree(RELEASES[-1] / "studies", release / "studies")
    with tempfile.TemporaryDirectory() as scratch:
        pin_surface(release, Path(scratch))
        pin_files(release, Path(scratch))
        pin_twin(release, Path(scratch))
    pin_examples(release)


if __name__ == "__main__":
    main()
