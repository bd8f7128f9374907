"""What results share: a stored form, and a summary for the terminal or a notebook."""
