import shutil

import pytest

from tests.support import write_study
from tests.twin.serving import served

NAME = "<img src=x onerror=alert(1)> & Co"


@pytest.mark.slow
def test_the_page_in_a_browser(tmp_path):
    api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not installed")
    heading = f'name = "{NAME}"\n[report]\nflow = "ML/d"\n[channel]'
    study, requested, faults = (
        write_study(tmp_path / "study", ("study.toml", "[channel]", heading)),
        [],
        [],
    )
    api.expect.set_options(timeout=60_000)
    with (
        served(study, tmp_path / "state", "--token", "sesame") as client,
        api.sync_playwright() as driver,
    ):
        client.headers["Authorization"] = "Bearer sesame"
        page = driver.chromium.launch(executable_path=chromium).new_page()
        page.on("request", lambda request: requested.append(request.url))
        page.on("pageerror", faults.append)
        page.goto(str(client.base_url))
        page.get_by_label("Token").fill("sesame")
        page.get_by_role("button", name="Connect").click()
        api.expect(page.locator("h1")).to_have_text(NAME)
        api.expect(page.locator("#side .water")).to_have_count(2)
        api.expect(page.locator("#inflow")).to_have_text("The supply is 216 ML/d.")

        state = client.post("/advance", json={"seconds": 30_000}).json()
        api.expect(page.locator("#clock")).to_have_text("8 h 20 min from the start")
        api.expect(page.locator("#rows tr td").nth(1)).to_have_text(f"{state['levels'][0]:.2f}")
        api.expect(page.locator("#errors .outside")).to_have_count(2)

        page.get_by_label("Supply").fill("259.2")
        page.get_by_label("Band").fill("50")
        page.get_by_role("button", name="Forecast").click()
        ahead = client.post("/forecast", json={"seconds": 86400, "supply": 3, "band": 0.5}).json()
        hours, minutes = divmod(round((min(ahead["leaves"]) - 30_000) / 60), 60)
        api.expect(page.locator("#outcome")).to_contain_text(f"first, in {hours} h {minutes} min")
        api.expect(page.locator("#ahead polyline").last).to_be_visible()

        page.get_by_label("Hours ahead").fill("1e6")
        page.get_by_role("button", name="Forecast").click()
        api.expect(page.locator("#outcome")).to_contain_text("seconds: Input should be less")
        client.server.kill()
        api.expect(page.get_by_role("alert")).to_contain_text("does not answer")
    assert not faults
    assert all(url.startswith(str(client.base_url)) for url in requested)
