"""The running process: it wires inputs, monitors, store, delivery and page together."""
