import itertools
import json
import select
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict, replace
from http.client import HTTPConnection

import numpy as np
import pytest
import uvicorn

import pyctl
from pyctl.twin.service.job_queue import MAX_WAITING
from pyctl.twin.service.routes import create_app
from pyctl.twin.service.served_twin import ServedTwin
from tests.cli.running import command, names
from tests.support import free_port, until, write_study
from tests.twin.serving import full_disk, problems, reading, served

httpx = pytest.importorskip("httpx")
JSON = {"Content-Type": "application/json"}


@pytest.fixture
def study(tmp_path):
    return write_study(tmp_path / "study")


def batch(study, seconds):
    return pyctl.simulate(replace(pyctl.load_study(study), duration=seconds))


def test_every_route(study, tmp_path):
    with served(study, tmp_path / "state") as client:
        assert client.get("/health").json()["mqtt"] == "off"
        assert client.get("/state").json()["levels"] == pytest.approx([1.5, 1.2])
        run, state = batch(study, 7200), client.post("/advance", json={"seconds": 7200}).json()
        assert (state["time"], state["levels"]) == (7200, run.levels[-1].tolist())
        assert client.get("/results").json()["levels"] == run.levels.tolist()
        part = client.get("/results", params={"start": 2400, "end": 4800, "interval": 2400}).json()
        assert (part["time"], part["supply"]) == ([2400, 4800], pytest.approx([2.6, 2.6]))
        assert client.get("/indices").json()["rms_y"] == pytest.approx(pyctl.summarise(run).rms_y)

        ahead = client.post("/forecast", json={"seconds": 28 * 86400, "supply": 2.5}).json()
        assert ahead["leaves"] == [None, None]
        assert 400 < len(ahead["time"]) <= 501
        advice = client.post("/advice", json={"seconds": 86400, "times_of_day": ["03:00"]}).json()
        assert advice["worst"] < advice["worst_without"] / 2
        assert client.get("/state").json() == state

        sent = [{"time": 7200, "levels": {"2": 1.3}}, {"time": 7200, "levels": [-9999, None]}]
        answer = client.post("/measurements", json=sent).json()
        assert answer["left_out"] == ["level_1 cannot be -9999, in SI units"]
        assert answer["state"]["levels"][1] == pytest.approx(1.3)
        routes = (
            "/health /state /channel /advance /measurements /forecast /advice /results /indices "
            "/seasons /rewind /backup"
        )
        assert " ".join(client.get("/openapi.json").json()["paths"]) == routes
        if sys.platform != "win32":
            client.server.terminate()
            assert client.server.wait(30) == 0
            assert (names(tmp_path), names(tmp_path / "state")) == (
                ["state", "study"],
                ["twin.sqlite"],
            )


def test_invalid_requests_change_nothing(study, tmp_path):
    bad = {
        "/advance": [
            *(
                f'{{"seconds": {value}}}'
                for value in ("0", "-1", '"60"', "true", "null", "NaN", "1e999", "1e9")
            ),
            *("", "{", "[]", "{}", "[" * 100_000, b"\xff\xfe{", '{"seconds": 60, "\\ud800": 1}'),
            '{"seconds": 60, "gates": {"3": 1}}',
            '{"seconds": 60, "setpoints": [1]}',
            '{"seconds": 60, "supply": 1e30, "keep": true}',
        ],
        "/measurements": [
            '[{"time": 9000, "supply": 2}, {"time": 9000, "levels": {"7": 1}}]',
            '{"time": "2026-01-01T00:00"}',
            '{"time": "soon"}',
            '[{"time": 9000, "supply": "high"}]',
            '{"time": 1e12, "supply": 2}',
        ],
        "/forecast": ['{"seconds": 1e8}', '{"seconds": 60, "band": 0}'],
        "/advice": ['{"seconds": 86400, "times_of_day": ["25:00"]}'],
    }
    with served(study, tmp_path / "state") as client:
        before = client.post("/advance", json={"seconds": 600}).json()
        for route, bodies in bad.items():
            for body in bodies:
                answer = client.post(route, content=body, headers=JSON)
                assert answer.status_code == 422, body[:80]
                assert answer.json()["detail"][0]["msg"]
                assert "_allow_invalid_time" not in answer.text
        assert client.get("/results?start=nan").status_code == 422
        assert (
            client.post("/advance", content=iter([b" " * 10**6] * 9), headers=JSON).status_code
            == 413
        )
        for header in ({"Host": "elsewhere.invalid"}, {"Origin": "http://elsewhere.invalid"}):
            assert client.post("/advance", json={"seconds": 60}, headers=header).status_code == 403
        assert client.get("/state").json() == before


