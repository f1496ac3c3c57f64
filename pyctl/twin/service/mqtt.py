"""Receive measurements from an MQTT broker, and publish the twin's state to it.

The twin subscribes to PREFIX/measurements, and publishes to PREFIX/state, /status and /errors. A
message of QoS (quality of service) 1 is sent again until it is acknowledged; one of QoS 0 is sent
once. The broker gives a topic's last retained message to each new subscriber.
"""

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
from pyctl.twin.inputs import format_time
from pyctl.twin.outputs import TwinState
from pyctl.twin.service import messages
from pyctl.twin.service.health import MqttStatus, Problem
from pyctl.twin.service.served_twin import ServedTwin

_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_STATE, _MEASUREMENTS = TypeAdapter(TwinState), TypeAdapter(list[messages.Measurement])
# By default Mosquitto keeps this many messages for a client, and silently drops newer ones.
_BROKER_QUEUE_LIMIT = 1000
# The broker holds back messages of QoS 1 until the twin is ready, but not those of QoS 0, so the
# bridge must bound these itself.
_MAX_INBOX_SIZE = 10_000
# A pause of this many seconds between messages marks the end of a backlog.
_IDLE_TIME = 0.25
# The seconds between attempts to store a message, and between attempts to subscribe.
_RETRY_INTERVAL, _RESUBSCRIBE_INTERVAL = 1.0, 10.0
# MQTT's keep-alive interval, in s.
_KEEP_ALIVE = 60


@dataclass(frozen=True)
class Broker:
    """The address of an MQTT broker, the prefix of the twin's topics, and the credentials."""

    host: str
    port: int
    prefix: str
    tls: bool
    user: str | None
    password: str | None

    @classmethod
    def from_url(cls, url: str) -> Broker:
        """Parse mqtt://[USER[:PASSWORD]@]HOST[:PORT][/PREFIX], or the same with mqtts://.

        Without a password in the URL, that in PYCTL_MQTT_PASSWORD is used.
        """
        # The message does not quote the URL, which may hold a password.
        invalid = InputError("give the broker as mqtt://HOST[:PORT][/PREFIX], or with mqtts://")
        try:
            parts = urlsplit(url)
            port = parts.port or _DEFAULT_PORTS[parts.scheme]
        except (KeyError, ValueError):
            raise invalid from None
        prefix = unquote(parts.path).strip("/") or "pyctl"
        has_wildcard = "+" in prefix or "#" in prefix or "#" in url
        if not parts.hostname or parts.scheme not in _DEFAULT_PORTS or has_wildcard:
            raise invalid
        password = unquote(parts.password or "") or os.environ.get("PYCTL_MQTT_PASSWORD")
        user = parts.username and unquote(parts.username)
        return cls(parts.hostname, port, prefix, parts.scheme == "mqtts", user, password)


