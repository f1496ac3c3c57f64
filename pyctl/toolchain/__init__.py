"""Modelica → FMU: rumoca flattens, the emitter writes C, ziglang compiles."""
