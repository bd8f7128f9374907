"""Lattices, Hamiltonians and observables."""
