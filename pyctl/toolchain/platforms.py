"""The platforms that binaries are built for, and where each goes in an FMU."""

from __future__ import annotations

import platform
import struct
import sysconfig
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from pyctl.errors import BuildError, InputError
from pyctl.model.diagnostics import suggestion

_SYSTEMS = {
    "linux": ("linux-gnu.2.17", "linux64", ".so"),
    "windows": ("windows-gnu", "win64", ".dll"),
    "darwin": ("macos.11.0", "darwin64", ".dylib"),
}


@dataclass(frozen=True, order=True)
class Platform:
    cpu: str
    system: str

    @property
    def name(self) -> str:
        """FMI 3.0's platform tuple."""
        return f"{self.cpu}-{self.system}"

    @property
    def triple(self) -> str:
        return f"{self.cpu}-{_SYSTEMS[self.system][0]}"

    @property
    def suffix(self) -> str:
        return _SYSTEMS[self.system][2]


PLATFORMS = {p.name: p for p in (Platform(c, s) for s in _SYSTEMS for c in ("x86_64", "aarch64"))}
_MACOS = ("x86_64-darwin", "aarch64-darwin")
_GROUPS = {
    "all": tuple(PLATFORMS),
    **dict.fromkeys(("linux", "linux64"), ("x86_64-linux",)),
    **dict.fromkeys(("windows", "win64"), ("x86_64-windows",)),
    **dict.fromkeys(("macos", "darwin", "darwin64"), _MACOS),
}


def host() -> Platform:
    """This Python's platform."""
    system, machine = platform.system(), platform.machine().lower()
    if system == "Windows":  # It names the real CPU even to a Python that it emulates.
        machine = sysconfig.get_platform().removeprefix("win-")
    cpu = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if (name := f"{cpu}-{system.lower()}") not in PLATFORMS:
        raise BuildError(
            f"cannot build for {system} on {machine}: the embedded toolchain "
            "needs Linux, Windows or macOS, on x86-64 or 64-bit ARM"
        )
    return PLATFORMS[name]


def named_platforms(names: Iterable[str] | str | None) -> tuple[Platform, ...]:
    """None stands for this one."""
    if names is None:
        return (host(),)
    found: set[Platform] = set()
    for name in (
        n.strip().lower() for n in (names.split(",") if isinstance(names, str) else names)
    ):
        if name not in PLATFORMS and name not in _GROUPS:
            raise InputError(
                f"unknown platform '{name}'; {suggestion(name, [*PLATFORMS, *_GROUPS])}"
            )
        found.update(PLATFORMS[member] for member in _GROUPS.get(name, (name,)))
    if not found:
        raise InputError("name at least one platform")
    return tuple(sorted(found))


def archive_paths(binaries: Mapping[Platform, bytes], name: str, fmi: int) -> dict[str, bytes]:
    """FMI 2.0 has one folder for each system, and takes 3.0's names for other CPUs."""
    found = {}
    for target, binary in binaries.items():
        file, classic = name + target.suffix, _SYSTEMS[target.system][1]
        if fmi == 3 or target.cpu != "x86_64":
            found[f"binaries/{target.name}/{file}"] = binary
        same_system = {
            other.cpu: code for other, code in binaries.items() if other.system == target.system
        }
        if fmi == 2 and target.system == "darwin":
            found[f"binaries/{classic}/{file}"] = _universal(list(same_system.values()))
        # FMPy looks in the classic folder on any CPU.
        elif fmi == 2 and (target.cpu == "x86_64" or (len(same_system) == 1 and target == host())):
            found[f"binaries/{classic}/{file}"] = binary
    return found


def _universal(slices: list[bytes]) -> bytes:
    """One Mach-O file for several CPUs: a table, and then each file on a page boundary."""
    if len(slices) == 1:
        return slices[0]
    power = 14
    header, body = struct.pack(">2I", 0xCAFEBABE, len(slices)), b""
    for code in slices:
        body += bytes(-len(body) % 2**power)
        cpu, subtype = struct.unpack_from("<2I", code, 4)
        header += struct.pack(">5I", cpu, subtype, 2**power + len(body), len(code), power)
        body += code
    return header.ljust(2**power, b"\0") + body
