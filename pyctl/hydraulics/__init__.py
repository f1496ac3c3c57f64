"""Steady profiles, storage, linearised frequency responses and the spatial grid of a pool."""
