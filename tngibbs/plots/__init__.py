"""Figures of results, comparisons and sweeps."""
