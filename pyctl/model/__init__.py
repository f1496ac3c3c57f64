"""A study and its parts: immutable, in SI units, and independent of any file format."""