@pytest.mark.slow
def test_concurrent_steps_add_up_and_survive_a_kill(study, tmp_path):
    answers = []

    def work(client):
        with suppress(httpx.TransportError):
            while True:
                answers.append(client.post("/advance", json={"seconds": 120}).json())
                ahead = client.post("/forecast", json={"seconds": 600}).json()
                answers.append(
                    {"time": ahead["time"][-1], "levels": ahead["levels"][-1], "ahead": 1}
                )

    with served(study, tmp_path / "state") as client, ThreadPoolExecutor(6) as threads:
        jobs = [threads.submit(work, client) for _ in range(6)]
        try:
            until(lambda: len(answers) > 200)
        finally:
            client.server.kill()
    assert [job.result() for job in jobs] == [None] * 6
    times = [answer["time"] for answer in answers if "ahead" not in answer]
    assert len(set(times)) == len(times)
    with served(study, tmp_path / "state") as client:
        assert max(times) <= client.get("/state").json()["time"] <= 120 * (len(times) + 6)
        answers.append(client.post("/advance", json={"seconds": 1200}).json())
        run = batch(study, answers[-1]["time"])
        np.testing.assert_array_equal(
            client.get("/results?interval=120").json()["levels"], run.levels
        )
    for answer in answers:
        assert answer["levels"] == run.levels[round(answer["time"] / 120)].tolist()


def test_a_token_guards_the_channel_and_is_needed_beyond_loopback(study, tmp_path, monkeypatch):
    monkeypatch.delenv("PYCTL_TOKEN", raising=False)
    # There is no such study, so nothing could be served even if the guard failed.
    assert (
        "give a token" in command(f"serve missing --host 0.0.0.0 --state '{tmp_path}/s'", 2).output
    )
    assert "secret" not in command("serve missing --mqtt http://a:secret@127.0.0.1", 2).output
    assert names(tmp_path) == ["study"]
    with served(study, tmp_path / "state", "--token", "sesame") as client:
        for header in ({}, {"Authorization": "Bearer wrong"}, {"Authorization": "sesame"}):
            assert client.get("/state", headers=header).status_code == 401
            assert client.post("/advance", json={"seconds": 60}, headers=header).status_code == 401
        assert client.get("/state", headers={"Authorization": "Bearer sesame"}).json()["time"] == 0
        assert "cannot serve" in command(f"serve '{study}' --port {client.base_url.port}", 1).output


def test_wrong_clocks_show_in_the_health_and_cost_no_true_reading(study, tmp_path):
    with served(study, tmp_path / "state") as client:

        def send(*measurements):
            return client.post("/measurements", json=measurements)

        send(reading(600), reading(1200))
        assert client.get("/health").json()["status"] == "ok"
        assert "held" in send(reading(3 * 86400)).json()["left_out"][0]
        assert problems(client).keys() == {"clock"}
        bad = [{"time": time, "supply": 2} for time in ("2026-25-03T10:00", None, 1.7e9)]
        answer = send(*bad, {"supply": 2}, reading(1800)).json()
        assert (answer["state"]["time"], len(answer["left_out"])) == (1800, 5)
        health = client.get("/health").json()
        assert (health["status"], health["refused"]) == ("degraded", 5)
        send(*(reading(time) for time in range(2400, 7201, 600)))
        assert not problems(client)

        # Another zone's three hours shut nothing out, and show as a lag of the true readings.
        send(reading(7200 + 3 * 3600)), send(reading(7800))
        assert "behind" in problems(client)["clock"]
        assert client.post("/rewind", json={"time": 7800}).json()["time"] == 7800
        assert not problems(client)
        client.post("/advance", json={"seconds": 7200})
        assert problems(client).keys() == {"stale"}

        spring = 200 * 86400
        assert send(reading(spring)).status_code == 422
        assert "new season" in problems(client)["refused"]
        assert client.post("/seasons", json={"time": spring}).json()["time"] == spring
        assert send(reading(spring + 600)).json()["left_out"] == []
        assert not problems(client)
        assert client.get("/seasons").json() == [
            {"start": 0, "end": 15000},
            {"start": spring, "end": spring + 600},
        ]
        assert client.get("/results", params={"end": 15000}).json()["time"][-1] == 15000


