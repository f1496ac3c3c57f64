"""The tutorial works as it is written, and supports the decision that it reaches.

The files, commands and quoted output all come from `docs/tutorial.md`. The figures in its prose are
checked against the files that the commands write.
"""

import csv
import json
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest

import pyctl
from tests.cli.running import command
from tests.support import ROOT

PAGE = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
PROSE = " ".join(re.sub(r"```.*?```", "", PAGE, flags=re.DOTALL).split())
# A file's name, in backticks and before a colon, introduces the block that writes or edits it.
BLOCK = re.compile(r"(?:`(?P<path>[\w/.]+)`:\n\n)?```(?P<language>\w+)\n(?P<text>.*?)```", re.S)
NUMBER = re.compile(r"\d+(?:\.\d+)?")
# The optimiser of joint tuning may stop at slightly different gains on another machine.
TOLERANCE = 0.02
MEGALITRE, DAY, BAND = 1000, 86400, 0.15


class Tutorial(NamedTuple):
    folder: Path
    # Each excerpt that the page quotes, with the whole output of the command before it.
    outputs: list[tuple[str, str]]

    def json(self, name):
        return json.loads((self.folder / name).read_text(encoding="utf-8"))

    def rows(self, name):
        with (self.folder / name).open(newline="", encoding="utf-8") as file:
            return list(csv.DictReader(file))


def write_file(folder, block):
    path = folder / block["path"]
    path.parent.mkdir(exist_ok=True)
    path.write_text(block["text"], encoding="utf-8")


def edit_file(folder, block):
    path = folder / block["path"]
    old, new = (line[1:] for line in block["text"].splitlines())
    text = path.read_text(encoding="utf-8")
    assert text.count(old) == 1
    path.write_text(text.replace(old, new), encoding="utf-8")


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory):
    """Follow the page from top to bottom in an empty folder."""
    folder, outputs, printed = tmp_path_factory.mktemp("tutorial"), [], ""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for block in BLOCK.finditer(PAGE):
            if block["language"] == "sh":
                printed = command(block["text"].removeprefix("pyctl ")).stdout
            elif block["language"] == "text":
                outputs.append((block["text"], printed))
            elif block["language"] == "diff":
                edit_file(folder, block)
            else:
                write_file(folder, block)
    return Tutorial(folder, outputs)


def stated(phrase):
    """Return the number that the page's prose has in place of the `#` in this phrase."""
    found = re.search(re.escape(phrase).replace(r"\#", f"({NUMBER.pattern})"), PROSE)
    assert found, f"the page does not say '{phrase}'"
    return pytest.approx(float(found[1]), rel=TOLERANCE)


def lines_agree(quoted, printed):
    """Compare the words exactly, and the numbers within the tolerance."""
    if NUMBER.sub("#", quoted).split() != NUMBER.sub("#", printed).split():
        return False
    expected, actual = ([float(n) for n in NUMBER.findall(line)] for line in (quoted, printed))
    return actual == pytest.approx(expected, rel=TOLERANCE)


def test_the_files_describe_the_deficit_and_the_remedy(tmp_path):
    first_edit = next(block for block in BLOCK.finditer(PAGE) if block["language"] == "diff")
    for block in BLOCK.finditer(PAGE):
        if block["language"] in ("csv", "toml"):
            write_file(tmp_path, block)

    def stored_volumes():
        """Integrate supply minus demand, in ML, to the end of each row of flows."""
        study = pyctl.load_study(tmp_path / "ridge")
        assert study.notes == ()
        flows = study.flows
        net = np.asarray(flows.supply) - flows.gates[5] - np.sum([*flows.structures.values()], 0)
        return np.cumsum(net * np.diff(flows.time, append=study.end_time)) / MEGALITRE

    late = stored_volumes()
    edit_file(tmp_path, first_edit)
    early = stored_volumes()
    assert -late.min() == stated("the deficit is # ML")
    assert early.max() == stated("the pools store # ML in advance")
    assert [late[-1], early[-1]] == pytest.approx([0, 0], abs=1e-9)


@pytest.mark.slow
def test_the_commands_print_what_the_page_quotes(tutorial):
    assert len(tutorial.outputs) == PAGE.count("```sh")
    for excerpt, output in tutorial.outputs:
        remaining = iter(output.splitlines())
        for line in excerpt.splitlines():
            if line != "...":
                assert any(lines_agree(line, printed) for printed in remaining), (line, output)


@pytest.mark.slow
def test_the_run_repeats_the_design(tutorial):
    gates = tutorial.json("design/controllers.json")["gates"]
    assert gates == tutorial.json("results/controllers.json")["gates"]
    assert [gate["kind"] for gate in gates] == ["balancing"] * 4
    assert min(gate["phase_margin"] for gate in gates) == stated("default requirement of #°")
    assert 9.5 < min(gate["all_closed"]["gain_margin"] for gate in gates) < 10


@pytest.mark.slow
def test_balancing_alone_leaves_the_band(tutorial):
    summary = tutorial.json("results/summary.json")
    assert (summary["verdict"], summary["shortfall_volume"]) == ("caution", 0)
    assert [note["kind"] for note in summary["notes"]] == ["band"]

    study = pyctl.load_study(tutorial.folder / "ridge")
    capacity = pyctl.storage_curves(study, band=BAND).deficit[-1] / MEGALITRE
    assert capacity == stated("can give up # ML within the band")

    # By then the supply has equalled the demand for half a day.
    (row,) = [r for r in tutorial.rows("results/results.csv") if float(r["time [s]"]) == 2 * DAY]
    for pool, setpoint in enumerate(study.setpoints, start=1):
        drawdown = setpoint - float(row[f"level_{pool} [m]"])
        assert round(100 * drawdown) == stated("together to about # cm below")

    report = (tutorial.folder / "results" / "report.html").read_text(encoding="utf-8")
    for section in re.findall(r"^\d\. \*\*(.*?)\*\*", PAGE, re.MULTILINE):
        assert f">{section}</h2>" in report


@pytest.mark.slow
def test_the_other_kinds_of_control_give_level_errors_of_over_a_metre(tutorial):
    cases = {case["name"]: case for case in tutorial.json("comparison/comparison.json")["cases"]}
    balancing = cases.pop("balancing")
    assert all(case["max_level_error"] > 1 for case in cases.values())
    downstream = cases.pop("distant-downstream")
    assert 100 * downstream["max_level_error"] == stated("which falls by # cm")
    assert "gate without head" in [note["kind"] for note in downstream["notes"]]
    assert round(balancing["gate_travel"] / downstream["gate_travel"]) == 4
    assert all(case["shortfall_volume"] and case["spill_volume"] for case in cases.values())


@pytest.mark.slow
def test_the_early_supply_keeps_the_band_in_three_draws_of_four(tutorial):
    summary = tutorial.json("early/summary.json")
    assert summary["verdict"] == "good"
    assert 100 * summary["max_level_error"] == stated("error is then # cm")

    members = tutorial.rows("sweep/sweep.csv")
    late, early = (
        100 * np.mean([int(member["left_band"]) for member in members if member["case"] == case])
        for case in "12"
    )
    assert late == stated("leaving the band from # %")
    assert early == stated("% to # %; the brackets")
    assert all(float(member["shortfall_volume [m3]"]) == 0 for member in members)
