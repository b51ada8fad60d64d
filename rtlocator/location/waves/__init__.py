"""Fault location from travelling waves."""
