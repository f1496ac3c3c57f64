import json
import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import replace

import numpy as np
import pytest

import pyctl
from tests.cli.running import command, names
from tests.support import free_port, listening, process, until, write_study
from tests.twin.serving import served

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
            "/health /state /channel /advance /measurements /forecast /advice /results /indices"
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
    times = [own["time"] for own in answers if "ahead" not in own]
    assert len(set(times)) == len(times)
    with served(study, tmp_path / "state") as client:
        assert max(times) <= client.get("/state").json()["time"] <= 120 * (len(times) + 6)
        answers.append(client.post("/advance", json={"seconds": 1200}).json())
        run = batch(study, answers[-1]["time"])
        np.testing.assert_array_equal(
            client.get("/results?interval=120").json()["levels"], run.levels
        )
    for own in answers:
        assert own["levels"] == run.levels[round(own["time"] / 120)].tolist()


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


@contextmanager
def broker(folder, port):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        pytest.skip("mosquitto is not installed")
    (folder / "broker.conf").write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\n")
    with process(program, "-c", folder / "broker.conf") as child:
        until(lambda: listening(port))
        yield child


@contextmanager
def station(port):
    """Gives a function that sends, and the last message of each topic."""
    paho, heard = pytest.importorskip("paho.mqtt.client"), {}
    client = paho.Client(paho.CallbackAPIVersion.VERSION2)
    client.on_message = lambda _, __, message: heard.update({message.topic: message.payload})
    client.connect("127.0.0.1", port)
    client.subscribe("site/7/+", 1)
    client.loop_start()
    try:
        yield (
            lambda text: client.publish("site/7/measurements", text, 1).wait_for_publish(30),
            heard,
        )
    finally:
        client.disconnect()
        client.loop_stop()


@pytest.mark.slow
def test_mqtt_through_a_kill_of_the_broker_and_of_the_server(study, tmp_path):
    port = free_port()
    arguments = study, tmp_path / "state", "--mqtt", f"mqtt://127.0.0.1:{port}/site/7"
    sent = [
        {"time": 600 * n, "levels": [1.5 + n / 500, 1.2], "gates": {"1": 2}} for n in range(1, 5)
    ]

    def reached(heard, time):
        return until(lambda: json.loads(heard.get("site/7/state", "{}")).get("time") == time)

    with served(*arguments) as client:
        assert client.get("/health").json()["mqtt"] == "disconnected"
        with broker(tmp_path, port), station(port) as (send, heard):
            reached(heard, 0)
            send('{"time": "never"}')
            assert b"time" in until(lambda: heard.get("site/7/errors"))
            send(json.dumps(sent[0]))
            reached(heard, 600)
        until(lambda: client.get("/health").json()["mqtt"] == "disconnected")
        client.post("/advance", json={"seconds": 120})
        with broker(tmp_path, port), station(port) as (send, heard):
            reached(heard, 720)
            send(json.dumps(sent[1]))
            reached(heard, 1200)
            client.server.kill()
            until(lambda: heard["site/7/status"] == b"offline")
            send(json.dumps(sent[2:]))
            with served(*arguments) as client:
                reached(heard, 2400)
                state = client.get("/state").json()
                assert json.loads(heard["site/7/state"]) == state
    with pyctl.Twin(pyctl.load_study(study)) as twin:
        twin.measure(own | {"gates": {1: 2}} for own in sent)
        assert state["levels"] == twin.state.levels
