"""Someone else's FMU in place of a pool."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pyctl.errors import InputError
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import suggestion

# The names of a pool FMU, with their units. Only the first three are needed.
SIGNALS = {
    **dict.fromkeys(("inflow", "outflow"), "m3/s"),
    **dict.fromkeys(("level", "upstreamLevel"), "m"),
    **dict.fromkeys(("volume", "outflowVolume", "inflowVolume"), "m3"),
    **dict.fromkeys(("spillVolume", "seepageVolume"), "m3"),
}
PARAMETERS = {
    **dict.fromkeys(("length", "bedWidth", "bankHeight", "initialLevel"), "m"),
    **dict.fromkeys(("sideSlope", "bedSlope", "manning"), None),
    "initialFlow": "m3/s",
    "seepage": "m/s",
}


@dataclass(frozen=True, kw_only=True)
class PoolFmu:
    """A Co-Simulation FMU that a run uses for this pool. The design still uses the pool table.

    variables: the FMU's own name for any of a pool FMU's. A parameter that is named here is set
        from the study; the others keep the FMU's values.
    parameters: further start values, by the FMU's own names.
    """

    pool: int
    file: Path
    variables: Mapping[str, str] = field(default_factory=dict)
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "file", Path(self.file))
        for name in ("variables", "parameters"):
            object.__setattr__(self, name, dict(getattr(self, name)))
        for name in self.variables:
            if name not in SIGNALS | PARAMETERS:
                raise InputError(
                    f"the FMU of pool {self.pool} maps '{name}', which no pool has; "
                    f"{suggestion(name, SIGNALS | PARAMETERS)}"
                )
        for name, value in self.parameters.items():
            require_number(f"{name} of the FMU of pool {self.pool}", value, negative=True)
