"""From a spec to a checked plan, with its cost and its compiled gadgets."""