class Bridge:
    """Connects a twin to a broker, for the duration of a `with` block.

    The session is persistent, and a message is acknowledged only once the twin has stored it or
    finally refused it, so the broker sends it again after a crash. The client's network thread only
    queues messages for a worker thread, as a long step of the twin would miss the keep-alive.
    """

    def __init__(self, twin: ServedTwin, broker: Broker) -> None:
        self._twin, self._prefix = twin, broker.prefix
        self._publish_lock, self._ack_lock = threading.Lock(), threading.Lock()
        self._address, self._last_logged = f"{broker.host}:{broker.port}", ""
        self._connected, self._stopping = False, threading.Event()
        # A message's identifier is valid only in its connection, whose number is queued with it.
        self._inbox, self._connection_number = queue.Queue[tuple[MQTTMessage, int]](), 0
        self._had_session, self._session_resumed = twin.has_readings, False
        self._connection_fault, self._subscription_fault, self._subscribed_at = "", "", 0.0
        self._worker = threading.Thread(target=self._process_inbox, name="pyctl-mqtt", daemon=True)
        # It has 23 characters, which is the most that MQTT requires a broker to accept.
        client_id = f"pyctl{fingerprint(broker.prefix)[:18]}"
        self._client = client = Client(
            CallbackAPIVersion.VERSION2, client_id, clean_session=False, manual_ack=True
        )
        if broker.user:
            client.username_pw_set(broker.user, broker.password)
        if broker.tls:
            client.tls_set()
        client.will_set(f"{self._prefix}/status", "offline", 1, retain=True)
        client.reconnect_delay_set(1, 15)
        client.on_connect, client.on_message = self._on_connect, self._on_message
        client.on_subscribe = self._on_subscribe
        client.on_disconnect = client.on_connect_fail = self._on_disconnect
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
    def status(self) -> MqttStatus:
        """Whether the broker is connected, for the health check."""
        return "connected" if self._connected else "disconnected"

    @property
    def problems(self) -> list[Problem]:
        """The faults of the connection or of the subscription, for the health check."""
        if not self._connected:
            fault = self._connection_fault or "is not connected"
            return [Problem(kind="broker", text=f"the broker {fault}")]
        fault = self._subscription_fault
        return [Problem(kind="subscription", text=f"the broker {fault}")] if fault else []

    def publish_state(self) -> None:
        """Publish the twin's state as a retained message, unless the broker is disconnected."""
        # The lock keeps an older state from overtaking a newer one.
        with self._publish_lock:
            if self._connected:
                state = _STATE.dump_json(self._twin.state)
                self._client.publish(f"{self._prefix}/state", state, 1, retain=True)

    def _log(self, text: str) -> None:
        """Print to standard error, unless the text repeats the previous one."""
        if text != self._last_logged:
            # Standard error may be a file on the disk that is full.
            with suppress(OSError):
                print(f"MQTT broker {self._address}: {text}", file=sys.stderr, flush=True)
        self._last_logged = text

    def _publish_errors(self, errors: list[str]) -> None:
        if errors:
            self._client.publish(f"{self._prefix}/errors", json.dumps({"errors": errors}), 1)

    def _report_gap(self, sign: str, detail: str = "") -> None:
        """Report a sign of lost messages. The public health check does not get the `detail`."""
        text = f"{sign}, so measurements may have been lost"
        self._twin.record_event("gap", text)
        self._log(text + detail)
        self._publish_errors([text + detail])

    def _on_connect(
        self, client: Client, _userdata: Any, flags: Any, reason: Any, _properties: Any
    ) -> None:
        self._connection_fault = f"refused the connection ({reason})" if reason.is_failure else ""
        if self._connection_fault:
            return self._log(self._connection_fault)
        self._connected, self._session_resumed = True, flags.session_present
        self._subscribe()
        client.publish(f"{self._prefix}/status", "online", 1, retain=True)
        self._log("connected")
        if self._had_session and not self._session_resumed:
            self._report_gap("the broker kept no session for the twin")
        self._had_session = True
        return self.publish_state()

    def _subscribe(self) -> None:
        self._subscribed_at = time.monotonic()
        self._client.subscribe(f"{self._prefix}/measurements", 1)

    def _on_subscribe(
        self, _client: Client, _userdata: Any, _id: int, reasons: Any, _properties: Any
    ) -> None:
        fault = ""
        if reasons[0].is_failure:
            fault = "refused the subscription to the measurements; check its access rules"
        elif reasons[0].value == 0:
            fault = "granted only QoS 0, at which it keeps no measurement for the twin"
        if fault != self._subscription_fault:
            self._subscription_fault = fault
            self._log(fault or "granted the subscription")
            if fault:
                self._publish_errors([f"the broker {fault}"])

    def _on_disconnect(self, *_: Any) -> None:
        with self._ack_lock:
            self._connected, self._connection_number = False, self._connection_number + 1
        if not self._connection_fault:
            self._log("not connected")

    def _on_message(self, _client: Client, _userdata: Any, message: MQTTMessage) -> None:
        if message.qos or self._inbox.qsize() < _MAX_INBOX_SIZE:
            self._inbox.put((message, self._connection_number))
        elif not self._last_logged.startswith("the twin dropped"):
            self._report_gap("the twin dropped messages of QoS 0 that it could not keep up with")

    def _process_inbox(self) -> None:
        """Deliver and acknowledge the queued messages in order, until the bridge stops."""
        backlog = 0
        while not self._stopping.is_set():
            try:
                message, connection = self._inbox.get(timeout=_IDLE_TIME)
            except queue.Empty:
                backlog = 0
                is_due = time.monotonic() - self._subscribed_at > _RESUBSCRIBE_INTERVAL
                if self._connected and self._subscription_fault and is_due:
                    self._subscribe()
                continue
            if (backlog := backlog + 1) == _BROKER_QUEUE_LIMIT:
                self._report_gap(
                    f"{backlog:,} messages were waiting, which is all that Mosquitto keeps "
                    "by default"
                )
            # Each subscription brings the retained message again. A resumed session has had it.
            is_repeat = message.retain and not message.dup and self._session_resumed
            if not (is_repeat and self._twin.has_readings) and not self._deliver(message.payload):
                return
            with self._ack_lock:
                if connection == self._connection_number:
                    self._client.ack(message.mid, message.qos)

    def _deliver(self, payload: bytes | bytearray) -> bool:
        """Retry until the twin has stored or finally refused a message.

        Return False if the bridge stops first.
        """
        for attempt in itertools.count():
            try:
                self._publish_errors(self._apply_payload(payload.strip()))
                break
            except Exception as error:  # An uncaught error would end the worker thread.
                text = str(error) if isinstance(error, PyctlError) else repr(error)
                if not is_machine_fault(error):
                    self._publish_errors([text])
                    break
                if not attempt:
                    self._publish_errors([f"{text}; the message waits, unacknowledged"])
            if self._stopping.wait(_RETRY_INTERVAL):
                return False
        self.publish_state()
        return True

    def _apply_payload(self, payload: bytes | bytearray) -> list[str]:
        """Pass a message's measurements to the twin, and return the errors to publish."""
        if len(payload) > messages.MAX_BYTES:
            self._twin.record_refusal()
            return [f"a message can have {messages.MAX_BYTES:,} bytes at most"]
        as_list = payload if payload[:1] == b"[" else b"[%s]" % payload
        try:
            measurements = _MEASUREMENTS.validate_json(as_list)
        except ValidationError as error:
            self._twin.record_refusal()
            details = messages.error_details(error.errors())
            return [f"{'.'.join(detail['loc'])}: {detail['msg']}" for detail in details]
        receipt = self._twin.receive(measurements)
        if receipt.gap:
            first, last = (format_time(self._twin.study, time) for time in receipt.gap)
            self._report_gap("the readings have an unusual gap", f" between {first} and {last}")
        return receipt.notes
