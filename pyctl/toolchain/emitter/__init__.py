"""Flat Modelica → C. It knows the language, and nothing about channels."""
