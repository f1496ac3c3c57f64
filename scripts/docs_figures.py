"""Draw `docs/channel33.png` and `docs/long7.png`."""

from dataclasses import replace

from environment import ROOT

import pyctl
from pyctl.report.run import plot_level_errors
from pyctl.report.tunings import plot_tunings

if __name__ == "__main__":
    figure = plot_level_errors(pyctl.simulate(pyctl.load_study("channel33")))
    figure.set_figheight(6.6)
    figure.savefig(ROOT / "docs" / "channel33.png", dpi=100, metadata={"Software": None})

    study = pyctl.load_study("long7")
    study = replace(study, control=replace(study.control, tuning="joint"))
    joint = pyctl.design_controllers(study)
    assert joint.sequential
    designs = [joint.sequential, joint]
    figure = plot_tunings(study, designs, [pyctl.simulate(study, design) for design in designs])
    figure.savefig(ROOT / "docs" / "long7.png", dpi=90, metadata={"Software": None})
