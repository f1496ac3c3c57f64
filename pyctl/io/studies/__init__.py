"""Files, units and time series → a validated, immutable Study."""
