"""Measurements in and state out, through an MQTT broker."""

from __future__ import annotations

import itertools
import json
import os
import queue
import sys
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import TypeAdapter, ValidationError

from pyctl.errors import InputError, PyctlError, is_machine_fault
from pyctl.io.fingerprint import fingerprint
from pyctl.twin.inputs import when
from pyctl.twin.service import messages
from pyctl.twin.service.health import Link, Problem
from pyctl.twin.service.served import ServedTwin
from pyctl.twin.views import TwinState

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_STATE, _MEASUREMENTS = TypeAdapter(TwinState), TypeAdapter(list[messages.Measurement])
# Mosquitto's default for the messages that it keeps for a client. It drops newer ones unsaid.
BROKER_QUEUE = 1000
# In s: a pause that ends a backlog; and the time between attempts to store, or to subscribe.
_IDLE, _RETRY, _RESUBSCRIBE = 0.25, 1.0, 10.0
_KEEP_ALIVE = 60
# The broker holds back messages of QoS 1 that the twin is not ready for, but not those of QoS 0.
_MOST_WAITING = 10_000


@dataclass(frozen=True)
class Broker:
    host: str
    port: int
    prefix: str
    tls: bool
    user: str | None
    password: str | None

    @classmethod
    def at(cls, url: str) -> Broker:
        # The address is not quoted back, as it may hold a password.
        wrong = InputError("give the broker as mqtt://HOST[:PORT][/PREFIX], or with mqtts://")
        try:
            parts = urlsplit(url)
            port = parts.port or _PORTS[parts.scheme]
        except (KeyError, ValueError):
            raise wrong from None
        prefix = unquote(parts.path).strip("/") or "pyctl"
        if not parts.hostname or parts.scheme not in _PORTS or {"+", "#"} & {*prefix} or "#" in url:
            raise wrong
        password = unquote(parts.password or "") or os.environ.get("PYCTL_MQTT_PASSWORD")
        user = parts.username and unquote(parts.username)
        return cls(parts.hostname, port, prefix, parts.scheme == "mqtts", user, password)


