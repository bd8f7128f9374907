"""Specs, runs, results and plots."""
