"""Load FMUs with FMPy or PyFMI, behind one small interface."""
