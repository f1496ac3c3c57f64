"""Install pyctl in `.venv`, and take the 33-pool example from its study files to a report."""

from environment import ROOT, call, python_with

if __name__ == "__main__":
    call(python_with("."), "-m", "pyctl", "run", "channel33", "--out", ROOT / "out" / "channel33")
