"""`bench`, and what it returns."""
