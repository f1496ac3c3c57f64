import platform
import sysconfig

import pytest

from pyctl import BuildError
from pyctl.toolchain.platforms import archive_paths, host


def pretend(monkeypatch, system, machine, python=""):
    monkeypatch.setattr(platform, "system", lambda: system)
    monkeypatch.setattr(platform, "machine", lambda: machine)
    monkeypatch.setattr(sysconfig, "get_platform", lambda: python)


@pytest.mark.parametrize(
    ("system", "machine", "python", "cpu", "folders"),
    [
        ("Linux", "x86_64", "", "x86_64", {"linux64"}),
        ("Darwin", "arm64", "", "aarch64", {"darwin64", "aarch64-darwin"}),
        ("Windows", "ARM64", "win-amd64", "x86_64", {"win64"}),
    ],
)
def test_the_target_is_the_running_pythons(monkeypatch, system, machine, python, cpu, folders):
    pretend(monkeypatch, system, machine, python)
    assert host().cpu == cpu
    assert {path.split("/")[1] for path in archive_paths({host(): b""}, "m", 2)} == folders


def test_a_32_bit_python_is_refused(monkeypatch):
    pretend(monkeypatch, "Windows", "AMD64", "win32")
    with pytest.raises(BuildError, match="cannot build for Windows on win32"):
        host()
