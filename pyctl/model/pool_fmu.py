"""An external FMU that takes the place of a pool in the simulation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

from pyctl.errors import InputError
from pyctl.model.arguments import check_arguments
from pyctl.model.checks import require_number
from pyctl.model.diagnostics import suggestion

# The inputs and outputs of a pool FMU, with their units. Only the first three are required.
SIGNALS = {
    **dict.fromkeys(("inflow", "outflow"), "m3/s"),
    **dict.fromkeys(("level", "upstreamLevel"), "m"),
    **dict.fromkeys(("volume", "outflowVolume", "inflowVolume"), "m3"),
    **dict.fromkeys(("spillVolume", "seepageVolume"), "m3"),
}
# The parameters of a pool FMU that can be set from the study, with their units.
PARAMETERS = {
    **dict.fromkeys(("length", "bedWidth", "bankHeight", "initialLevel"), "m"),
    **dict.fromkeys(("sideSlope", "bedSlope", "manning"), None),
    "initialFlow": "m3/s",
    "seepage": "m/s",
}


@check_arguments
@dataclass(frozen=True, kw_only=True)
class PoolFmu:
    """An external Co-Simulation FMU that simulates one pool.

    The controller design still uses the study's `Pool`. The FMU needs the inputs `inflow` and
    `outflow`, in m³/s, and the output `level`, in m, under these names or those in `variables`.

    Parameters
    ----------
    pool : int
        The number of the pool that it replaces, from 1.
    file : path
        The `.fmu` file.
    variables : mapping of str to str, optional
        The FMU's name for each standard variable of a pool FMU that it names differently, as in
        {"level": "h"}. A standard parameter that is named here, such as "length", is set from the
        study. The other parameters keep the FMU's values.
    parameters : mapping of str to float, optional
        Further start values, by the FMU's names for them.

    Raises
    ------
    InputError
        If a key of `variables` is not a standard name, or if a start value is not a finite number.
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
