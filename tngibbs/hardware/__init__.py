"""Circuits for a device, and estimates from their counts."""
