"""Plots, the HTML page and the files of a run."""
