"""The real server and a real Mosquitto, on loopback."""

import json
import shutil
import signal
import threading
import time
from collections import defaultdict
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import paho.mqtt.client as paho
import pytest
from paho.mqtt.packettypes import PacketTypes
from paho.mqtt.reasoncodes import ReasonCode

import pyctl
from pyctl.twin.service import mqtt
from pyctl.twin.service.served_twin import ServedTwin
from tests.support import channel, free_port, listening, process, until, write_study
from tests.twin.serving import full_disk, problems, reading, served

pytestmark = pytest.mark.slow


@contextmanager
def broker(folder, port, *settings):
    program = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin")
    if not program:
        pytest.skip("mosquitto is not installed")
    lines = [f"listener {port} 127.0.0.1", "allow_anonymous true", "user root", *settings]
    (folder / "broker.conf").write_text("\n".join(lines) + "\n")
    with process(program, "-c", folder / "broker.conf") as child:
        until(lambda: listening(port))
        yield child


class Station:
    """A client that sends measurements, and keeps all that it hears by topic."""

    def __init__(self, port):
        self.heard = heard = defaultdict(list)
        self.client = client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        client.on_message = lambda _, __, got: heard[got.topic[7:]].append(got.payload.decode())
        client.connect("127.0.0.1", port)
        client.subscribe([(f"site/7/{name}", 1) for name in ("state", "errors", "status")])

    def __enter__(self):
        self.client.loop_start()
        return self

    def __exit__(self, *exception):
        self.client.disconnect()
        self.client.loop_stop()

    def send(self, *messages, retain=False):
        for message in messages:
            sent = self.client.publish("site/7/measurements", json.dumps(message), 1, retain)
        sent.wait_for_publish(60)

    @property
    def state(self):
        return json.loads(["{}", *self.heard["state"]][-1])

    def reached(self, time):
        until(lambda: self.state.get("time") == time)

    def error(self, text):
        until(lambda: any(text in errors for errors in self.heard["errors"]))

    def saw(self, status):
        until(lambda: self.heard["status"][-1:] == [status])


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def arguments(tmp_path, port):
    study = write_study(tmp_path / "study")
    return study, tmp_path / "state", "--mqtt", f"mqtt://127.0.0.1:{port}/site/7"


def levels_after(study, sent):
    """By a second route: the same readings, given to a twin in Python."""
    with pyctl.Twin(pyctl.load_study(study)) as twin:
        twin.measure(sent)
        return twin.state.levels


def test_a_kill_of_the_broker_and_of_the_server(arguments, tmp_path, port):
    sent = [reading(600 * n) for n in range(1, 5)]
    with served(*arguments) as client:
        assert client.get("/health").json()["mqtt"] == "disconnected"
        assert problems(client).keys() == {"broker"}
        with broker(tmp_path, port), Station(port) as station:
            station.reached(0)
            assert not problems(client)
            station.send({"time": "never"}, {"time": 60, "level": 1}, sent[0])
            station.error("never"), station.error("level"), station.reached(600)
            assert client.get("/health").json()["refused"] == 2
        until(lambda: "broker" in problems(client))
        client.post("/advance", json={"seconds": 120})
        with broker(tmp_path, port), Station(port) as station:
            station.reached(720)
            assert "no session" in problems(client)["gap"]
            station.send(sent[1])
            station.reached(1200)
            client.server.kill()
            station.saw("offline")
            station.send(sent[2:])
            with served(*arguments) as client:
                station.reached(2400)
                assert station.state == client.get("/state").json()
                health = client.get("/health").json()
                assert (health["status"], health["recovered"]) == ("ok", True)
    assert station.state["levels"] == levels_after(arguments[0], sent)


@pytest.mark.parametrize("killed", [False, True])
def test_what_cannot_be_stored_is_not_acknowledged(arguments, tmp_path, port, killed):
    sent = [reading(300 * n) for n in range(1, 41)]
    with broker(tmp_path, port), Station(port) as station:
        with served(*arguments) as client:
            station.reached(0)
            station.send(sent[0])
            station.reached(300)
            with full_disk(client.server):
                station.send(*sent[1:])
                station.error("unacknowledged")
                assert problems(client).keys() == {"storage"}
                assert client.get("/state").json()["time"] == 300
                if killed:
                    client.server.kill()
            if not killed:
                station.reached(12000)
                assert not problems(client)
        with served(*arguments) as client:
            station.reached(12000)
            assert station.state["levels"] == levels_after(arguments[0], sent)


