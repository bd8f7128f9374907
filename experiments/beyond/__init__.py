"""Studies past the sizes and the gadgets of the paper."""
