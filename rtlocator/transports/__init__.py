"""ZeroMQ and MQTT, behind one interface."""
