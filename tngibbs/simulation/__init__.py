"""Executing a plan, with checkpoints, into a result."""

CHECKPOINT_SECONDS = 300.0
