"""Trajectories of the protocol as PEPS. `star.py` has the update, and is the place to start."""
