"""The manual's examples run, and its links lead somewhere."""

import re
import shutil

import pytest

import pyctl
from pyctl.io.studies.study_file import example_folder
from tests.io.tables.support import load
from tests.support import ROOT, slow_except

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


EXAMPLES = [code for page in PAGES for code in blocks(page, "python")]


@pytest.mark.parametrize("code", slow_except(EXAMPLES, *blocks(PAGES[0], "python")))
def test_a_python_example_runs_to_its_end(code, tmp_path, monkeypatch):
    shutil.copytree(example_folder("asce2"), tmp_path / "my-channel")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(code, names)
    if "result" in names:
        assert names["result"].time[-1] == names["study"].end_time
        assert pyctl.summarise(names["result"]).shortfall_volume == 0
    elif "comparison" in names:
        assert all(case.scores for case in names["comparison"].cases.values())
    elif "advice" in names:
        assert names["advice"].worst < names["advice"].worst_without
    elif "found" in names:
        assert all(case.chance is not None for case in names["found"].cases)
    else:
        assert names["controllers"].stable


def test_the_sample_long_section_is_read_as_its_page_says(tmp_path):
    page = ROOT / "docs" / "long-sections.md"
    first, culvert_and_weir, *tables = blocks(page, "csv")
    names = ("study.toml", "pools.csv", "sections.csv", "structures.csv", "flows.csv")
    for name, text in zip(names, [*blocks(page, "toml"), first, *tables], strict=True):
        (tmp_path / name).write_text(text)
    study = pyctl.load_study(tmp_path)
    assert (study.datum, study.notes) == ("AHD", ())
    assert [len(pool.reaches) for pool in study.pools] == [3, 1]
    assert study.setpoints == pytest.approx([1.7, 1.5])
    assert study.initial_flows == pytest.approx([3, 2.2, 1.8])
    (pool,) = load(tmp_path, culvert_and_weir).pools
    assert pool.reaches[1].section == pyctl.Section.box(2, 1.5, 2)
    assert (pool.reaches[3].drop, pool.reaches[3].weir_height) == (1, 0.8)


def test_the_sample_files_make_a_study(tmp_path):
    page = ROOT / "docs" / "studies.md"
    texts = ["".join(blocks(page, "toml")), *blocks(page, "csv")]
    for name, text in zip(("study.toml", "pools.csv", "flows.csv"), texts, strict=True):
        (tmp_path / name).write_text(text)
    assert pyctl.design_controllers(pyctl.load_study(tmp_path)).stable


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / (file or page.name)
        assert target.is_file()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.MULTILINE)
            slugs = [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
            assert anchor in slugs or slugs.count(anchor.removesuffix("-1")) > 1


def test_every_public_name_is_documented():
    manual = (ROOT / "docs" / "python.md").read_text(encoding="utf-8")
    for name in set(pyctl.__all__) - {"__version__"}:
        assert f"`{name}" in manual
