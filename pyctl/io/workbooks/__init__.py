"""Workbooks as rows of text, with what a sheet shows beside its values."""
