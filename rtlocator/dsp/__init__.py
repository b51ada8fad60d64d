"""Kernels on arrays."""

from rtlocator import kernel_cache

kernel_cache.install()
