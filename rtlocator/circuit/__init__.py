"""The one model of the line at power frequency, under every estimator and the analysis."""

from rtlocator import kernel_cache

kernel_cache.install()
