"""The platforms that binaries are built for, and where each goes in an FMU."""

from __future__ import annotations

import platform
import struct
import sysconfig
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from pyctl.errors import BuildError, InputError
from pyctl.model.diagnostics import suggestion


class _System(NamedTuple):
    zig_target: str
    fmi2_folder: str
    suffix: str


_SYSTEMS = {
    "linux": _System("linux-gnu.2.17", "linux64", ".so"),
    "windows": _System("windows-gnu", "win64", ".dll"),
    "darwin": _System("macos.11.0", "darwin64", ".dylib"),
}


@dataclass(frozen=True, order=True)
class Platform:
    """A CPU architecture and an operating system, as FMI 3.0 names them."""

    cpu: str
    system: str

    @property
    def name(self) -> str:
        """The platform tuple of FMI 3.0, such as "x86_64-linux"."""
        return f"{self.cpu}-{self.system}"

    @property
    def triple(self) -> str:
        """The target triple that zig compiles for."""
        return f"{self.cpu}-{_SYSTEMS[self.system].zig_target}"

    @property
    def suffix(self) -> str:
        """The file extension of a shared library."""
        return _SYSTEMS[self.system].suffix


PLATFORMS = {p.name: p for p in (Platform(c, s) for s in _SYSTEMS for c in ("x86_64", "aarch64"))}
_MACOS = ("x86_64-darwin", "aarch64-darwin")
# The other names that a user may give, each with the platforms that it stands for.
_GROUPS = {
    "all": tuple(PLATFORMS),
    **dict.fromkeys(("linux", "linux64"), ("x86_64-linux",)),
    **dict.fromkeys(("windows", "win64"), ("x86_64-windows",)),
    **dict.fromkeys(("macos", "darwin", "darwin64"), _MACOS),
}


def host() -> Platform:
    """Return the platform of the running Python interpreter."""
    system, machine = platform.system(), platform.machine().lower()
    if system == "Windows":  # Windows names the real CPU even to a Python that it emulates.
        machine = sysconfig.get_platform().removeprefix("win-")
    cpu = {"amd64": "x86_64", "arm64": "aarch64"}.get(machine, machine)
    if (name := f"{cpu}-{system.lower()}") not in PLATFORMS:
        raise BuildError(
            f"cannot build for {system} on {machine}: the embedded toolchain "
            "needs Linux, Windows or macOS, on x86-64 or 64-bit ARM"
        )
    return PLATFORMS[name]


def parse_platforms(names: Iterable[str] | str | None) -> tuple[Platform, ...]:
    """Return the platforms in a list of names, or in a comma-separated string.

    A name may stand for a group, such as "macos" or "all". None stands for the host.
    """
    if names is None:
        return (host(),)
    platforms: set[Platform] = set()
    for name in (
        n.strip().lower() for n in (names.split(",") if isinstance(names, str) else names)
    ):
        if name not in PLATFORMS and name not in _GROUPS:
            raise InputError(
                f"unknown platform '{name}'; {suggestion(name, [*PLATFORMS, *_GROUPS])}"
            )
        platforms.update(PLATFORMS[member] for member in _GROUPS.get(name, (name,)))
    if not platforms:
        raise InputError("name at least one platform")
    return tuple(sorted(platforms))


def archive_paths(binaries: Mapping[Platform, bytes], name: str, fmi: int) -> dict[str, bytes]:
    """Return the binaries by their paths in an FMU.

    FMI 3.0 has a folder for each platform, such as `binaries/aarch64-linux`. FMI 2.0 has one for
    each operating system, such as `binaries/linux64`, which gets the x86-64 binary, or for macOS
    one file for all CPUs. An ARM binary of FMI 2.0 goes in FMI 3.0's folder. If it is the host's,
    and there is no x86-64 one, it goes in both.
    """
    paths = {}
    for target, binary in binaries.items():
        file, fmi2_folder = name + target.suffix, _SYSTEMS[target.system].fmi2_folder
        if fmi == 3 or target.cpu != "x86_64":
            paths[f"binaries/{target.name}/{file}"] = binary
        same_system = {
            other.cpu: code for other, code in binaries.items() if other.system == target.system
        }
        if fmi == 2 and target.system == "darwin":
            paths[f"binaries/{fmi2_folder}/{file}"] = _universal_binary(list(same_system.values()))
        # FMPy looks in FMI 2.0's folder on any CPU.
        elif fmi == 2 and (target.cpu == "x86_64" or (len(same_system) == 1 and target == host())):
            paths[f"binaries/{fmi2_folder}/{file}"] = binary
    return paths


def _universal_binary(binaries: list[bytes]) -> bytes:
    """Join Mach-O files into a universal binary: a table, then each file on a page boundary."""
    if len(binaries) == 1:
        return binaries[0]
    page_bits, magic_number = 14, 0xCAFEBABE  # Pages of 16 KiB; the mark of a universal binary.
    page_size = 2**page_bits
    header, body = struct.pack(">2I", magic_number, len(binaries)), b""
    for code in binaries:
        body += bytes(-len(body) % page_size)
        # Bytes 4 to 11 of a Mach-O file name its CPU.
        cpu, subtype = struct.unpack_from("<2I", code, 4)
        offset = page_size + len(body)
        header += struct.pack(">5I", cpu, subtype, offset, len(code), page_bits)
        body += code
    return header.ljust(page_size, b"\0") + body
