"""Prepare a log of measurements for analysis: convert it, screen it and fill its gaps."""
