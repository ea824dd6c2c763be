"""Parsing tables of text: dialect, heading, rows, and the programs that write them."""
