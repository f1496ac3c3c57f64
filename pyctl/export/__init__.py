"""Bundles for other tools."""
