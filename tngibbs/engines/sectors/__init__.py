"""The dense engine's gates on large states, which skip every string that a symmetry forbids."""
