"""How fast a decoder runs, and the NumPy loop that it is measured beside."""
