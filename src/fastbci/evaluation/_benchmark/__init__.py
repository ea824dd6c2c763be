"""How fast a decoder runs."""