class Bridge:
    """The broker keeps its session, and a message is acknowledged only once the twin has stored it.

    The network thread only queues messages. A long step there would miss the broker's keep-alive.
    """

    def __init__(self, twin: ServedTwin, broker: Broker) -> None:
        self._twin, self._prefix = twin, broker.prefix
        self._publishing, self._acknowledging = threading.Lock(), threading.Lock()
        self._place, self._told = f"{broker.host}:{broker.port}", ""
        self._connected, self._stopping = False, threading.Event()
        # Each message with the number of its connection, outside which its identifier is void.
        self._inbox, self._connection = queue.Queue[tuple[MQTTMessage, int]](), 0
        self._had_session, self._resumed = twin.has_readings, False
        self._refusal, self._subscription_fault, self._subscribed_at = "", "", 0.0
        self._worker = threading.Thread(target=self._work, name="pyctl-mqtt", daemon=True)
        name = f"pyctl{fingerprint(broker.prefix)[:18]}"
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, name, clean_session=False, manual_ack=True
        )
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set()
        client.will_set(f"{self._prefix}/status", "offline", 1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = client.on_connect_fail = self._on_loss
        client.connect_async(broker.host, broker.port, _KEEP_ALIVE)

    def __enter__(self) -> Bridge:
        self._worker.start()
        self._client.loop_start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._worker.join()
        if self._connected:
            self._client.publish(f"{self._prefix}/status", "offline", 0, retain=True)
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def link(self) -> Link:
        return "connected" if self._connected else "disconnected"

    @property
    def problems(self) -> list[Problem]:
        if not self._connected:
            fault = self._refusal or "is not connected"
            return [Problem(kind="broker", text=f"the broker {fault}")]
        fault = self._subscription_fault
        return [Problem(kind="subscription", text=f"the broker {fault}")] if fault else []

    def publish(self) -> None:
        """In turn, so that the retained state is the newest. None is queued while disconnected."""
        with self._publishing:
            if self._connected:
                state = _STATE.dump_json(self._twin.state)
                self._client.publish(f"{self._prefix}/state", state, 1, retain=True)

    def _tell(self, text: str) -> None:
        if text != self._told:
            # Standard error may be a file on the disk that is full.
            with suppress(OSError):
                print(f"MQTT broker {self._place}: {text}", file=sys.stderr, flush=True)
        self._told = text

    def _report(self, faults: list[str]) -> None:
        if faults:
            self._client.publish(f"{self._prefix}/errors", json.dumps({"errors": faults}), 1)

    def _report_gap(self, sign: str, detail: str = "") -> None:
        text = f"{sign}, so measurements may have been lost"
        self._twin.record("gap", text)
        self._tell(text + detail)
        self._report([text + detail])

    def _on_connect(self, client: Client, _data: Any, flags: Any, reason: Any, _more: Any) -> None:
        self._refusal = f"refused the connection ({reason})" if reason.is_failure else ""
        if self._refusal:
            return self._tell(self._refusal)
        self._connected, self._resumed = True, flags.session_present
        self._subscribe()
        client.publish(f"{self._prefix}/status", "online", 1, retain=True)
        self._tell("connected")
        if self._had_session and not self._resumed:
            self._report_gap("the broker kept no session for the twin")
        self._had_session = True
        return self.publish()

    def _subscribe(self) -> None:
        self._subscribed_at = time.monotonic()
        self._client.subscribe(f"{self._prefix}/measurements", 1)

    def _on_subscribe(
        self, _client: Client, _data: Any, _id: int, granted: Any, _more: Any
    ) -> None:
        fault = ""
        if granted[0].is_failure:
            fault = "refused the subscription to the measurements; check its access rules"
        elif granted[0].value == 0:
            fault = "granted only QoS 0, at which it keeps no measurement for the twin"
        if fault != self._subscription_fault:
            self._subscription_fault = fault
            self._tell(fault or "granted the subscription")
            self._report([f"the broker {fault}"] * bool(fault))

    def _on_loss(self, *_: Any) -> None:
        with self._acknowledging:
            self._connected, self._connection = False, self._connection + 1
        if not self._refusal:
            self._tell("not connected")

    def _on_message(self, _client: Client, _data: Any, message: MQTTMessage) -> None:
        if message.qos or self._inbox.qsize() < _MOST_WAITING:
            self._inbox.put((message, self._connection))
        elif not self._told.startswith("the twin dropped"):
            self._report_gap("the twin dropped messages of QoS 0 that it could not keep up with")

    def _work(self) -> None:
        backlog = 0
        while not self._stopping.is_set():
            try:
                message, connection = self._inbox.get(timeout=_IDLE)
            except queue.Empty:
                backlog, waited = 0, time.monotonic() - self._subscribed_at
                if self._connected and self._subscription_fault and waited > _RESUBSCRIBE:
                    self._subscribe()
                continue
            if (backlog := backlog + 1) == BROKER_QUEUE:
                self._report_gap(
                    f"{BROKER_QUEUE:,} messages were waiting, which is all that Mosquitto keeps "
                    "by default"
                )
            # Each subscription brings the retained message again. A session has had it already.
            repeated = message.retain and not message.dup and self._resumed
            if not (repeated and self._twin.has_readings) and not self._deliver(message.payload):
                return
            with self._acknowledging:
                if connection == self._connection:
                    self._client.ack(message.mid, message.qos)

    def _deliver(self, payload: bytes | bytearray) -> bool:
        """Until the twin has stored it or refused it for good. False if the bridge stops first."""
        for attempt in itertools.count():
            try:
                self._report(self._take(payload.strip()))
                break
            except Exception as error:  # Any error would end the thread.
                text = str(error) if isinstance(error, PyctlError) else repr(error)
                if not is_machine_fault(error):
                    self._report([text])
                    break
                if not attempt:
                    self._report([f"{text}; the message waits, unacknowledged"])
            if self._stopping.wait(_RETRY):
                return False
        self.publish()
        return True

    def _take(self, text: bytes | bytearray) -> list[str]:
        """Gives what was left out."""
        if len(text) > messages.MAX_BYTES:
            self._twin.refuse()
            return [f"a message can have {messages.MAX_BYTES:,} bytes at most"]
        try:
            listed = _MEASUREMENTS.validate_json(text if text[:1] == b"[" else b"[%s]" % text)
        except ValidationError as error:
            self._twin.refuse()
            return [f"{'.'.join(p['loc'])}: {p['msg']}" for p in messages.problems(error.errors())]
        receipt = self._twin.receive(listed)
        if receipt.gap:
            first, last = (when(self._twin.study, time) for time in receipt.gap)
            self._report_gap("the readings have an unusual gap", f" between {first} and {last}")
        return receipt.notes
