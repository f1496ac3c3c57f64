"""Translate a flat Modelica model to C. The emitter knows the language, and nothing of channels."""
