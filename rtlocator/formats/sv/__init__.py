"""Sampled values (IEC 61850-9-2)."""
