"""Draw `docs/channel33.png`, the picture in the README."""

from environment import ROOT

import pyctl
from pyctl.report.run_plots import level_errors

if __name__ == "__main__":
    figure = level_errors(pyctl.simulate(pyctl.load_study("channel33")))
    figure.set_figheight(6.6)
    figure.savefig(ROOT / "docs" / "channel33.png", dpi=100, metadata={"Software": None})
