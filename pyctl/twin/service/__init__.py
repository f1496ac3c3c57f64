"""Serve a digital twin over HTTP and MQTT. This package needs pyctl's `serve` extra."""
