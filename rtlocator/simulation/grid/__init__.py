"""Faults in a grid: steady states in phase coordinates, joined by decaying offsets."""
