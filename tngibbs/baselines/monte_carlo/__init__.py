"""Quantum Monte Carlo for the sign-free Ising and XXZ models."""
