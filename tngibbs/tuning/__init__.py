"""Gadgets trained on small systems, so that the protocol's fixed point is thermal."""
