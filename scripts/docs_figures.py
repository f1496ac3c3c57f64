"""Draw `docs/channel33.png` and `docs/long7.png`."""

from dataclasses import replace

from environment import ROOT

import pyctl
from pyctl.report.run_plots import level_errors
from pyctl.report.tuning_plots import side_by_side

if __name__ == "__main__":
    figure = level_errors(pyctl.simulate(pyctl.load_study("channel33")))
    figure.set_figheight(6.6)
    figure.savefig(ROOT / "docs" / "channel33.png", dpi=100, metadata={"Software": None})

    study = pyctl.load_study("long7")
    study = replace(study, control=replace(study.control, tuning="joint"))
    joint = pyctl.design_controllers(study)
    assert joint.sequential
    designs = [joint.sequential, joint]
    figure = side_by_side(study, designs, [pyctl.simulate(study, design) for design in designs])
    figure.savefig(ROOT / "docs" / "long7.png", dpi=90, metadata={"Software": None})
