"""A user's density operator, checked and brought into the form that an engine holds."""
