from dataclasses import replace
from html.parser import HTMLParser

import pytest

import pyctl
from pyctl import Flows
from pyctl.report.run import render_run
from pyctl.report.verdict import run_verdict
from tests.support import POOL, channel, scaled


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def run(study):
    controllers = pyctl.design_controllers(study)
    return study, controllers, pyctl.simulate(study, controllers)


def test_the_report_opens_with_the_verdict_and_needs_no_other_file(channel33):
    page = Page(render_run(*channel33))
    parts = ["Stable, and every offtake was served", "+8.2 cm", "Level errors", "Gains and"]
    places = [page.text.index(part) for part in parts]
    assert places == sorted(places)
    assert page.tags.count("img") >= 5
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not {"script", "iframe"} & set(page.tags)


def test_a_studys_name_stays_text():
    name = '<script>alert("$x_$")</script> {{ 1 + 1 }} & ü'
    study = replace(channel(1), name=name)
    page = Page(render_run(*run(study)))
    assert name in page.text
    assert "script" not in page.tags


@pytest.mark.parametrize(
    ("study", "grade", "headline"),
    [
        (channel(2, mode="manual"), "good", "Every offtake was served"),
        (channel(2, balanced_pools=0), "good", "Stable, and every offtake was served"),
        (channel(2, duration=1), "good", "Stable, and every offtake was served"),
        (
            channel(2, pool=replace(POOL, max_inflow=2.05)),
            "caution",
            "Stable, but gate 1 was at the flow limit",
        ),
        (
            channel(2, pool=replace(POOL, bank_height=1.55)),
            "bad",
            "Stable, but pools 1, 2 overtopped the bank",
        ),
        (
            channel(1, flows=Flows(time=[0], supply=[0], offtakes={1: [2]})),
            "bad",
            "Pool 1 ran short of water",
        ),
    ],
)
def test_the_verdict_tells_what_happened(study, grade, headline):
    study, controllers, result = run(study)
    verdict = run_verdict(result)
    assert (verdict.grade, verdict.headline) == (grade, headline)
    assert headline in Page(render_run(study, controllers, result)).text


def test_a_swing_that_lasts_is_in_the_headline():
    study = channel(flows=Flows(time=[0, 600], supply=[2.2, 2], gates={3: [2, 2]}), duration=86400)
    controllers = pyctl.design_controllers(study)
    assert run_verdict(pyctl.simulate(study, controllers)).grade == "good"
    swinging = pyctl.simulate(study, scaled(controllers, 30))
    assert run_verdict(swinging).headline.endswith("pools 1, 2, 3 kept oscillating")


def test_a_starved_gate_is_not_counted_as_lost_demand():
    flows = Flows(time=[0], supply=[0], gates={2: [2]})
    study = channel(2, flows=flows, duration=9000, mode="manual")
    verdict = run_verdict(run(study)[2])
    assert verdict.headline.startswith("Pool 1 ran short of water") and verdict.grade == "caution"
    assert "every offtake was served" in verdict.findings[0].text


def test_an_unstable_design_is_reported_as_such(tmp_path):
    path = tmp_path / "gains.json"
    path.write_text(scaled(pyctl.design_controllers(channel()), 30).to_json())
    study = channel(gains=path)
    assert "Unstable" in Page(render_run(study, pyctl.design_controllers(study), None)).text
