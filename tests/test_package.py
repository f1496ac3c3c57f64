"""The package as a whole: its layers, its names, and installing it."""

import ast
import graphlib
import json
import os
import shutil
import subprocess
import sys
import sysconfig

import pytest

import pyctl
from tests.support import ROOT

LAYERS = [
    "model",
    "hydraulics",
    "io",
    "tuning",
    "control",
    "toolchain",
    "cosim",
    "export",
    "analysis",
    "report",
    "twin",
    "cli",
]


MODULES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): ast.parse(
        path.read_text(encoding="utf-8")
    )
    for path in (ROOT / "pyctl").rglob("*.py")
}


def imports(tree):
    """Those within functions and for the type checker count too."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names if alias.name in MODULES)
        elif isinstance(node, ast.ImportFrom) and node.module in MODULES:
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            yield from (name if name in MODULES else node.module for name in names)


def package_of(module):
    return module.partition(".")[2].partition(".")[0]


def test_a_package_imports_only_from_those_before_it():
    for module, tree in MODULES.items():
        if (layer := package_of(module)) in LAYERS:
            allowed = {"errors", "_version", *LAYERS[: LAYERS.index(layer) + 1]}
            # The commands use the public interface, which loads each module on first use.
            allowed |= {""} if layer == "cli" else set()
            assert set(map(package_of, imports(tree))) <= allowed, module


def test_no_modules_import_each_other():
    graph = {module: set(imports(tree)) for module, tree in MODULES.items()}
    assert "pyctl.cosim.stepper" in graph["pyctl.cosim.simulator"]
    graphlib.TopologicalSorter(graph).prepare()


def test_only_the_arrangement_interprets_modes():
    """No other module compares with the name of a control mode or of a kind of loop."""
    names = {"balancing", "distant-downstream", "upstream", "manual"}
    for module, tree in MODULES.items():
        for node in ast.walk(tree):
            if isinstance(node, ast.Compare | ast.MatchValue) and package_of(module) != "io":
                words = {part.value for part in ast.walk(node) if isinstance(part, ast.Constant)}
                assert not words & names, f"{module}, line {node.lineno}"


def test_every_public_name_can_be_imported():
    names = {}
    exec("from pyctl import *", names)
    assert names.keys() >= set(pyctl.__all__)


def run(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def sources(tmp_path):
    """The working tree's files, so that what is not yet committed is tested too."""
    copy = tmp_path / "sources"
    for name in ("pyctl", "modelica", "fmus"):
        shutil.copytree(ROOT / name, copy / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, copy)
    return copy


def wheel(sources):
    # It is built from the source distribution, which tests that as well.
    run(sys.executable, "-m", "build", "--no-isolation", sources)
    return next((sources / "dist").glob("*.whl"))


def git_url(sources):
    if not shutil.which("git"):
        pytest.skip("git is not installed")
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", sources]
    for arguments in (["init"], ["add", "."], ["commit", "--no-gpg-sign", "-m", "sources"]):
        run(*git, *arguments)
    return f"git+{sources.as_uri()}"


@pytest.mark.slow
@pytest.mark.parametrize("route", [wheel, git_url])
def test_an_installed_copy_runs_without_the_checkout_or_a_compiler(tmp_path, sources, route):
    site = tmp_path / "site"
    options = ["--no-deps", "--no-index", "--no-build-isolation", "--target", site]
    run(sys.executable, "-m", "pip", "install", *options, route(sources))
    sources.rename(tmp_path / "gone")

    # -S skips the hook that points to the checkout; the dependencies are named by their folder.
    python = [sys.executable, "-S"]
    paths = os.pathsep.join([str(site), sysconfig.get_path("purelib")])
    environment = {**os.environ, "PATH": "", "PYTHONPATH": paths}
    environment["PYCTL_CACHE"] = str(tmp_path / "empty cache")
    where = "from pyctl.toolchain.sources import LIBRARY; print(LIBRARY)"
    assert run(*python, "-c", where, cwd=tmp_path, env=environment).startswith(str(site))
    for name in ("channel33", "long7", "asce2"):
        run(*python, "-m", "pyctl", "run", name, "--out", name, cwd=tmp_path, env=environment)
        summary = json.loads((tmp_path / name / "summary.json").read_text())
        assert summary["volume_balance_error"] < 1e-9
        assert "Stable" in (tmp_path / name / "report.html").read_text(encoding="utf-8")
