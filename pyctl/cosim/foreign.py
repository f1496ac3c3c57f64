"""Check that someone else's FMU can stand for a pool, and start it."""

from __future__ import annotations

import re
from collections.abc import Mapping

from pyctl.cosim.importer import Archive, Instance, read_description
from pyctl.errors import InputError
from pyctl.model.diagnostics import error_location, suggestion
from pyctl.model.pool_fmu import PARAMETERS, SIGNALS, PoolFmu
from pyctl.model.schedule import sample_count
from pyctl.model.study import Study

_INPUTS = ("inflow", "outflow")


def start_foreign(
    study: Study, given: PoolFmu, archive: Archive, values: Mapping[str, float]
) -> Instance:
    """`values` are those that the study has for a pool FMU."""
    with error_location(f"{given.file} (pool {given.pool})"):
        _check(study, given, archive)
    instance = archive.instantiate(f"pool {given.pool} ({given.file.name})", given.variables)
    named = {name: value for name, value in values.items() if name in (*_INPUTS, *given.variables)}
    instance.start(named, given.parameters)
    return instance


def require_rollback(study: Study) -> None:
    """For a twin, which stores the FMUs' states, goes back to them, and stops within a sample."""
    for given in study.fmus:
        description = read_description(given.file)
        state = "FMUstate" if description.fmiVersion == "2.0" else "FMUState"
        flags = description.coSimulation
        needed = {
            f"canGetAndSet{state}": flags.canGetAndSetFMUstate,
            f"canSerialize{state}": flags.canSerializeFMUstate,
            "canHandleVariableCommunicationStepSize": flags.canHandleVariableCommunicationStepSize,
        }
        if lacking := [name for name, declared in needed.items() if not declared]:
            raise InputError(
                f"{given.file} (pool {given.pool}) does not declare {' or '.join(lacking)}. "
                "A twin stores its FMUs' states, rolls them back and stops within a sample; "
                "export the FMU with those abilities, or leave it out of the twin's study"
            )


def _check(study: Study, given: PoolFmu, archive: Archive) -> None:
    shape = given.variables.keys() & {
        "length",
        "bedWidth",
        "sideSlope",
        "bedSlope",
        "manning",
        "bankHeight",
    }
    if shape and study.pools[given.pool - 1].reaches:
        raise InputError(f"the pool has several reaches, and so no one {min(shape)} to set")
    needed = [*_INPUTS, "level", *given.variables]
    if given.pool > 1 and study.pools[given.pool - 2].gate:
        needed.append("upstreamLevel")
    for name, unit in (SIGNALS | PARAMETERS).items():
        own = given.variables.get(name, name)
        if name in needed or (name in SIGNALS and own in archive.variables):
            causality = "input" if name in _INPUTS else "parameter" if name in PARAMETERS else None
            _require_variable(archive, own, causality, unit, f"for {name}")
    for own in given.parameters:
        _require_variable(archive, own, "parameter", None, "to set")
    even = abs(sample_count(study) * study.control.sample_time / study.end_time - 1) < 1e-9
    if not archive.description.coSimulation.canHandleVariableCommunicationStepSize and (
        not even or any(pool.gate for pool in study.pools)
    ):
        raise InputError(
            "it takes steps of one size only (canHandleVariableCommunicationStepSize is false), so "
            "the study needs ideal gates, and a duration that is a multiple of the sample time"
        )


def _require_variable(
    archive: Archive, name: str, causality: str | None, unit: str | None, role: str
) -> None:
    """Without a causality, any variable will do."""
    fitting = {
        own: variable
        for own, variable in archive.variables.items()
        if variable.type in ("Real", "Float64")
        and not variable.dimensions
        and causality in (None, variable.causality)
    }
    if name not in fitting:
        hint = suggestion(name, list(fitting)[:40]) if fitting else "it has none"
        raise InputError(f"it has no real {causality or 'variable'} '{name}' {role}; {hint}")
    variable = fitting[name]
    declared = variable.unit or getattr(variable.declaredType, "unit", None)
    if unit and declared and _plain(declared) != unit:
        raise InputError(f"'{name}' is in {declared}, but must be in {unit}; no unit is converted")


def _plain(unit: str) -> str:
    return re.sub(r"[.*]s-1$", "/s", re.sub(r"[\s^]|\*\*", "", unit).replace("³", "3"))
