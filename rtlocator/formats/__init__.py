"""Bytes to blocks and back, with no I/O but reading and writing files."""
