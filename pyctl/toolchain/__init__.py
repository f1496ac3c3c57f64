"""Build FMUs from Modelica: rumoca flattens, the emitter writes C, and ziglang compiles it."""
