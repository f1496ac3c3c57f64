"""Run a model of the library as its experiment annotation says."""

import functools
import re

import fmpy
import numpy as np

from pyctl.toolchain.sources import LIBRARY
from tests.support import build_fmu


def fmu(name):
    return str(build_fmu(f"model Run extends OpenChannel.{name}; end Run;", "Run", LIBRARY))


@functools.cache
def run(name):
    source = (LIBRARY / f"{name.replace('.', '/')}.mo").read_text(encoding="utf-8")
    settings = re.search(r"experiment\(StopTime=(\S+), Interval=(\S+), Tolerance=(\S+)\)", source)
    stop, interval, tolerance = map(float, settings.groups())
    variables = fmpy.read_model_description(fmu(name)).modelVariables
    return fmpy.simulate_fmu(
        fmu(name),
        stop_time=stop,
        output_interval=interval,
        relative_tolerance=tolerance,
        output=[v.name for v in variables if v.type == "Real"],
    )


def array(result, name):
    return np.column_stack([result[n] for n in result.dtype.names if n.startswith(f"{name}[")])
