"""Run an FMU or an SSP in other people's importers. Each skips where it is absent."""

import importlib
import io

import fmpy
import numpy as np
import pytest


def module(name):
    try:
        return importlib.import_module(name)
    except (ImportError, OSError) as error:
        pytest.skip(f"{name} cannot be imported: {error}")


def _ecos_table(simulation, names, steps, values):
    with simulation:
        simulation.init()
        for name, value in values.items():
            simulation.set_real(name, value)
        rows = [[simulation.get_real(name) for name in names]]
        for _ in range(steps):
            simulation.step()
            rows.append([simulation.get_real(name) for name in names])
        simulation.terminate()
    return np.array(rows)


def ssp_levels(path, pools, step, duration):
    simulation = module("ecospy").EcosSimulation(ssp_path=str(path), step_size=step)
    names = [f"pool_{n + 1:02}::level" for n in range(pools)]
    return _ecos_table(simulation, names, round(duration / step), {})


def in_fmpy(path, inflow, folder):
    options = {"stop_time": 3600, "output_interval": 60, "start_values": {"inflow": inflow}}
    return fmpy.simulate_fmu(str(path), **options)["level"][-1]


def in_ecospy(path, inflow, folder):
    ecospy = module("ecospy")
    with ecospy.EcosSimulationStructure() as structure:
        structure.add_model("pool", str(path))
        simulation = ecospy.EcosSimulation(structure=structure, step_size=60)
    return _ecos_table(simulation, ["pool::level"], 60, {"pool::inflow": inflow})[-1, 0]


def in_libcosimpy(path, inflow, folder):
    execution = module("libcosimpy.CosimExecution").CosimExecution.from_step_size(60e9)
    references = {
        v.name: v.valueReference for v in fmpy.read_model_description(path).modelVariables
    }
    slave = module("libcosimpy.CosimSlave").CosimLocalSlave(str(path), "pool")
    index = execution.add_local_slave(slave)
    observer = module("libcosimpy.CosimObserver").CosimObserver.create_last_value()
    execution.add_observer(observer)
    execution.real_initial_value(index, references["inflow"], inflow)
    execution.step(60)
    return observer.last_real_values(index, [references["level"]])[0]


def in_pyfmi(path, inflow, folder):
    options = {"log_file_name": io.StringIO(), "allow_unzipped_fmu": True, "kind": "CS"}
    model = module("pyfmi").load_fmu(fmpy.extract(path, folder), **options)
    model.set("inflow", inflow)
    model.setup_experiment(tolerance_defined=False)
    model.initialize()
    assert not any(model.do_step(60 * k, 60) for k in range(60))
    return model.get("level")[0]
