"""The twin over HTTP and MQTT. It needs the `serve` extra."""
