"""Analyses of a study, a design, a run or a log of measurements."""
