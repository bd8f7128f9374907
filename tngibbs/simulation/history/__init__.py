"""`measure.history`: everything in `final`, at every step."""
