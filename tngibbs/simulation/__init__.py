"""The sampler of a spec, a simulation of it, and its results and checkpoints."""

CHECKPOINT_SECONDS = 300.0
