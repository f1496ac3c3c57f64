"""Measurements in and state out, through an MQTT broker."""

from __future__ import annotations

import json
import os
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from urllib.parse import unquote, urlsplit

from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion
from pydantic import TypeAdapter, ValidationError

from pyctl.errors import InputError, PyctlError
from pyctl.study.fingerprint import fingerprint
from pyctl.twin.live import Twin
from pyctl.twin.service import messages
from pyctl.twin.views import TwinState

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_STATE, _MEASUREMENTS = TypeAdapter(TwinState), TypeAdapter(list[messages.Measurement])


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
    """The broker keeps its session, and a message is acknowledged only once the twin has it."""

    def __init__(self, twin: Twin, broker: Broker) -> None:
        self._twin, self._prefix, self._publishing = twin, broker.prefix, threading.Lock()
        self._place, self._told = f"{broker.host}:{broker.port}", ""
        self.connected = False
        name = f"pyctl{fingerprint(broker.prefix)[:18]}"
        self.client = client = Client(CallbackAPIVersion.VERSION2, name, clean_session=False)
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set()
        client.will_set(f"{self._prefix}/status", "offline", 1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_disconnect = client.on_connect_fail = self._on_loss
        client.connect_async(broker.host, broker.port)

    def _tell(self, text: str) -> None:
        if text != self._told:
            print(f"MQTT broker {self._place}: {text}", file=sys.stderr, flush=True)
        self._told = text

    def _on_connect(self, client: Client, _data: Any, _flags: Any, reason: Any, _more: Any) -> None:
        if reason.is_failure:
            return self._tell(f"refused the connection ({reason})")
        client.subscribe(f"{self._prefix}/measurements", 1)
        client.publish(f"{self._prefix}/status", "online", 1, retain=True)
        self.connected = True
        self._tell("connected")
        return self.publish()

    def _on_loss(self, *_: Any) -> None:
        self.connected = False
        if not self._told.startswith("refused"):
            self._tell("not connected")

    def _on_message(self, client: Client, _data: Any, message: MQTTMessage) -> None:
        text = message.payload.strip()
        try:
            if len(text) > messages.MOST_BYTES:
                raise InputError(f"a message can have {messages.MOST_BYTES:,} bytes at most")
            listed = _MEASUREMENTS.validate_json(text if text[:1] == b"[" else b"[%s]" % text)
            faults: list[str] = self._twin.measure([own.given() for own in listed])
        except ValidationError as error:
            faults = [
                f"{'.'.join(p['loc'])}: {p['msg']}" for p in messages.problems(error.errors())
            ]
        except Exception as error:  # Any error would end the thread, and with it the connection.
            faults = [str(error) if isinstance(error, PyctlError) else repr(error)]
        if faults:
            client.publish(f"{self._prefix}/errors", json.dumps({"errors": faults}), 1)
        self.publish()

    def publish(self) -> None:
        """In turn, so that the retained state is the newest. None is queued while disconnected."""
        with self._publishing:
            if self.connected:
                state = _STATE.dump_json(self._twin.state)
                self.client.publish(f"{self._prefix}/state", state, 1, retain=True)


@contextmanager
def bridged(twin: Twin, broker: Broker) -> Iterator[Bridge]:
    bridge = Bridge(twin, broker)
    bridge.client.loop_start()
    try:
        yield bridge
    finally:
        if bridge.connected:
            bridge.client.publish(f"{broker.prefix}/status", "offline", 0, retain=True)
        bridge.client.disconnect()
        bridge.client.loop_stop()
