"""Check that a foreign FMU, which pyctl did not build, can stand for a pool, and start it."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pyctl.cosim.importers.archive import Archive, read_description
from pyctl.cosim.importers.instance import Instance
from pyctl.cosim.importers.loading import instantiate
from pyctl.errors import InputError
from pyctl.model.diagnostics import error_location, suggestion
from pyctl.model.pool_fmu import PARAMETERS, SIGNALS, PoolFmu
from pyctl.model.schedule import sample_count
from pyctl.model.study import Study, network_of

_INPUTS = ("inflow", "outflow")


def start_foreign(
    study: Study, fmu: PoolFmu, archive: Archive, values: Mapping[str, float]
) -> Instance:
    """Check and start a foreign pool. `values` are the start values of the library's pool."""
    with error_location(f"{fmu.file} (pool {fmu.pool})"):
        _check_interface(study, fmu, archive)
    instance = instantiate(archive, f"pool {fmu.pool} ({fmu.file.name})", fmu.variables)
    named = {name: value for name, value in values.items() if name in (*_INPUTS, *fmu.variables)}
    instance.start(named, fmu.parameters)
    return instance


def require_rollback(study: Study) -> None:
    """Refuse a foreign FMU that a twin cannot store, roll back and stop within a sample."""
    for fmu in study.fmus:
        description = read_description(fmu.file)
        state = "FMUstate" if description.fmiVersion == "2.0" else "FMUState"
        flags = description.coSimulation
        needed = {
            f"canGetAndSet{state}": flags.canGetAndSetFMUstate,
            f"canSerialize{state}": flags.canSerializeFMUstate,
            "canHandleVariableCommunicationStepSize": flags.canHandleVariableCommunicationStepSize,
        }
        if missing := [name for name, declared in needed.items() if not declared]:
            raise InputError(
                f"{fmu.file} (pool {fmu.pool}) does not declare {' or '.join(missing)}. "
                "A twin stores its FMUs' states, rolls them back and stops within a sample; "
                "export the FMU with those abilities, or leave it out of the twin's study"
            )


def _check_interface(study: Study, fmu: PoolFmu, archive: Archive) -> None:
    """Raise `InputError` unless the FMU has the variables and the step sizes that the study needs.

    `fmu.variables` maps pyctl's names to the FMU's. An optional signal is checked if it is there.
    """
    geometry = fmu.variables.keys() & {
        "length",
        "bedWidth",
        "sideSlope",
        "bedSlope",
        "manning",
        "bankHeight",
    }
    if geometry and study.pools[fmu.pool - 1].reaches:
        raise InputError(f"the pool has several reaches, and so no one {min(geometry)} to set")
    needed = [*_INPUTS, "level", *fmu.variables]
    if (parent := network_of(study).parent(fmu.pool)) and study.pools[parent - 1].gate:
        needed.append("upstreamLevel")
    for name, unit in (SIGNALS | PARAMETERS).items():
        alias = fmu.variables.get(name, name)
        if name in needed or (name in SIGNALS and alias in archive.variables):
            causality = "input" if name in _INPUTS else "parameter" if name in PARAMETERS else None
            _require_variable(archive, alias, causality, unit, f"for {name}")
    for name in fmu.parameters:
        _require_variable(archive, name, "parameter", None, "to set")
    has_equal_steps = (
        abs(sample_count(study) * study.control.sample_time / study.end_time - 1) < 1e-9
    )
    if not archive.description.coSimulation.canHandleVariableCommunicationStepSize and (
        not has_equal_steps or any(pool.gate for pool in study.pools)
    ):
        raise InputError(
            "it takes steps of one size only (canHandleVariableCommunicationStepSize is false), so "
            "the study needs ideal gates, and a duration that is a multiple of the sample time"
        )


def _require_variable(
    archive: Archive, name: str, causality: str | None, unit: str | None, role: str
) -> None:
    """Require a real scalar variable in this unit, with this causality if one is given."""
    candidates = {
        key: variable
        for key, variable in archive.variables.items()
        if variable.type in ("Real", "Float64")
        and not variable.dimensions
        and causality in (None, variable.causality)
    }
    if name not in candidates:
        hint = suggestion(name, list(candidates)[:40]) if candidates else "it has none"
        raise InputError(f"it has no real {causality or 'variable'} '{name}' {role}; {hint}")
    variable = candidates[name]
    declared = variable.unit or getattr(variable.declaredType, "unit", None)
    if unit and declared and _normalise_unit(declared) != unit:
        raise InputError(f"'{name}' is in {declared}, but must be in {unit}; no unit is converted")


def _normalise_unit(unit: str) -> str:
    """Spell a unit as pyctl does: "m³/s", "m^3/s", "m**3/s" and "m3.s-1" all become "m3/s"."""
    return re.sub(r"[.*]s-1$", "/s", re.sub(r"[\s^]|\*\*", "", unit).replace("³", "3"))
