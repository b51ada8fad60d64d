"""Faults made to order, for the demo, the tests and commissioning."""
