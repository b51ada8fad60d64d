"""Devices read with no gateway between, and the tools that forward and record inputs."""
