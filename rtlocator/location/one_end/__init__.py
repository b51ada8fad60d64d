"""Locating with less than voltages and currents from every end."""