def test_a_refused_subscription_is_shown(arguments, tmp_path, port):
    plugins = [*Path("/usr/lib").glob("**/mosquitto_dynamic_security.so")]
    if not plugins:
        pytest.skip("Mosquitto's dynamic security plugin is not installed")
    denial = {"acltype": "subscribePattern", "topic": "site/7/measurements", "allow": False}
    rights = ("publishClientSend", "publishClientReceive", "subscribe", "unsubscribe")
    rules = {
        "defaultACLAccess": dict.fromkeys(rights, True),
        "roles": [{"rolename": "denied", "acls": [denial]}],
        "groups": [{"groupname": "all", "roles": [{"rolename": "denied"}]}],
        "anonymousGroup": "all",
    }
    (tmp_path / "rules.json").write_text(json.dumps(rules))
    settings = f"plugin {plugins[0]}", f"plugin_opt_config_file {tmp_path / 'rules.json'}"
    with served(*arguments) as client:
        with broker(tmp_path, port, *settings):
            assert "refused" in until(lambda: problems(client).get("subscription"))
            assert client.get("/health").json()["status"] == "degraded"
        with broker(tmp_path, port):
            until(lambda: not problems(client).keys() & {"broker", "subscription"})


def test_a_subscription_that_is_granted_at_qos_0_is_shown(monkeypatch):
    """With a stand-in for the client, which gives the answer of such a broker."""
    monkeypatch.setattr(mqtt, "Client", factory := mock.Mock())
    client, granted = factory.return_value, ReasonCode(PacketTypes.SUBACK, identifier=0)
    with ServedTwin(channel(2)) as twin:
        bridge = mqtt.Bridge(twin, mqtt.Broker.from_url("mqtt://127.0.0.1"))
        client.on_connect(client, None, mock.Mock(), ReasonCode(PacketTypes.CONNACK), None)
        assert not bridge.problems
        client.on_subscribe(client, None, 1, [granted], None)
        assert "QoS 0" in bridge.problems[0].text


def test_a_backlog_that_the_broker_cut_short_is_reported(arguments, tmp_path, port):
    with broker(tmp_path, port), Station(port) as station:
        with served(*arguments):
            station.reached(0)
        station.saw("offline")
        station.send(*(reading(120 * n) for n in range(1, 1101)))
        with served(*arguments) as client:
            station.reached(120 * 1000)
            assert "1,000 messages" in problems(client)["gap"]
            station.send(reading(120 * 1101))
            station.error("between 120000 s and 132120 s")
            assert client.get("/health").json()["gaps"] == 2


def test_a_retained_message_counts_once(arguments, tmp_path, port):
    with broker(tmp_path, port), Station(port) as station:
        station.send(reading(600), retain=True)
        with served(*arguments) as client:
            station.reached(600)
            station.send(reading(1200), reading(1800))
            station.send(reading(30 * 86400), retain=True)
            station.send(reading(2400))
            station.reached(2400)
            client.server.send_signal(signal.SIGTERM)
            client.server.wait(30)
        with served(*arguments) as client:
            station.saw("online")
            station.send(reading(3000))
            station.reached(3000)
            health = client.get("/health").json()
            assert (health["refused"], health["recovered"]) == (0, False)


def test_a_step_that_outlasts_the_keep_alive_keeps_the_connection(tmp_path, port, monkeypatch):
    class Slow(ServedTwin):
        def receive(self, measurements):
            release.wait()
            return super().receive(measurements)

    release, address = threading.Event(), mqtt.Broker.from_url(f"mqtt://127.0.0.1:{port}/site/7")
    monkeypatch.setattr(mqtt, "_KEEP_ALIVE", 2)
    with (
        broker(tmp_path, port),
        Station(port) as station,
        Slow(channel(2)) as twin,
        mqtt.Bridge(twin, address),
    ):
        station.reached(0)
        station.send(reading(600))
        time.sleep(10)  # Mosquitto looks for silent clients every 5 s.
        release.set()
        station.reached(600)
        assert station.heard["status"] == ["online"]
