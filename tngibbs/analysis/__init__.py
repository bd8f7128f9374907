"""The sampler against the truth: baselines, the error by cause, and mixing."""
