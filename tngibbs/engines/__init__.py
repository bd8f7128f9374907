"""Simulators that run a protocol, behind one interface."""