@pytest.mark.slow
def test_readings_go_stale_in_real_time_and_across_a_restart(study, tmp_path):
    for _ in range(2):
        with served(study, tmp_path / "state", "--stale-after", "1 s") as client:
            if client.get("/state").json()["time"] == 0:
                client.post("/measurements", json=reading(600))
            assert "no new reading" in until(lambda: problems(client).get("stale"), 30)
            assert client.get("/health").json()["reading_age"] > 1


def test_a_full_disk_is_the_machines_fault_and_loses_nothing(study, tmp_path):
    with served(study, tmp_path / "state") as client:
        before = client.post("/measurements", json=reading(600)).json()["state"]
        with full_disk(client.server):
            answers = [
                client.post("/measurements", json=reading(1200)),
                client.post("/forecast", json={"seconds": 600}),
                client.post("/rewind", json={"time": 0}),
                client.get("/backup"),
            ]
            assert [answer.status_code for answer in answers] == [503] * 4
            assert client.post("/measurements", json={"time": -600}).status_code == 200
            assert problems(client).keys() == {"storage"}
            assert client.get("/state").json() == before
        assert client.post("/measurements", json=reading(1200)).json()["state"]["time"] == 1200
        assert client.post("/forecast", json={"seconds": 600}).status_code == 200
        assert not problems(client)
        assert not [*(tmp_path / "state").glob("before*"), *(tmp_path / "state").glob(".*")]


@pytest.mark.slow
def test_backups_taken_under_load_restore_to_states_that_were_acknowledged(study, tmp_path):
    states, stop, folder = {}, threading.Event(), tmp_path / "state"

    def load(client):
        for time in itertools.takewhile(lambda _: not stop.is_set(), itertools.count(120, 120)):
            states[time] = client.post("/measurements", json=reading(time)).json()["state"]

    acknowledged = {}
    with served(study, folder) as client, ThreadPoolExecutor(1) as thread:
        job = thread.submit(load, client)
        try:
            for n in range(6):
                until(lambda n=n: len(states) > 40 * (n + 1))
                acknowledged[file := tmp_path / f"backup {n}.sqlite"] = max(states.copy())
                if n % 2:
                    file.write_bytes(client.get("/backup").content)
                else:
                    command(f"backup '{folder}' '{file}'")
            assert "another twin" in command(f"restore '{file}' '{folder}'", 2).output
        finally:
            stop.set()
        job.result()
        past = client.get("/results", params={"interval": 120}).json()["levels"]
    for file, time in acknowledged.items():
        command(f"restore '{file}' '{tmp_path}/copy'")
        with pyctl.Twin(pyctl.load_study(study), folder=tmp_path / "copy") as twin:
            assert twin.state.time >= time
            assert asdict(twin.state) == states[twin.state.time]
            assert twin.result().levels.tolist() == past[: round(twin.state.time / 120) + 1]


def test_forecasts_wait_in_a_bounded_queue_behind_measurements(study):
    """The first forecast is held until the end, so that nothing here depends on speed."""
    release, started, port = threading.Event(), [], free_port()

    class Held(ServedTwin):
        def forecast(self, seconds, **more):
            started.append(seconds)
            release.wait()
            return super().forecast(seconds, **more)

    def ask(seconds):
        body, link = json.dumps({"seconds": seconds}), HTTPConnection("127.0.0.1", port)
        link.request("POST", "/forecast", body, JSON)
        return link

    with Held(pyctl.load_study(study)) as twin, ThreadPoolExecutor(1) as thread:
        server = uvicorn.Server(uvicorn.Config(create_app(twin, None, None), port=port, ws="none"))
        thread.submit(server.run)
        try:
            until(lambda: server.started)
            links = [ask(600) for _ in range(45)]
            sockets = [link.sock for link in links]
            until(lambda: len(select.select(sockets, [], [], 0)[0]) == 45 - 1 - MAX_WAITING)
            assert ask(600).getresponse().status == 429
            url = f"http://127.0.0.1:{port}"
            assert httpx.post(f"{url}/measurements", json=reading(600), trust_env=False).is_success
            for link in links:
                link.close()
            until(lambda: not server.server_state.tasks)
            last = ask(1200)
            release.set()
            assert json.load(last.getresponse())["time"][-1] == 1800
            assert started == [600, 1200]
        finally:
            release.set()
            server.should_exit = True
