"""Faults made to order, for the demo, the tests and commissioning."""

from rtlocator import kernel_cache

kernel_cache.install()
