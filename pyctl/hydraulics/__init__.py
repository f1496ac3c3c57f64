"""Steady profiles, storage and linearised frequency responses."""
